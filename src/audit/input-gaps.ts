import { count, nameSome } from "../common/messages/printable.js";
import { ChainChecker } from "./chains.js";
import { FOREIGN, type LogVisitor, type Place } from "./reader.js";
import type { AuditRecord } from "./record.js";
import { Repeats } from "./seen-set.js";

const MOST_NAMED = 3;

/** Notes each way in which the input may lack records, so that no answer says "never" without saying that too. */
export class InputGaps implements Omit<LogVisitor, "record"> {
  records = 0;
  /** Lines that hold no record, and show no sign of one. */
  #otherLines = 0;
  #repeated = 0;
  readonly #repeats = new Repeats();
  readonly #chains: ChainChecker | undefined;
  readonly #nameOf: (file: string) => string;
  readonly #damaged: string[] = [];
  readonly #unreadable: string[] = [];
  readonly #ignored: string[] = [];
  #damagedLines = 0;
  #lost = 0;

  /** `checksChains` also finds records that were edited, or that a filter or a collector has dropped. */
  constructor(checksChains: boolean, nameOf: (file: string) => string) {
    this.#chains = checksChains ? new ChainChecker([], true) : undefined;
    this.#nameOf = nameOf;
  }

  get hasSkipped(): boolean {
    return this.#otherLines + this.#damagedLines + this.#ignored.length > 0;
  }

  /** Gives false for a record that has been delivered before. */
  isNew(record: AuditRecord, text: string, place: Place): boolean {
    this.#chains?.add(record, text, place);
    if (!this.#repeats.isNew(record)) {
      this.#repeated++;
      return false;
    }
    this.records++;
    this.#lost += record.lost ?? 0;
    return true;
  }

  pruned(record: AuditRecord, text: string): void {
    this.#chains?.pruned(record, text);
  }

  skipped(why: string, { file, line }: Place): void {
    if (why === FOREIGN) this.#otherLines++;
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
    const pruned = chains.flatMap((chain) => chain.pruned?.until ?? []).sort();
    const lines = `${this.#damaged.join(", ")}${this.#damagedLines > MOST_NAMED ? " and others" : ""}`;
    return [
      this.records === 0 && "The input holds no audit record.",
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
        `${count(this.#ignored.length, "file")} with no log's name ${this.#ignored.length === 1 ? "was" : "were"} not read (${nameSome(this.#ignored, MOST_NAMED)}). To read such a file, name it.`,
      this.#repeats.isFull &&
        "There are too many records to find each repeated line, so some may count twice.",
    ].filter((sentence) => typeof sentence === "string");
  }
}
