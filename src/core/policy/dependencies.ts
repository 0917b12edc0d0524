import { quoted } from "../../common/messages/printable.js";
import { redactUrl } from "../../common/messages/redact.js";
import { catchRefusal, isRefusal, type Refusal, refuse, shellWord } from "../../common/messages/refusal.js";
import {
  type Address,
  addressOf,
  folderOf,
  isRelative,
  isRemote,
  resolvePlain,
} from "../../common/url/address.js";
import type { ExtmodErrorCode } from "../../errors.js";
import { requireUndenied } from "./denied-dependencies.js";
import { ResolvedMap } from "./dependency-map.js";
import { type DependencyMap, isPin } from "./document.js";
import { checkEachLayer } from "./each-layer.js";
import type { MapEntry, Mapping } from "./import-map.js";
import { isolatingEntries } from "./isolation/compartment.js";
import type { Layer } from "./layer.js";
import type { Policy } from "./policy.js";
import type { Hop } from "./route.js";
import { ruleUnder } from "./route.js";
import type { Match, Rule } from "./rule.js";
import { decidingKey, endsReleases, keepsSignatures } from "./rule.js";
import { parseSpecifier, specifierOf, type Target } from "./specifiers.js";
import { refuseIfStrict } from "./strict.js";

/** An import that is allowed. */
export interface Dependency {
  target: Target;
  /** The key of the entry that allowed it. */
  rule: string | undefined;
  /** A `dependencies` map names it. */
  listed: boolean;
  /** The import map has an entry for it. */
  isMapped: boolean;
  /** A `dependencies` map puts something else in its place. */
  isReplaced: boolean;
  /** The remote URL that the code asked for, when the policy puts something else in its place. */
  replaces: string | undefined;
  /** The code with which strict mode would refuse it. */
  wouldDeny: ExtmodErrorCode | undefined;
}

/** Whether the map refuses and replaces nothing. */
function allowsOnly(map: DependencyMap): boolean {
  for (const key in map) if (map[key] !== true) return false;
  return true;
}

/** Decides what one module may import. */
export class Importer {
  /** What its relative imports resolve against. */
  readonly url: string;
  readonly #policy: Policy;
  readonly #layer: Layer;
  /** The URL whose rule gives the module its rights. Unset for code with no file, such as `node -e`. */
  readonly #owner: string | undefined;
  readonly #rule: Rule | undefined;
  readonly #key: string | undefined;
  /** The pinned or signed URL, when a server has redirected the module from there to `url`. */
  readonly #anchor: string | undefined;
  /** Set for a remote module. */
  readonly #folder: string | undefined;
  #allowsOnly: boolean | undefined;
  #map: ResolvedMap | undefined;
  #mapOnDisk: ResolvedMap | undefined;
  #inOtherLayers: WeakMap<Layer, Importer> | undefined;

  /** A module with the rights of the hop. `servedFrom` is where a server's redirects led, if that counts. */
  static remote(policy: Policy, { url, rule }: Hop, servedFrom = url, layer: Layer = policy): Importer {
    if (rule.base !== undefined) return new Importer(policy, layer, url, rule, addressOf(rule.base, url));
    return new Importer(policy, layer, url, rule, servedFrom, servedFrom === url ? undefined : url);
  }

  static local(policy: Policy, url: string | undefined, layer: Layer = policy): Importer {
    const rule = url?.startsWith("file:") ? layer.ruleFor(url) : undefined;
    return new Importer(policy, layer, url, rule, url ?? policy.baseUrl);
  }

  private constructor(
    policy: Policy,
    layer: Layer,
    owner: string | undefined,
    rule: Rule | undefined,
    url: string,
    anchor?: string,
  ) {
    this.url = url;
    this.#policy = policy;
    this.#layer = layer;
    this.#owner = owner;
    this.#rule = rule;
    this.#key = rule && decidingKey(rule, "dependencies");
    this.#anchor = anchor;
    this.#folder = isRemote(url) ? folderOf(url) : undefined;
  }

