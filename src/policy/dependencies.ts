import { redactUrl } from "../common/messages/redact.js";
import { catchRefusal, isRefusal, type Refusal, refuse, shellWord } from "../common/messages/refusal.js";
import { addressOf, folderOf, isRelative, isRemote, resolvePlain } from "../common/url/address.js";
import { ResolvedMap } from "./dependency-map.js";
import { type DependencyMap, isPin } from "./document.js";
import type { MapEntry, Mapping } from "./import-map.js";
import { isolatingEntry } from "./isolation/compartment.js";
import type { Policy } from "./policy.js";
import type { Hop } from "./route.js";
import type { Match, Rule } from "./rule.js";
import { decidingKey, endsReleases, keepsSignatures } from "./rule.js";
import { parseSpecifier, type Target } from "./specifiers.js";

export interface Dependency {
  target: Target;
  /** The key of the entry that allowed it. */
  rule: string | undefined;
  /** Named in a map, as strict mode demands of built-ins and packages. */
  listed: boolean;
}

const isTrue = (value: unknown): boolean => value === true;

/** Decides what one module may import. */
export class Importer {
  /** What its relative imports resolve against. */
  readonly url: string;
  readonly #policy: Policy;
  readonly #rule: Rule | undefined;
  readonly #key: string | undefined;
  /** Where the policy pins or signs a module that a server sent from somewhere else. */
  readonly #anchor: string | undefined;
  /** Set for a remote module. */
  readonly #folder: string | undefined;
  #allowsOnly: boolean | undefined;
  #map: ResolvedMap | undefined;
  #mapOnDisk: ResolvedMap | undefined;

  /** A module with the rights of `owner`. `servedFrom` is where a server's redirects led, if that counts. */
  static remote(policy: Policy, { url, rule }: Hop, servedFrom = url): Importer {
    if (rule.base !== undefined) return new Importer(policy, addressOf(rule.base, url), rule);
    return new Importer(policy, servedFrom, rule, servedFrom === url ? undefined : url);
  }

  static local(policy: Policy, url: string | undefined): Importer {
    return new Importer(
      policy,
      url ?? policy.baseUrl,
      url?.startsWith("file:") ? policy.ruleFor(url) : undefined,
    );
  }

  private constructor(policy: Policy, url: string, rule: Rule | undefined, anchor?: string) {
    this.url = url;
    this.#policy = policy;
    this.#rule = rule;
    this.#key = rule && decidingKey(rule, "dependencies");
    this.#anchor = anchor;
    this.#folder = isRemote(url) ? folderOf(url) : undefined;
  }

  /** The policy's `dependencies` for this module. */
  get dependencies(): Rule["dependencies"] {
    return this.#rule?.dependencies;
  }

  /** The entry that isolates it wherever it is imported. */
  get isolatedBy(): Match | undefined {
    return isolatingEntry(this.#rule);
  }

  /** What `specifier` may load. Throws a refusal when it may not. `require()` has no import map. */
  judge(specifier: string, withImportMap = true): Dependency {
    const written = this.parse(specifier);
    const mapping = withImportMap ? this.#mappingOf(specifier, written) : undefined;
    if (mapping?.specifier === null) throw this.#block(specifier, written, mapping.entry);
    const target = mapping ? parseSpecifier(mapping.specifier, this.#policy.baseUrl) : written;
    const remote = this.#folder !== undefined;
    const allowed = this.dependencies ?? !remote;

    if (typeof allowed === "object") {
      this.#allowsOnly ??= Object.values(allowed).every(isTrue);
      const plainlyListed = this.#allowsOnly && allowed[specifier] === true;
      const listed = plainlyListed ? target : this.#lookUp(allowed, written, target);
      if (!listed)
        throw this.#deny(specifier, target, `which the "dependencies" of "${this.#key}" do not allow`);
      return this.#allow(specifier, listed, true);
    }
    if (!allowed) throw this.#deny(specifier, target, `but "${this.#key}" allows it no dependencies`);
    if (remote) {
      const downgrades = target.url.startsWith("http:") && this.url.startsWith("https:");
      if (target.kind === "local" || downgrades) {
        const scheme = target.url.slice(0, target.url.indexOf(":") + 1);
        throw this.#deny(
          specifier,
          target,
          `and it may reach ${scheme} only through an entry in a "dependencies" map`,
        );
      }
      if (this.#policy.strict && (target.kind === "builtin" || target.kind === "package")) {
        throw this.#deny(
          specifier,
          target,
          "and strict mode needs each built-in and package to be listed",
          `extmod policy pin ${shellWord(this.url)}`,
        );
      }
    }
    return this.#allow(specifier, target, false);
  }

