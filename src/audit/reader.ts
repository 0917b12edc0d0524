import { validate } from "generated:audit-record-validator";
import { createReadStream } from "node:fs";
import { pipeline } from "node:stream/promises";
import { createGunzip } from "node:zlib";
import { messageOf } from "../common/messages/problem.js";
import { LineSplitter, LONGEST_LINE } from "./lines.js";
import { STANDARD_INPUT } from "./log-files.js";
import type { AuditRecord } from "./record.js";

export interface Place {
  file: string;
  line: number;
}

export interface LogVisitor {
  record(record: AuditRecord, text: string, place: Place): void;
  /** A line that is no record. */
  skipped(why: string, place: Place): void;
  /** The rest of a file cannot be read. */
  unreadable(why: string, file: string): void;
  /** Awaited between chunks, so that a slow reader of the output holds the input back. */
  drain?(): Promise<void>;
}

const DAMAGED = "a damaged record";
const OVERLONG = `a line of more than ${LONGEST_LINE} characters, which may hide a record`;
export const TORN = "a torn last line";
const RECORD_START = '{"level":"';

/** Whether a line that was skipped for this reason may have held a decision. */
export function isDamage(why: string): boolean {
  return why === DAMAGED || why === OVERLONG;
}

function parseRecord(text: string): AuditRecord | undefined {
  if (!text.includes('"decision"')) return undefined;
  try {
    const value: unknown = JSON.parse(text);
    return validate(value) ? (value as AuditRecord) : undefined;
  } catch {
    return undefined;
  }
}

export function splitterFor(file: string, visitor: LogVisitor): LineSplitter {
  const onLine = (text: string, line: number, isTorn: boolean): void => {
    if (text.trim() === "") return;
    const place = { file, line };
    const record = parseRecord(text);
    if (record) {
      visitor.record(record, text, place);
      return;
    }
    // A torn line, or a program's unfinished one, runs into the record after it.
    const tail = text.slice(Math.max(0, text.lastIndexOf(RECORD_START)));
    const rescued = tail === text ? undefined : parseRecord(tail);
    const isDamaged =
      !rescued &&
      text.trimEnd().endsWith("}") &&
      ['"run"', '"seq"', '"prev"'].every((key) => text.includes(key));
    visitor.skipped(isDamaged ? DAMAGED : isTorn ? TORN : "a line that is not an audit record", place);
    if (rescued) visitor.record(rescued, tail, place);
  };
  return new LineSplitter(onLine, (line) => visitor.skipped(OVERLONG, { file, line }));
}

/** Streams every record of `files`, gzipped or not. No bad line or file hides the others. */
export async function readLogs(files: string[], visitor: LogVisitor): Promise<void> {
  for (const file of files) {
    const splitter = splitterFor(file, visitor);
    try {
      const { start, all } = await peek(file === STANDARD_INPUT ? process.stdin : createReadStream(file));
      async function* paced(): AsyncIterable<Buffer> {
        for await (const chunk of all) {
          yield chunk;
          await visitor.drain?.();
        }
      }
      // Data is taken as it comes, so a file that is cut short still gives what it holds.
      if (start[0] === 0x1f && start[1] === 0x8b)
        await pipeline(
          paced,
          createGunzip().on("data", (chunk) => splitter.push(chunk)),
        );
      else for await (const chunk of paced()) splitter.push(chunk);
    } catch (error) {
      if (!(error instanceof Error && "errno" in error)) throw error;
      visitor.unreadable(messageOf(error), file);
    }
    splitter.end();
  }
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
