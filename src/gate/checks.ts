import { redactUrl } from "../common/redact.js";
import { Importer } from "../policy/dependencies.js";
import type { Policy } from "../policy/policy.js";
import { addHop, followPinnedRedirects, type Hop, isPinned, lastOf, requirePins } from "../policy/route.js";
import { Program } from "../source/program.js";
import { pinMismatch } from "../verify/pins.js";
import type { Attempt } from "./attempt.js";
import type { Lock } from "./lock.js";
import { type Candidate, lastingHops, type Module } from "./module.js";
import type { Signatures } from "./signatures.js";

/** What content must pass, wherever it came from. */
export class Checks {
  readonly #policy: Policy;
  readonly #signatures: Signatures;
  readonly #lock: Lock | undefined;

  constructor(policy: Policy, signatures: Signatures, lock: Lock | undefined) {
    this.#policy = policy;
    this.#signatures = signatures;
    this.#lock = lock;
  }

  /** Undefined when a bundle must be fetched first. Throws a refusal. */
  verify(route: Hop[], candidate: Candidate, attempt: Attempt): Module | undefined {
    const policy = this.#policy;
    const { entry, content } = candidate;
    let hops = route;
    for (const hop of entry.hops) hops = addHop(policy, hops, hop);
    // A stored route may end at a URL for which the policy has since pinned a redirect.
    const planned = hops === route ? hops : followPinnedRedirects(policy, hops);
    requirePins(policy, planned);
    const mismatch = pinMismatch(planned, content);
    if (mismatch) throw mismatch;

    const lasting = hops === route ? hops : lastingHops(hops, entry);
    const signers = this.#signatures.check(planned, lastOf(lasting).url, content, attempt);
    if (!signers) return undefined;
    const replacesLock = this.#lock?.check(lasting, candidate);
    const { url } = lastOf(hops);
    const settled = isPinned(route);
    const isVerified = settled || isPinned(hops) || signers.length > 0;
    return {
      entry,
      content,
      source: candidate.source,
      serial: candidate.serial,
      stored: candidate.stored,
      hint: candidate.hint,
      key: lastOf(route).url,
      hops,
      url,
      shownUrl: redactUrl(url),
      settled,
      program: new Program(content.bytes, hops, entry.headers["content-type"], isVerified, candidate.hint),
      importer: Importer.remote(policy, hops),
      signer: signers.at(-1),
      replacesLock,
    };
  }

  followLock(route: Hop[]): Hop[] {
    return this.#lock?.followRedirects(route) ?? route;
  }

  lockDisagrees(route: Hop[], candidate: Candidate): boolean {
    return this.#lock?.disagrees(route, candidate) ?? false;
  }
}
