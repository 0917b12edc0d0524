// The three versions of a merge, and what comes of it.

import { isDeepStrictEqual } from "node:util";
import { Problem } from "../../common/messages/problem.js";

export type Side = "ours" | "theirs";
export type Three<T> = Record<Side | "base", T>;

/** Each side with the other. */
export const PAIRS: [Side, Side][] = [
  ["ours", "theirs"],
  ["theirs", "ours"],
];

export interface Conflict {
  /** Whole sentences that say what is wrong, and how to fix it. */
  message: string;
  /** The keys that lead to each value of which the file is to show both sides. */
  paths: string[][];
}

export interface MergedText {
  /** It has conflict markers if there is a conflict. */
  text: string;
  conflicts: string[];
  warnings: string[];
}

export function mapThree<T, U>(three: Three<T>, convert: (each: T, name: keyof Three<T>) => U): Three<U> {
  return {
    ours: convert(three.ours, "ours"),
    theirs: convert(three.theirs, "theirs"),
    base: convert(three.base, "base"),
  };
}

/** The side whose value has every change. Undefined when both have changed it, each in its own way. */
export function sideToTake({ base, ours, theirs }: Three<unknown>): Side | undefined {
  if (isDeepStrictEqual(base, theirs) || isDeepStrictEqual(ours, theirs)) return "ours";
  return isDeepStrictEqual(base, ours) ? "theirs" : undefined;
}

/** Our items without those that they took out, and then those that they added. */
export function mergeSets<T>(lists: Three<T[]>, keyOf: (item: T) => string = String): T[] {
  const { base, ours, theirs } = mapThree(lists, (list) => new Set(list.map(keyOf)));
  return [
    ...lists.ours.filter((item) => theirs.has(keyOf(item)) || !base.has(keyOf(item))),
    ...lists.theirs.filter((item) => !ours.has(keyOf(item)) && !base.has(keyOf(item))),
  ];
}

export function orProblem<T>(work: () => T): T | Problem {
  try {
    return work();
  } catch (error) {
    if (error instanceof Problem) return error;
    throw error;
  }
}
