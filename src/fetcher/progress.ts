import type { Log } from "../common/messages/log.js";
import { StatusLine } from "../common/messages/status-line.js";

const WIDTH = 24;
const REDRAW_MS = 50;

/** A download bar. */
export class Progress {
  readonly #line: StatusLine;
  #total = 0;
  #done = 0;
  #drawnAt = 0;

  constructor(log: Log) {
    this.#line = new StatusLine(log);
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
    this.#line.erase();
    this.#total = this.#done = this.#drawnAt = 0;
  }

  #draw(): void {
    if (!this.#line.isEnabled || this.#done >= this.#total || Date.now() - this.#drawnAt < REDRAW_MS) return;
    this.#drawnAt = Date.now();
    const bar = "#".repeat(Math.floor((WIDTH * this.#done) / this.#total)).padEnd(WIDTH, "-");
    this.#line.show(`Downloading [${bar}] ${this.#done}/${this.#total}`);
  }
}
