import { count } from "../common/messages/printable.js";
import { Fixes } from "./fixes.js";
import { type Entry, History } from "./history.js";
import type { AuditRecord } from "./record.js";
import { Runs } from "./runs.js";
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
  readonly #runs = new Runs();
  readonly #summary = new Summary();
  readonly #fixes = new Fixes(this.#runs);
  readonly #timeline = new Timeline();
  readonly #history: History;
  readonly #needsTimeline: boolean;

  /** However large the log is, there is room for each record that `isWanted`. */
  constructor(needsTimeline: boolean, isWanted: (record: AuditRecord) => boolean) {
    this.#history = new History(isWanted);
    this.#needsTimeline = needsTimeline;
  }

  /** It takes the records that are not `included` too, since a filter such as --denied must not hide a fix. */
  add(record: AuditRecord, isIncluded: boolean): void {
    const moment = this.#runs.momentOf(record);
    this.#fixes.add(record, moment);
    if (!isIncluded) return;
    this.#summary.add(record, moment);
    this.#history.add(record, moment);
    if (this.#needsTimeline) this.#timeline.add(record, moment.time);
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
      runs: this.#runs.all,
      timeline: this.#timeline,
      gaps,
      notes: isPartial ? [...notes, `Some lists of denials or requests are cut short. ${advice}`] : notes,
    };
  }
}

/** As in "9 decisions in 3 runs of 2 services, from … to …: 8 allowed, 1 denied." */
export function totalsOf({ summary, runs }: Report): string[] {
  const { allowed, denied, first, last, requests } = summary;
  const requested = requests.allowed + requests.denied;
  if (allowed + denied + requested === 0) return ["There are no matching audit records."];
  const where = countRuns([...summary.runs].map((index) => runs[index] as Run));
  return [
    `${count(allowed + denied, "decision")} in ${where}, from ${first} to ${last}: ${allowed} allowed, ${denied} denied.`,
    ...(requested > 0
      ? [
          `Isolated modules made ${count(requested, "request")}: ${requests.allowed} allowed, ${requests.denied} denied.`,
        ]
      : []),
  ];
}
