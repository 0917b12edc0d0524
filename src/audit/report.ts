import { count } from "../common/messages/printable.js";
import { Fixes } from "./fixes.js";
import { type Entry, History } from "./history.js";
import { Numbering } from "./numbering.js";
import type { AuditRecord } from "./record.js";
import { countRuns, type Run } from "./sightings.js";
import { Summary } from "./summary.js";
import { Timeline } from "./timeline.js";

/** All that `extmod audit` has gathered, for the terminal or the page. */
export interface Report {
  summary: Summary;
  fixes: Fixes;
  entries: Entry[];
  runs: Run[];
  timeline: Timeline;
  /** Why the input may lack records, in sentences. */
  gaps: string[];
  /** What was skipped and is no gap, in sentences. */
  notes: string[];
}

export class ReportBuilder {
  readonly #numbering = new Numbering();
  readonly #summary = new Summary();
  readonly #fixes = new Fixes(this.#numbering);
  readonly #timeline = new Timeline();
  readonly #history = new History();
  readonly #needsTimeline: boolean;

  constructor(needsTimeline: boolean) {
    this.#needsTimeline = needsTimeline;
  }

  /**
   * It takes the records that are not `included` too, since a filter such as --denied must not hide a fix.
   * However large the log is, there is room for a record that `isWanted`.
   */
  add(record: AuditRecord, isIncluded: boolean, isWanted = false): void {
    const numbers = this.#numbering.of(record, isWanted);
    this.#fixes.add(record, numbers);
    if (!isIncluded) return;
    this.#summary.add(record, numbers);
    this.#history.add(record, numbers, isWanted);
    if (this.#needsTimeline) this.#timeline.add(record, numbers.time);
  }

  finish(notes: string[]): Report {
    const { leftOut } = this.#history;
    const advice = "The totals are exact. Narrow the rest with --since, --url or --label.";
    const gaps =
      leftOut > 0
        ? [`The log is too varied to hold in full, and ${count(leftOut, "record")} did not fit. ${advice}`]
        : [];
    const isPartial = this.#summary.isPartial && leftOut === 0;
    return {
      summary: this.#summary,
      fixes: this.#fixes,
      entries: this.#history.finish(),
      runs: this.#numbering.runs,
      timeline: this.#timeline,
      gaps,
      notes: isPartial ? [...notes, `Some lists of denials or requests are cut short. ${advice}`] : notes,
    };
  }
}

/** As in "9 decisions in 3 runs of 2 services, from … to …: 8 allowed, 1 denied." */
export function totalsOf({ summary, runs }: Report): string[] {
  const { allowed, denied, first, last, requests, faulted } = summary;
  const requested = requests.allowed + requests.denied;
  if (allowed + denied + requested + faulted === 0) return ["There are no matching audit records."];
  const where = countRuns([...summary.runs].map((index) => runs[index] as Run));
  return [
    `${count(allowed + denied, "decision")} in ${where}, from ${first} to ${last}: ${allowed} allowed, ${denied} denied.`,
    ...(requested > 0
      ? [
          `Isolated modules made ${count(requested, "request")}: ${requests.allowed} allowed, ${requests.denied} denied.`,
        ]
      : []),
    ...(faulted > 0 ? [`A sandbox was ended for a fault ${count(faulted, "time")}.`] : []),
  ];
}
