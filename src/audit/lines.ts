import { detectEncoding } from "../common/text.js";

/** A longer line is no record, and is cut so that it cannot fill the memory. */
const LONGEST_LINE = 8 * 1024 * 1024;

/** Cuts a stream of bytes into lines, whatever its encoding and line ends. */
export class LineSplitter {
  readonly #onLine: (line: string, number: number, isTorn: boolean) => void;
  #decoder: TextDecoder | undefined;
  #head: Uint8Array = new Uint8Array();
  #rest = "";
  #afterReturn = false;
  #number = 0;

  constructor(onLine: (line: string, number: number, isTorn: boolean) => void) {
    this.#onLine = onLine;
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
    const lines = text.split(text.includes("\r") ? /\r\n?|\n/ : "\n");
    lines[0] = this.#rest.length > LONGEST_LINE ? this.#rest : this.#rest + lines[0];
    this.#rest = lines.pop() as string;
    for (const line of lines) this.#emit(line, false);
  }

  end(): void {
    const last = this.#decoder
      ? this.#rest + this.#decoder.decode()
      : new TextDecoder(detectEncoding(this.#head)).decode(this.#head);
    if (last !== "") this.#emit(last, true);
  }

  #emit(line: string, isTorn: boolean): void {
    // Files that were joined keep a byte-order mark at each seam.
    this.#onLine(line.startsWith("\ufeff") ? line.slice(1) : line, ++this.#number, isTorn);
  }
}
