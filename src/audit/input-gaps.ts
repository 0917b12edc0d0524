import path from "node:path";
import { count, nameSome } from "../common/messages/printable.js";
import { ChainChecker } from "./chains.js";
import { OWN_NAME } from "./log-files.js";
import { NOTE_ENDING } from "./prune-note.js";
import { FOREIGN, type LogVisitor, type Place } from "./reader.js";
import type { AuditRecord } from "./record.js";
import { DuplicateFilter } from "./seen-set.js";

const MOST_NAMED = 3;

const isOwn = (file: string): boolean => OWN_NAME.test(path.basename(file));

/** Notes each way in which the input may lack records, so that no answer says "never" without saying that too. */
export class InputGaps implements Omit<LogVisitor, "record"> {
  records = 0;
  /** Lines that hold no record, and show no sign of one. */
  #otherLines = 0;
  #repeated = 0;
  readonly #duplicates = new DuplicateFilter();
  readonly #chains: ChainChecker | undefined;
  readonly #nameOf: (file: string) => string;
  readonly #damaged: string[] = [];
  readonly #unreadable: string[] = [];
  readonly #ignored: string[] = [];
  /** The files that have had lines, or that the gate wrote, and have had no record yet. */
  readonly #withoutRecord = new Set<string>();
  readonly #withRecord = new Set<string>();
  #lastFile: string | undefined;
  #damagedLines = 0;
  #lost = 0;
  /** For each run with a note, the time up to which it was pruned. */
  readonly #notes = new Map<string, string>();

  /** `checksChains` also finds records that were edited, or that a filter or a collector has dropped. */
  constructor(checksChains: boolean, nameOf: (file: string) => string) {
    this.#chains = checksChains ? new ChainChecker([], true) : undefined;
    this.#nameOf = nameOf;
  }

  get hasSkipped(): boolean {
    return this.#otherLines + this.#damagedLines + this.#ignored.length > 0;
  }

  /** The gate makes a file only to write a record to it, so one that is empty has lost something. */
  expect(files: string[]): void {
    for (const file of files.filter(isOwn)) if (!file.endsWith(NOTE_ENDING)) this.#withoutRecord.add(file);
  }

  /** Gives false for a record that has been delivered before. */
  isNew(record: AuditRecord, text: string, place: Place): boolean {
    if (place.file !== this.#lastFile) this.#withRecord.add(place.file);
    this.#lastFile = place.file;
    this.#chains?.add(record, text, place);
    if (!this.#duplicates.isNew(record)) {
      this.#repeated++;
      return false;
    }
    this.records++;
    this.#lost += record.lost ?? 0;
    return true;
  }

  pruned(record: AuditRecord, text: string): void {
    this.#chains?.pruned(record, text);
    this.#notes.set(record.run, record.time);
  }

  skipped(why: string, { file, line }: Place): void {
    if (why === FOREIGN) this.#withoutRecord.add(file);
    // The gate writes nothing but records to its own files.
    if (why === FOREIGN && !isOwn(file)) this.#otherLines++;
    else if (++this.#damagedLines <= MOST_NAMED) this.#damaged.push(`${this.#nameOf(file)}:${line}`);
  }

  unreadable(_: string, file: string): void {
    this.#unreadable.push(this.#nameOf(file));
  }

  ignored(file: string): void {
    this.#ignored.push(this.#nameOf(file));
  }

  /** What was passed over, and hides no record. */
  notes(): string[] {
    return [
      ...(this.#otherLines > 0 ? [`Skipped ${count(this.#otherLines, "line")} with no audit record.`] : []),
      ...(this.#repeated > 0 ? [`Skipped ${count(this.#repeated, "repeated record")}.`] : []),
    ];
  }

  /** One sentence for each kind of gap. Call it once, at the end. */
  sentences(): string[] {
    const chains = this.#chains?.result().chains ?? [];
    const broken = chains.filter((chain) => chain.broken).map(({ run }) => run);
    // A note does not count where another copy has the whole run.
    for (const { run, pruned } of chains) if (!pruned) this.#notes.delete(run);
    const pruned = [...this.#notes.values()].sort();
    const blank = [...this.#withoutRecord].filter((file) => !this.#withRecord.has(file)).map(this.#nameOf);
    const lines = `${this.#damaged.join(", ")}${this.#damagedLines > MOST_NAMED ? " and others" : ""}`;
    return [
      this.records === 0 && "The input holds no audit record.",
      this.records > 0 &&
        blank.length > 0 &&
        `No record was found in ${count(blank.length, "file")} (${nameSome(blank, MOST_NAMED)}).`,
      this.#unreadable.length > 0 &&
        `The input is damaged: ${nameSome(this.#unreadable, MOST_NAMED)} could not be read to the end.`,
      this.#damagedLines > 0 &&
        `The input is damaged: ${count(this.#damagedLines, "line")} that may hold a record could not be read (${lines}).`,
      broken.length > 0 &&
        `The input is filtered or damaged: records are missing or changed in ${count(broken.length, "run")} (${nameSome(broken, MOST_NAMED)}). "extmod audit verify --collected" says where.`,
      pruned.length > 0 && `The start of ${count(pruned.length, "run")} was pruned, up to ${pruned.at(-1)}.`,
      this.#lost > 0 &&
        `${count(this.#lost, "record")} could not be written, and ${this.#lost === 1 ? "is" : "are"} missing.`,
      this.#ignored.length > 0 &&
        `${count(this.#ignored.length, "file")} with neither the name nor the start of a log ${this.#ignored.length === 1 ? "was" : "were"} not read (${nameSome(this.#ignored, MOST_NAMED)}). To read such a file, name it.`,
      this.#duplicates.isFull &&
        "There are too many records to find each repeated line, so some may count twice.",
    ].filter((sentence) => typeof sentence === "string");
  }
}
