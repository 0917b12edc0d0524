// What `add`, `remove` and `upgrade` do once the pins have changed: prelink, vendor, sign and write.

import { count } from "../../common/messages/printable.js";
import { Problem } from "../../common/messages/problem.js";
import { shortPath } from "../../common/relative-paths.js";
import { isPin } from "../../core/policy/document.js";
import { prelinkedRoots } from "../../policy/prelinked.js";
import {
  chooseSigning,
  demandSigning,
  lackingSigners,
  localDemandsOn,
  type Reviewed,
} from "../../review/dependencies/pin-signatures.js";
import { asSource, distinctViolations, dryRun } from "../../review/dry-run/dry-run.js";
import { logViolations, print } from "../output.js";
import type { StagedContext } from "../staged-context.js";
import { describeChoice, linkGraphs } from "./prelink.js";
import { SignStep } from "./sign-step.js";
import { SIGNING_FLAGS, type SigningFlags } from "./signing-flags.js";
import { vendorPins } from "./vendor.js";

export interface StepFlags extends SigningFlags {
  signer?: string[];
  dryRun?: boolean;
}

export const STEP_FLAGS: [string, string][] = [
  ["--dry-run", "show what would change, and write nothing"],
  ...SIGNING_FLAGS,
];
export const SIGNER_FLAG: [string, string] = [
  "--signer <name...>",
  "who is to sign the new pins, where the policy leaves that open",
];

export interface PinChange {
  /** What to say first, once it is written. */
  done: string[];
  /** The pins that are new, or whose content is. */
  pinned?: string[];
  /** Whether those need a signer even outside strict mode. */
  wantsSigner?: boolean;
  /** The pins that were just shown, or are gone, and so need not have been signed before. */
  reviewed?: Reviewed;
  /** The new URL of each module that has moved. */
  successors?: Map<string, string>;
}

/** Makes the policy demand a signature of new pins, and refuses them if a signature that their publisher owes is missing. */
async function requireSignable(
  context: StagedContext,
  { pinned = [], wantsSigner }: PinChange,
  { signer }: StepFlags,
): Promise<void> {
  const lacking =
    context.policy.strict || wantsSigner || signer ? lackingSigners(context.policy, pinned) : [];
  const signing = lacking.length > 0 ? chooseSigning(context.policy, signer) : undefined;
  if (signing) context.edit((document) => demandSigning(document, context.original.policy, lacking, signing));
  const others = pinned.filter((url) => localDemandsOn(context.policy, [url]).length === 0);
  const { graph } = await dryRun(context.setup, others.map(asSource));
  if (graph.violations.length === 0) return;
  logViolations(context.log, "error", distinctViolations(graph.violations));
  const fix =
    lacking.length > 0 && !signing
      ? " The policy has no signer. Run: extmod keygen me && extmod policy add-signer me --key me.pub"
      : "";
  throw new Problem(`These modules would be denied, so nothing was changed.${fix}`);
}

/** Links each graph again that was prelinked before. Gives a line for each that has changed. */
async function relink(context: StagedContext, successors: Map<string, string>): Promise<string[]> {
  const roots = prelinkedRoots(context.original.policy);
  const urls = roots
    .map(({ url }) => successors.get(url) ?? url)
    .filter((url) => isPin(context.policy.resourceAt(url)?.entry));
  if (urls.length === 0) return [];
  const isKnown = (digest: string): boolean => roots.some((root) => root.digest === digest);
  const choices = await linkGraphs(context, { urls, files: [] });
  return choices
    .filter((choice) => !("prelinked" in choice && isKnown(choice.prelinked.digest)))
    .map(describeChoice);
}

/** Writes all of the change, or none of it. False when the pins are written and their new signature does not count. */
export async function finishChange(
  context: StagedContext,
  change: PinChange,
  flags: StepFlags,
): Promise<boolean> {
  await requireSignable(context, change, flags);
  if (flags.dryRun) {
    print("This was a dry run, so nothing was written.");
    return true;
  }
  const lines = [...change.done, ...(change.successors ? await relink(context, change.successors) : [])];
  const { vendor } = context.policy.document;
  if (vendor !== undefined) {
    const { folder, changes } = await vendorPins(context, vendor, context.files);
    if (changes.written + changes.dropped > 0)
      lines.push(
        `Updated ${shortPath(folder)}: ${count(changes.written, "file")} written, ${changes.dropped} dropped.`,
      );
  }
  const signing = new SignStep(context, flags);
  await signing.sign(change.reviewed);
  await context.status.during("Writing", () => context.files.commit());
  print(...lines);
  return signing.report();
}
