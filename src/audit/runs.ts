import type { AuditRecord } from "./record.js";
import { NO_TIME, type Run } from "./sightings.js";

/** When and where a record was written, in numbers, which take far less memory. */
export interface Moment {
  /** An index into `Runs.all`. */
  run: number;
  /** In epoch milliseconds, or `NO_TIME`. */
  time: number;
}

/** Numbers the runs of a stream of records. */
export class Runs {
  readonly all: Run[] = [];
  readonly #indexes = new Map<string, number>();
  /** Records mostly come in batches, with one run and one time. */
  #last = { id: "", written: "", run: -1, time: NO_TIME };

  momentOf({ run: id, time, repeats, labels = {} }: AuditRecord): Moment {
    const written = repeats?.last ?? time;
    const last = this.#last;
    if (id === last.id && written === last.written && last.run >= 0) return last;
    const parsed = Date.parse(written);
    const at = Number.isNaN(parsed) ? NO_TIME : parsed;
    let run = id === last.id && last.run >= 0 ? last.run : this.#indexes.get(id);
    if (run === undefined) {
      run = this.all.push({ id, labels }) - 1;
      this.#indexes.set(id, run);
    }
    this.#last = { id, written, run, time: at };
    return this.#last;
  }
}