  /** The same module under another layer, or under a policy that has replaced its own. Throws a refusal. */
  under(policy: Policy, layer: Layer = policy): Importer {
    if (layer === this.#layer) return this;
    const owner = this.#owner as Address;
    this.#inOtherLayers ??= new WeakMap();
    const importer =
      this.#inOtherLayers.get(layer) ??
      (this.#folder === undefined
        ? Importer.local(policy, this.#owner, layer)
        : Importer.remote(
            policy,
            { url: owner, rule: ruleUnder(layer, { url: owner, rule: this.#rule as Rule }) },
            // A project's `base` must not move what a baseline's "./" allows.
            layer !== policy && this.#rule?.base !== undefined ? owner : (this.url as Address),
            layer,
          ));
    this.#inOtherLayers.set(layer, importer);
    return importer;
  }

  /** The same module, whose map also lists `specifier` unless it has that key. No baseline's map is changed. */
  alsoListing(specifier: string): Importer {
    const rule = this.#rule as Rule;
    const dependencies = { [specifier]: true, ...(rule.dependencies as DependencyMap) };
    return new Importer(
      this.#policy,
      this.#layer,
      this.#owner,
      { ...rule, dependencies },
      this.url,
      this.#anchor,
    );
  }

  /** The URL whose rule gives the module its rights. */
  get owner(): string {
    return this.#owner ?? this.url;
  }

  /** The policy's `dependencies` for this module. */
  get dependencies(): Rule["dependencies"] {
    return this.#rule?.dependencies;
  }

  /** The entries that isolate it wherever it is imported. */
  get isolatedBy(): Match[] {
    return isolatingEntries(this.#rule).map(({ match }) => match);
  }

  /** What `specifier` loads. Throws a refusal unless every layer allows that. `require()` has no import map. */
  judge(specifier: string, withImportMap = true): Dependency {
    const overrides = this.#policy.localOverrides;
    if (!overrides) return this.#judgeByPolicy(specifier, withImportMap);
    const original = overrides.originalOf(this.url);
    if (original === undefined)
      return overrides.apply(this.#judgeByPolicy(specifier, withImportMap), this.url);
    // A local file imports from the URL that it replaces, so each key and import scope means what it does there.
    const replaced = new Importer(this.#policy, this.#layer, original, this.#rule, original);
    return overrides.apply(replaced.#judgeByPolicy(overrides.asOriginal(specifier), withImportMap), this.url);
  }

  #judgeByPolicy(specifier: string, withImportMap: boolean): Dependency {
    const policy = this.#policy;
    if (this.#layer !== policy) return this.#judgeHere(specifier, false);
    if (!policy.deniesDependencies || this.#folder === undefined)
      return policy.layers.length > 1
        ? this.#judgeInEachLayer(specifier, withImportMap)
        : this.#judgeHere(specifier, withImportMap);
    return this.#judgeUnlessDenied(specifier, withImportMap);
  }

  /** `denyDependencies` is named before an entry's own refusal, because no edit to the entry would help. */
  #judgeUnlessDenied(specifier: string, withImportMap: boolean): Dependency {
    const judged = catchRefusal(() => this.#judgeInEachLayer(specifier, withImportMap));
    const target = isRefusal(judged) ? this.#targetHere(specifier, withImportMap) : judged.target;
    if (target.kind !== "remote") requireUndenied(this.#policy, this.url, this.parse(specifier), target);
    if (isRefusal(judged)) throw judged;
    return judged;
  }

  #judgeInEachLayer(specifier: string, withImportMap: boolean): Dependency {
    const policy = this.#policy;
    return checkEachLayer(policy, (layer) =>
      layer === policy
        ? this.#judgeHere(specifier, withImportMap)
        : this.under(policy, layer).#requireAllowed(this.#targetHere(specifier, withImportMap)),
    );
  }

  #judgeHere(specifier: string, withImportMap: boolean): Dependency {
    const written = this.parse(specifier);
    const hasMap = withImportMap && !this.#layer.importMap.isEmpty;
    const mapping = hasMap ? this.#mappingOf(specifier, written) : undefined;
    if (mapping?.specifier === null) throw this.#block(specifier, written, mapping.entry);
    const mapped = mapping ? parseSpecifier(mapping.specifier, this.#layer.baseUrl) : written;
    const allowed = this.#rule?.dependencies ?? this.#folder === undefined;
    if (!allowed) throw this.#deny(specifier, mapped, `but "${this.#key}" allows it no dependencies`);
    const target = allowed === true ? mapped : this.#requireListed(allowed, specifier, written, mapped);
    const wouldDeny = allowed === true ? this.#checkUnlisted(specifier, target) : undefined;
    if (target.kind === "invalid" || this.#anchor !== undefined) this.#requireLoadable(specifier, target);
    return {
      target,
      rule: this.#key,
      listed: allowed !== true,
      isMapped: mapping !== undefined,
      isReplaced: target !== mapped,
      replaces: written.kind === "remote" && written.url !== target.url ? written.url : undefined,
      wouldDeny,
    };
  }

  /** A baseline judges what the project resolved an import to. It cannot put anything else in its place. */
  #requireAllowed(target: Target): Dependency {
    const specifier = specifierOf(target);
    const dependency = this.#judgeHere(specifier, false);
    if (dependency.target.url === target.url) return dependency;
    throw this.#deny(specifier, target, `which the "dependencies" of "${this.#key}" replace`);
  }

  #requireListed(map: DependencyMap, specifier: string, written: Target, mapped: Target): Target {
    this.#allowsOnly ??= allowsOnly(map);
    const listed = this.#allowsOnly && map[specifier] === true ? mapped : this.#lookUp(map, written, mapped);
    if (listed) return listed;
    throw this.#deny(specifier, mapped, `which the "dependencies" of "${this.#key}" do not allow`);
  }

  /** `"dependencies": true` does not cover all that a map can name. Gives the `wouldDeny` of the import. */
  #checkUnlisted(specifier: string, target: Target): ExtmodErrorCode | undefined {
    if (this.#folder === undefined) return undefined;
    const downgrades = target.url.startsWith("http:") && this.url.startsWith("https:");
    if (target.kind === "local" || downgrades) {
      const scheme = target.url.slice(0, target.url.indexOf(":") + 1);
      const why = `and it may reach ${scheme} only through an entry in a "dependencies" map`;
      throw this.#deny(specifier, target, why);
    }
    // It is the project that lists built-ins and packages for strict mode, whichever layer asks for that.
    if ((target.kind !== "builtin" && target.kind !== "package") || this.#layer !== this.#policy)
      return undefined;
    const why = "and strict mode needs each built-in and package to be listed";
    const hint = this.#rule?.isPinnedByRelease
      ? `Give ${quoted(String(this.#key))} a "dependencies" map, such as { "./": true, ${quoted(specifier)}: true }.`
      : `extmod policy pin ${shellWord(this.url)}`;
    return refuseIfStrict(this.#policy, "DEPENDENCY_DENIED", () => this.#deny(specifier, target, why, hint));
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
    return this.#targetHere(specifier, true);
  }

  #targetHere(specifier: string, withImportMap: boolean): Target {
    const judged = catchRefusal(() => this.#judgeHere(specifier, withImportMap));
    return isRefusal(judged) ? this.parse(specifier) : judged.target;
  }

  /** If a relative import has a pin beside the pinned URL, it goes there, so a redirect cannot steer it away. */
  parse(specifier: string): Target {
    if (this.#anchor !== undefined && isRelative(specifier)) {
      const beside = parseSpecifier(specifier, this.#anchor);
      if (isPin(this.#layer.resourceAt(beside.url)?.entry)) return beside;
    }
    const url = this.#folder && resolvePlain(specifier, this.#folder);
    return url ? { kind: "remote", url } : parseSpecifier(specifier, this.url);
  }

  /** Looks up the import map by the pinned URL, so that a redirect cannot change the mapping. */
  #mappingOf(specifier: string, written: Target): Mapping | undefined {
    const { importMap } = this.#layer;
    if (this.#anchor === undefined) return importMap.find(specifier, this.url);
    const isPinned = isPin(this.#layer.resourceAt(this.#anchor)?.entry);
    return importMap.find(
      isRelative(specifier) ? written.url : specifier,
      isPinned ? this.#anchor : this.url,
    );
  }

  #requireLoadable(specifier: string, target: Target): void {
    if (target.kind === "invalid" && isRemote(this.url)) {
      throw this.#deny(
        specifier,
        target,
        "which is not a URL that extmod loads, a built-in, or a path inside a package",
        'Ask the module\'s author to fix the import, or map it to a replacement under "dependencies".',
      );
    }
    if (
      this.#anchor !== undefined &&
      isRelative(specifier) &&
      this.#redirectWeakensPolicy(specifier, target)
    ) {
      throw this.#deny(
        specifier,
        target,
        `and a redirect from ${this.#anchor} has moved that to where less is demanded of it`,
        "If you trust the redirect, pin it with extmod policy pin, or demand the same of its target.",
      );
    }
  }

  /** Whether a server's redirect has moved a relative import that needs a pin or a signature to where it needs none. */
  #redirectWeakensPolicy(specifier: string, { url }: Target): boolean {
    const weakens = (layer: Layer): boolean => {
      const intended = layer.ruleFor(parseSpecifier(specifier, this.#anchor as string).url);
      const actual = layer.ruleFor(url);
      if (!intended || !actual || typeof actual.integrity === "string" || actual.integrity === false)
        return false;
      return (
        intended.integrity === false || !keepsSignatures(intended, actual) || endsReleases(intended, actual)
      );
    };
    return this.#policy.layers.some(weakens);
  }

  #lookUp(map: DependencyMap, written: Target, mapped: Target): Target | undefined {
    this.#map ??= new ResolvedMap(map, (key) => this.parse(key));
    const value = this.#map.find(written) ?? this.#map.find(mapped);
    if (typeof value === "string") return parseSpecifier(value, this.#layer.baseUrl);
    return value && !this.#isRefusedOnDisk(map, written) ? mapped : undefined;
  }

  /** Another letter case must not pass under a folder's key and miss the file's own. */
  #isRefusedOnDisk(map: DependencyMap, written: Target): boolean {
    if (this.#allowsOnly || !written.url.startsWith("file:")) return false;
    const onDisk = (target: Target): Target =>
      target.url.startsWith("file:") ? { ...target, url: this.#layer.respell(target.url) } : target;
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
    const shown = quoted(redactUrl(shorten(specifier)));
    // A new map on the module would hide the one that it inherits.
    const isOwnKey = typeof this.dependencies === "object" || !isRemote(this.url);
    const own = this.#rule?.base === undefined ? (this.#anchor ?? this.url) : decidingKey(this.#rule, "base");
    return refuse(
      "DEPENDENCY_DENIED",
      shorten(target.url),
      `${this.url} imports ${shown}, ${why}.`,
      hint ??
        `If you trust it, add ${shown}: true to the "dependencies" of ${quoted(String(isOwnKey ? this.#key : own))} in the policy.`,
      { rule: this.#key },
    );
  }
}
