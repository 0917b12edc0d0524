// What one side relies on, and the other has changed: the pins that a module imports, the names in the import map,
// and the members of a prelinked graph.

import { isDeepStrictEqual } from "node:util";
import { shellWord } from "../../common/messages/refusal.js";
import { addressOf, hrefOf, isRemote } from "../../common/url/address.js";
import { lookupKey } from "../../common/url/matching.js";
import { Importer } from "../../core/policy/dependencies.js";
import { isPin } from "../../core/policy/document.js";
import { type MapEntry, mapEntriesOf, pathOfEntry } from "../../core/policy/import-map.js";
import type { Policy } from "../../core/policy/policy.js";
import { pinnedRedirect } from "../../core/policy/route.js";
import { readingOf } from "../../core/prelinked/checks.js";
import { closureOf, listedImportsOf, remotePins } from "../pin/entries.js";
import { type Conflict, PAIRS } from "./sides.js";
import type { Versions } from "./version.js";

const hasPin = (policy: Policy, url: string): boolean => isPin(policy.resourceAt(url)?.entry);
const pathOfPin = (policy: Policy, url: string): string[] => [
  "policy",
  "resources",
  policy.resourceAt(url)?.key ?? url,
];

/** Where each import leads that a pin lists, by its specifier. */
function linksOf(policy: Policy, url: string): Map<string, string> {
  const rule = policy.ruleFor(url);
  if (!rule) return new Map();
  const hop = { url: addressOf(url), rule };
  const redirect = pinnedRedirect(hop);
  if (redirect !== undefined) return new Map([[url, redirect]]);
  const importer = Importer.remote(policy, hop);
  const listed = Object.entries(policy.ownMapOf(url) ?? {}).filter(([, value]) => value);
  return new Map(listed.map(([specifier]) => [specifier, importer.targetOf(specifier).url]));
}

/** For each pin and each name of the import map, the URLs that it leads to. */
function usesIn(policy: Policy): [user: string, url: string][] {
  const byPins = remotePins(policy).flatMap((url) =>
    (listedImportsOf(policy, url) ?? []).map((target): [string, string] => [url, target]),
  );
  const byNames = mapEntriesOf(policy.document).flatMap(({ key, target }): [string, string][] => {
    const url = hrefOf(target ?? "");
    return url && isRemote(url) ? [[`the name "${key}"`, lookupKey(url)]] : [];
  });
  return [...byPins, ...byNames];
}

function droppedPins(versions: Versions): Conflict[] {
  const merged = versions.merged.policy;
  const unpinned = usesIn(merged).filter(([, url]) => !hasPin(merged, url));
  return PAIRS.flatMap(([side, other]) => {
    const { policy } = versions[side];
    const lost = unpinned.filter(([, url]) => hasPin(policy, url));
    // A side that keeps using what it has unpinned means that module to be live.
    const meant = new Set(lost.length > 0 ? usesIn(versions[other].policy).map(String) : []);
    return lost
      .filter((use) => !meant.has(String(use)))
      .map(([user, url]) => {
        const gone = closureOf([url], (each) =>
          listedImportsOf(policy, each)?.filter((next) => !hasPin(merged, next)),
        );
        return {
          message: `The pin of ${url} is dropped in ${other}, and in ${side} ${user} needs it. Keep the pin, and then run "extmod vendor" if you use a vendor folder.`,
          paths: [...gone].map((each) => pathOfPin(policy, each)),
        };
      });
  });
}

/** An import of a pinned module must lead where it does on a side that has this content. */
function movedImports({ ours, theirs, merged }: Versions): Conflict[] {
  if (isDeepStrictEqual(mapEntriesOf(ours.policy.document), mapEntriesOf(theirs.policy.document))) return [];
  const contentOf = (policy: Policy, url: string): unknown => policy.resourceAt(url)?.entry.integrity;
  return remotePins(merged.policy).flatMap((url) => {
    const known = [ours, theirs]
      .filter(({ policy }) => contentOf(policy, url) === contentOf(merged.policy, url))
      .map(({ policy }) => linksOf(policy, url));
    return [...linksOf(merged.policy, url)]
      .filter(([specifier, target]) => !known.some((links) => links.get(specifier) === target))
      .map(([specifier, target]) => ({
        message: `The import of "${specifier}" in ${url} would lead to ${target}, which it does on neither side. If that is meant, keep both changes. Otherwise keep one side.`,
        paths: [
          pathOfPin(merged.policy, url),
          ...[ours, theirs].flatMap(({ policy }) => {
            const mapping = policy.importMap.find(specifier, url);
            return mapping ? [pathOfEntry(mapping.entry)] : [];
          }),
        ],
      }));
  });
}

