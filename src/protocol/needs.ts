import type { Refusal } from "../common/messages/refusal.js";
import type { Address } from "../common/url/address.js";
import type { Entry } from "../store/entry.js";

/** Something that the gate cannot decide without. */
export interface Need {
  url: Address;
  /** `head` and `content` are the files of a site with releases. */
  kind: "module" | "bundle" | "sourcemap" | "head" | "content";
  /** What the URL answered before, which makes the request conditional. */
  previous?: Entry;
  /** The stored copy is suspect, so only a full response will do. */
  force?: boolean;
}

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
  /** The origin is unreachable or overloaded, so an earlier version may stand in. */
  transient: boolean;
}

export type Outcome = Download | Failure;

export interface Job {
  needs: Need[];
  /** Which imports of a fetched module to fetch ahead. */
  follow: "none" | "static" | "all";
}

export interface JobResult {
  outcomes: Map<string, Outcome>;
  /** Set when the graph passed a limit and the crawl was given up. */
  overflow?: Refusal;
  /** A write to the store has failed, so `stored` is not to be relied on. */
  storeFailed?: boolean;
}

/** Returns a promise or blocks, as its caller requires. */
export type Fill = (job: Job) => JobResult | Promise<JobResult>;

export function needKey({ url, kind }: Pick<Need, "url" | "kind">): string {
  return kind === "module" ? url : `${kind} ${url}`;
}

export function isFailure(outcome: Outcome): outcome is Failure {
  return "refusal" in outcome;
}
