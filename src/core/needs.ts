import type { Entry } from "../common/cache-entry.js";
import type { Address } from "../common/url/address.js";

/** Something that must be downloaded before an import can be decided. */
export interface Need {
  url: Address;
  /**
   * `head` is a release manifest, and `content` a file that one lists. The store's keys hold these words. `compile` is
   * no download: another process must first read a sandbox's code.
   */
  kind: "module" | "bundle" | "sourcemap" | "head" | "content" | "compile";
  /** What the URL answered before, which makes the request conditional. */
  previous?: Entry;
  /** The stored copy is suspect, so only a full response will do. */
  force?: boolean;
  /** A shorter wait than the settings allow, in milliseconds. */
  timeoutMs?: number;
}

/** What a source throws when it cannot supply something until these are downloaded. */
export interface Missing {
  needs: Need[];
}

export function missing(...needs: Need[]): Missing {
  return { needs };
}

export function isMissing(value: unknown): value is Missing {
  return Array.isArray((value as Missing | undefined)?.needs);
}

export function needKey({ url, kind }: Pick<Need, "url" | "kind">): string {
  return kind === "module" ? url : `${kind} ${url}`;
}
