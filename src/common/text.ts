// Text encodings, and the limits on what is read.

import { Problem } from "./messages/problem.js";

export type TextEncoding = "utf-8" | "utf-16le" | "utf-16be";

/** A file's text, with what is needed to write it back as it was saved. */
export interface SavedText {
  text: string;
  encoding: TextEncoding;
  byteOrderMark: boolean;
}

/** The encoding that a byte-order mark declares. */
export function markedEncoding(bytes: Uint8Array): TextEncoding | undefined {
  if (bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf) return "utf-8";
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return "utf-16le";
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return "utf-16be";
  return undefined;
}

/** Every file that extmod reads starts with an ASCII character, which gives unmarked UTF-16 away. */
export function detectEncoding(bytes: Uint8Array): TextEncoding {
  const marked = markedEncoding(bytes);
  if (marked) return marked;
  if (bytes[0] === 0 && bytes[1]) return "utf-16be";
  return bytes[0] && bytes[1] === 0 ? "utf-16le" : "utf-8";
}

export function decodeText(bytes: Uint8Array, name: string): SavedText {
  const encoding = detectEncoding(bytes);
  const byteOrderMark = markedEncoding(bytes) !== undefined;
  try {
    return { text: new TextDecoder(encoding, { fatal: true }).decode(bytes), encoding, byteOrderMark };
  } catch {
    const before = new TextDecoder(encoding).decode(bytes).split("\ufffd")[0] ?? "";
    throw new Problem(
      `${name}:${before.split("\n").length}: this line is not valid ${encoding.toUpperCase()}. Save the file as UTF-8.`,
    );
  }
}

export function encodeText({ text, encoding, byteOrderMark }: SavedText): Buffer {
  const marked = byteOrderMark ? `\ufeff${text}` : text;
  if (encoding === "utf-8") return Buffer.from(marked);
  const bytes = Buffer.from(marked, "utf16le");
  return encoding === "utf-16be" ? bytes.swap16() : bytes;
}

/** A size or depth limit, with the setting that raises it. */
export interface Limit {
  value: number;
  setting: string;
}

export function limitProblem(what: string, limit: Limit): Problem {
  const message = `LIMIT_EXCEEDED: ${what}, and the limit is ${limit.value}. Raise ${limit.setting} to allow it.`;
  return Object.assign(new Problem(message), { limit });
}

export function isLimitProblem(error: unknown): boolean {
  return error instanceof Problem && "limit" in error;
}
