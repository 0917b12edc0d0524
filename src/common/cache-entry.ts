import { isRecord } from "./json/json.js";

/** The response headers that are kept. No others reach the disk. */
export const KEPT_HEADERS = [
  "content-type",
  "cache-control",
  "expires",
  "vary",
  "etag",
  "last-modified",
  "x-typescript-types",
  "x-esm-path",
] as const;
export type KeptHeaders = Partial<Record<(typeof KEPT_HEADERS)[number], string>>;

export interface Lifetime {
  /** In epoch milliseconds. Null when the server gave no caching headers: fresh until `--reload`. */
  freshUntil: number | null;
  /** Until when it may be used while it is revalidated in the background. */
  staleUntil: number;
  /** Until when it may be used while its origin is down. Unset when the server named no limit. */
  standInUntil?: number;
  mustRevalidate: boolean;
  noStore: boolean;
}

/** What a URL last answered. It is not trusted: the core judges the hops and hashes the content again. */
export interface Entry extends Lifetime {
  digest: string;
  /** Where the server redirected, in order. A presigned URL is kept without its query. */
  hops: string[];
  /** How many of the hops can be requested again as they stand: those before a presigned one. */
  lastingHops: number;
  headers: KeptHeaders;
  /** Each URL on the way that a mirror answered for, with the URL that was requested in its place. */
  mirrored?: [url: string, source: string][];
}

export const DIGEST = /^sha384-[A-Za-z\d+/]{64}$/;

/** An entry for content of which nothing else is known. */
export function bareEntry(digest: string): Entry {
  return {
    digest,
    hops: [],
    lastingHops: 0,
    headers: {},
    freshUntil: null,
    staleUntil: 0,
    mustRevalidate: false,
    noStore: false,
  };
}

/** Stands for the answer of a pinned URL where none is known. A large graph shares this one. */
export const NO_ENTRY = bareEntry("");

export function isFresh({ freshUntil }: Lifetime, now: number): boolean {
  return freshUntil === null || now < freshUntil;
}

export function mayFallBack({ mustRevalidate, noStore, standInUntil }: Lifetime, now: number): boolean {
  return !mustRevalidate && !noStore && (standInUntil === undefined || now < standInUntil);
}

const isUrl = (value: unknown): boolean => typeof value === "string" && URL.canParse(value);

export function isEntry(value: unknown): value is Entry {
  if (!isRecord(value)) return false;
  const { digest, hops, lastingHops, headers, freshUntil, staleUntil, mirrored = [] } = value;
  return (
    typeof digest === "string" &&
    DIGEST.test(digest) &&
    Array.isArray(hops) &&
    hops.every(isUrl) &&
    Number.isInteger(lastingHops) &&
    Array.isArray(mirrored) &&
    mirrored.every((pair) => Array.isArray(pair) && pair.length === 2 && pair.every(isUrl)) &&
    isRecord(headers) &&
    Object.values(headers).every(
      (header) => typeof header === "string" && /^[\t -~\x80-\xff]*$/.test(header),
    ) &&
    (freshUntil === null || typeof freshUntil === "number") &&
    typeof staleUntil === "number"
  );
}

/** Whether two answers give the same module: the same bytes, redirects, mirrors and media type. */
export function isSameResponse(before: Entry, after: Entry): boolean {
  return (
    before.digest === after.digest &&
    before.hops.join(" ") === after.hops.join(" ") &&
    String(before.mirrored) === String(after.mirrored) &&
    before.headers["content-type"] === after.headers["content-type"]
  );
}
