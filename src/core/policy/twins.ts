// Node versions spell some URLs differently, so a policy can have come to hold one URL under two keys.
import type { Match } from "./rule.js";

/** Whether two keys of one URL may be those spellings. Any other pair is a mistake. */
export function areTwins(identity: string, keys: string[]): boolean {
  return identity.includes("^") || keys.some((key) => /^https?:.*\/\.\.?\//.test(key));
}

/** The values that give way to any other, weakest first. */
const WEAK_VALUES: Record<string, unknown[]> = {
  deny: [undefined, false],
  integrity: [undefined, true, false],
  dependencies: [undefined, true],
  isolate: [undefined, false],
  sandbox: [undefined, false],
  // A right that only one of the two gives is not given.
  ssr: [true, undefined],
};

function strengthOf(field: string, value: unknown): number {
  const weak = WEAK_VALUES[field] ?? [undefined];
  return weak.includes(value) ? weak.indexOf(value) : weak.length;
}

/** One entry with the demands of both. Where they contradict each other, it denies. */
export function joinTwins(first: Match, second: Match): Match {
  const entry: Record<string, unknown> = { ...first.entry };
  let conflict = first.conflict;
  for (const field of Object.keys({ ...first.entry, ...second.entry })) {
    const value = second.entry[field as keyof Match["entry"]];
    const gain = strengthOf(field, value) - strengthOf(field, entry[field]);
    if (gain > 0 && value === undefined) delete entry[field];
    else if (gain > 0) entry[field] = value;
    else if (gain === 0 && JSON.stringify(value) !== JSON.stringify(entry[field])) conflict = field;
  }
  if (conflict) entry.deny = true;
  return { ...first, entry, twin: second.key, conflict };
}
