import { type Limit, limitProblem } from "../text.js";

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

// Escapes go first, since a pattern that steps over each would overflow on a huge string.
const ESCAPE = /\\["\\]/g;
const STRING_OR_COMMENT = /"[^"\n]*"?|\/\/[^\n]*|\/\*[\s\S]*?(?:\*\/|$)/g;

/** Refuses text that nests too deeply, before any recursive parser meets it. */
export function checkDepth(text: string, name: string, depthLimit: Limit): void {
  let depth = 0;
  for (const [mark] of text
    .replace(ESCAPE, "")
    .replace(STRING_OR_COMMENT, "")
    .matchAll(/[[\]{}]/g)) {
    if (mark === "]" || mark === "}") depth = Math.max(0, depth - 1);
    else if (++depth > depthLimit.value) throw limitProblem(`${name} nests ${depth} levels deep`, depthLimit);
  }
}

/** `JSON.parse` keeps only the last of a repeated key. False means that `text` surely repeats none. */
export function mayRepeatKeys(text: string, parsed: unknown): boolean {
  return (text.match(/"\s*:/g)?.length ?? 0) !== countKeys(parsed);
}

function countKeys(value: unknown): number {
  if (typeof value !== "object" || value === null) return 0;
  const children = Object.values(value);
  let total = Array.isArray(value) ? 0 : children.length;
  for (let index = 0; index < children.length; index++)
    if (typeof children[index] === "object") total += countKeys(children[index]);
  return total;
}

/** A copy with its keys in code-point order, which is the same on every machine. */
export function sortKeys<T>(record: Record<string, T>): Record<string, T> {
  return Object.fromEntries(Object.entries(record).sort(([a], [b]) => (a < b ? -1 : a > b ? 1 : 0)));
}
