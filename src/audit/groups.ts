import { isLater } from "./fixes.js";
import type { AuditRecord } from "./record.js";

/** Records that say the same thing. `record` is the latest. */
export interface Group {
  record: AuditRecord;
  count: number;
}

export function addToGroup(groups: Map<string, Group>, key: string, record: AuditRecord): void {
  const group = groups.get(key) ?? { record, count: 0 };
  groups.set(key, group);
  group.count++;
  if (!isLater(group.record, record)) group.record = record;
}
