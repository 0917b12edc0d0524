import { hrefOfSpecifier, withoutQuery } from "../../common/url/address.js";
import { lookupKey } from "../../common/url/matching.js";
import type { Section } from "./document.js";

/** The URL that a key of `scopes` or `resources` stands for. `base` is the policy's folder. */
export function entryUrl(key: string, base: string): string | undefined {
  const url = hrefOfSpecifier(key.trim(), base);
  return url && /^(?:https?|file):/.test(url) ? url : undefined;
}

/** What makes two keys of one section the same entry. */
export function entryIdentity(url: string, section: Section): string {
  const key = lookupKey(url);
  return section === "scopes" ? withoutQuery(key).replace(/\/$/, "") : key;
}
