import { addressOf } from "../../common/url/address.js";
import { lookupKey } from "../../common/url/matching.js";
import type { Fault } from "../../gate/graph.js";
import type { Module } from "../../gate/module.js";
import type { Tools } from "../../gate/tools.js";
import { Importer } from "../../policy/dependencies.js";
import { Policy } from "../../policy/policy.js";
import { lastOf, pinOf } from "../../policy/route.js";
import type { Target } from "../../policy/specifiers.js";
import type { Setup } from "../../settings/setup.js";
import type { Store } from "../../store/store.js";
import {
  closureOf,
  isNewContent,
  listedImportsOf,
  literalImportsOf,
  pinnedRouteOf,
  redirectsTo,
  remotePins,
} from "../pin/entries.js";
import { blocksPinning } from "../pin/writer.js";
import { walkProject } from "../project/files.js";
import { heldUnderPin } from "../survey/offline.js";
import { provisionalSetup } from "../survey/provisional.js";
import { urlOfRoot } from "../survey/reachable.js";
import { distinctFaults } from "../survey/survey.js";
import { surveyUpdates, topPins } from "./survey.js";

/** A pinned module as it was. `text` is undefined when the store no longer holds it. */
export interface OldModule {
  url: string;
  integrity: string;
  text: string | undefined;
  imports: Map<string, Target>;
  computes: boolean;
}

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
  faults: Fault[];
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
  const { graph, gate, warnings } = await surveyUpdates(setup, policy, moving, tops);
  const readOld = oldModuleReader({ ...gate.tools, policy: new Policy(provisionalSetup(setup, []).policy) });
  const visits = new Map([...graph.visits].map(([url, { module }]) => [lookupKey(url), module]));
  const update: Update = {
    changes: [],
    redirects: [],
    removed: [],
    modules: [],
    faults: distinctFaults(graph.faults),
    warnings,
    store: gate.tools.store,
  };

  // Each URL to pin, with the URL that stood in its place before.
  const queue = new Map<string, string | undefined>(tops.map((url) => [url, url]));
  const seen = new Set<string>();
  for (const [requested, formerly] of queue) {
    const module = visits.get(requested);
    if (!module) continue;
    update.modules.push(module);
    const url = lookupKey(module.home);
    const isAdded = typeof policy.resourceAt(url)?.entry.integrity !== "string";
    const isChanged = isNewContent(policy, url, module);
    // A redirect may also move to a module that is pinned already.
    const before = readOld(isChanged && !isAdded ? url : formerly);
    const isMoved =
      before !== undefined && before.url !== url && module.content.mismatch(before.integrity) !== undefined;
    if (isChanged ? !seen.has(url) : isMoved) update.changes.push({ module, url, before, isAdded });
    for (const [from, redirect] of [...redirectsTo(module), [url, undefined] as const]) {
      const hop = lookupKey(from);
      const old = policy.resourceAt(hop)?.entry.redirect;
      const pinned = old === undefined ? undefined : addressOf(old, hop);
      if (!seen.has(hop) && redirect !== pinned)
        update.redirects.push({ url: hop, before: pinned, after: redirect });
      seen.add(hop);
    }
    const computed = module.program.computesImports ? Object.keys(policy.ownMapOf(url) ?? {}) : [];
    for (const specifier of [...literalImportsOf(module), ...computed]) {
      const next = lookupKey(module.importer.targetOf(specifier).url);
      const old = before?.imports.get(specifier);
      const wasLive = old?.kind === "remote" && !pins.has(lookupKey(old.url));
      const replaced = old ?? earlierVersionOf(specifier, before);
      if (!queue.has(next) && (pins.has(next) || !wasLive))
        queue.set(next, replaced && lookupKey(replaced.url));
    }
  }
  if (update.faults.some(blocksPinning)) return update;

  const staying = closureOf(
    [...pins].filter((url) => !moving.has(url)),
    (url) => (seen.has(url) ? [] : listed(url)),
  );
  const unread = closureOf(
    [...queue.keys()].filter((url) => !visits.has(url)),
    listed,
  );
  update.removed = [...moving].filter((url) => !seen.has(url) && !staying.has(url) && !unread.has(url));
  return update;
}

/** What the old module imported in the place of `specifier`, where the two differ in a package's version alone. */
function earlierVersionOf(specifier: string, before: OldModule | undefined): Target | undefined {
  const unversioned = (text: string): string => text.replace(/(?<=[^/])@[^/?]+/, "");
  const wanted = unversioned(specifier);
  if (wanted === specifier) return undefined;
  const isEarlier = ([old, { kind }]: [string, Target]): boolean =>
    kind === "remote" && unversioned(old) === wanted;
  return [...(before?.imports ?? [])].find(isEarlier)?.[1];
}

function oldModuleReader(tools: Tools): (url: string | undefined) => OldModule | undefined {
  const { policy } = tools;
  return (requested) => {
    const hops = requested === undefined ? undefined : pinnedRouteOf(policy, requested);
    const integrity = hops && pinOf(lastOf(hops));
    if (!hops || integrity === undefined) return undefined;
    const url = lookupKey(lastOf(hops).url);
    const program = heldUnderPin(tools, hops)?.program;
    const sites = program?.imports.map(({ specifier }) => specifier) ?? [];
    const listed = Object.entries(policy.ownMapOf(url) ?? {}).flatMap(([specifier, allowed]) =>
      allowed ? [specifier] : [],
    );
    const importer = Importer.remote(policy, lastOf(hops));
    // Where the old source is at hand, it says what was really imported.
    const specifiers = program && !sites.includes(undefined) ? sites : [...sites, ...listed];
    const imports = new Map(
      specifiers.flatMap((specifier) =>
        specifier === undefined ? [] : [[specifier, importer.targetOf(specifier)] as const],
      ),
    );
    return { url, integrity, text: program?.text, imports, computes: sites.includes(undefined) };
  };
}

export function isEmpty({ changes, redirects, removed }: Update): boolean {
  return changes.length + redirects.length + removed.length === 0;
}
