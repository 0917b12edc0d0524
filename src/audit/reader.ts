import { createReadStream } from "node:fs";
import { finished } from "node:stream/promises";
import { createGunzip } from "node:zlib";
import { messageOf } from "../common/messages/problem.js";
import { ContainerLines } from "./container-lines.js";
import { LineSplitter, LONGEST_LINE } from "./lines.js";
import { STANDARD_INPUT } from "./log-files.js";
import type { AuditRecord } from "./record.js";
import { type Findings, findRecords, parseRecord } from "./unwrap.js";

export interface Place {
  file: string;
  line: number;
  /** The line holds more than the record. */
  isWrapped?: boolean;
}

export interface LogVisitor {
  record(record: AuditRecord, text: string, place: Place): void;
  /** The note that a run was pruned up to this record. */
  pruned?(record: AuditRecord, text: string): void;
  /** A line that is no record. */
  skipped(why: string, place: Place): void;
  /** The rest of a file cannot be read. */
  unreadable(why: string, file: string): void;
  /** Awaited between chunks, so that a slow reader of the output holds the input back. */
  drain?(): Promise<void>;
}

/** V8 is much slower to allocate a string of more than 128 KiB. */
const CHUNK_BYTES = 120 * 1024;
const DAMAGED = "a damaged record";
const OVERLONG = `a line of more than ${LONGEST_LINE} characters, which may hide a record`;
const SPREAD = "a record that is printed over many lines (jq -c puts each on one)";
export const TORN = "a torn last line";
const TORN_RECORD = "a torn record";
export const FOREIGN = "a line that is not an audit record";

const BINARY = "a line of binary data (of the ways to compress a log, only gzip is read)";

/** Whether a line that was skipped for this reason fails a check. A torn line does only if it shows a denial. */
export function isDamage(why: string): boolean {
  return [DAMAGED, OVERLONG, SPREAD, BINARY].includes(why);
}

/** Why a line with no record, or the rest of one that has some, is skipped. */
function whySkipped(text: string, { found, unread }: Findings, isTorn: boolean): string | undefined {
  if (text.length > LONGEST_LINE) return OVERLONG;
  if (unread === "damaged") return DAMAGED;
  if (text.includes("\0")) return BINARY;
  if (unread) return isTorn ? TORN : TORN_RECORD;
  if (found.length > 0) return undefined;
  if (/^\s*"(?:decision": "(?:allow|deny)|key": "decision)"/.test(text)) return SPREAD;
  return isTorn && /^\{[^}]*$/.test(text) ? TORN : FOREIGN;
}

/** Turns the bytes of one file into records. */
export class LogParser {
  readonly #file: string;
  readonly #visitor: LogVisitor;
  readonly #lines: LineSplitter;
  readonly #container = new ContainerLines(
    (text, line, isTorn) => this.#search(text, line, isTorn, true),
    (text) => parseRecord(text) !== undefined,
  );

  constructor(file: string, visitor: LogVisitor) {
    this.#file = file;
    this.#visitor = visitor;
    this.#lines = new LineSplitter(
      (text, line, isTorn) => {
        const record = parseRecord(text);
        if (record) visitor.record(record, text, { file, line });
        else if (!this.#container.push(text, line)) this.#search(text, line, isTorn, false);
      },
      (line) => visitor.skipped(OVERLONG, { file, line }),
    );
  }

  push(chunk: Uint8Array): void {
    this.#lines.push(chunk);
  }

  end(): void {
    this.#lines.end();
    this.#container.end();
  }

  #search(text: string, line: number, isTorn: boolean, isWrapped: boolean): void {
    if (text.trim() === "") return;
    const place = { file: this.#file, line };
    const findings = findRecords(text);
    const why = whySkipped(text, findings, isTorn);
    if (why !== undefined) this.#visitor.skipped(why, place);
    for (const { record, text: written, isPruneNote } of findings.found) {
      if (isPruneNote) this.#visitor.pruned?.(record, written);
      else this.#visitor.record(record, written, { ...place, isWrapped: isWrapped || written !== text });
    }
  }
}

/** Streams every record of `files`, gzipped or not. No bad line or file hides the others. */
export async function readLogs(files: string[], visitor: LogVisitor): Promise<void> {
  for (const file of files) {
    const parser = new LogParser(file, visitor);
    try {
      const { start, all } = await peek(
        file === STANDARD_INPUT ? process.stdin : createReadStream(file, { highWaterMark: CHUNK_BYTES }),
      );
      async function* paced(): AsyncIterable<Buffer> {
        for await (const chunk of all) {
          yield chunk;
          await visitor.drain?.();
        }
      }
      if (start[0] === 0x1f && start[1] === 0x8b) await gunzip(paced(), (chunk) => parser.push(chunk));
      else for await (const chunk of paced()) parser.push(chunk);
    } catch (error) {
      if (!(error instanceof Error && "errno" in error)) throw error;
      visitor.unreadable(messageOf(error), file);
    }
    parser.end();
  }
}

/** Data is taken as it comes, so a file that is cut short or damaged still gives what it holds before that. */
async function gunzip(chunks: AsyncIterable<Buffer>, take: (chunk: Buffer) => void): Promise<void> {
  const stream = createGunzip().on("data", take);
  const ended = finished(stream);
  ended.catch(() => undefined);
  for await (const chunk of chunks)
    await new Promise<void>((resolve) => {
      // After an error, zlib does not call back.
      const done = (): void => {
        stream.off("close", done);
        resolve();
      };
      if (stream.destroyed) resolve();
      else stream.once("close", done).write(chunk, done);
    });
  stream.end();
  await ended;
}

async function peek(stream: AsyncIterable<Buffer>): Promise<{ start: Buffer; all: AsyncIterable<Buffer> }> {
  const chunks = stream[Symbol.asyncIterator]();
  const first = await chunks.next();
  const start: Buffer = first.done ? Buffer.alloc(0) : first.value;
  async function* all(): AsyncIterable<Buffer> {
    yield start;
    yield* { [Symbol.asyncIterator]: () => chunks };
  }
  return { start, all: all() };
}
