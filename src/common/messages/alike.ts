import { count } from "./printable.js";

/** A word that is a URL or a path. A URL's origin is not ignored, since each origin needs its own fix. */
const PLACE = /(?<![^\s"'()])(?:(https?:\/\/[^\s/"']+)|(?!npm:|node:|@)[^\s"'()/\\]*)[/\\][^\s"'()]*/g;
const DETAIL = /\bsha\d+-\S+|\bline \d+| \(imported at \S+\)/g;
const MOST_NAMED = 3;

/** Groups the items whose messages differ only in the module that they are about. Each group is in order, and never empty. */
export function groupAlike<T>(items: T[], messageOf: (item: T) => string): [T, ...T[]][] {
  const groups = new Map<string, [T, ...T[]]>();
  for (const item of items) {
    const gist = messageOf(item).replace(DETAIL, "").replace(PLACE, "$1");
    groups.get(gist)?.push(item) ?? groups.set(gist, [item]);
  }
  return [...groups.values()];
}

/** The first URL or path in `message` that `first`, which is alike, does not have in that place. */
export function placeThatDiffers(message: string, first: string): string | undefined {
  const shared = first.match(PLACE) ?? [];
  return message
    .match(PLACE)
    ?.find((place, index) => place !== shared[index])
    ?.replace(/[.,:]+$/, "");
}

/** The lines that follow a group's first message, for the `others`. */
export function sameFor(others: string[]): string[] {
  if (others.length === 0) return [];
  const unnamed = others.length - MOST_NAMED;
  return [
    `  The same for ${count(others.length, "other")}:`,
    ...others.slice(0, MOST_NAMED).map((other) => `    ${other}`),
    ...(unnamed > 0 ? [`    … and ${unnamed} more`] : []),
  ];
}
