import { looksRemote } from "../../../common/url/address.js";
import { lookupKey } from "../../../common/url/matching.js";
import { mapEntriesOf } from "../../../core/policy/import-map.js";
import type { Policy } from "../../../core/policy/policy.js";
import { joinTwinKeys } from "../../../policy/edit.js";
import { openPolicy } from "../../../policy/open.js";
import type { Setup } from "../../../settings/setup.js";
import { urlOfRoot } from "../../dry-run/reachable.js";
import { closureOf, listedImportsOf, remotePins, topPins } from "../../pin/entries.js";
import { walkProject } from "../../project/files.js";
import { type OldModule, OldModules } from "../old-modules.js";
import { assembleUpdate, type Change, type Update, unusedAmong } from "../plan.js";
import { type Bearings, dryRunMove } from "./dry-run.js";
import { moveImportMap } from "./names.js";
import { folderRelocation, type Relocation, relocate, reversed } from "./relocation.js";

/** A place in the project's own files that imports an old URL. */
export interface OldImport {
  file: string;
  line: number;
  url: string;
  /** What to import in its place, if the new graph has that. */
  replacement: string | undefined;
}

export interface Move extends Update {
  /** The policy that was compared, with one key for each URL. */
  reviewed: Policy;
  bearings: Bearings;
  oldGraph: OldModule[];
  /** The new URL of each old one that has a counterpart. */
  successors: Map<string, string>;
  /** The old pins that the new graph has no use for, and something else has. */
  kept: string[];
  oldImports: OldImport[];
}

interface MoveOptions {
  /** The new URL of each import in the project's files that an earlier move is about to rewrite. */
  rewritten?: Map<string, string>;
  /** More URLs that the project wants, besides those that its files import. */
  wanted?: Iterable<string>;
  /** The new URLs to start from, each with its old one. The default is the counterpart of each old module that no other imports. */
  starts?: Map<string, string>;
}

/** Compares the graphs of the pins that `move` relocates with those at their new URLs. It writes nothing. */
export async function planMove(
  setup: Setup,
  move: Relocation,
  { rewritten = new Map(), wanted = [], starts: given }: MoveOptions = {},
): Promise<Move> {
  const document = structuredClone(setup.policy.document);
  joinTwinKeys(document, setup.policy.folder);
  const reviewed = openPolicy({ ...setup.policy, document });
  const pins = new Set(remotePins(reviewed));
  const old = new OldModules(setup);
  // Only its source tells what a pin with no map imports.
  await old.fetch([...pins].filter((url) => !listedImportsOf(reviewed, url)));
  const importsOf = (url: string): string[] => old.importsOf(url);
  const named = [...pins].filter((url) => relocate(url, move));
  const oldUrls = new Set([...closureOf(named, importsOf)].filter((url) => pins.has(url)));
  const others = [...pins].filter((url) => !oldUrls.has(url));

  const remapped = structuredClone(document);
  moveImportMap(remapped, move);
  const after = openPolicy({ ...setup.policy, document: remapped });
  const importsAfter = (url: string): string[] => listedImportsOf(after, url) ?? importsOf(url);
  const own = walkProject(reviewed).roots.flatMap((root) => {
    const [before, url] = [reviewed, after]
      .map((policy) => urlOfRoot(policy, root))
      .map((found) => rewritten.get(found ?? "") ?? found);
    return url === undefined ? [] : [{ file: root.file.name, line: root.site.line, before, url }];
  });
  const mapped = mapEntriesOf(remapped).flatMap(({ target }) =>
    target && looksRemote(target) ? [lookupKey(target)] : [],
  );
  // The import map takes the imports of other pins along too.
  const redirected = others.flatMap((url) => {
    const before = new Set(importsOf(url));
    return importsAfter(url).filter((next) => !before.has(next));
  });

  const back = reversed(folderRelocation(move) ?? move);
  const formerOf = (url: string): string | undefined => relocate(url, reversed(move)) ?? relocate(url, back);
  const replacesPin = (url: string): boolean => oldUrls.has(formerOf(url) ?? "") && !oldUrls.has(url);
  const needed = new Set([
    ...redirected,
    ...(given?.keys() ?? []),
    ...own.flatMap(({ before, url }) =>
      before !== url || replacesPin(url) ? url : ((pins.has(url) ? relocate(url, move) : undefined) ?? []),
    ),
  ]);
  const tops = (given ? [] : topPins(named, importsOf)).map((url) => relocate(url, move) as string);
  const starts = new Map(
    [...tops, ...needed, ...mapped.filter(replacesPin)].map((url) => [url, given?.get(url) ?? formerOf(url)]),
  );

  const { walked, pairs, bearings } = await dryRunMove(setup, reviewed, old, {
    move,
    oldUrls,
    starts,
    needed,
  });
  const changes = new Map<string, Change>();
  const successors = new Map<string, string>();
  for (const { requested, formerly, module, before } of pairs) {
    if (!module) continue;
    const url = lookupKey(module.home);
    if (before && formerly !== undefined && !successors.has(formerly)) successors.set(formerly, requested);
    if (before && !successors.has(before.url)) successors.set(before.url, url);
    if (!changes.get(url)?.before) changes.set(url, { module, url, before, isAdded: !before });
  }
  const staying = [
    ...others,
    ...mapped,
    ...[...own.map(({ url }) => url), ...wanted].filter((url) => !relocate(url, move)),
  ];
  const removed = unusedAmong([...oldUrls], pairs, staying, importsAfter);
  const unused = new Set(unusedAmong([...oldUrls], pairs, [], importsAfter));
  const update = await assembleUpdate(walked, reviewed, old, pairs, {
    changes: [...changes.values()],
    removed,
    starts: own.map(({ url }) => successors.get(url) ?? url),
  });
  const dropped = new Set(removed);
  return {
    ...update,
    reviewed,
    bearings,
    oldGraph: [...oldUrls].flatMap((url) => old.at(url) ?? []),
    successors,
    kept: [...unused].filter((url) => !dropped.has(url)),
    oldImports: own
      .filter(({ url }) => unused.has(url) || relocate(url, move))
      .map(({ file, line, url }) => ({ file, line, url, replacement: successors.get(url) })),
  };
}
