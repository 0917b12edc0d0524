// Joins two versions of a policy key by key. Whether the result allows too much is decided in widenings.ts.

import { isDeepStrictEqual } from "node:util";
import { isRecord, sortKeys } from "../../common/json/json.js";
import { isPin, type PolicyEntry } from "../../core/policy/document.js";
import { type Conflict, mapThree, mergeSets, type Side, sideToTake, type Three } from "./sides.js";

type Fields = Record<string, unknown>;

/**
 * The objects whose keys are independent of each other. Any other value is taken whole from one side, so no list of
 * signers, grants or permissions is ever a union that nobody wrote.
 */
const TABLES = [
  [],
  ["aliases"],
  ["signers"],
  ["imports"],
  ["importScopes"],
  ["importScopes", "*"],
  ["limits"],
  ["client"],
  ["network"],
  ["network", "mirrors"],
  ["policy"],
  ["policy", "*"],
];
/** Both sides' items are kept: each only takes something away, or names a package that an entry must still allow. */
const JOINED_LISTS = ["revoked", "denyDependencies", "client,shared"];
const CONTENT_FIELDS = ["integrity", "redirect"];
/** What `pin` and `prelink` work out from one version's content. */
const PIN_FIELDS = [...CONTENT_FIELDS, "dependencies", "format", "charset", "base", "prelinked"];

const fieldOf = (value: unknown, key: string): unknown =>
  isRecord(value) && Object.hasOwn(value, key) ? value[key] : undefined;
const keysOf = (value: unknown): string[] => Object.keys(isRecord(value) ? value : {});

/** How a sentence names the value at `path`. */
export function nameOfPath(path: string[]): string {
  const [first, section, key] = path;
  if (first === "policy" && key !== undefined) return `the ${section?.slice(0, -1)} "${key}"`;
  return path
    .toReversed()
    .map((step) => `"${step}"`)
    .join(" in ");
}

/** Sorted keys stay sorted. Otherwise each of their new keys follows the one that it follows in their file. */
function keysInOrder({ ours, theirs }: Three<unknown>): string[] {
  const [own, other] = [keysOf(ours), keysOf(theirs)];
  const isSorted = (keys: string[]): boolean => isDeepStrictEqual(keys, keys.toSorted());
  if (isSorted(own) && isSorted(other)) return [...new Set([...own, ...other])].sort();
  const first: string[] = [];
  const groups = new Map(own.map((key) => [key, [key]]));
  let group = first;
  for (const key of other) {
    const known = groups.get(key);
    if (known) group = known;
    else group.push(key);
  }
  return [...first, ...[...groups.values()].flat()];
}

function objectOf(values: Three<unknown>, merge: (fields: Three<unknown>, key: string) => unknown): Fields {
  const pairs = keysInOrder(values).map((key) => {
    const fields = mapThree(values, (value) => fieldOf(value, key));
    return [key, merge(fields, key)];
  });
  return Object.fromEntries(pairs.filter(([, value]) => value !== undefined));
}

function describeClash({ ours, theirs }: Three<unknown>, name: string): string {
  if (ours === undefined || theirs === undefined) {
    const [deleter, changer] = ours === undefined ? ["Ours", "theirs"] : ["Theirs", "ours"];
    return `${deleter} deletes ${name}, and ${changer} changes it. Keep the changed one, or delete it.`;
  }
  if (typeof ours === "object" || typeof theirs === "object")
    return `Both sides change ${name}, each in its own way. Keep one, or write what both need.`;
  return `Ours sets ${name} to ${JSON.stringify(ours)}, and theirs to ${JSON.stringify(theirs)}. Keep one.`;
}

/** The joined entry, or why there is none. */
function mergeEntry(entries: Three<unknown>, name: string): Fields | string {
  if (entries.ours === undefined || entries.theirs === undefined) return describeClash(entries, name);
  const valuesOf = (fields: string[]): Three<unknown[]> =>
    mapThree(entries, (entry) => fields.map((field) => fieldOf(entry, field)));
  const content = valuesOf(CONTENT_FIELDS);
  const hasPin = Object.values(entries).some((entry) => isPin(entry as PolicyEntry | undefined));
  if (hasPin && !isDeepStrictEqual(content.ours, content.theirs) && !sideToTake(valuesOf(PIN_FIELDS)))
    return `The two sides pin ${name} to different content, and the fields of two versions cannot be mixed. Keep one side's whole entry, and then run "extmod vendor" and sign again if you use those.`;
  const clashes: string[] = [];
  const entry = objectOf(entries, (fields, key) => {
    const side = sideToTake(fields);
    if (side) return fields[side];
    clashes.push(describeClash(fields, `"${key}" of ${name}`));
    if (key === "prelinked") clashes.push('Then run "extmod policy prelink".');
    return undefined;
  });
  return clashes.length > 0 ? clashes.join(" ") : entry;
}

function isTable(path: string[], values: Three<unknown>): boolean {
  // A baseline with no `policy` allows every URL, so there an absent object is not an empty one.
  if (String(path) === "policy" && !Object.values(values).every(isRecord)) return false;
  const fits = (pattern: string[]): boolean =>
    pattern.length === path.length && pattern.every((step, index) => step === "*" || step === path[index]);
  return TABLES.some(fits) && Object.values(values).every((value) => value === undefined || isRecord(value));
}

/** Where the sides conflict, and at each of the paths that are `held`, the result has the value of `side`. */
export function mergeDocuments<Document>(
  documents: Three<Document>,
  side: Side = "ours",
  held: string[][] = [],
): { document: Document; conflicts: Conflict[] } {
  const conflicts: Conflict[] = [];
  const heldKeys = new Set(held.map((path) => JSON.stringify(path)));
  const merge = (values: Three<unknown>, path: string[]): unknown => {
    if (heldKeys.has(JSON.stringify(path))) return values[side];
    const taken = sideToTake(values);
    const unlessDropped = (joined: object): unknown =>
      Object.keys(joined).length === 0 && !(taken ? values[taken] : values.ours && values.theirs)
        ? undefined
        : joined;
    if (isTable(path, values))
      return unlessDropped(objectOf(values, (fields, key) => merge(fields, [...path, key])));
    if (taken) return values[taken];
    if (JOINED_LISTS.includes(String(path))) {
      const lists = mapThree(values, (list) => (list ?? []) as unknown[]);
      return unlessDropped(
        mergeSets(lists, (item) => JSON.stringify(isRecord(item) ? sortKeys(item) : item)),
      );
    }
    const isEntry = path[0] === "policy" && path.length === 3;
    const joined = (isEntry ? mergeEntry : describeClash)(values, nameOfPath(path));
    if (typeof joined !== "string") return joined;
    conflicts.push({ message: joined, paths: [path] });
    return values[side];
  };
  return { document: merge(documents, []) as Document, conflicts };
}
