import { isPin, type PolicyDocument, type PolicyEntry } from "../../../core/policy/document.js";
import type { Policy } from "../../../core/policy/policy.js";
import { openPolicy } from "../../../policy/open.js";
import type { IsolationReport } from "../../isolation/report.js";
import type { Answers } from "../../isolation/wants.js";
import { changedMeanwhile, writePins } from "../apply.js";
import { keepIsolation } from "../isolation.js";
import type { Carried } from "./demands.js";
import { prepareMove } from "./dry-run.js";
import { moveAliases, type Renamed } from "./names.js";
import type { Move } from "./plan.js";

/** Writes exactly what was reviewed into `document`, and tells what it wrote besides pins. */
export function applyMove(
  move: Move,
  document: PolicyDocument,
  answers: Answers = new Map(),
): { carried: Carried[]; renamed: Renamed[]; isolation?: IsolationReport } {
  const { reviewed, bearings, removed, successors } = move;
  // Any rule may have had a say in what is copied to the new URLs.
  if (JSON.stringify(document) !== JSON.stringify(reviewed.document)) throw changedMeanwhile();
  const { resources } = document.policy;
  const written = { ...resources };
  const { carried, renamed } = prepareMove(document, reviewed, bearings);
  const policyOf = (): Policy => openPolicy({ ...reviewed.source, document: structuredClone(document) });
  writePins(move, document, policyOf());

  const pinned = policyOf();
  const heirs = new Set<string>();
  for (const url of removed) {
    const key = reviewed.resourceAt(url)?.key as string;
    const heir = pinned.resourceAt(successors.get(url) ?? "");
    if (!heir || !isPin(heir.entry)) continue;
    delete resources[key];
    if (written[heir.key] || heirs.has(heir.key)) continue;
    heirs.add(heir.key);
    resources[heir.key] = refill(written[key] as PolicyEntry, heir.entry);
  }
  // An import that is not rewritten yet must not load unpinned under its scope.
  const rest = policyOf();
  const dropped = new Set(removed);
  for (const { url } of move.oldImports) {
    const rule = dropped.has(url) ? rest.ruleFor(url) : undefined;
    if (rule && rule.integrity !== false)
      resources[reviewed.resourceAt(url)?.key as string] = { integrity: false };
  }
  const aliases = moveAliases(document, reviewed.document.aliases, bearings.move, reviewed.baseUrl);
  const isolation = keepIsolation(move, document, reviewed, answers);
  return { carried, renamed: [...renamed, ...aliases], isolation };
}

/** An entry's comments follow its object to another key. */
function refill(entry: PolicyEntry, fields: PolicyEntry): PolicyEntry {
  for (const field of Object.keys(entry)) delete entry[field as keyof PolicyEntry];
  return Object.assign(entry, fields);
}
