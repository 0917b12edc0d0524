import type { Limits } from "../policy/document.js";
import { firstPin, type Hop, lastOf } from "../policy/route.js";
import { fieldAlong, formatByExtension } from "../source/format.js";
import { bareEntry } from "../store/entry.js";
import type { Pack } from "../store/pack.js";
import { addressesOf, type Store } from "../store/store.js";
import { Content } from "../verify/content.js";
import type { Attempt } from "./attempt.js";
import type { GraphNode } from "./graph.js";
import type { Candidate, Module } from "./module.js";

const LOOKS_BEFORE_LISTING = 32;
/** With fewer modules than this outside a pack, writing one is not worth it. */
const WORTH_PACKING = 8;

/** What the store holds for a route. */
export function readStored(
  store: Store,
  { moduleBytes, graphBytes }: Limits,
  route: Hop[],
  attempt: Attempt,
): Candidate | undefined {
  const pin = firstPin(route);
  let pinned: Content | undefined;
  let hint: string[] | undefined;
  if (pin !== undefined) {
    // A survey vouches for each module's own file, and reads each module's own imports.
    if (attempt.mode !== "survey") attempt.packed ??= { pin, pack: store.readPack(pin, graphBytes) };
    const packed = attempt.packed?.pack.get(pin);
    const copy = packed && packed.bytes.length <= moduleBytes ? new Content(packed.bytes) : undefined;
    pinned = copy?.digest === pin ? copy : store.readPinned(pin, moduleBytes);
    hint = packed?.imports;
  }
  // Most pinned modules have no entry, and one listing costs less than a look for each.
  if (pinned && attempt.modules.size >= LOOKS_BEFORE_LISTING) attempt.entryNames ??= store.listEntries();
  const entry = store.readEntry(lastOf(route).url, pinned && attempt.entryNames);
  const content = pinned ?? (entry && store.readBlob(entry.digest, moduleBytes));
  if (!content || (pin !== undefined && content.mismatch(pin) !== undefined)) return undefined;
  const fitting = entry?.digest === content.digest ? entry : bareEntry(content.digest);
  return { entry: fitting, content, source: "cache", serial: 0, stored: true, hint };
}

function isPackable({ program, content, hops }: Module): boolean {
  return (
    program.format === "module" && (firstPin(hops) ?? content.digest) === content.digest && program.isPlain
  );
}

function packOf(modules: Module[]): Pack {
  return new Map(
    modules.map(({ content, program }) => [
      content.digest,
      { bytes: content.bytes, imports: program.staticImports.map(({ specifier }) => specifier as string) },
    ]),
  );
}

/** After a start that had to open many pinned modules one by one. `decided` are those that were not in memory. */
export function refreshPack(store: Store, nodes: GraphNode[], decided: Module[], pin: string): void {
  const isWanted = (module: Module): boolean => module.settled && isPackable(module);
  if (decided.filter((module) => !module.hint && isWanted(module)).length < WORTH_PACKING) return;
  store.writePack(pin, packOf(nodes.map(({ module }) => module).filter(isWanted)));
}

/** For commands that fill the store: one pack for each of the `roots` that nothing else imports. */
export function writePacks(store: Store, nodes: GraphNode[], roots: (GraphNode | undefined)[]): void {
  const imported = new Set(nodes.flatMap(({ edges }) => edges.map(({ node }) => node)));
  for (const root of new Set(roots)) {
    if (!root || (imported.has(root) && roots.length > 1)) continue;
    const reached = new Set([root]);
    for (const { edges } of reached)
      for (const { node, site } of edges) if (node && !site.dynamic) reached.add(node);
    const modules = [...reached].map(({ module }) => module).filter(isPackable);
    if (modules.length >= WORTH_PACKING) store.writePack(root.module.content.digest, packOf(modules));
  }
}

/** Puts an admitted module in the store. `known` is the version that it follows. */
export function keepModule(store: Store, module: Module, known: Module | undefined, attempt: Attempt): void {
  const { entry, content, key, serial, source } = module;
  if (serial === 0 || source === "stale") return;
  if (entry.noStore && !module.settled) {
    store.removeEntry(key);
    return;
  }
  const isHeld = known?.content === content ? !known.entry.noStore : module.stored && !attempt.storeFailed;
  if (!isHeld) store.writeBlob(content);
  if (module.settled && isToldByPolicy(module)) {
    if (attempt.forced.has(key)) store.removeEntry(key);
  } else if (JSON.stringify(known?.entry) !== JSON.stringify(entry)) store.writeEntry(key, entry);
}

/** A pinned module needs no entry when the policy says all that its response did. That saves a read at each start. */
function isToldByPolicy({ hops, entry, program, content, key }: Module): boolean {
  return (
    entry.hops.length === 0 &&
    addressesOf(firstPin(hops) as string).includes(content.digest) &&
    program.format === (fieldAlong(hops, "format") ?? formatByExtension(key) ?? "module") &&
    program.charset === (fieldAlong(hops, "charset") ?? "utf-8")
  );
}
