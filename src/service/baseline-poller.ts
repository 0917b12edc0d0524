import path from "node:path";
import type { NewRecord } from "../audit/record.js";
import type { Steps } from "../common/async/steps.js";
import type { Log } from "../common/messages/log.js";
import { isRefusal, type Refusal } from "../common/messages/refusal.js";
import { isMissing, type Missing } from "../core/needs.js";
import { pollIntervalOf } from "../core/policy/document.js";
import type { BaselineSource, MissingBaseline } from "../core/policy/source.js";
import { describeDenial } from "../errors.js";
import { baselineRecord, refusedBaselineRecord } from "../gate/records.js";
import type { Settings, Setup } from "../settings/setup.js";
import { Attempt } from "../sources/attempt.js";
import { PublishedBaseline } from "../sources/published-baseline.js";
import type { Choice } from "../sources/release/choice.js";
import type { Stores } from "../sources/stores.js";
import { createEnvironment, createStores } from "./create-gate.js";
import type { Downloads, Waiting } from "./fetchers.js";
import { untilDecided } from "./rounds.js";

/** A poll comes up to this share of the interval early, so that a fleet does not ask all at once. */
const JITTER = 0.25;
/** With no baseline every import is denied, so the next try comes sooner. */
const RETRY_MS = 5000;
/** With a baseline at hand, a host that hangs holds up a start for this long, and a poll for one interval. */
const START_TIMEOUT_MS = 5000;
const SHORTEST_POLL_TIMEOUT_MS = 2000;
const OUTAGES = ["NETWORK", "TIMEOUT", "HTTP_STATUS", "NOT_CACHED"];

/** Asks for one published baseline, says when to ask next, and reports what has changed. */
export class BaselinePoller {
  /** When to ask next, in epoch milliseconds. It is 0 until the first answer. */
  dueAt = 0;
  readonly downloads: Downloads;
  readonly #baseline: PublishedBaseline;
  readonly #interval: number;
  readonly #stores: Stores;
  readonly #log: Log;
  #refusal: Refusal | undefined;
  #recordedSequence: number | undefined;

  constructor(named: MissingBaseline, settings: Settings, openDownloads: (setup: Setup) => Downloads) {
    // Baselines are kept in the state folder, so that emptying the store cannot make a machine forget a revocation.
    const stateDir = path.join(settings.stateDir, "baselines");
    const cacheMode = settings.cacheMode === "cached-only" ? "cached-only" : "default";
    const own: Settings = {
      ...settings,
      stateDir,
      storeDir: stateDir,
      vendorDir: undefined,
      cacheMode,
      isPatient: false,
      // A flag must not be able to cut every poll short.
      resolverTimeoutMs: Math.max(settings.resolverTimeoutMs, START_TIMEOUT_MS),
      loaderTimeoutMs: Math.max(settings.loaderTimeoutMs, START_TIMEOUT_MS),
    };
    this.#stores = createStores(own, "--state-dir");
    this.#log = this.#stores.log;
    this.#interval = pollIntervalOf(named.location);
    this.#baseline = new PublishedBaseline(named, this.#stores, createEnvironment([], this.#log));
    this.downloads = openDownloads({ policy: this.#baseline.policyWith([]), settings: own });
  }

  /** The last valid baseline, even once it has expired. */
  get source(): BaselineSource | undefined {
    return this.#baseline.held?.source;
  }

  /** A clock that is set back must not put the next poll off. */
  get msUntilDue(): number {
    return Math.min(this.#interval, Math.max(0, this.dueAt - Date.now()));
  }

  get expires(): number | undefined {
    return this.#baseline.held?.manifest.release.expires;
  }

  /** Why no baseline is in force. Undefined while one is. */
  get whyMissing(): string | undefined {
    const expired = this.#baseline.whyExpired(Date.now());
    if (this.source && !expired) return undefined;
    return expired ?? this.#refusal?.reason ?? "It has not been downloaded.";
  }

  /** Gives the audit records of what is new: a baseline that was taken, or one that was refused. */
  *poll(waiting: Waiting): Steps<NewRecord[]> {
    const isFirst = this.dueAt === 0;
    const attempt = new Attempt({ longestFreshMs: this.#interval });
    const timeoutMs = isFirst ? START_TIMEOUT_MS : Math.max(this.#interval, SHORTEST_POLL_TIMEOUT_MS);
    this.#stores.retryWrites();
    if (!isFirst) {
      this.#baseline.outdate();
      // A poll that throws must not be repeated at once.
      this.dueAt = attempt.now + this.#interval;
    }
    const fill = this.downloads.fillFor(waiting);
    const result = yield* untilDecided(attempt, "none", fill, () => this.#update(attempt, timeoutMs));

    const wait = this.whyMissing ? Math.min(this.#interval, RETRY_MS) : this.#interval;
    // An answer that was still fresh is older than this poll.
    const isReused = !isRefusal(result) && result.source === "cache";
    const freshUntil = isReused ? result.freshUntil : Number.POSITIVE_INFINITY;
    this.dueAt = Math.max(1, Math.min(attempt.now + wait * (1 - JITTER * Math.random()), freshUntil));
    return [...this.#noteHeld(attempt), ...this.#noteRefusal(isRefusal(result) ? result : result.heldBack)];
  }

  #update(attempt: Attempt, timeoutMs: number): Choice | Refusal | Missing {
    try {
      return this.#baseline.update(attempt);
    } catch (error) {
      if (isRefusal(error)) return error;
      if (!isMissing(error)) throw error;
      return this.whyMissing ? error : { needs: error.needs.map((need) => ({ ...need, timeoutMs })) };
    }
  }

  #noteHeld({ fetched }: Attempt): NewRecord[] {
    const { held } = this.#baseline;
    if (!held || held.source.sequence === this.#recordedSequence) return [];
    if (this.#recordedSequence !== undefined)
      this.#log.write(
        "info",
        `Release ${held.source.sequence} of the baseline ${held.source.name} is now in force.`,
      );
    this.#recordedSequence = held.source.sequence;
    const isDownload = [...fetched.keys()].some((key) => key.startsWith("content "));
    return [baselineRecord(held, isDownload ? "network" : "cache")];
  }

  /** A failure is reported when it begins, and not at each poll. */
  #noteRefusal(refusal: Refusal | undefined): NewRecord[] {
    const before = this.#refusal;
    this.#refusal = refusal;
    if (!refusal || refusal.reason === before?.reason) return [];
    const { url } = this.#baseline;
    const effect = this.whyMissing
      ? `There is no valid copy of the baseline ${url}, so remote imports are denied.`
      : `Release ${this.source?.sequence} of the baseline ${url} stays in force.`;
    this.#log.write("warn", `${effect} ${describeDenial(refusal)}`, { code: refusal.code, url });
    return OUTAGES.includes(refusal.code) ? [] : [refusedBaselineRecord(url, refusal)];
  }
}
