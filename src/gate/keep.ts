import { pinOf } from "../policy/route.js";
import { fieldAlong, formatByExtension } from "../source/format.js";
import { addressesOf, type Store } from "../store/store.js";
import type { Module } from "./module.js";

/** Puts an admitted module in the store. `known` is the version that it follows. */
export function keepModule(
  store: Store,
  module: Module,
  known: Module | undefined,
  storeFailed: boolean,
): void {
  const { entry, content, key, serial, source } = module;
  if (serial === 0 || source === "stale") return;
  if (entry.noStore && !module.settled) {
    store.removeEntry(key);
    return;
  }
  const isHeld = known?.content === content ? !known.entry.noStore : module.stored && !storeFailed;
  if (!isHeld) store.writeBlob(content);
  if (module.settled && isToldByPolicy(module)) store.removeEntry(key);
  else if (JSON.stringify(known?.entry) !== JSON.stringify(entry)) store.writeEntry(key, entry);
}

/** A pinned module needs no entry when the policy says all that its response did. That saves a read at each start. */
function isToldByPolicy({ hops, entry, program, content, key }: Module): boolean {
  return (
    entry.hops.length === 0 &&
    addressesOf(hops.map(pinOf).find(Boolean) as string).includes(content.digest) &&
    program.format === (fieldAlong(hops, "format") ?? formatByExtension(key) ?? "module") &&
    program.charset === (fieldAlong(hops, "charset") ?? "utf-8")
  );
}
