import { redactUrl } from "../common/messages/redact.js";
import { refuse, shellWord } from "../common/messages/refusal.js";
import { Importer } from "../policy/dependencies.js";
import type { Policy } from "../policy/policy.js";
import { addHop, type Hop, isPinned, lastOf, requirePins } from "../policy/route.js";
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
    const hops = entry.hops.length === 0 ? route : this.#judgeRedirects(route, candidate);
    requirePins(policy, hops);
    const mismatch = pinMismatch(hops, content);
    if (mismatch) throw mismatch;

    const lasting = hops === route ? hops : lastingHops(hops, entry);
    const signers = this.#signatures.check(hops, lastOf(lasting).url, content, attempt);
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

  #judgeRedirects(route: Hop[], { entry, exactHops }: Candidate): Hop[] {
    const policy = this.#policy;
    let hops = route;
    for (const target of exactHops ?? entry.hops) hops = addHop(policy, hops, target);
    // The store lacks a presigned hop's query, so it cannot tell which resource on that path applies.
    const isUnsure =
      !exactHops && entry.hops.slice(entry.lastingHops).some((url) => policy.hasResourceOnPath(url));
    if (isUnsure || lastOf(hops).rule.redirect !== undefined) {
      const { url } = lastOf(route);
      throw refuse(
        "NOT_CACHED",
        url,
        `The redirect that the store holds for ${url} cannot be judged under this policy.`,
        `extmod fetch ${shellWord(url)}`,
      );
    }
    return hops.map(({ url, rule }, index) => ({ url: entry.hops[index - route.length] ?? url, rule }));
  }

  followLock(route: Hop[]): Hop[] {
    return this.#lock?.followRedirects(route) ?? route;
  }

  lockDisagrees(route: Hop[], candidate: Candidate): boolean {
    return this.#lock?.disagrees(route, candidate) ?? false;
  }
}
