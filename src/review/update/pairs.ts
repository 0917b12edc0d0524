import { lookupKey } from "../../common/url/matching.js";
import type { Graph } from "../../core/graph.js";
import type { Module } from "../../core/module.js";
import type { Policy } from "../../core/policy/policy.js";
import { isNewContent, literalImportsOf, remotePins } from "../pin/entries.js";
import { type OldModule, type OldModules, remoteImportsOf } from "./old-modules.js";
import { versionlessPath } from "./versions.js";

/** A URL to pin, and what stood in its place before. */
export interface Pair {
  requested: string;
  formerly: string | undefined;
  /** Undefined when the dry run did not get it. */
  module: Module | undefined;
  before: OldModule | undefined;
}

type FindEarlier = (url: string) => string | undefined;

/** Finds the URL that stood in the place of `url`. `amongSiblings` looks in the imports of its old importer. */
export type FindFormer = (url: string, amongSiblings: FindEarlier) => string | undefined;

/** Finds the one of `candidates` that differs from a URL in versions alone. Its query and its host only break a tie. */
export function earlierVersionsAmong(candidates: string[]): FindEarlier {
  // From the closest match down. The first candidate with a key keeps it.
  const keysOf = (url: string): string[] => {
    const { search, origin } = new URL(url);
    const path = versionlessPath(url);
    return [
      url,
      `both ${path} ${origin} ${search}`,
      `query ${path} ${search}`,
      `host ${path} ${origin}`,
      `path ${path}`,
    ];
  };
  let firstWith: Map<string, number> | undefined;
  return (url) => {
    firstWith ??= new Map(
      candidates
        .flatMap((candidate, index) => keysOf(candidate).map((key) => [key, index] as const))
        .reverse(),
    );
    const [same, both, query, host, path] = keysOf(url).map((key) => firstWith?.get(key));
    const either = query !== undefined && host !== undefined ? Math.min(query, host) : (query ?? host);
    return candidates[same ?? both ?? either ?? path ?? -1];
  };
}

/** Walks the walked graph and the old one side by side. `starts` gives each first URL its former one. */
export function pairUp(
  graph: Graph,
  starts: Map<string, string | undefined>,
  policy: Policy,
  old: OldModules,
  findFormer: FindFormer,
): Pair[] {
  const pins = new Set(remotePins(policy));
  const visits = new Map([...graph.visits].map(([url, { module }]) => [lookupKey(url), module]));
  const admitsLive = (url: string): boolean => {
    const rule = policy.ruleFor(url);
    return rule !== undefined && rule.integrity !== false;
  };
  const queue = new Map(starts);
  const pairs: Pair[] = [];
  for (const [requested, formerly] of queue) {
    const module = visits.get(requested);
    const url = module ? lookupKey(module.home) : requested;
    const isRewritten =
      module &&
      typeof policy.resourceAt(url)?.entry.integrity === "string" &&
      isNewContent(policy, url, module);
    const before = old.at(isRewritten ? url : (formerly ?? findFormer(url, () => undefined)));
    pairs.push({ requested, formerly, module, before });
    if (!module) continue;
    const computed = module.program.computesImports ? Object.keys(policy.ownMapOf(url) ?? {}) : [];
    const amongSiblings = earlierVersionsAmong(remoteImportsOf(before));
    for (const specifier of [...literalImportsOf(module), ...computed]) {
      const target = module.importer.targetOf(specifier);
      const next = lookupKey(target.url);
      if (target.kind !== "remote" || queue.has(next)) continue;
      const same = before?.imports.get(specifier);
      const former = same?.kind === "remote" ? lookupKey(same.url) : undefined;
      const staysLive = former !== undefined && !pins.has(former) && (former === next || admitsLive(next));
      if (pins.has(next) || !staysLive) queue.set(next, former ?? findFormer(next, amongSiblings));
    }
  }
  return pairs;
}
