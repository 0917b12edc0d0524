// Two branches each sign their own import map, and the merged policy has a third. So `sign --pins` also signs which
// statements it replaces, and which of them brought each name. From that alone the merged map follows, as in an
// observed-remove set. A replaced statement takes no part, and nor does one of another project, so joining statements
// can neither bring back a name that was taken out nor bring in a foreign one.

import { isRecord } from "../../common/json/json.js";
import type { SignedMapping } from "./signed-policy.js";

export interface History {
  /** Statements are joined only within one series. Each takes it from the one that it replaces. */
  series: string;
  /** The ids of all the statements that it replaces, directly or not. */
  replaces: string[];
  /** For each entry of the signed import map, the id of the statement that brought it. Null is this one. */
  addedBy: (string | null)[];
}

/** As much of a statement as a join reads. */
export interface Revision extends History {
  id: string;
  importMap: SignedMapping[];
}

export interface AddedMapping {
  mapping: SignedMapping;
  addedBy: string;
}

/** Undefined unless it is well formed. The statement then holds only for its own import map. */
export function historyIn(predicate: unknown, importMap: SignedMapping[]): History | undefined {
  const history = isRecord(predicate) ? predicate.history : undefined;
  const { series, replaces, addedBy } = isRecord(history) ? history : {};
  const isWhole =
    typeof series === "string" &&
    Array.isArray(replaces) &&
    Array.isArray(addedBy) &&
    addedBy.length === importMap.length;
  return isWhole ? { series, replaces, addedBy } : undefined;
}

/** Those of one series that no other replaces. */
export function latestOf<T extends Revision>(revisions: T[], series: string): T[] {
  const related = revisions.filter((revision) => revision.series === series);
  const replaced = new Set(related.flatMap(({ replaces }) => replaces));
  return related.filter(({ id }) => !replaced.has(id));
}

/** Each entry that one of the statements has, unless another knew of it and left it out. By the entry's JSON. */
export function joinImportMaps(revisions: Revision[]): Map<string, AddedMapping> {
  const views = revisions.map(({ id, replaces, importMap }) => ({
    known: new Set([id, ...replaces]),
    kept: new Set(importMap.map((mapping) => JSON.stringify(mapping))),
  }));
  const joined = new Map<string, AddedMapping>();
  for (const revision of revisions)
    for (const [index, mapping] of revision.importMap.entries()) {
      const [text, addedBy] = [JSON.stringify(mapping), revision.addedBy[index] ?? revision.id];
      if (views.every(({ known, kept }) => kept.has(text) || !known.has(addedBy)))
        joined.set(text, { mapping, addedBy });
    }
  return joined;
}
