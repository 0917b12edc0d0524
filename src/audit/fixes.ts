import type { Numbering, Numbers } from "./numbering.js";
import type { AuditRecord } from "./record.js";
import { NO_TIME, type Run, timeText } from "./sightings.js";
import { Variants } from "./variants.js";

/** The admissions of one URL, for one importer and with the same imports. */
interface Admissions {
  record: AuditRecord;
  /** Three numbers for each: its time, the index of its run, and its `seq`. */
  moments: number[];
}

/** Past these, a further URL's denial stays, and a fix may get a later time, so that any log fits in memory. */
const MOST_VARIANTS = 200_000;
const MOST_MOMENTS = 10_000_000;

/** What is only read has none of its imports judged. A shortened list does not show that an import is gone. */
function importsOf({ kind, imports, shortened }: AuditRecord): string[] | undefined {
  return kind === "source" || kind === "asset" || shortened?.includes("imports") ? undefined : imports;
}

function isAlike({ record: known }: Admissions, record: AuditRecord): boolean {
  const [before, now] = [importsOf(known), importsOf(record)];
  return (
    known.parent === record.parent &&
    before?.length === now?.length &&
    (!before || before.every((url, at) => url === now?.[at]))
  );
}

/** Tells open denials from fixed ones. Logs may be read in any order, so it keeps the time of each admission. */
export class Fixes {
  readonly #numbering: Numbering;
  readonly #admissions = new Variants<Admissions>({
    isAlike,
    keyOf: (record) => JSON.stringify([record.parent, importsOf(record)]),
  });
  #moments = 0;

  constructor(numbering: Numbering) {
    this.#numbering = numbering;
  }

  add(record: AuditRecord, { run, time, url }: Numbers): void {
    // Falling back to an earlier version does not fix the denial of a newer one. Nor does a request for its URL.
    if (
      record.decision !== "allow" ||
      record.source === "stale" ||
      record.kind === "fetch" ||
      url === undefined
    )
      return;
    const known = this.#admissions.find(url, record);
    if (!known && this.#admissions.all.length >= MOST_VARIANTS) return;
    const { moments } = known ?? this.#admissions.add(url, { record, moments: [] });
    if (++this.#moments > MOST_MOMENTS && moments.length > 0) {
      if (time <= (moments.at(-3) as number)) return;
      moments.length -= 3;
    }
    moments.push(time, run, record.seq);
  }

  /** When its service first admitted what was denied, or admitted an importer on the way to it without it. */
  fixedAt(denial: AuditRecord): string | undefined {
    const { code, url, parent, shortened } = denial;
    const chain = shortened?.includes("chain") ? [] : (denial.chain ?? []);
    // `dependencies` judges each importer by itself.
    const own = this.#admissions
      .at(this.#numbering.ofUrl(url))
      .filter(({ record }) => code !== "DEPENDENCY_DENIED" || record.parent === parent);
    // The first of a chain only asked, and was not refused with the rest.
    const importers = chain
      .slice(1, -1)
      .flatMap((importer, index) =>
        this.#admissions
          .at(this.#numbering.ofUrl(importer))
          .filter(({ record }) => importsOf(record)?.includes(chain[index + 2] as string) === false),
      );
    const first = [...own, ...importers].reduce(
      (least, { moments }) => Math.min(least, this.#firstAfter(denial, moments)),
      NO_TIME,
    );
    return first < NO_TIME ? timeText(first) : undefined;
  }

  #firstAfter(denial: AuditRecord, moments: number[]): number {
    const denied = this.#numbering.of(denial);
    const service = denial.labels?.service;
    let first = NO_TIME;
    for (let at = 0; at < moments.length; at += 3) {
      const [time, run, seq] = [moments[at], moments[at + 1], moments[at + 2]] as [number, number, number];
      // One run can decide twice in a millisecond.
      const isAfter = time === denied.time ? run === denied.run && seq > denial.seq : time > denied.time;
      if (!isAfter || time >= first) continue;
      const other = (this.#numbering.runs[run] as Run).labels.service;
      if (service === undefined || other === undefined || other === service) first = time;
    }
    return first;
  }
}
