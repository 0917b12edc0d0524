import { printable } from "../../common/messages/printable.js";
import { type Refusal, refuse } from "../../common/messages/refusal.js";
import type { ExtmodErrorCode } from "../../errors.js";
import type { PolicySource } from "./source.js";

/** A project can meet these demands by itself, with a pin or a signature. */
const PROJECT_CAN_FIX: ExtmodErrorCode[] = [
  "UNPINNED",
  "UNSIGNED",
  "SIGNATURE_INVALID",
  "SIGNER_UNTRUSTED",
  "RELEASE_ROLLBACK",
];

/**
 * The refusal, saying that the baseline `name` decided it. With no name, the project did. A hint to edit the policy
 * would not help, so it is replaced, unless the caller knows that the hint holds.
 */
export function decidedBy(
  name: string | undefined,
  refusal: Refusal,
  keepsHint = PROJECT_CAN_FIX.includes(refusal.code),
): Refusal {
  if (name === undefined || refusal.layer !== undefined) return refusal;
  const shown = printable(name);
  return {
    ...refusal,
    layer: name,
    reason: `${refusal.reason.replace(/\.$/, "")} (decided by the baseline ${shown}).`,
    hint: keepsHint
      ? refusal.hint
      : `A project cannot override a baseline. Ask the owner of ${shown} to allow it.`,
  };
}

/** Throws a refusal of `url` while a published baseline is not at hand, since that may deny it. */
export function requireBaselines(source: PolicySource, url: string): void {
  const missing = source.missingBaselines?.[0];
  if (!missing) return;
  const { location, why = "It has not been downloaded." } = missing;
  throw refuse(
    "BASELINE_UNAVAILABLE",
    url,
    `${url} cannot be checked, because this machine has no valid copy of the baseline ${location.url}. ${why}`,
    "Check that the baseline is published, unexpired and reachable. extmod fetch stores it for an offline start.",
    { layer: location.url },
  );
}
