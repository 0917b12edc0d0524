// The review of changed pins, which `policy update` and `upgrade` both show.

import { count } from "../../common/messages/printable.js";
import { Problem, usageProblem } from "../../common/messages/problem.js";
import { redactUrl } from "../../common/messages/redact.js";
import { shellWord } from "../../common/messages/refusal.js";
import { isRemote } from "../../common/url/address.js";
import { lookupKey } from "../../common/url/matching.js";
import { formatByExtension } from "../../core/format.js";
import { toDenial } from "../../core/graph.js";
import type { PolicyDocument } from "../../core/policy/document.js";
import { usesCompartments } from "../../core/policy/isolation/compartment.js";
import type { Policy } from "../../core/policy/policy.js";
import { type IsolationReport, shownReport } from "../../review/isolation/report.js";
import type { Answers } from "../../review/isolation/wants.js";
import { remotePins } from "../../review/pin/entries.js";
import { pinWarnings } from "../../review/pin/warnings.js";
import { blocksPinning } from "../../review/pin/writer.js";
import { applyUpdate } from "../../review/update/apply.js";
import { applyMove } from "../../review/update/move/apply.js";
import type { Move } from "../../review/update/move/plan.js";
import { isAtOrBelow, type Relocation, relocate } from "../../review/update/move/relocation.js";
import { type MoveReport, reportOfMove } from "../../review/update/move/report.js";
import { isSameContent, planUpdate, sizeOf, type Update } from "../../review/update/plan.js";
import { reportOf, type UpdateReport } from "../../review/update/report.js";
import { keepPinned } from "../../sources/pinned.js";
import { type Context, parseRemoteUrl } from "../context.js";
import { logViolations, logWarnings, print, printJson } from "../output.js";
import { askForGrants, isolationLines, leftOutLines } from "./isolation-review.js";
import { signingAdvice } from "./pin.js";
import { pinsNamedBy } from "./unpin.js";
import { printReport } from "./update-text.js";

/** What is to be agreed to. */
export interface Review {
  plan: Update;
  report: UpdateReport | MoveReport;
  /** The policy whose signers cover the new pins. */
  signing: Policy;
  /** Writes it into a policy, and gives what is isolated then. */
  apply(document: PolicyDocument, answers: Answers): IsolationReport | undefined;
  /** The URLs that nothing imports afterwards. */
  unreached?: string[];
  /** What to say when it is written. */
  done: string;
}

export async function reviewUpdate(context: Context, words: string[]): Promise<Review> {
  const { setup, policy } = context;
  const named = words.length > 0 ? words.flatMap((word) => pinsNamedBy(context, word)) : undefined;
  if (named?.some((url) => !isRemote(url)))
    throw new Problem(
      'A local pin is renewed with "extmod policy unpin FILE", and then "extmod policy pin --local ENTRY".',
    );
  const plan = await planUpdate(setup, policy, named);
  return {
    plan,
    report: await context.status.during("Comparing", () => reportOf(plan)),
    signing: policy,
    apply: (document, answers) => applyUpdate(plan, document, policy, answers),
    done: `Updated ${count(sizeOf(plan), "pin")}.`,
  };
}

export function reviewMove(plan: Move, to: string): Review {
  const { report, after } = reportOfMove(plan);
  return {
    plan,
    report,
    signing: after,
    apply: (document, answers) => applyMove(plan, document, answers).isolation,
    unreached: plan.removed,
    done: `Pinned ${count(plan.changes.length, "module")} for ${redactUrl(to)}, and dropped ${count(plan.removed.length, "old pin")}.`,
  };
}

export function parseMove(context: Context, words: string[], target: string): Relocation {
  const [word] = words;
  if (word === undefined || words.length > 1)
    throw usageProblem(
      `--to takes one URL to move, and ${words.length} are named. For several modules, name their folder: extmod policy update OLD/ --to NEW/`,
    );
  const urls = [context.urlOf(word), context.remoteUrlOf(target) ?? parseRemoteUrl(target)];
  const [oldUrl, newUrl] = urls.map(lookupKey) as [string, string];
  if (!isRemote(oldUrl)) parseRemoteUrl(word);
  const [from, to] = [oldUrl, newUrl].map((url) => url.replace(/^([^?]*)\/$/, "$1")) as [string, string];
  if (from === to)
    throw usageProblem(
      `--to names the URL that is to move. To review what that holds now, run: extmod policy update ${shellWord(word)}`,
    );
  const pins = remotePins(context.policy);
  if (!pins.some((url) => isAtOrBelow(url, from)))
    throw new Problem(
      `The policy has no pin at or below ${redactUrl(word)}, so there is nothing to compare. "extmod ls" lists the pins. For a first pin, run: extmod policy pin URL`,
    );
  const isMixed = pins.includes(oldUrl)
    ? !oldUrl.endsWith("/") && formatByExtension(oldUrl) && newUrl.endsWith("/")
    : formatByExtension(newUrl) && !formatByExtension(oldUrl);
  if (isMixed || !pins.some((url) => relocate(url, { from, to })))
    throw usageProblem(
      `No pin at ${redactUrl(oldUrl)} has a place at ${redactUrl(newUrl)}. Name two modules as "extmod ls" spells them, or two folders.`,
    );
  return { from, to };
}

/** Prints the review, and throws if the change cannot be made. Gives the lines that say how to sign afterwards. */
export function showReview(
  context: Context,
  { plan, report, signing, apply }: Review,
  json?: boolean,
): string[] {
  const { policy, log } = context;
  const blocking = plan.violations.filter(blocksPinning);
  const isolation =
    usesCompartments(policy.document) && blocking.length === 0 && sizeOf(plan) > 0
      ? apply(context.draft(), new Map())
      : undefined;
  const advice = signingAdvice(
    signing,
    plan.changes
      .filter((change) => change.before?.url !== change.url || !isSameContent(change))
      .map(({ url }) => url),
  );
  if (json)
    printJson({
      ...report,
      ...(isolation && { isolation: shownReport(isolation) }),
      errors: blocking.map((violation) => toDenial(violation, undefined)),
      needsSigning: advice.length > 0,
    });
  else if (sizeOf(plan) > 0) printReport(report);
  if (isolation && !json) print("", ...isolationLines(isolation), ...leftOutLines(isolation));
  const newCode = plan.changes.filter((change) => !isSameContent(change)).map(({ module }) => module);
  logWarnings(log, [...plan.warnings, ...pinWarnings(newCode)]);
  logViolations(
    log,
    "warn",
    plan.violations.filter((violation) => !blocksPinning(violation)),
  );
  logViolations(log, "error", blocking);
  if (blocking.length > 0)
    throw new Problem("The update cannot be made as it is, and the policy is unchanged.");

  return advice;
}

/** Agreeing to the new code grants an isolated module nothing, so each grant is asked for by itself if `mayAsk`. */
export async function applyReview(
  context: Context,
  { plan, apply, unreached }: Review,
  mayAsk: boolean,
): Promise<void> {
  const answers =
    mayAsk && usesCompartments(context.policy.document)
      ? await askForGrants((given) => apply(context.draft(), given))
      : new Map();
  context.edit((document) => void apply(document, answers), unreached);
  for (const module of plan.modules) keepPinned(plan.store, module);
}
