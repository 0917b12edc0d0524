import type { Refusal } from "../../common/messages/refusal.js";
import type { ExtmodErrorCode } from "../../errors.js";
import { decidedBy } from "./baseline-refusals.js";
import type { Policy } from "./policy.js";

/**
 * For an import that only strict mode refuses. In strict mode this throws the refusal. Otherwise it gives the
 * code, which becomes `wouldDeny` in the audit record, so that field cannot differ from a strict run.
 */
export function refuseIfStrict(
  policy: Policy,
  code: ExtmodErrorCode,
  refusal: () => Refusal,
): ExtmodErrorCode {
  if (!policy.strict) return code;
  throw decidedBy(policy.enforced.findLast(({ document }) => document.strict)?.name, refusal(), true);
}
