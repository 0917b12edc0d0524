import { realpathSync } from "node:fs";
import path from "node:path";
import type { Setup } from "../settings/setup.js";
import { covers } from "./node-grants.js";

/** Undefined for a file that does not exist, or that this process may not look at. */
export function realPathOf(file: string): string | undefined {
  try {
    return realpathSync.native(file);
  } catch {
    return undefined;
  }
}

/** An absolute path for each grant, and its real path too where a link leads to it. */
export function grantedPaths(written: string[] | undefined, folder: string): string[] {
  return (written ?? []).flatMap((grant) => {
    const absolute = grant === "*" ? grant : path.resolve(folder, grant);
    return [absolute, (grant !== "*" && realPathOf(absolute)) || absolute];
  });
}

export function isReadable({ policy: { document, folder } }: Setup, file: string): boolean {
  return grantedPaths(document.permissions?.read, folder).some((grant) => covers(grant, file));
}
