// What the report's script is given.

export type Trust = "signed-pinned" | "pinned" | "signed" | "live" | "host" | "denied" | "held" | "local";

/** Records that say the same thing of one URL. */
export interface Row {
  url: string;
  parent: string | null;
  trust: Trust;
  /** The error code and the reason of a denial, or the reason of an admission. */
  reason: string;
  hint?: string;
  integrity: string | null;
  signer: string | null;
  /** Further links of the import graph, each from an importer to what it imports. */
  links: [string, string][];
  count: number;
  last: string;
}

export interface PageData {
  rows: Row[];
  /** For each stretch of `stepMs`: its start, and how many were allowed and denied in it. */
  timeline: [start: number, allowed: number, denied: number][];
  stepMs: number;
}

export const TRUST_LABELS: Record<Trust, string> = {
  denied: "denied",
  held: "held back by a denial",
  "signed-pinned": "pinned and signed",
  pinned: "pinned",
  signed: "signed, live",
  live: "no pin, no signature",
  host: "built-in or package",
  local: "local file",
};