  /** Whether `other`, made for the same `url`, decides every import as this does. `sites` are those of the code. */
  agreesWith(other: Importer, sites: { specifier: string | undefined }[]): boolean {
    if (this.dependencies !== other.dependencies || this.url !== other.url) return false;
    if (folderOf(this.#anchor ?? this.url) === folderOf(other.#anchor ?? other.url)) return true;
    const verdictOf = (importer: Importer, specifier: string): string => {
      const judged = catchRefusal(() => importer.judge(specifier));
      return isRefusal(judged) ? judged.code : judged.target.url;
    };
    return sites.every(
      ({ specifier }) =>
        specifier !== undefined && verdictOf(this, specifier) === verdictOf(other, specifier),
    );
  }

  /** Where `specifier` leads, whether or not it may. */
  targetOf(specifier: string): Target {
    const judged = catchRefusal(() => this.judge(specifier));
    return isRefusal(judged) ? this.parse(specifier) : judged.target;
  }

  /** A redirect that no one pinned must not steer a pinned module away from its pinned neighbours. */
  parse(specifier: string): Target {
    if (this.#anchor !== undefined && isRelative(specifier)) {
      const beside = parseSpecifier(specifier, this.#anchor);
      if (isPin(this.#policy.resourceAt(beside.url)?.entry)) return beside;
    }
    const url = this.#folder && resolvePlain(specifier, this.#folder);
    return url ? { kind: "remote", url } : parseSpecifier(specifier, this.url);
  }

  /** Nor may it choose a pinned module's import scope, or which key its neighbours meet. */
  #mappingOf(specifier: string, written: Target): Mapping | undefined {
    const { importMap } = this.#policy;
    if (this.#anchor === undefined) return importMap.find(specifier, this.url);
    const isPinned = isPin(this.#policy.resourceAt(this.#anchor)?.entry);
    return importMap.find(
      isRelative(specifier) ? written.url : specifier,
      isPinned ? this.#anchor : this.url,
    );
  }

  #allow(specifier: string, target: Target, listed: boolean): Dependency {
    if (target.kind === "invalid" && isRemote(this.url)) {
      throw this.#deny(
        specifier,
        target,
        "which is not a URL that extmod loads, a built-in, or a path inside a package",
        'Ask the module\'s author to mend the import, or map it to a replacement under "dependencies".',
      );
    }
    if (this.#anchor !== undefined && isRelative(specifier) && this.#isLedAstray(specifier, target)) {
      const why = `and a redirect from ${this.#anchor} has moved that to where less is demanded of it`;
      throw this.#deny(
        specifier,
        target,
        why,
        "If you trust the redirect, pin it with extmod policy pin, or demand the same of its target.",
      );
    }
    return { target, rule: this.#key, listed };
  }

  /** Nor may it move an import that needs a pin or a signature to where it needs none. */
  #isLedAstray(specifier: string, { url }: Target): boolean {
    const intended = this.#policy.ruleFor(parseSpecifier(specifier, this.#anchor as string).url);
    const actual = this.#policy.ruleFor(url);
    if (!intended || !actual || typeof actual.integrity === "string" || actual.integrity === false)
      return false;
    return (
      intended.integrity === false || !keepsSignatures(intended, actual) || endsReleases(intended, actual)
    );
  }

  #lookUp(map: DependencyMap, written: Target, mapped: Target): Target | undefined {
    this.#map ??= new ResolvedMap(map, (key) => this.parse(key));
    const value = this.#map.find(written) ?? this.#map.find(mapped);
    if (typeof value === "string") return parseSpecifier(value, this.#policy.baseUrl);
    return value && !this.#isRefusedOnDisk(map, written) ? mapped : undefined;
  }

  /** Another letter case must not pass under a folder's key and miss the file's own. */
  #isRefusedOnDisk(map: DependencyMap, written: Target): boolean {
    if (this.#allowsOnly || !written.url.startsWith("file:")) return false;
    const onDisk = (target: Target): Target =>
      target.url.startsWith("file:") ? { ...target, url: this.#policy.respell(target.url) } : target;
    this.#mapOnDisk ??= new ResolvedMap(map, (key) => onDisk(this.parse(key)));
    return (this.#mapOnDisk.find(onDisk(written)) ?? true) !== true;
  }

  #block(specifier: string, written: Target, { scope, key, target }: MapEntry): Refusal {
    const place = `"${key}" in ${scope === undefined ? '"imports"' : `the import scope "${scope}"`}`;
    const why =
      target === null
        ? `which ${place} blocks`
        : `which ${place} cannot map to a URL at or below "${target}"`;
    const refusal = this.#deny(
      specifier,
      written,
      why,
      `If it is meant to load, give it a target of its own beside ${place}.`,
    );
    return { ...refusal, rule: undefined };
  }

  #deny(specifier: string, target: Target, why: string, hint?: string): Refusal {
    const shorten = (text: string): string =>
      text.startsWith("data:") && text.length > 80 ? `${text.slice(0, 80)}…` : text;
    const shown = redactUrl(shorten(specifier));
    // A new map on the module would hide the one that it inherits.
    const isOwnKey = typeof this.dependencies === "object" || !isRemote(this.url);
    const own = this.#rule?.base === undefined ? (this.#anchor ?? this.url) : decidingKey(this.#rule, "base");
    return refuse(
      "DEPENDENCY_DENIED",
      shorten(target.url),
      `${this.url} imports "${shown}", ${why}.`,
      hint ??
        `If you trust it, add "${shown}": true to the "dependencies" of "${isOwnKey ? this.#key : own}" in the policy.`,
      { rule: this.#key },
    );
  }
}
