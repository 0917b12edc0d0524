import type { Entry } from "../common/cache-entry.js";
import type { Refusal } from "../common/messages/refusal.js";
import type { Need } from "../core/needs.js";

export interface Download {
  entry: Entry;
  /** The hops with the queries that `entry` leaves out. They are for judging, and are never kept. */
  exactHops: string[];
  /** Absent when the content is unchanged, or is pinned and in the store. */
  body?: Uint8Array;
  /** The fetcher has put the body in the store. */
  stored?: boolean;
  /** Rises with each download, so that a slow import cannot undo a newer one. */
  serial: number;
}

export interface Failure {
  refusal: Refusal;
  /** The origin is unreachable or overloaded, so an earlier version may be used instead. */
  transient: boolean;
}

export type Outcome = Download | Failure;

export interface Job {
  needs: Need[];
  /** Which imports of a fetched module to fetch ahead. */
  follow: "none" | "static" | "all";
  /** The job is for many graphs at once, and so has more room under the graph limits. */
  isDryRun?: boolean;
  /** A sandbox has chosen what is downloaded, so the job has less room, and must leave connections to others. */
  isSandbox?: boolean;
}

export interface JobResult {
  outcomes: Map<string, Outcome>;
  /** Set when the downloads passed the limit on the bytes of a graph, and were given up. */
  overflow?: Refusal;
  /** A write to the store has failed, so `stored` is not to be relied on. */
  storeFailed?: boolean;
}

/** Returns a promise or blocks, as its caller requires. */
export type Fill = (job: Job) => JobResult | Promise<JobResult>;

export function isFailure(outcome: Outcome): outcome is Failure {
  return "refusal" in outcome;
}
