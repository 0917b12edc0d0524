// Keeps a record within its limit, so that no input can make a line that a reader has to skip.

import { hash } from "node:crypto";
import { printable } from "../common/messages/printable.js";

export const MAX_RECORD_BYTES = 1024 * 1024;
/** What is left of a field that is shortened. A record has fewer than 64 fields, so it always fits in the end. */
const FIELD_BYTES = MAX_RECORD_BYTES / 64;
/** An escape takes six bytes for one character, and the note at the end of a string needs room too. */
const BYTES_PER_CHARACTER = 8;

const lineOf = (value: unknown): string => printable(JSON.stringify(value));
const sizeOf = (value: unknown): number => Buffer.byteLength(lineOf(value));

/** The line for a record's JSON. Where that is too long, its largest fields are cut, and `shortened` names them. */
export function recordLine(json: string): string {
  // JSON has escaped the other control characters, and these two tests are much faster than a pattern.
  const isPlain = Buffer.byteLength(json) === json.length && !json.includes("\x7f");
  const line = isPlain ? json : printable(json);
  if (line.length * 3 <= MAX_RECORD_BYTES || Buffer.byteLength(line) <= MAX_RECORD_BYTES) return line;
  const record: Record<string, unknown> = JSON.parse(json);
  const fields = Object.entries(record).map(([name, value]) => ({ name, value, size: sizeOf(value) }));
  const shortened: string[] = [];
  record.shortened = shortened;
  for (const { name, value } of fields.sort((a, b) => b.size - a.size)) {
    record[name] = shorten(value, FIELD_BYTES);
    shortened.push(name);
    if (sizeOf(record) <= MAX_RECORD_BYTES) break;
  }
  return lineOf(record);
}

/** A value of the same type that takes at most `bytes`. */
function shorten(value: unknown, bytes: number): unknown {
  if (sizeOf(value) <= bytes) return value;
  if (typeof value === "string") {
    const start = value.slice(0, bytes / BYTES_PER_CHARACTER).replace(/[\ud800-\udbff]$/, "");
    // The hash keeps apart two values that start alike.
    return `${start}...[shortened from ${value.length} characters, sha256 ${hash("sha256", value).slice(0, 16)}]`;
  }
  if (Array.isArray(value)) {
    const kept: unknown[] = [];
    let size = "[]".length;
    for (const item of value) {
      const short = shorten(item, bytes / 2);
      size += sizeOf(short) + ",".length;
      if (size > bytes) break;
      kept.push(short);
    }
    return kept;
  }
  const entries = Object.entries(value as object);
  return Object.fromEntries(entries.map(([key, item]) => [key, shorten(item, bytes / (entries.length + 1))]));
}
