// An error crosses into or out of a sandbox as its name, message, code and cause, and the plugin's own stack frames.

import { list, text } from "../common/json/untrusted.js";
import { printable } from "../common/messages/printable.js";

const KINDS = [EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError];
const LONGEST_TEXT = 16_384;
const MOST_FRAMES = 20;
const FRAME = "\n    at ";

export const isPluginFrame = (frame: unknown): boolean => /https?:\/\//.test(String(frame));

export function describeError(error: Error, withFrames: boolean): unknown[] {
  const { name, message, stack } = error;
  const code: unknown = Reflect.get(error, "code");
  const said = String(message);
  // The message may have lines that look like frames.
  const lines = withFrames && typeof stack === "string" ? stack.replace(said, "").split(FRAME).slice(1) : [];
  return [
    String(name).slice(0, LONGEST_TEXT),
    said.slice(0, LONGEST_TEXT),
    typeof code === "string" || typeof code === "number" ? code : undefined,
    lines.filter((line) => isPluginFrame(line)).slice(0, MOST_FRAMES),
    // Of the app's errors, a sandbox gets no more than it must.
    withFrames && error.cause instanceof Error ? error.cause : undefined,
  ];
}

/** The message stays as it was. The stack is what gets printed, so that has its control characters escaped. */
export function reviveError([written, said, code, frames, cause]: unknown[]): Error {
  const message = text(said).slice(0, LONGEST_TEXT);
  // `instanceof ExtmodError` goes by the name, and must hold only for what extmod itself has decided.
  const name = text(written).startsWith("Extmod") ? "Error" : printable(text(written).slice(0, 100));
  const Kind = KINDS.find((kind) => kind.name === name) ?? Error;
  const error = new Kind(message, cause instanceof Error ? { cause } : undefined);
  const lines = list(frames)
    .slice(0, MOST_FRAMES)
    .map((frame) => text(frame).slice(0, 1000));
  const stack = [`${name}: ${message}`, ...lines].map(printable).join(FRAME);
  for (const [key, value] of Object.entries({ name, stack }))
    Object.defineProperty(error, key, { value, configurable: true, writable: true });
  const isCode = typeof code === "number" || (typeof code === "string" && code.length <= 200);
  return isCode ? Object.assign(error, { code }) : error;
}

/** Code can throw any value. One that looks like an error keeps its message and code. */
export function toError(thrown: unknown): Error {
  try {
    if (thrown instanceof Error) return thrown;
    if (Object(thrown) !== thrown) return new Error(String(thrown));
    const { message, code } = thrown as Record<string, unknown>;
    if (typeof message === "string") return Object.assign(new Error(message), { code });
  } catch {
    // It throws when it is read.
  }
  return new Error("Something that is no Error was thrown.");
}
