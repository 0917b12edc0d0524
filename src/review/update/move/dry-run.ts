import { lookupKey } from "../../../common/url/matching.js";
import type { Violation } from "../../../core/graph.js";
import type { PolicyDocument } from "../../../core/policy/document.js";
import type { Policy } from "../../../core/policy/policy.js";
import { openPolicy } from "../../../policy/open.js";
import type { Setup } from "../../../settings/setup.js";
import { type DryRun, rootAt } from "../../dry-run/dry-run.js";
import { includesCommonJs } from "../../pin/entries.js";
import { dryRunToPin } from "../../pin/pin.js";
import type { OldModules } from "../old-modules.js";
import { earlierVersionsAmong, type FindFormer, type Pair, pairUp } from "../pairs.js";
import { type Carried, type Counterpart, Demands } from "./demands.js";
import { moveImportMap, type Renamed } from "./names.js";
import { folderRelocation, partOfMove, type Relocation, Relocations, reversed } from "./relocation.js";

/** What is known of a move. It decides the rules at the new URLs. */
export interface Bearings {
  move: Relocation;
  /** The folders that moved with it, those of its dependencies too. */
  folders: Relocation[];
  counterparts: Counterpart[];
}

export interface MoveStart {
  move: Relocation;
  /** The old graph's pins. */
  oldUrls: Set<string>;
  /** Each new URL to start from, with the old one. */
  starts: Map<string, string | undefined>;
  /** The starts that something imports. Any other may be gone from the new version. */
  needed: Set<string>;
}

/** Makes `document`, which is that of `reviewed`, ready for the new pins. */
export function prepareMove(
  document: PolicyDocument,
  reviewed: Policy,
  { move, folders, counterparts }: Bearings,
): { carried: Carried[]; renamed: Renamed[] } {
  const hasMoved = partOfMove(move, folders, counterparts);
  const renamed = moveImportMap(document, move, folders, hasMoved);
  return { renamed, carried: new Demands(document, reviewed, folders).carry(counterparts, hasMoved) };
}

/** Makes a dry run of the new URLs under the rules of the old. Each round pairs more files, and so may bring more rules. */
export async function dryRunMove(
  setup: Setup,
  reviewed: Policy,
  old: OldModules,
  { move, oldUrls, starts: given, needed }: MoveStart,
): Promise<{ walked: DryRun & { warnings: string[] }; pairs: Pair[]; bearings: Bearings }> {
  const starts = new Map(given);
  const gone = new Set<string>();
  const counterparts = new Map<string, Counterpart>();
  const folders = new Map<string, Relocation>();
  const forward = new Relocations([]);
  const backward = new Relocations([reversed(move)]);
  const addFolder = (moved: Relocation): void => {
    const folder = folderRelocation(moved);
    if (!folder || folders.has(`${folder.from} ${folder.to}`)) return;
    folders.set(`${folder.from} ${folder.to}`, folder);
    forward.add(folder);
    backward.add(reversed(folder));
  };
  const amongOld = earlierVersionsAmong([...oldUrls]);
  const findFormer: FindFormer = (url, amongSiblings) =>
    [backward.relocate(url), url].find((former) => former !== undefined && oldUrls.has(former)) ??
    amongSiblings(url) ??
    amongOld(url);

  const learn = ({ requested, formerly, module, before }: Pair, violations: Map<string, Violation>): void => {
    const refusal = violations.get(requested)?.refusal;
    const isAbsent = refusal?.status === 404 || refusal?.status === 410;
    if (isAbsent && starts.has(requested) && !needed.has(requested)) gone.add(requested);
    // An entry for a URL that the policy refused would let the next round visit it.
    if (!module && refusal?.code !== "UNSUPPORTED_TYPE") return;
    const to = module ? lookupKey(module.home) : requested;
    if (before) addFolder({ from: before.url, to });
    const from = before ? (formerly ?? before.url) : backward.relocate(to);
    if (from !== undefined && !counterparts.get(to)?.module) counterparts.set(to, { from, to, module });
    // No walk finds what a computed import() loads.
    for (const url of before && module?.program.computesImports ? old.importsOf(before.url) : []) {
      const next = forward.relocate(url) ?? url;
      if (oldUrls.has(url) && !starts.has(next)) starts.set(next, url);
    }
  };

  addFolder(move);
  let last: { inputs: string; walked: DryRun & { warnings: string[] }; pairs: Pair[] } | undefined;
  for (;;) {
    const bearings = { move, folders: [...folders.values()], counterparts: [...counterparts.values()] };
    const document = structuredClone(reviewed.document);
    prepareMove(document, reviewed, bearings);
    const isAllGone = [...given.keys()].every((url) => gone.has(url));
    const roots = new Map([...starts].filter(([url]) => isAllGone || !gone.has(url)));
    const inputs = JSON.stringify([document, [...roots]]);
    if (inputs === last?.inputs) {
      const reached = new Set(
        last.pairs.map(({ requested, module }) => lookupKey(module?.home ?? requested)),
      );
      return {
        ...last,
        bearings: { ...bearings, counterparts: bearings.counterparts.filter(({ to }) => reached.has(to)) },
      };
    }
    const source = { ...setup.policy, document, takesCommonJs: includesCommonJs(reviewed, oldUrls) };
    const origins = [...starts.keys(), ...oldUrls];
    const walked = await dryRunToPin(
      { ...setup, policy: source },
      origins,
      [...roots.keys()].map(rootAt),
      last?.walked,
    );
    const pairs = pairUp(walked.graph, roots, openPolicy(source), old, findFormer);
    const firstViolations = new Map(
      walked.graph.violations
        .toReversed()
        .map((violation) => [lookupKey(violation.refusal.subject), violation]),
    );
    for (const pair of pairs) learn(pair, firstViolations);
    last = { inputs, walked, pairs };
  }
}
