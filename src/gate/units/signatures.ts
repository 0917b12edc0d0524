import type { Policy } from "../../policy/policy.js";
import type { Hop } from "../../policy/route.js";
import { signatureDemands } from "../../policy/signature-demands.js";
import { unitSubject } from "../../store/unit.js";
import type { Content } from "../../verify/content.js";
import type { Artifact } from "../../verify/statement.js";
import type { Attempt } from "../attempt.js";
import type { Signatures } from "../signatures.js";

/** What runs is the unit, so whoever must have signed one of its modules must have signed that too. */
export class UnitSignatures {
  readonly #policy: Policy;
  readonly #signatures: Signatures;
  readonly #artifact: Artifact;
  readonly #met = new Set<string>();

  constructor(policy: Policy, signatures: Signatures, root: string, content: Content) {
    this.#policy = policy;
    this.#signatures = signatures;
    this.#artifact = { content, urls: [unitSubject(root)] };
  }

  /** Holds the unit to what `hops` demand. Throws a refusal, or a need for a bundle. */
  require(hops: Hop[], attempt: Attempt): void {
    for (const demand of signatureDemands(this.#policy, hops)) {
      const key = JSON.stringify([demand.location, demand.signers, demand.threshold]);
      if (!this.#met.has(key)) this.#signatures.meet(demand, this.#artifact, attempt);
      this.#met.add(key);
    }
  }
}
