import type { Refusal } from "../common/messages/refusal.js";
import { type Need, needKey } from "../core/needs.js";
import type { JobResult, Outcome } from "../protocol/needs.js";
import type { Followed } from "../protocol/requests.js";

/** When an import may reuse a version of a live module or a release without asking the origin. */
export interface Freshness {
  /** It keeps to the version that this process has loaded, however old that is. */
  keepsVersion?: boolean;
  /** It takes an answer within its stale-while-revalidate window, and revalidates that afterwards. */
  allowsStale?: boolean;
  /** It revalidates even an answer that had no caching headers. */
  alwaysRevalidates?: boolean;
  /** It takes the version that `live()` last accepted for this import, and asks no origin. */
  lastGood?: Followed;
  /** It heeds the `max-age` of a release manifest for this many milliseconds at most. */
  longestFreshMs?: number;
}

export interface AttemptOptions extends Freshness {
  /** A dry run reads each module's own file and own imports, and so uses no pack. */
  isDryRun?: boolean;
  /** The `contentId` of the importer's own release. */
  boundTo?: string;
}

/** One import, over its rounds with the fetcher: how fresh it must be, and what has been downloaded for it. */
export class Attempt {
  readonly options: AttemptOptions;
  readonly now = Date.now();
  /** By `needKey`. */
  readonly fetched = new Map<string, Outcome>();
  storeFailed = false;
  /** Set once the downloads have passed a limit of the graph. */
  overflow: Refusal | undefined;

  constructor(options: AttemptOptions = {}) {
    this.options = options;
  }

  /** An answer replaces an earlier one only if it was among the `needs`, and not only fetched ahead. */
  receive(needs: Need[], { outcomes, overflow, storeFailed }: JobResult): void {
    const asked = new Set(needs.map(needKey));
    for (const [key, outcome] of outcomes)
      if (asked.has(key) || !this.fetched.has(key)) this.fetched.set(key, outcome);
    this.overflow ??= overflow && { ...overflow, endsWalk: true };
    this.storeFailed ||= storeFailed === true;
  }
}

/** Gives a source some state of its own for each attempt, which goes when the attempt does. */
export function perAttempt<State>(create: (attempt: Attempt) => State): (attempt: Attempt) => State {
  const states = new WeakMap<Attempt, State>();
  return (attempt) => {
    const known = states.get(attempt);
    if (known !== undefined) return known;
    const state = create(attempt);
    states.set(attempt, state);
    return state;
  };
}
