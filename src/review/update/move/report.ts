import { redactText } from "../../../common/messages/redact.js";
import type { Policy } from "../../../core/policy/policy.js";
import { openPolicy } from "../../../policy/open.js";
import { blocksPinning } from "../../pin/writer.js";
import { describeGains } from "../../validate/widening.js";
import { isSameContent } from "../plan.js";
import { graphReach } from "../reach.js";
import { reportOf, type UpdateReport } from "../report.js";
import { applyMove } from "./apply.js";
import type { Carried } from "./demands.js";
import { prepareMove } from "./dry-run.js";
import type { Renamed } from "./names.js";
import type { Move, OldImport } from "./plan.js";

export interface MoveReport extends UpdateReport {
  /** How many modules have the bytes of their old counterpart. */
  same: number;
  kept: string[];
  carried: Carried[];
  /** What was demanded of the old URLs, and is not of the new. */
  lost: string[];
  renamed: Renamed[];
  oldImports: OldImport[];
}

/** The report, and the policy as the move would leave it. */
export function reportOfMove(move: Move): { report: MoveReport; after: Policy } {
  const { reviewed, bearings, successors, changes } = move;
  const document = structuredClone(reviewed.document);
  const isBlocked = move.violations.some(blocksPinning);
  const { carried, renamed } = isBlocked
    ? prepareMove(document, reviewed, bearings)
    : applyMove(move, document);
  const after = openPolicy({ ...reviewed.source, document });
  const differing = changes.filter((change) => !isSameContent(change));
  const homes = changes.flatMap(({ before, url }) => (before ? [{ from: before.url, to: url }] : []));
  const besidePins = {
    kept: move.kept,
    carried,
    lost: isBlocked ? [] : describeGains(reviewed, after, [...bearings.counterparts, ...homes]),
    renamed,
    oldImports: move.oldImports,
  };
  const report = {
    ...reportOf({ ...move, changes: differing, removed: move.removed.filter((url) => !successors.has(url)) }),
    reach: graphReach(move.oldGraph, changes),
    same: changes.length - differing.length,
    ...redacted(besidePins),
  };
  return { report, after };
}

function redacted<T>(value: T): T {
  return JSON.parse(JSON.stringify(value), (_key, item) =>
    typeof item === "string" ? redactText(item) : item,
  );
}
