// What the report's script is given.

import type { Run, Subject } from "../sightings.js";

/** What needs a look comes first. */
export const TRUST_LABELS = {
  denied: "denied",
  held: "held back by a denial",
  ended: "sandbox ended",
  fixed: "denied, since fixed",
  host: "built-in or package",
  live: "no pin, no signature",
  signed: "signed, live",
  pinned: "pinned",
  "signed-pinned": "pinned and signed",
  read: "only read",
  redirect: "redirect",
  unlisted: "not in this report",
  local: "local file",
};

export type Trust = keyof typeof TRUST_LABELS;
export const ORDER = Object.keys(TRUST_LABELS) as Trust[];

/** Records that say the same thing of one URL. */
export interface Row extends Subject {
  parent: string | null;
  otherParents?: string[];
  trust: Trust;
  /** The error code and the reason of a denial, or the reason of an admission. */
  reason: string;
  hint?: string;
  /** When a denial was found fixed. */
  fixed?: string;
  /** What report-only baselines would have done, in words. */
  violations?: string[];
  /** What it was granted, if it ran isolated. */
  grants?: string;
  /** The limits of its sandbox, if it ran in one. */
  sandbox?: string;
  /** Further links of the import graph, each from an importer to what it imports. */
  links: [string, string][];
  count: number;
  first: string;
  last: string;
}

export function parentsOf({ parent, otherParents = [] }: Row): string[] {
  return parent === null ? otherParents : [parent, ...otherParents];
}

/** What one isolating entry's modules asked of `fetch` at one URL. */
export interface RequestRow extends Pick<Row, "url" | "reason" | "hint" | "count" | "last"> {
  by: string | null;
  isDenied: boolean;
}

export interface PageData {
  rows: Row[];
  requests: RequestRow[];
  runs: Run[];
  /** Nothing is known to be missing from the input. */
  isComplete: boolean;
  /** For each stretch of `stepMs`: its start, and how many were allowed and denied in it. */
  timeline: [start: number, allowed: number, denied: number][];
  stepMs: number;
}
