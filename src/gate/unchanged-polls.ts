import type { NewRecord } from "../audit/record.js";
import type { Policy } from "../core/policy/policy.js";

/** One poll by `live()` or `watch()`. */
export interface Poll {
  /** What is followed. */
  key: string;
  /** Equal for two polls that gave the program the same answer. */
  outcome: string;
}

/** The polls of one import since its outcome last changed. */
interface Streak {
  policy: Policy;
  outcome: string;
  /** What the records that were written for it say. */
  written: Set<string>;
  /** The content that those records have for each URL. */
  contents: Map<string, string>;
  writtenAt: number;
  /** The polls that have no record yet. */
  unwritten?: { record: NewRecord; count: number; first: number; last: number };
}

const SUMMARY_MS = 60 * 60 * 1000;

/** Whether the origin sent the same bytes again or only confirmed them is no news. */
const comparable = (record: NewRecord): string =>
  JSON.stringify({ ...record, source: record.source === "stale" });

/** Counts the polls whose records would only repeat earlier ones, and writes one record for them each hour. */
export class UnchangedPolls {
  readonly #streaks = new Map<string, Streak>();
  readonly #write: (policy: Policy, records: NewRecord[]) => boolean;

  /** `write` gives whether the records are in the log. */
  constructor(write: (policy: Policy, records: NewRecord[]) => boolean) {
    this.#write = write;
  }

  /** Gives true when the poll has been counted, and its records need not be written. */
  absorb({ key, outcome }: Poll, policy: Policy, records: NewRecord[]): boolean {
    const streak = this.#streaks.get(key);
    if (!streak) return false;
    if (streak.policy !== policy || streak.outcome !== outcome) this.end(key);
    if (!this.#streaks.has(key) || !records.every((record) => streak.written.has(comparable(record))))
      return false;
    const now = Date.now();
    const record = records.find(({ decision }) => decision === "deny") ?? (records[0] as NewRecord);
    const { count = 0, first = now } = streak.unwritten ?? {};
    streak.unwritten = { record, count: count + 1, first, last: now };
    if (Math.abs(now - streak.writtenAt) >= SUMMARY_MS) this.#summarise(streak);
    return true;
  }

  /** Call it before any records are written. Once another import has got other content, a poll's is news again. */
  endIfContradicted(records: NewRecord[]): void {
    for (const [key, { contents }] of this.#streaks) {
      const differs = ({ url, integrity, decision }: NewRecord): boolean =>
        decision === "allow" && integrity !== null && (contents.get(url) ?? integrity) !== integrity;
      if (records.some(differs)) this.end(key);
    }
  }

  noteWritten({ key, outcome }: Poll, policy: Policy, records: NewRecord[]): void {
    const streak = this.#streaks.get(key) ?? {
      policy,
      outcome,
      written: new Set(),
      contents: new Map(),
      writtenAt: Date.now(),
    };
    this.#streaks.set(key, streak);
    for (const record of records) {
      streak.written.add(comparable(record));
      if (record.decision === "allow" && record.integrity !== null)
        streak.contents.set(record.url, record.integrity);
    }
  }

  /** Writes what has been counted for one import, or for all, and forgets it. */
  end(key?: string): void {
    for (const [each, streak] of this.#streaks) {
      if (key !== undefined && key !== each) continue;
      this.#summarise(streak);
      this.#streaks.delete(each);
    }
  }

  #summarise(streak: Streak): void {
    if (!streak.unwritten) return;
    const { record, count, first, last } = streak.unwritten;
    const repeats = { count, first: new Date(first).toISOString(), last: new Date(last).toISOString() };
    streak.writtenAt = Date.now();
    if (this.#write(streak.policy, [{ ...record, repeats }])) streak.unwritten = undefined;
  }
}
