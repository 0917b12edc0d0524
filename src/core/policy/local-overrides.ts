// `--override` puts the files of a dev server in the place of remote ones. The policy's document stays as it is, so
// its signature holds, and each local URL is judged by the rule of the URL that it replaces.

import { catchRefusal, isRefusal } from "../../common/messages/refusal.js";
import { folderOf, hrefOf, isRemote, withoutFragment, withoutQuery } from "../../common/url/address.js";
import { climbsOut, lenientUrl, lookupKey } from "../../common/url/matching.js";
import { isolatingEntries } from "./isolation/compartment.js";
import type { Overrides, Replaceable } from "./overrides.js";
import type { Policy } from "./policy.js";
import { followPinnedRedirects, isPinned, judgeUrl, lastOf, refuseIfDenied } from "./route.js";
import type { Rule } from "./rule.js";
import type { LocalOverride } from "./source.js";

/** What a local URL stands for. */
interface Original {
  url: string;
  override: LocalOverride;
  /** The override is of one file, and this is another file in the local folder. */
  isBeside: boolean;
}

export const isFolder = (url: string): boolean => url.endsWith("/") && !url.includes("?");

/** `url` with `to` in the place of `from`, which are two folders or two files. Undefined when `from` does not cover it. */
function moved(url: string, from: string, to: string): string | undefined {
  const key = lookupKey(url);
  if (!key.startsWith(from)) return undefined;
  const rest = key.slice(from.length);
  if (isFolder(from)) return climbsOut(withoutQuery(rest)) ? undefined : to + rest;
  if (rest !== "" && !rest.startsWith("?")) return undefined;
  return to.includes("?") ? to : to + rest;
}

/** The same rights, and leave to import the files in `folder`, unless the policy has refused that. */
function alsoImporting(dependencies: Rule["dependencies"] = {}, folder: string): Rule["dependencies"] {
  if (typeof dependencies === "boolean") return dependencies;
  const limitsFolder = Object.entries(dependencies).some(
    ([key, value]) => value !== true && key.endsWith("/"),
  );
  return limitsFolder ? dependencies : { [folder]: true, ...dependencies };
}

export class LocalOverrides implements Overrides {
  readonly #policy: Policy;
  /** The longest URL first, since the nearest override wins. */
  readonly #byUrl: LocalOverride[];
  readonly #inOrder: LocalOverride[];
  /** Each local URL keeps one rule, since modules compare their `dependencies` by identity. */
  readonly #rules = new Map<string, Rule>();

  /** `policy` is the one that holds with no override. */
  constructor(policy: Policy, overrides: LocalOverride[]) {
    this.#policy = policy;
    this.#inOrder = overrides;
    this.#byUrl = overrides.toSorted(([a], [b]) => b.length - a.length);
  }

  originalOf(url: string): string | undefined {
    return this.#find(url)?.url;
  }

  asOriginal(specifier: string): string {
    const url = hrefOf(specifier) ?? "";
    const original = this.originalOf(url);
    return original === undefined ? specifier : original + url.slice(withoutFragment(url).length);
  }

  apply<Import extends Replaceable>(dependency: Import, importer: string): Import {
    const { kind, url } = dependency.target;
    if (kind !== "remote") return dependency;
    const own = this.#find(importer)?.override;
    // The files beside a local one belong to its build, and no other importer gets them.
    const candidates = own ? [...this.#byUrl, own.map(folderOf) as LocalOverride] : this.#byUrl;
    const local = candidates.map(([from, to]) => moved(url, from, to)).find(Boolean);
    if (local === undefined) return dependency;
    const target = { kind, url: local + url.slice(withoutFragment(url).length) };
    return { ...dependency, target, replaces: dependency.replaces ?? url };
  }

  requireAllowed(url: string): void {
    const original = this.#find(url);
    if (original) this.#requireRule(url, original);
  }

  ruleFor(url: string): Rule | undefined {
    const original = this.#find(url);
    if (!original) return undefined;
    const rule = catchRefusal(() => this.#requireRule(url, original));
    if (!isRefusal(rule)) return rule;
    return {
      deny: true,
      matches: [{ key: rule.rule ?? rule.url, section: "resources", entry: { deny: true } }],
    };
  }

  #find(local: string): Original | undefined {
    if (!isRemote(local)) return undefined;
    for (const isBeside of [false, true])
      for (const override of this.#inOrder) {
        const [from, to] = isBeside ? (override.map(folderOf) as LocalOverride) : override;
        const url = moved(local, to, from);
        if (url !== undefined) return { url, override, isBeside };
      }
    return undefined;
  }

  #requireRule(local: string, original: Original): Rule {
    const rule = this.#rules.get(local) ?? this.#derive(local, original);
    this.#rules.set(local, rule);
    return rule;
  }

  /** It names the fields that carry over. What vouches for the original's bytes, or says where they lie, does not. */
  #derive(local: string, original: Original): Rule {
    const policy = this.#policy;
    const [from] = original.override;
    refuseIfDenied(local, policy.ruleFor(local, false));
    const ruling = original.isBeside ? this.#rulingUrlBeside(from, original.url) : original.url;
    const hops = followPinnedRedirects(policy, [judgeUrl(policy, ruling)]);
    const { matches, dependencies, isolate, sandbox, ssr, compilerOptions, ...own } = lastOf(hops).rule;
    const { format, charset } = ruling === original.url ? own : (policy.ruleFor(original.url) ?? {});
    const isolating = hops.flatMap(({ rule }, index) => [
      ...(rule.isolatedAlike ?? []),
      ...(index < hops.length - 1 ? isolatingEntries(rule) : []),
    ]);
    // A pin's map lists the chunks of one build, and those of the next have other names.
    const hasOwnChunks = !isFolder(from) || isPinned(hops);
    return {
      matches,
      deny: false,
      dependencies: hasOwnChunks
        ? alsoImporting(dependencies, isFolder(from) ? from : folderOf(from))
        : dependencies,
      isolate,
      sandbox,
      isolatedAlike: isolating.length > 0 ? isolating : undefined,
      ssr,
      compilerOptions,
      format,
      charset,
    };
  }

  /** A file beside the overridden `file` has that one's rule, unless it has a nearer entry under any spelling. */
  #rulingUrlBeside(file: string, url: string): string {
    const shared = this.#policy.ruleFor(file)?.matches ?? [];
    const hasOwnEntry = (spelling: string): boolean =>
      this.#policy.ruleFor(spelling, false)?.matches.some((match) => !shared.includes(match)) === true;
    return [url, withoutQuery(lenientUrl(url))].find(hasOwnEntry) ?? file;
  }
}
