// A bundle file holds any number of signatures, and a pin needs only one that covers it. So a merge keeps the
// signature of each side, and drops the one that a side has replaced.

import { parseJsonLines } from "../../common/json/lines.js";
import { layoutOf } from "../../common/json/rewrite.js";
import { Problem } from "../../common/messages/problem.js";
import { DEFAULT_DEPTH } from "../../core/policy/document.js";
import { signCommand } from "../../core/signatures/hints.js";
import { keepsImportMap, type SignedMapping } from "../../core/signatures/signed-policy.js";
import type { BundleFile } from "../../core/signatures/sigstore.js";
import type { Statement } from "../../core/signatures/statement.js";
import { type MergedText, mapThree, mergeSets, type Three } from "./sides.js";

export function parseBundle(text: string, name: string): BundleFile {
  const sigstore =
    require("../../core/signatures/sigstore.js") as typeof import("../../core/signatures/sigstore.js");
  return new sigstore.BundleFile(Buffer.from(text), name, DEFAULT_DEPTH);
}

export function isOverPins({ statements }: BundleFile): boolean {
  return statements.every((statement) => statement?.signedPolicy || statement?.covers?.kind === "pins");
}

/** Each statement as the gate would read it for a merged policy. */
function statementsOf(file: BundleFile | undefined): Statement[] {
  const joined = new Map(file?.joinedStatements.map((statement) => [statement.id, statement]));
  return (file?.statements ?? []).flatMap((statement) =>
    statement ? (joined.get(statement.id) ?? statement) : [],
  );
}

/** Whether each signature holds for the import map that the merge of the policy makes. */
function holdsForMergedMap(sides: Three<Statement[]>, merged: Statement[]): boolean {
  const maps = mapThree(sides, (statements) => statements.at(-1)?.signedPolicy?.importMap ?? []);
  const importMap = mergeSets<SignedMapping>(maps, JSON.stringify);
  const signed = merged.flatMap(({ signedPolicy }) => signedPolicy ?? []);
  return signed.every(
    (each) =>
      keepsImportMap(each.importMap, importMap) && each.localDependencies === signed[0]?.localDependencies,
  );
}

/** Whether one side has stopped signing a pin that the other side's signature still lists. */
function listsDroppedPins(sides: Three<Statement[]>): boolean {
  const subjectsOf = ({ payload }: Statement): string[] =>
    (JSON.parse(payload.toString()).subject as unknown[]).map((subject) => JSON.stringify(subject));
  const { base, ours, theirs } = mapThree(sides, (statements) => new Set(statements.flatMap(subjectsOf)));
  return [...base].some((subject) => ours.has(subject) !== theirs.has(subject));
}

/** `file` is its real path. Throws a `Problem` when a version is not a bundle over the pins. */
export function mergeBundle(texts: Three<string>, file: string): MergedText {
  const files = mapThree(texts, (text, name) =>
    name === "base" && text.trim() === "" ? undefined : parseBundle(text, name),
  );
  if (![files.ours, files.theirs].every((each) => each && isOverPins(each)))
    throw new Problem("Only signatures over the pins can be joined. Sign or publish the merged files again.");
  const lines = mapThree(files, (each, name) =>
    each ? parseJsonLines(texts[name]).map((json) => JSON.stringify(json)) : [],
  );
  const kept = mergeSets(lines);
  if (kept.length === 0)
    throw new Problem(`Each side removes the signatures that the other keeps. Run: ${signCommand(file)}`);
  const text = kept.map((line) => line + layoutOf(texts.ours).newline).join("");
  const sides = mapThree(files, statementsOf);
  const warning = !holdsForMergedMap(sides, statementsOf(parseBundle(text, file)))
    ? "The two sides' signatures do not cover the merged import map, so signed modules will be denied. After the merge, run"
    : listsDroppedPins(sides) &&
      "One side's signature still lists pins that the other side has dropped. The program can start as it is. To withdraw them, run";
  return { text, conflicts: [], warnings: warning ? [`${warning}: ${signCommand(file)}`] : [] };
}
