// What the report's script is given.

/** What needs a look comes first. */
export const TRUST_LABELS = {
  denied: "denied",
  held: "held back by a denial",
  fixed: "denied, since fixed",
  host: "built-in or package",
  live: "no pin, no signature",
  signed: "signed, live",
  pinned: "pinned",
  "signed-pinned": "pinned and signed",
  redirect: "redirect",
  unlisted: "not in this report",
  local: "local file",
};

export type Trust = keyof typeof TRUST_LABELS;
export const ORDER = Object.keys(TRUST_LABELS) as Trust[];

/** Records that say the same thing of one URL. */
export interface Row {
  url: string;
  parent: string | null;
  trust: Trust;
  /** The error code and the reason of a denial, or the reason of an admission. */
  reason: string;
  hint?: string;
  /** When a denial was found fixed. */
  fixed?: string;
  integrity: string | null;
  signer: string | null;
  /** What it was granted, if it ran isolated. */
  grants?: string;
  /** Further links of the import graph, each from an importer to what it imports. */
  links: [string, string][];
  count: number;
  last: string;
}

/** What one isolating entry's modules asked of `fetch` at one path. */
export interface RequestRow extends Pick<Row, "url" | "reason" | "hint" | "count" | "last"> {
  by: string | null;
  isDenied: boolean;
}

export interface PageData {
  rows: Row[];
  requests: RequestRow[];
  /** For each stretch of `stepMs`: its start, and how many were allowed and denied in it. */
  timeline: [start: number, allowed: number, denied: number][];
  stepMs: number;
}
