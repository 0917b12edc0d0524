import { catchRefusal, isRefusal, type Refusal } from "../../common/messages/refusal.js";
import { Attempt } from "../../gate/attempt.js";
import type { Gate } from "../../gate/gate.js";
import { identify } from "../../gate/identity.js";
import type { Identity } from "../../gate/module.js";
import type { Tools } from "../../gate/tools.js";
import type { Hop } from "../../policy/route.js";
import { firstPin, lastOf, planRoute } from "../../policy/route.js";
import { NO_ENTRY } from "../../store/entry.js";
import { strongestHashes } from "../../verify/content.js";
import type { Artifact } from "../../verify/statement.js";

/** Thrown by a check that a pin's hash alone cannot answer. */
const NEEDS_CONTENT = Symbol("needs content");

/** Stands for content of which only the pin is at hand. */
function contentOfPin(algorithm: string, digest: string): Artifact["content"] {
  return {
    get bytes(): never {
      throw NEEDS_CONTENT;
    },
    hex(wanted) {
      if (wanted !== algorithm) throw NEEDS_CONTENT;
      return Buffer.from(digest, "base64").toString("hex");
    },
  };
}

/**
 * Judges a module that is not in the store, as in a fresh clone. An attestation lists digests, so it
 * can be checked against a pin. `gate` must be cached-only.
 */
export function judgeWithoutContent(gate: Gate, url: string): Refusal | "passes" | "unknown" {
  try {
    const result = catchRefusal(() => {
      const hops = planRoute(gate.tools.policy, url);
      const pin = firstPin(hops);
      if (pin === undefined || lastOf(hops).rule.releases) return "unknown";
      const { algorithm, digests } = strongestHashes(pin);
      for (const digest of digests)
        gate.signatures.check(hops, contentOfPin(algorithm, digest), new Attempt("survey"));
      return "passes";
    });
    return isRefusal(result) && result.code === "NOT_CACHED" ? "unknown" : result;
  } catch (error) {
    if (error === NEEDS_CONTENT) return "unknown";
    throw error;
  }
}

/** What the store or the vendor folder holds for the pin on `hops`. Only its hash is checked. */
export function heldUnderPin({ policy, store, vendor }: Tools, hops: Hop[]): Identity | undefined {
  const { url: address } = lastOf(hops);
  const pin = firstPin(hops) as string;
  const { moduleBytes } = policy.limits;
  const content = store.readPinnedAt(address, pin, moduleBytes) ?? vendor?.read(address, moduleBytes);
  if (!content || content.mismatch(pin)) return undefined;
  const identity = catchRefusal(() => identify(policy, hops, { content, entry: NO_ENTRY }, false));
  return isRefusal(identity) ? undefined : identity;
}
