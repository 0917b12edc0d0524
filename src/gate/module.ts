import type { ContentSource } from "../audit/record.js";
import type { Importer } from "../policy/dependencies.js";
import type { Hop } from "../policy/route.js";
import type { Program } from "../source/program.js";
import type { Entry } from "../store/entry.js";
import type { Content } from "../verify/content.js";

/** Content that may be a URL's, and where it came from. Nothing about it is checked yet. */
export interface Candidate {
  entry: Entry;
  content: Content;
  source: ContentSource;
  /** 0 for what comes from the store. */
  serial: number;
  /** The store holds the content already. */
  stored: boolean;
  /** For a download: its hops with their whole queries. */
  exactHops?: string[];
  /** What a pack lists as its static imports. */
  hint?: string[];
}

/** A candidate that has passed its pins, its signatures and the lock file. Each is one decision. */
export interface Module extends Omit<Candidate, "exactHops"> {
  /** Where the policy's own redirects end: the URL that is requested, and the key in the store. */
  key: string;
  hops: Hop[];
  /** The final URL, and the same without its secrets. */
  url: string;
  shownUrl: string;
  /** A pin settles the content before any request, so it can never change. */
  settled: boolean;
  program: Program;
  importer: Importer;
  signer: string | undefined;
  /** The other hash that the lock file held for it. */
  replacesLock: string | undefined;
}

/** The hops that can be requested again as they stand: all but a presigned URL and what follows it. */
export function lastingHops(hops: Hop[], entry: Entry): Hop[] {
  return hops.slice(0, hops.length - entry.hops.length + entry.lastingHops);
}

export function isSameContent(a: Module, b: Module): boolean {
  return a.content.digest === b.content.digest && a.program.format === b.program.format;
}
