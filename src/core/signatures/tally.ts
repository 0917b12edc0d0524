import type { Signature } from "../../audit/record.js";
import type { Verified } from "./signer.js";

/** Counts signatures towards a threshold. No signer counts twice, and nor does a key or an identity that two signers match. */
export class Tally {
  readonly #offers = new Map<string, Map<string, Verified>>();
  /** What each maker counts as. */
  #seats = new Map<string, Verified>();

  get signatures(): Signature[] {
    return [...this.#seats.values()].map(({ signature }) => signature);
  }

  /** Gives how many count now. */
  add(verified: Verified): number {
    const { signer } = verified.signature;
    this.#offers.set(
      signer,
      (this.#offers.get(signer) ?? new Map<string, Verified>()).set(verified.maker, verified),
    );
    this.#seats = new Map();
    for (const name of this.#offers.keys()) this.#seat(name, new Set());
    return this.#seats.size;
  }

  /** A signer with a wide pattern gives way to one that matches only this maker. */
  #seat(signer: string, tried: Set<string>): boolean {
    for (const [maker, verified] of this.#offers.get(signer) ?? []) {
      if (tried.has(maker)) continue;
      const holder = this.#seats.get(maker)?.signature.signer;
      if (holder !== undefined && !this.#seat(holder, tried.add(maker))) continue;
      this.#seats.set(maker, verified);
      return true;
    }
    return false;
  }
}
