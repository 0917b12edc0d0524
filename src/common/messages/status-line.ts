import { isatty } from "node:tty";
import { writeAll } from "../files/write.js";
import type { Log } from "./log.js";
import { printable } from "./printable.js";

const ERASE_LINE = "\r\x1b[K";

/** A line on standard error that says what is going on. It is drawn only on a terminal, and leaves nothing behind. */
export class StatusLine {
  readonly isEnabled: boolean;
  #isDrawn = false;

  constructor(log: Log) {
    this.isEnabled =
      !log.isJson && log.shows("info") && !log.shows("debug") && process.env.TERM !== "dumb" && isatty(2);
  }

  /** The cursor goes back to the start of the line, so that a warning writes over the text. */
  show(text: string): void {
    if (!this.isEnabled) return;
    this.#isDrawn = true;
    writeAll(2, `${ERASE_LINE}${printable(text).slice(0, 60)}\r`);
  }

  erase(): void {
    if (this.#isDrawn) writeAll(2, ERASE_LINE);
    this.#isDrawn = false;
  }

  async during<T>(text: string, step: () => Promise<T> | T): Promise<T> {
    this.show(`${text}…`);
    try {
      return await step();
    } finally {
      this.erase();
    }
  }
}
