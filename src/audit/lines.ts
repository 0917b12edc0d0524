import { detectEncoding } from "../common/text.js";

/**
 * In characters. A longer line is dropped, so that it cannot fill the memory. This is above the writer's limit,
 * because logs from before that limit can have longer records.
 */
export const LONGEST_LINE = 8 * 1024 * 1024;

/** Cuts a stream of bytes into lines, whatever its encoding and line ends. */
export class LineSplitter {
  readonly #onLine: (line: string, number: number, isTorn: boolean) => void;
  readonly #onOverlong: (number: number) => void;
  #decoder: TextDecoder | undefined;
  #head: Uint8Array = new Uint8Array();
  /** The line so far. Undefined once it is too long. */
  #line: string | undefined = "";
  #afterReturn = false;
  #number = 1;

  /** `onOverlong` is called as soon as a line passes the limit, since its end may never come. */
  constructor(
    onLine: (line: string, number: number, isTorn: boolean) => void,
    onOverlong: (number: number) => void,
  ) {
    this.#onLine = onLine;
    this.#onOverlong = onOverlong;
  }

  push(chunk: Uint8Array): void {
    let bytes = chunk;
    if (!this.#decoder) {
      bytes = this.#head = Buffer.concat([this.#head, chunk]);
      if (bytes.length < 3) return;
      this.#decoder = new TextDecoder(detectEncoding(bytes));
    }
    let text = this.#decoder.decode(bytes, { stream: true });
    if (text === "") return;
    if (this.#afterReturn && text.startsWith("\n")) text = text.slice(1);
    this.#afterReturn = text.endsWith("\r");
    const pieces = text.split(text.includes("\r") ? /\r\n?|\n/ : "\n");
    const unfinished = pieces.pop() as string;
    for (const piece of pieces) {
      this.#extend(piece);
      this.#endLine(false);
    }
    this.#extend(unfinished);
  }

  end(): void {
    this.#extend(this.#decoder?.decode() ?? new TextDecoder(detectEncoding(this.#head)).decode(this.#head));
    if (this.#line) this.#endLine(true);
  }

  #extend(piece: string): void {
    if (this.#line === undefined) return;
    this.#line += piece;
    if (this.#line.length <= LONGEST_LINE) return;
    this.#line = undefined;
    this.#onOverlong(this.#number);
  }

  #endLine(isTorn: boolean): void {
    const line = this.#line;
    // Files that were joined keep a byte-order mark at each seam.
    if (line !== undefined)
      this.#onLine(line.startsWith("\ufeff") ? line.slice(1) : line, this.#number, isTorn);
    this.#line = "";
    this.#number++;
  }
}
