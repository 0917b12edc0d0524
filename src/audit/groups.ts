import type { AuditRecord } from "./record.js";

/** Records that say the same thing. `record` is the latest. */
export interface Group {
  record: AuditRecord;
  count: number;
}

/** Logs may be read in any order, and one run can decide twice in a millisecond. */
export function isLater(a: AuditRecord, b: AuditRecord): boolean {
  return a.time === b.time ? a.run === b.run && a.seq > b.seq : a.time > b.time;
}

/** How many decisions a record stands for. */
export function timesOf({ repeats }: AuditRecord): number {
  return repeats?.count ?? 1;
}

export function addToGroup(groups: Map<string, Group>, key: string, record: AuditRecord): void {
  const group = groups.get(key) ?? { record, count: 0 };
  groups.set(key, group);
  group.count += timesOf(record);
  if (!isLater(group.record, record)) group.record = record;
}
