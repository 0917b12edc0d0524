import { existsSync, statSync } from "node:fs";
import path from "node:path";
import { pathToFileURL } from "node:url";
import { Problem } from "../../common/messages/problem.js";
import type { MapEntry } from "../../core/policy/import-map.js";
import type { Policy } from "../../core/policy/policy.js";
import { Conversion } from "./conversion.js";
import { convertDenoConfig } from "./deno-config.js";
import { convertLock } from "./deno-lock.js";
import { convertImportMap } from "./import-map.js";
import { isPage, kindOf } from "./kinds.js";
import { convertManifest } from "./node-manifest.js";
import { parseImported, readImportedText } from "./read.js";
import { convertWebpackLock } from "./webpack-lock.js";

export function convertFile(named: string, policy: Policy): Conversion {
  const conversion = new Conversion();
  const file = statSync(named, { throwIfNoEntry: false })?.isDirectory() ? lockIn(named) : named;
  const text = readImportedText(file, policy);
  if (isPage(text, file)) {
    convertPage(conversion, text, file, policy);
    return conversion;
  }
  const parsed = parseImported(text, file, policy);
  const kind = kindOf(parsed, file);
  const json = parsed as Record<string, unknown>;
  if (kind === "lock") convertLock(conversion, json, file, policy);
  else if (kind === "webpack-lock") convertWebpackLock(conversion, json, file, policy);
  else if (kind === "map") convertImportMap(conversion, json, { file }, policy);
  else if (kind === "deno-config") convertDenoConfig(conversion, json, file, policy);
  else convertManifest(conversion, json, pathToFileURL(file).href, policy.baseUrl);
  return conversion;
}

function lockIn(folder: string): string {
  const file = path.join(folder, "lock.json");
  if (existsSync(file)) return file;
  throw new Problem(
    `${folder} is a folder, and has no lock.json as a next.lock does. Name the file to import. The policy is unchanged.`,
  );
}

/** As in a browser, a later map cannot change what an earlier one has set. */
function convertPage(conversion: Conversion, text: string, file: string, policy: Policy): void {
  const { importMapsIn } = require("./page.js") as typeof import("./page.js");
  for (const { json, base } of importMapsIn(text, file, policy)) {
    const [names, entries] = [conversion.names.splice(0), conversion.entries.splice(0)];
    const identityOf = (name: MapEntry): string => JSON.stringify(policy.importMap.normalKeysOf(name));
    const taken = new Set([...names.map(identityOf), ...entries.map(({ url }) => url)]);
    const isNew = (identity: string, subject: string): boolean => {
      if (taken.has(identity))
        conversion.note(subject, "is in several import maps, and the first one holds.");
      return !taken.has(identity);
    };
    convertImportMap(conversion, json, { file, base }, policy);
    conversion.names = [
      ...names,
      ...conversion.names.filter((name) => isNew(identityOf(name), `"${name.key}"`)),
    ];
    conversion.entries = [
      ...entries,
      ...conversion.entries.filter(({ url }) => isNew(url, `The hash of ${url}`)),
    ];
  }
}
