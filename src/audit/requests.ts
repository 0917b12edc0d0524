import { isLater } from "./mends.js";
import type { AuditRecord } from "./record.js";

export interface RequestGroup {
  /** The latest. */
  record: AuditRecord;
  count: number;
}

/** Past this many a verdict gets no further group, so that any log fits in memory. */
const MOST_GROUPS = 5000;

/** The `fetch` records, by entry, verdict and path. Their `url` is no module, and their `parent` an isolating entry. */
export class Requests {
  allowed = 0;
  denied = 0;
  isPartial = false;
  /** Denials have room of their own, so that a flood of requests cannot push one out. */
  readonly #groups = { deny: new Map<string, RequestGroup>(), allow: new Map<string, RequestGroup>() };

  add(record: AuditRecord): void {
    this[record.decision === "allow" ? "allowed" : "denied"]++;
    const groups = this.#groups[record.decision];
    const key = `${record.parent} ${record.url.replace(/[?#].*/s, "")}`;
    const group = groups.get(key) ?? { record, count: 0 };
    if (group.count === 0 && groups.size >= MOST_GROUPS) {
      this.isPartial = true;
      return;
    }
    groups.set(key, group);
    group.count++;
    if (!isLater(group.record, record)) group.record = record;
  }

  /** The denied ones first, and then the most frequent. */
  get groups(): RequestGroup[] {
    return Object.values(this.#groups).flatMap((groups) =>
      [...groups.values()].sort((a, b) => b.count - a.count),
    );
  }
}
