// What the gate asks of the process that reads a sandbox's code.

import type { Findings } from "../../compile/program.js";
import type { Reading } from "../../core/program.js";
import type { Compiled } from "../../protocol/isolated-modules.js";

/** With `text`, it asks only whether that is JavaScript. */
export type Task = { bytes: Uint8Array; reading: Reading; url: string } | { text: string };

export type Read =
  | { findings: Findings; compiled?: Compiled }
  | { isJavaScript: boolean }
  /** It completes "It takes". */
  | { overLimit: string }
  | { lacksEsbuild: true };

/** The gate walks each import, and each file that a module names. */
export const MOST_SITES = 20_000;

export function sitesIn({ scan, writtenAssets }: Findings): number {
  return (scan?.imports.length ?? 0) + writtenAssets.sites.length;
}
