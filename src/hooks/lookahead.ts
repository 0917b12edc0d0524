import { fileURLToPath } from "node:url";
import { realUrlOf } from "../common/files/paths.js";
import { isRelative } from "../common/url/address.js";
import { scanModule } from "../compile/scan.js";
import type { ImportRequest } from "../protocol/requests.js";
import { readLocalText } from "./importer-text.js";

/**
 * The remote imports that loading a local file would meet, found through its relative imports.
 * Met in a hook, each would stop the event loop for as long as the network takes.
 */
export function remoteImportsOf(
  url: string,
  isLoaded: (url: string) => boolean,
  isRemote: (specifier: string, parent: string) => boolean,
): ImportRequest[] {
  const requests: ImportRequest[] = [];
  const files = new Set([url]);
  for (const parent of files) {
    for (const { specifier, type, dynamic } of scanModule(readLocalText(parent) ?? "")?.imports ?? []) {
      if (dynamic || specifier === undefined) continue;
      if (isRemote(specifier, parent)) requests.push({ specifier, parent, type, mode: "static" });
      const next = isRelative(specifier) ? realUrl(specifier, parent) : undefined;
      if (next !== undefined && !isLoaded(next)) files.add(next);
    }
  }
  return requests;
}

function realUrl(specifier: string, parent: string): string | undefined {
  try {
    return realUrlOf(fileURLToPath(new URL(specifier, parent)));
  } catch {
    return undefined;
  }
}
