// Reads the parts of a message from a process that is not trusted. Each throws where a part is not what it should be.

import { isRecord } from "./json.js";

export function text(value: unknown): string {
  if (typeof value !== "string") throw new Error("an argument is not text");
  return value;
}

export const optionalText = (value: unknown): string | undefined =>
  value === undefined ? undefined : text(value);

export function fields(value: unknown): Record<string, unknown> {
  if (!isRecord(value)) throw new Error("an argument is not an object");
  return value;
}

export function wholeNumber(value: unknown): number {
  if (!Number.isSafeInteger(value) || (value as number) < 0)
    throw new Error("an argument is not a whole number");
  return value as number;
}

export function list(value: unknown): unknown[] {
  if (!Array.isArray(value)) throw new Error("an argument is not a list");
  return value;
}

export function oneOf<T extends string>(names: readonly T[], value: unknown): T {
  if (!names.includes(value as T)) throw new Error("an argument is not a known name");
  return value as T;
}

/** V8's own message would quote the sender's bytes. */
export function json(frame: Buffer): unknown {
  try {
    return JSON.parse(frame.toString());
  } catch {
    throw new Error("it is not JSON");
  }
}
