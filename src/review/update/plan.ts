import { addressOf } from "../../common/url/address.js";
import { lookupKey } from "../../common/url/matching.js";
import type { Graph, Violation } from "../../core/graph.js";
import type { Module } from "../../core/module.js";
import { usesCompartments } from "../../core/policy/isolation/compartment.js";
import type { Policy } from "../../core/policy/policy.js";
import type { Setup } from "../../settings/setup.js";
import type { Store } from "../../store/store.js";
import { type DryRun, distinctViolations } from "../dry-run/dry-run.js";
import { urlOfRoot } from "../dry-run/reachable.js";
import { Layout } from "../isolation/layout.js";
import { obstaclesIn, obstacleWarnings } from "../isolation/obstacles.js";
import {
  closureOf,
  isNewContent,
  listedImportsOf,
  redirectsTo,
  remotePins,
  topPins,
} from "../pin/entries.js";
import { blocksPinning, modulesOf } from "../pin/writer.js";
import { walkProject } from "../project/files.js";
import { dryRunUpdates } from "./dry-run.js";
import { type OldModule, OldModules } from "./old-modules.js";
import { type Pair, pairUp } from "./pairs.js";

export interface Change {
  module: Module;
  url: string;
  /** What it replaces: the same URL's old content, or the module that was imported in its place. */
  before: OldModule | undefined;
  isAdded: boolean;
}

export interface Update {
  changes: Change[];
  redirects: { url: string; before: string | undefined; after: string | undefined }[];
  removed: string[];
  /** Everything to pin, changed or not. */
  modules: Module[];
  pairs: Pair[];
  /** The URLs that the project imports itself. */
  starts: string[];
  violations: Violation[];
  warnings: string[];
  store: Store;
}

/** Compares the pins below `named` (or all of them) with what their URLs hold now. It writes nothing. */
export async function planUpdate(setup: Setup, policy: Policy, named: string[] | undefined): Promise<Update> {
  const pins = new Set(remotePins(policy));
  const listed = (url: string): string[] | undefined => listedImportsOf(policy, url);
  const moving = new Set([...closureOf(named ?? pins, listed)].filter((url) => pins.has(url)));
  // What the project imports itself keeps its pin, even when no remote module imports it any more.
  const own = walkProject(policy).roots.flatMap((root) => urlOfRoot(policy, root) ?? []);
  const tops = [...new Set([...topPins([...moving], listed), ...own.filter((url) => moving.has(url))])];
  const walked = await dryRunUpdates(setup, policy, moving, tops);
  const old = new OldModules(setup);
  const pairs = pairUp(
    walked.graph,
    new Map(tops.map((url) => [url, url])),
    policy,
    old,
    (url, amongSiblings) => amongSiblings(url),
  );

  const changes: Change[] = [];
  const seen = new Set<string>();
  for (const { module, before } of pairs) {
    if (!module) continue;
    const url = lookupKey(module.home);
    const isAdded = typeof policy.resourceAt(url)?.entry.integrity !== "string";
    // A redirect may also move to a module that is pinned already.
    const isMoved = before !== undefined && before.url !== url && !isSameContent({ module, before });
    if (isNewContent(policy, url, module) ? !seen.has(url) : isMoved)
      changes.push({ module, url, before, isAdded });
    seen.add(url);
  }
  const staying = [...pins].filter((url) => !moving.has(url));
  const removed = unusedAmong([...moving], pairs, staying, listed);
  return assembleUpdate(walked, policy, old, pairs, { changes, removed, starts: own });
}

export function isSameContent({ module, before }: Pick<Change, "module" | "before">): boolean {
  return before !== undefined && module.content.mismatch(before.integrity) === undefined;
}

/** Each URL on the way to a module, with where it redirects. */
function hopsTo(module: Module): (readonly [string, string | undefined])[] {
  return [...redirectsTo(module), [module.home, undefined] as const].map(([from, to]) => [
    lookupKey(from),
    to,
  ]);
}

/** Those of `pins` that are not among the new modules, and that `staying` do not lead to. */
export function unusedAmong(
  pins: string[],
  pairs: Pair[],
  staying: string[],
  importsOf: (url: string) => string[] | undefined,
): string[] {
  const seen = new Set(pairs.flatMap(({ module }) => (module ? hopsTo(module).map(([url]) => url) : [])));
  const needed = closureOf(staying, (url) => (seen.has(url) ? [] : importsOf(url)));
  const unread = closureOf(
    pairs.flatMap(({ requested, module }) => (module ? [] : [requested])),
    importsOf,
  );
  return pins.filter((url) => !seen.has(url) && !needed.has(url) && !unread.has(url));
}

/** Adds the redirects and the violations, and the old source that only its origin still has. */
export async function assembleUpdate(
  { graph, gate, warnings }: DryRun & { warnings: string[] },
  policy: Policy,
  old: OldModules,
  pairs: Pair[],
  { changes, removed, starts }: Pick<Update, "changes" | "removed" | "starts">,
): Promise<Update> {
  const modules = pairs.flatMap(({ module }) => module ?? []);
  const redirects = [...new Map(modules.flatMap(hopsTo))].flatMap(([url, after]) => {
    const written = policy.resourceAt(url)?.entry.redirect;
    const before = written === undefined ? undefined : addressOf(written, url);
    return before === after ? [] : [{ url, before, after }];
  });
  const violations = distinctViolations(graph.violations);
  const replaced = changes.filter((change) => change.before?.url !== change.url && !isSameContent(change));
  await old.fetch(replaced.flatMap(({ before }) => before?.url ?? []));
  return {
    changes: changes.map((change) => ({ ...change, before: old.at(change.before?.url) })),
    redirects,
    removed: violations.some(blocksPinning) ? [] : removed,
    modules,
    pairs,
    starts,
    violations,
    warnings: [...warnings, ...isolationWarnings(graph, policy, pairs)],
    store: gate.stores.store,
  };
}

/** New code may bring what no compartment can hold. */
function isolationWarnings(graph: Graph, policy: Policy, pairs: Pair[]): string[] {
  if (!usesCompartments(policy.document)) return [];
  const links = pairs.flatMap(({ before, module }): [string, string][] =>
    before && module ? [[before.url, module.home]] : [],
  );
  const layout = new Layout(policy, { modules: modulesOf(graph), links });
  return obstacleWarnings(obstaclesIn(graph, (url) => layout.fieldAt(url)));
}

export function sizeOf({ changes, redirects, removed }: Update): number {
  return changes.length + redirects.length + removed.length;
}
