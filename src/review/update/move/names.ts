// The policy's own names for the old URLs: its import map and its aliases.

import { hrefOf, looksRemote } from "../../../common/url/address.js";
import { lookupKey } from "../../../common/url/matching.js";
import { type PolicyDocument, SECTIONS, type SpecifierMap } from "../../../core/policy/document.js";
import { danglingAliases } from "../../pin/unpin.js";
import { folderRelocation, isAtOrBelow, type Relocation, Relocations, relocate } from "./relocation.js";

export interface Renamed {
  /** Where it stands in the policy, such as `imports["ui/"]`. */
  name: string;
  before: string | undefined;
  after: string | null;
}

const keyOf = (text: string | null): string | undefined =>
  text !== null && looksRemote(text) ? lookupKey(hrefOf(text) as string) : undefined;

/** Where a name for `text` is to point. A prefix that leads to the moved module goes with it. */
function retarget(text: string | null, move: Relocation): string | undefined {
  const url = keyOf(text);
  if (url === undefined) return undefined;
  const folder = url.endsWith("/") && isAtOrBelow(move.from, url.slice(0, -1)) && folderRelocation(move);
  return relocate(url, folder || move);
}

/** Points the import map at the new URLs, and has it say of them what it says of the old. */
export function moveImportMap(
  document: PolicyDocument,
  move: Relocation,
  folders: Relocation[] = [],
  hasMoved: (url: string) => boolean = () => true,
): Renamed[] {
  const renamed: Renamed[] = [];
  const moves = new Relocations([move, ...folders]);
  const movedKey = (key: string): string | undefined => {
    const url = keyOf(key);
    return url && hasMoved(url) ? moves.relocate(url) : undefined;
  };
  const moveEntries = (source: SpecifierMap, map: SpecifierMap, place: string): void => {
    const set = (key: string, after: string | null): void => {
      renamed.push({ name: `${place}[${JSON.stringify(key)}]`, before: map[key] ?? undefined, after });
      map[key] = after;
    };
    for (const [key, target] of Object.entries(source)) {
      const after = retarget(target, move);
      if (source === map ? after !== undefined : !Object.hasOwn(map, key)) set(key, after ?? target);
      const twin = movedKey(key);
      if (twin !== undefined && !Object.hasOwn(map, twin) && twin !== after) set(twin, after ?? target);
    }
  };
  if (document.imports) moveEntries(document.imports, document.imports, "imports");
  const scopes = document.importScopes ?? {};
  for (const [scope, source] of Object.entries(scopes)) {
    const key = movedKey(scope) ?? scope;
    scopes[key] ??= {};
    moveEntries(source, scopes[key], `importScopes[${JSON.stringify(key)}]`);
  }
  return renamed;
}

/** `aliases` are as they were before the old pins went. One moves only if its new URL has an entry. */
export function moveAliases(
  document: PolicyDocument,
  aliases: PolicyDocument["aliases"],
  move: Relocation,
  baseUrl: string,
): Renamed[] {
  return Object.entries(aliases).flatMap(([alias, before]) => {
    const after = retarget(before, move);
    if (!after || danglingAliases({ ...document, aliases: { [alias]: after } }, baseUrl).length > 0)
      return [];
    document.aliases[alias] = after;
    return [{ name: `aliases[${JSON.stringify(alias)}]`, before, after }];
  });
}

/** The project's own files may import at the new URLs what their `dependencies` listed at the old. A refusal holds at both. */
export function moveLocalDependencies(document: PolicyDocument, move: Relocation): void {
  for (const [key, entry] of SECTIONS.flatMap((section) => Object.entries(document.policy[section]))) {
    if (looksRemote(key) || typeof entry.dependencies !== "object") continue;
    for (const [specifier, value] of Object.entries(entry.dependencies)) {
      const moved = relocate(keyOf(specifier) ?? "", move);
      if (moved === undefined || Object.hasOwn(entry.dependencies, moved)) continue;
      entry.dependencies[moved] = value;
      if (value === true) delete entry.dependencies[specifier];
    }
  }
}
