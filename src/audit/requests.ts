import { addToGroup, type Group } from "./groups.js";
import type { AuditRecord } from "./record.js";

/** Past this many a verdict gets no further group, so that any log fits in memory. */
const MOST_GROUPS = 5000;

/** The `fetch` records, by entry, verdict and path. Their `url` is no module, and their `parent` an isolating entry. */
export class Requests {
  allowed = 0;
  denied = 0;
  isPartial = false;
  /** Denials have room of their own, so that a flood of requests cannot push one out. */
  readonly #groups = { deny: new Map<string, Group>(), allow: new Map<string, Group>() };

  add(record: AuditRecord): void {
    this[record.decision === "allow" ? "allowed" : "denied"]++;
    const groups = this.#groups[record.decision];
    const key = `${record.parent} ${record.url.replace(/[?#].*/s, "")}`;
    if (groups.size < MOST_GROUPS || groups.has(key)) addToGroup(groups, key, record);
    else this.isPartial = true;
  }

  /** The denied ones first, and then the most frequent. */
  get groups(): Group[] {
    return Object.values(this.#groups).flatMap((groups) =>
      [...groups.values()].sort((a, b) => b.count - a.count),
    );
  }
}
