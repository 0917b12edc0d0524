import type { Denial } from "../errors.js";

/** A loaded module that may fetch files. */
export interface AssetUser {
  /** The URL of its instance. */
  url: string;
  /** The URLs that its code names. */
  named: string[];
}

/** One `fetch` of a file. */
export interface AssetRequest {
  url: string;
  /** The remote module that makes it or names the file, as Node knows it. */
  parent?: string;
  isNamed: boolean;
}

/** With neither `bytes` nor a denial, the request is left to the network. */
export type AssetAnswer = { bytes?: Uint8Array; contentType?: string } | { denial: Denial };
