import { type Limit, limitProblem } from "./text-file.js";

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

const STRING_OR_COMMENT = /"[^"\\\n]*(?:\\.[^"\\\n]*)*"?|\/\/[^\n]*|\/\*[\s\S]*?(?:\*\/|$)/g;

/**
 * Refuses text that nests too deeply, before any recursive parser meets it.
 * Returns how many keys the text spells out, which exceeds the parsed count when one is repeated.
 */
export function measureJson(text: string, name: string, depthLimit: Limit): number {
  const outline = text.replace(STRING_OR_COMMENT, "");
  let depth = 0;
  let keys = 0;
  for (const [mark] of outline.matchAll(/[[\]{}:]/g)) {
    if (mark === ":") keys++;
    else if (mark === "]" || mark === "}") depth = Math.max(0, depth - 1);
    else if (++depth > depthLimit.value) throw limitProblem(`${name} nests ${depth} levels deep`, depthLimit);
  }
  return keys;
}

export function countKeys(value: unknown): number {
  if (typeof value !== "object" || value === null) return 0;
  const children = Object.values(value);
  let total = Array.isArray(value) ? 0 : children.length;
  for (const child of children) if (typeof child === "object") total += countKeys(child);
  return total;
}

/** A copy with its keys in code-point order, which is the same on every machine. */
export function sortKeys<T>(record: Record<string, T>): Record<string, T> {
  return Object.fromEntries(Object.entries(record).sort(([a], [b]) => (a < b ? -1 : a > b ? 1 : 0)));
}