/** A new entry of the import map that gets around the other side's new block, or is another spelling of its name. */
function shadowedNames(versions: Versions): Conflict[] {
  const { importMap, document, baseUrl } = versions.merged.policy;
  return PAIRS.flatMap(([side, other]) => {
    const own = new Set(mapEntriesOf(versions[side].policy.document).map((entry) => JSON.stringify(entry)));
    const known = new Set(
      mapEntriesOf(versions[other].policy.document).map((entry) => JSON.stringify(entry)),
    );
    const isNewIn = (entries: Set<string>, entry: MapEntry): boolean => !entries.has(JSON.stringify(entry));
    const all = mapEntriesOf(document);
    return all
      .filter((entry) => entry.target !== null && isNewIn(own, entry))
      .flatMap((entry) => {
        const [scope, key] = importMap.normalKeysOf(entry);
        const { entry: hidden } = versions[side].policy.importMap.find(key, scope || baseUrl) ?? {};
        if (!hidden || !isNewIn(known, hidden) || !all.some((each) => isDeepStrictEqual(each, hidden)))
          return [];
        const isTwin = isDeepStrictEqual(importMap.normalKeysOf(hidden), [scope, key]);
        if (hidden.target !== null && !(isTwin && hidden.target !== entry.target)) return [];
        const effect = hidden.target === null ? "blocks" : `maps to ${hidden.target}`;
        const message = `In the import map, "${entry.key}" from ${other} overrides "${hidden.key}", which ${side} ${effect}. Keep one of the two.`;
        return [{ message, paths: [pathOfEntry(entry), pathOfEntry(hidden)] }];
      });
  });
}

/** All that a prelinked graph's hash depends on. */
function linkedGraphOf(policy: Policy, root: string): unknown {
  const members = [...closureOf([root], (url) => listedImportsOf(policy, url))].sort().map((url) => {
    const rule = policy.ruleFor(url) ?? { matches: [] };
    return [
      url,
      rule.integrity,
      rule.base,
      readingOf(policy, [{ url: addressOf(url), rule }]),
      linksOf(policy, url),
    ];
  });
  return [policy.resourceAt(root)?.entry.prelinked, members];
}

function stalePrelinks({ ours, theirs, merged }: Versions): Conflict[] {
  return remotePins(merged.policy).flatMap((root) => {
    if (merged.policy.resourceAt(root)?.entry.prelinked === undefined) return [];
    const graph = linkedGraphOf(merged.policy, root);
    if ([ours, theirs].some(({ policy }) => isDeepStrictEqual(linkedGraphOf(policy, root), graph))) return [];
    const message = `One side prelinks ${root}, and the other changes a module in that graph. Keep either side, and then run: extmod policy prelink ${shellWord(root)}`;
    return [{ message, paths: [pathOfPin(merged.policy, root)] }];
  });
}

/** Two spellings of one URL with different hashes make a valid policy, which denies that URL. */
function contradictingTwins({ ours, theirs, merged }: Versions): Conflict[] {
  const known = [ours, theirs].flatMap(({ policy }) => policy.twins.filter(({ conflict }) => conflict));
  return merged.policy.twins
    .filter(({ key, conflict }) => conflict && !known.some((match) => [match.key, match.twin].includes(key)))
    .map(({ section, key, twin = key, conflict }) => ({
      message: `"${key}" and "${twin}" are one URL, and the two sides disagree on its "${conflict}". Keep one of the two.`,
      paths: [key, twin].map((each) => ["policy", section, each]),
    }));
}

export function linkConflicts(versions: Versions): Conflict[] {
  return [droppedPins, movedImports, shadowedNames, stalePrelinks, contradictingTwins].flatMap((find) =>
    find(versions),
  );
}
