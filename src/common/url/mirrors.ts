// Which URL a mirror serves an address at, and which address one of its own URLs stands for.

import { hasUserInfo, hrefOf, isRemote, splitUrl } from "./address.js";
import { lookupKey } from "./matching.js";

/** The prefix of the original URLs, and the prefix that they are downloaded from. */
export type Mirror = [from: string, to: string];

/** A prefix in the form in which it is matched, which has no last slash. */
function stemOf(prefix: string): string {
  return splitUrl(hrefOf(prefix) as string)
    .join("")
    .replace(/\/$/, "");
}

/** What follows `stem` in `url`, as `url` spells it. As for a scope, only whole path segments match. */
export function restAfter(stem: string, url: string): string | undefined {
  const segments = splitUrl(url).join("").split("/");
  const start = segments.slice(0, stem.split("/").length).join("/");
  return lookupKey(`${start}/`) === lookupKey(`${stem}/`) ? url.slice(start.length) : undefined;
}

/** `url`, which lies below `from`, at the same place below `to`. */
function moved(url: string, [from, to]: Mirror): string {
  const rest = restAfter(from, url) as string;
  return splitUrl(to)[1] === "" && !rest.startsWith("/") ? `${to}/${rest}` : to + rest;
}

function longestMatch(mirrors: Mirror[], url: string): Mirror | undefined {
  const depthOf = ([from]: Mirror): number => from.split("/").length;
  return mirrors
    .filter(([from]) => restAfter(from, url) !== undefined)
    .sort((a, b) => depthOf(a) - depthOf(b))
    .at(-1);
}

export class Mirrors {
  readonly #mirrors: Mirror[];

  /** They must have no flaw. Of two for one prefix, the later wins. */
  constructor(written: Mirror[]) {
    this.#mirrors = written.map(([from, to]) => [stemOf(from), stemOf(to)]);
  }

  /** The mirror with the longest prefix of `url`, and its URL for it. That URL is not looked up again. */
  find(url: string): { mirror: Mirror; source: string } | undefined {
    const mirror = longestMatch(this.#mirrors, url);
    return mirror && { mirror, source: moved(url, mirror) };
  }

  /**
   * The URL that a header names, as the origin of `url` would have named it. A mirror may have rewritten the header
   * to lead below its own prefix, or have passed it on unchanged.
   */
  originalOf(header: string, url: string): string | undefined {
    const found = this.find(url);
    const target = found && hrefOf(header, found.source);
    if (!target) return hrefOf(header, url);
    const back = ([from, to]: Mirror): Mirror => [to, from];
    const others = URL.canParse(header) ? this.#mirrors : [];
    const way = longestMatch([back(found.mirror)], target) ?? longestMatch(others.map(back), target);
    return way ? moved(target, way) : hrefOf(header, url);
  }
}

export interface MirrorFlaw {
  index: number;
  at: "key" | "value";
  /** It quotes no URL that may hold a secret. */
  message: string;
}

function prefixFlaw(written: string): string | undefined {
  const url = /^\s*https?:\/\/\S+\s*$/i.test(written) ? hrefOf(written) : undefined;
  if (!url || !isRemote(url)) return 'is not an http(s) URL. Write it in full, starting with "https://".';
  if (hasUserInfo(url))
    return "may not hold a user name or a password. Set EXTMOD_AUTH_TOKENS=user:password@host instead.";
  if (/[?#]/.test(url)) return 'has a query or a fragment. Drop the part from "?" or "#".';
  // esm.sh has paths such as /*react@19.
  return /\*(?![\w@])|[^/]\*/.test(url)
    ? 'has a wildcard. A prefix covers all that lies below it, so drop the "*".'
    : undefined;
}

export function mirrorFlaws(written: Mirror[]): MirrorFlaw[] {
  const flaws = written.flatMap(([from, to], index): MirrorFlaw[] => {
    const [key, value] = [prefixFlaw(from), prefixFlaw(to)];
    return [
      ...(key ? [{ index, at: "key" as const, message: `The prefix to mirror ${key}` }] : []),
      ...(value ? [{ index, at: "value" as const, message: `The mirror ${value}` }] : []),
    ];
  });
  if (flaws.length > 0) return flaws;
  const mirrors = written.map(([from, to]): Mirror => [stemOf(from), stemOf(to)]);
  return mirrors.flatMap((mirror, index): MirrorFlaw[] => {
    const [from, to] = mirror;
    if (mirrors.slice(0, index).some(([other]) => restAfter(other, from) === ""))
      return [{ index, at: "key", message: `${from}/ has a mirror already. Keep one of the two.` }];
    const met = new Set<Mirror | undefined>();
    let next = longestMatch(mirrors, to);
    for (; next && !met.has(next); next = longestMatch(mirrors, next[1])) met.add(next);
    const message = `The mirrors form a loop, since ${to}/ leads back to ${from}/. Name a mirror that lies outside the prefixes which are mirrored.`;
    return met.has(mirror) ? [{ index, at: "value", message }] : [];
  });
}
