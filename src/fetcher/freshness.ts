// RFC 9111 and RFC 5861, for a private cache whose request never varies.

import { parseCacheControlHeader } from "undici/lib/util/cache.js";
import { parseHttpDate } from "undici/lib/util/date.js";
import type { Lifetime } from "../common/cache-entry.js";
import type { Headers } from "./http.js";

const LIFETIME_HEADERS = ["cache-control", "expires", "pragma"];
const PERMANENT_REDIRECTS = [301, 308];
const SECOND_MS = 1000;

export interface Answer {
  status: number;
  headers: Headers;
}

/** `Vary: *` says that no later request matches this answer. */
const matchesNothing = (headers: Headers): boolean => /(?:^|,)\s*\*\s*(?:,|$)/.test(headers.vary ?? "");

function saysHowLong({ headers }: Answer): boolean {
  return LIFETIME_HEADERS.some((name) => headers[name] !== undefined) || matchesNothing(headers);
}

function timeOf(httpDate = ""): number | undefined {
  // The parser takes one spelling of the names, and a cache is to take any.
  const spelled = httpDate.trim().replace(/[a-z]+/gi, (name) => {
    const upper = name.toUpperCase();
    return upper === "GMT" ? upper : upper[0] + name.slice(1).toLowerCase();
  });
  return parseHttpDate(spelled)?.getTime();
}

/** When the answer was new: by its `Age` or by its `Date`, whichever is earlier. */
function bornAt(headers: Headers, now: number): number {
  const age = Number(/^\s*(\d+)\s*(?:,|$)/.exec(headers.age ?? "")?.[1] ?? 0);
  // A date is cut to the second, which must not cost a short lifetime that second.
  const dated = (timeOf(headers.date) ?? now) + SECOND_MS;
  return Math.max(0, Math.min(now - age * SECOND_MS, dated));
}

/** No lifetime is guessed from Last-Modified or `immutable`: an old flag file may change at any moment. */
function lifetimeOf(headers: Headers, maxAge: number | undefined, now: number): number {
  if (/(?:^|,)\s*max-age\b/i.test(headers["cache-control"] ?? "")) return (maxAge ?? 0) * SECOND_MS;
  return Math.max(0, (timeOf(headers.expires) ?? 0) - (timeOf(headers.date) ?? now));
}

function freshnessOf({ headers }: Answer, now: number): Lifetime {
  const directives = parseCacheControlHeader(headers["cache-control"] ?? headers.pragma ?? "");
  const mustRevalidate = directives["must-revalidate"] === true;
  const noStore = directives["no-store"] === true;
  const mustAsk = noStore || directives["no-cache"] === true || matchesNothing(headers);
  const lifetime = mustAsk ? 0 : lifetimeOf(headers, directives["max-age"], now);
  const staleAt = bornAt(headers, now) + lifetime;
  const grace = mustAsk || mustRevalidate ? 0 : (directives["stale-while-revalidate"] ?? 0);
  const outage = directives["stale-if-error"];
  return {
    freshUntil: lifetime > 0 ? staleAt : 0,
    staleUntil: grace > 0 ? staleAt + grace * SECOND_MS : 0,
    standInUntil: outage === undefined ? undefined : staleAt + outage * SECOND_MS,
    mustRevalidate,
    noStore,
  };
}

/** How long the answer to a URL holds: no longer than any redirect on the way to it. */
export function freshnessAlong(redirects: Answer[], final: Answer): Lifetime {
  const answers = [...redirects, final];
  if (!answers.some(saysHowLong) && !final.headers.etag && !final.headers["last-modified"]) {
    return { freshUntil: null, staleUntil: 0, mustRevalidate: false, noStore: false };
  }
  const now = Date.now();
  const parts = answers
    .filter((answer) => saysHowLong(answer) || !PERMANENT_REDIRECTS.includes(answer.status))
    .map((answer) => freshnessOf(answer, now));
  const fallbackLimits = parts.flatMap((part) => part.standInUntil ?? []);
  return {
    freshUntil: Math.min(...parts.map((part) => part.freshUntil ?? 0)),
    staleUntil: Math.min(...parts.map((part) => Math.max(part.staleUntil, part.freshUntil ?? 0))),
    standInUntil: fallbackLimits.length > 0 ? Math.min(...fallbackLimits) : undefined,
    mustRevalidate: parts.some((part) => part.mustRevalidate),
    // A redirect's no-store is met by asking again, and need not keep the content off the disk.
    noStore: (parts.at(-1) as Lifetime).noStore,
  };
}
