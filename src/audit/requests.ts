import { addToGroup, type Group } from "./groups.js";
import type { AuditRecord } from "./record.js";

/** Past this many, a verdict's requests are grouped by their path. Past twice as many, they are only counted. */
const MOST_GROUPS = 5000;

/** The `fetch` records, by entry, verdict and URL. Their `url` is no module, and their `parent` an isolating entry. */
export class Requests {
  allowed = 0;
  denied = 0;
  isPartial = false;
  /** Denials have room of their own, so that a flood of requests cannot push one out. */
  readonly #groups = { deny: new Map<string, Group>(), allow: new Map<string, Group>() };

  add(record: AuditRecord): void {
    this[record.decision === "allow" ? "allowed" : "denied"]++;
    const groups = this.#groups[record.decision];
    const isOwn = groups.size < MOST_GROUPS || groups.has(`${record.parent} ${record.url}`);
    const url = isOwn ? record.url : record.url.replace(/[?#].*/s, " (with other queries)");
    const key = `${record.parent} ${url}`;
    if (groups.size < 2 * MOST_GROUPS || groups.has(key)) addToGroup(groups, key, { ...record, url });
    this.isPartial ||= !isOwn;
  }

  /** The denied ones first, and then the most frequent. */
  get groups(): Group[] {
    return Object.values(this.#groups).flatMap((groups) =>
      [...groups.values()].sort((a, b) => b.count - a.count),
    );
  }
}
