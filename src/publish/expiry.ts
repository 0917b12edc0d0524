import { DAY_MS } from "../common/async/timers.js";
import { usageProblem } from "../common/messages/problem.js";

const UNIT_MS: Record<string, number> = { s: 1000, m: 60_000, h: 3_600_000, d: DAY_MS, w: 604_800_000 };
export const DEFAULT_LIFETIME_MS = 30 * DAY_MS;

/** When a release that is published at a given time expires. `text` is a span such as `30d`, or a time. */
export function parseExpiry(text: string): (published: number) => number {
  const [, amount, unit = ""] = /^(\d+(?:\.\d+)?)([smhdw])$/.exec(text) ?? [];
  // With no zone, a time would mean another moment on each machine.
  const [, day = ""] = /^(\d{4}-\d\d-\d\d)(?:T.*(?:Z|[+-]\d\d:\d\d))?$/.exec(text) ?? [];
  // The parser would take 31 February for a day in March.
  const date = day && new Date(day).toJSON()?.startsWith(day) ? Date.parse(text) : Number.NaN;
  const expiryOf = (published: number): number =>
    amount === undefined ? date : published + Math.round(Number(amount) * (UNIT_MS[unit] as number));
  const now = Date.now();
  if (!(new Date(expiryOf(now)).getTime() > now))
    throw usageProblem(
      `--expires takes a span such as 30d, 12h or 15m, or a later time such as 2030-01-31T00:00:00Z, and not "${text}".`,
    );
  return expiryOf;
}
