import { isRelative, parseUrl, withoutQuery } from "../common/url/address.js";
import { lookupKey } from "../common/url/matching.js";

/** The URL that a key of `scopes` or `resources` stands for. `base` is the policy's folder. */
export function entryUrl(key: string, base: string): URL | undefined {
  const text = key.trim();
  const url = isRelative(text) ? parseUrl(text, base) : parseUrl(text);
  return url && /^(?:https?|file):$/.test(url.protocol) ? url : undefined;
}

/** What makes two keys of one section the same entry. */
export function entryIdentity(url: URL, section: "scopes" | "resources"): string {
  const key = lookupKey(url.href);
  return section === "scopes" ? withoutQuery(key).replace(/\/$/, "") : key;
}
