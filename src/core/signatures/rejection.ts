/** Why a bundle does not vouch for something. */
export interface Rejection {
  code: "UNSIGNED" | "SIGNATURE_INVALID" | "SIGNER_UNTRUSTED";
  reason: string;
}

export const untrusted = (reason: string): Rejection => ({ code: "SIGNER_UNTRUSTED", reason });
export const invalid = (reason: string): Rejection => ({ code: "SIGNATURE_INVALID", reason });

export function isRejection(verdict: object): verdict is Rejection {
  return "code" in verdict;
}
