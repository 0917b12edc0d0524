import type { AuditRecord } from "./record.js";
import { NO_TIME, type Run } from "./sightings.js";

/** A record's run, time and URL as numbers, which take far less memory and are faster to look up. */
export interface Numbers {
  /** An index into `Numbering.runs`. */
  run: number;
  /** In epoch milliseconds, or `NO_TIME`. */
  time: number;
  /** Undefined once there are too many URLs. */
  url: number | undefined;
}

/** Keeps any log within memory. Denials have room of their own. */
const MOST_URLS = { allow: 500_000, deny: 520_000 };
const SECOND_LENGTH = "2030-01-31T12:00:00.".length;

/** Numbers the runs and the URLs of a stream of records. */
export class Numbering {
  readonly runs: Run[] = [];
  readonly #runs = new Map<string, number>();
  readonly #urls = new Map<string, number>();
  /** Records mostly come in batches, with one run and within one second. */
  #lastRun = -1;
  #second = { text: "", time: Number.NaN };

  /** A URL that `mustFit` gets a number however many there are. */
  of(record: AuditRecord, mustFit = false): Numbers {
    let url = this.#urls.get(record.url);
    // The URL of a request is no module's, and an isolated module can make up any number of them.
    if (
      url === undefined &&
      record.kind !== "fetch" &&
      (mustFit || this.#urls.size < MOST_URLS[record.decision])
    ) {
      url = this.#urls.size;
      this.#urls.set(record.url, url);
    }
    return { run: this.#runOf(record), time: this.#timeOf(record.repeats?.last ?? record.time), url };
  }

  ofUrl(url: string): number | undefined {
    return this.#urls.get(url);
  }

  #runOf({ run: id, labels = {} }: AuditRecord): number {
    if (this.runs[this.#lastRun]?.id === id) return this.#lastRun;
    this.#lastRun = this.#runs.get(id) ?? this.runs.push({ id, labels }) - 1;
    this.#runs.set(id, this.#lastRun);
    return this.#lastRun;
  }

  #timeOf(text: string): number {
    const isUsual = text.length === SECOND_LENGTH + 4 && text.endsWith("Z");
    const second = text.slice(0, SECOND_LENGTH);
    if (isUsual && second !== this.#second.text)
      this.#second = { text: second, time: Date.parse(`${second}000Z`) };
    const time = isUsual ? this.#second.time + Number(text.slice(SECOND_LENGTH, -1)) : Date.parse(text);
    return Number.isNaN(time) ? NO_TIME : time;
  }
}
