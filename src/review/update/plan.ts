import { sortKeys } from "../../common/json/json.js";
import { Problem } from "../../common/messages/problem.js";
import { catchRefusal, isRefusal } from "../../common/messages/refusal.js";
import { lookupKey } from "../../common/url/matching.js";
import type { Fault } from "../../gate/graph.js";
import type { Module } from "../../gate/module.js";
import { Importer } from "../../policy/dependencies.js";
import { isPin, type PolicyDocument } from "../../policy/document.js";
import { Policy } from "../../policy/policy.js";
import { lastOf, pinOf, planRoute } from "../../policy/route.js";
import type { Target } from "../../policy/specifiers.js";
import type { Setup } from "../../settings/setup.js";
import { Program } from "../../source/program.js";
import type { Store } from "../../store/store.js";
import {
  closureOf,
  computesImports,
  entriesFor,
  listedImportsOf,
  literalImportsOf,
  ownMapOf,
  pinUrlOf,
  remotePins,
} from "../pin/entries.js";
import { dropPins } from "../pin/unpin.js";
import { blocksPinning, PinWriter } from "../pin/writer.js";
import { walkProject } from "../project/files.js";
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
  store: Store;
}

export function targetOf(importer: Importer, specifier: string): Target {
  const judged = catchRefusal(() => importer.judge(specifier));
  return isRefusal(judged) ? importer.parse(specifier) : judged.target;
}

/** Compares the pins below `named` (or all of them) with what their URLs hold now. It writes nothing. */
export async function planUpdate(setup: Setup, policy: Policy, named: string[] | undefined): Promise<Update> {
  const pins = new Set(remotePins(policy));
  const listed = (url: string): string[] | undefined => listedImportsOf(policy, url);
  const moving = new Set([...closureOf(named ?? pins, listed)].filter((url) => pins.has(url)));
  // What the project imports itself keeps its pin, even when no remote module imports it any more.
  const own = walkProject(policy).roots.flatMap((root) => urlOfRoot(policy, root) ?? []);
  const tops = [...new Set([...topPins([...moving], listed), ...own.filter((url) => moving.has(url))])];
  const { graph, gate } = await surveyUpdates(setup, policy, moving, tops);
  const readOld = oldModuleReader(new Policy(provisionalSetup(setup, []).policy), gate.store);
  const visits = new Map([...graph.visits].map(([url, { module }]) => [lookupKey(url), module]));
  const update: Update = {
    changes: [],
    redirects: [],
    removed: [],
    modules: [],
    faults: distinctFaults(graph.faults),
    store: gate.store,
  };

  // Each URL to pin, with the URL that stood in its place before.
  const queue = new Map<string, string | undefined>(tops.map((url) => [url, url]));
  const seen = new Set<string>();
  for (const [requested, formerly] of queue) {
    const module = visits.get(requested);
    if (!module) continue;
    update.modules.push(module);
    const url = pinUrlOf(module);
    const isAdded = typeof policy.resourceAt(url)?.entry.integrity !== "string";
    const isChanged = isAdded || module.content.mismatch(readOld(url)?.integrity ?? "") !== undefined;
    // A redirect may also move to a module that is pinned already.
    const before = readOld(isChanged && !isAdded ? url : formerly);
    const isMoved =
      before !== undefined && before.url !== url && module.content.mismatch(before.integrity) !== undefined;
    if (isChanged ? !seen.has(url) : isMoved) update.changes.push({ module, url, before, isAdded });
    for (const [hop, { redirect }] of entriesFor(module)) {
      const old = policy.resourceAt(hop)?.entry.redirect;
      const pinned = old === undefined ? undefined : new URL(old, hop).href;
      if (!seen.has(hop) && redirect !== pinned)
        update.redirects.push({ url: hop, before: pinned, after: redirect });
      seen.add(hop);
    }
    const computed = computesImports(module) ? Object.keys(ownMapOf(policy, url) ?? {}) : [];
    for (const specifier of [...literalImportsOf(module), ...computed]) {
      const next = lookupKey(targetOf(module.importer, specifier).url);
      const old = before?.imports.get(specifier);
      const wasLive = old?.kind === "remote" && !pins.has(lookupKey(old.url));
      if (!queue.has(next) && (pins.has(next) || !wasLive)) queue.set(next, old && lookupKey(old.url));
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

function oldModuleReader(policy: Policy, store: Store): (url: string | undefined) => OldModule | undefined {
  return (requested) => {
    const hops = requested === undefined ? undefined : catchRefusal(() => planRoute(policy, requested));
    const integrity = hops && !isRefusal(hops) ? pinOf(lastOf(hops)) : undefined;
    if (!hops || isRefusal(hops) || integrity === undefined) return undefined;
    const { url } = lastOf(hops);
    const { moduleBytes } = policy.limits;
    const entry = store.readEntry(url);
    const stored =
      store.readPinned(integrity, moduleBytes) ?? (entry && store.readBlob(entry.digest, moduleBytes));
    const read =
      stored && !stored.mismatch(integrity)
        ? catchRefusal(() => new Program(stored.bytes, hops, undefined, true))
        : undefined;
    const program = isRefusal(read) ? undefined : read;
    const sites = program?.scan?.imports.map(({ specifier }) => specifier) ?? [];
    const listed = Object.entries(ownMapOf(policy, url) ?? {}).flatMap(([specifier, allowed]) =>
      allowed ? [specifier] : [],
    );
    const importer = Importer.remote(policy, hops);
    // Where the old source is at hand, it says what was really imported.
    const specifiers = program && !sites.includes(undefined) ? sites : [...sites, ...listed];
    const imports = new Map(
      specifiers.flatMap((specifier) =>
        specifier === undefined ? [] : [[specifier, targetOf(importer, specifier)] as const],
      ),
    );
    return { url, integrity, text: program?.text, imports, computes: sites.includes(undefined) };
  };
}

export function isEmpty({ changes, redirects, removed }: Update): boolean {
  return changes.length + redirects.length + removed.length === 0;
}

/** Writes exactly what was reviewed into `document`. */
export function applyUpdate(update: Update, document: PolicyDocument, reviewed: Policy): void {
  const current = new Policy({ ...reviewed.source, document });
  const touched = [...update.changes, ...update.redirects].map(({ url }) => url);
  for (const url of [...touched, ...update.removed]) {
    const entry = current.resourceAt(url)?.entry;
    if (JSON.stringify(entry) === JSON.stringify(reviewed.resourceAt(url)?.entry)) continue;
    throw new Problem(
      "The policy changed while this update was being reviewed, so nothing was written. Run the update again.",
    );
  }
  for (const url of touched) {
    const entry = current.resourceAt(url)?.entry;
    if (!entry || !isPin(entry)) continue;
    delete entry.integrity;
    delete entry.redirect;
  }
  const writer = new PinWriter(document, reviewed.source);
  for (const module of update.modules) writer.add(module);
  for (const { url, module } of update.changes) {
    const old = ownMapOf(reviewed, url);
    if (!old) continue;
    const kept = Object.entries(old).filter(
      ([key, value]) => value !== true || key.endsWith("/") || computesImports(module),
    );
    writer.entryAt(url).dependencies = sortKeys({
      ...(entriesFor(module).get(url)?.dependencies as object),
      ...Object.fromEntries(kept),
    });
  }
  dropPins(document, reviewed, update.removed, true);
}
