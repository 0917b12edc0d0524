import CachePolicy from "http-cache-semantics";
import type { Freshness } from "../store/entry.js";
import type { Headers } from "./http.js";

const REQUEST = { method: "GET", headers: {} };
const LIFETIME_HEADERS = ["cache-control", "expires", "pragma"];
const PERMANENT_REDIRECTS = [301, 308];

export interface Answer {
  status: number;
  headers: Headers;
}

function saysHowLong({ headers }: Answer): boolean {
  return LIFETIME_HEADERS.some((name) => headers[name] !== undefined);
}

function freshnessOf({ headers }: Answer, now: number): Freshness {
  const cacheControl = headers["cache-control"]?.toLowerCase();
  // No lifetime is guessed from Last-Modified: an old flag file may change at any moment.
  // The request never varies, so Vary is left out.
  const response = { status: 200, headers: { ...headers, "cache-control": cacheControl, vary: undefined } };
  const policy = new CachePolicy(REQUEST, response, { shared: false, cacheHeuristic: 0 });
  const directives = policy.toObject().rescc as Record<string, string | boolean | undefined>;
  const mustRevalidate = directives["must-revalidate"] !== undefined;
  const noStore = !policy.storable();
  const freshUntil = Math.floor(now + (policy.maxAge() - policy.age()) * 1000);
  const grace =
    mustRevalidate || noStore || directives["no-cache"]
      ? 0
      : Number(directives["stale-while-revalidate"]) || 0;
  return {
    freshUntil: policy.maxAge() > 0 ? freshUntil : 0,
    staleUntil: grace > 0 ? freshUntil + grace * 1000 : 0,
    mustRevalidate,
    noStore,
  };
}

/** How long the answer to a URL holds: no longer than any redirect on the way to it. */
export function freshnessAlong(redirects: Answer[], final: Answer): Freshness {
  const answers = [...redirects, final];
  if (!answers.some(saysHowLong) && !final.headers.etag && !final.headers["last-modified"]) {
    return { freshUntil: null, staleUntil: 0, mustRevalidate: false, noStore: false };
  }
  const now = Date.now();
  const parts = answers
    .filter((answer) => saysHowLong(answer) || !PERMANENT_REDIRECTS.includes(answer.status))
    .map((answer) => freshnessOf(answer, now));
  return {
    freshUntil: Math.min(...parts.map((part) => part.freshUntil ?? 0)),
    staleUntil: Math.min(...parts.map((part) => Math.max(part.staleUntil, part.freshUntil ?? 0))),
    mustRevalidate: parts.some((part) => part.mustRevalidate),
    // A redirect's no-store is met by asking again, and need not keep the content off the disk.
    noStore: (parts.at(-1) as Freshness).noStore,
  };
}
