import { isatty } from "node:tty";
import { writeAll } from "../common/files/write.js";
import type { Log } from "../common/messages/log.js";

const WIDTH = 24;
const REDRAW_MS = 50;
const ERASE_LINE = "\r\x1b[K";

/** A download bar on standard error. It draws only on a terminal, and leaves nothing behind. */
export class Progress {
  readonly #enabled: boolean;
  #total = 0;
  #done = 0;
  #drawnAt = 0;

  constructor(log: Log, textOutput: boolean) {
    this.#enabled =
      textOutput && log.shows("info") && !log.shows("debug") && process.env.TERM !== "dumb" && isatty(2);
  }

  add(): void {
    this.#total++;
    this.#draw();
  }

  complete(): void {
    this.#done++;
    this.#draw();
  }

  erase(): void {
    if (this.#drawnAt > 0) writeAll(2, ERASE_LINE);
    this.#total = this.#done = this.#drawnAt = 0;
  }

  #draw(): void {
    if (!this.#enabled || this.#done >= this.#total || Date.now() - this.#drawnAt < REDRAW_MS) return;
    this.#drawnAt = Date.now();
    const bar = "#".repeat(Math.floor((WIDTH * this.#done) / this.#total)).padEnd(WIDTH, "-");
    writeAll(2, `${ERASE_LINE}Downloading [${bar}] ${this.#done}/${this.#total}`);
  }
}
