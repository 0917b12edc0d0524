import { existsSync } from "node:fs";
import { readUserFile } from "../common/files/text-file.js";
import { addressOf, isRemote } from "../common/url/address.js";
import { Content } from "../core/content.js";
import { missing, type Need, needKey } from "../core/needs.js";
import type { SignatureDemand } from "../core/policy/signature-demands.js";
import { isFailure, type Outcome } from "../protocol/needs.js";
import { type Attempt, perAttempt } from "./attempt.js";
import { notCached, readStored, type SourceContext } from "./stores.js";

/** Supplies signature bundles: from the project, the origin, the store or the vendor folder. */
export class BundleSource {
  /** The bundle that was last used from each location. */
  readonly held = new Map<string, Content>();
  readonly #context: SourceContext;
  readonly #downloaded = new WeakMap<Uint8Array, Content>();
  /** The downloaded bundles that passed, by their keys in the store. */
  readonly #toStore = perAttempt(() => new Map<string, Content>());

  constructor(context: SourceContext) {
    this.#context = context;
  }

  /** Tries each copy in turn, because the one at hand may have been signed again since. `lastGood` comes first. */
  supply(
    demand: SignatureDemand,
    attempt: Attempt,
    passes: (bundle: Content) => boolean,
    lastGood?: Content,
  ): Content | string {
    const { location } = demand;
    if (!isRemote(location)) return this.#fromProject(location, passes);
    const need: Need = { url: addressOf(location), kind: "bundle", force: true };
    const outcome = attempt.fetched.get(needKey(need));
    const failure = outcome && isFailure(outcome) ? outcome.refusal : undefined;
    if (failure?.status === 404 || failure?.status === 410)
      return `it answered with status ${failure.status}`;
    let failed: Content | undefined;
    for (const bundle of this.#remoteCopies(need, outcome, lastGood)) {
      if (!bundle) continue;
      failed = bundle;
      if (!passes(bundle)) continue;
      this.held.set(location, bundle);
      if (this.#downloaded.has(bundle.bytes)) this.#toStore(attempt).set(needKey(need), bundle);
      return bundle;
    }
    if (!outcome && this.#context.cacheMode !== "cached-only") throw missing(need);
    if (failure || !failed) throw failure ?? notCached(demand.hop.url, `The bundle ${location}`);
    return failed;
  }

  /** Stores the bundles of an admitted graph. Gives the digests of those that they replace. */
  keep(attempt: Attempt): string[] {
    const { store } = this.#context;
    return [...this.#toStore(attempt)].flatMap(([key, content]) => {
      const before = store.readEntry(key)?.digest ?? content.digest;
      store.writeUnder(key, content);
      return before === content.digest ? [] : before;
    });
  }

  #fromProject(file: string, passes: (bundle: Content) => boolean): Content | string {
    const held = this.held.get(file);
    if (held && passes(held)) return held;
    if (!existsSync(file)) return "there is no such file";
    const bytes = readUserFile(file, "the bundle", this.#context.policy.limit("bundleBytes"));
    const bundle = held?.bytes.equals(bytes) ? held : new Content(bytes);
    this.held.set(file, bundle);
    return bundle;
  }

  /** What the origin has just sent, or else whatever is at hand. */
  *#remoteCopies(
    need: Need,
    outcome: Outcome | undefined,
    lastGood?: Content,
  ): Generator<Content | undefined> {
    const { bundleBytes } = this.#context.policy.limits;
    if (outcome && !isFailure(outcome) && outcome.body) {
      const bundle = this.#downloaded.get(outcome.body) ?? new Content(outcome.body);
      this.#downloaded.set(outcome.body, bundle).set(bundle.bytes, bundle);
      yield bundle;
    } else {
      yield lastGood;
      yield this.held.get(need.url) ?? readStored(this.#context, needKey(need), bundleBytes)?.content;
      yield this.#context.vendor?.read(need.url, bundleBytes);
    }
  }
}
