import type { OnError, PolicyEntry, Section } from "../../policy/document.js";

/** Another tool's rules in extmod's terms, and what has no such terms. */
export interface Conversion {
  entries: { section: Section; url: string; entry: PolicyEntry }[];
  onerror?: OnError;
  notes: string[];
}
