import { pathToFileURL } from "node:url";
import type { Policy } from "../../core/policy/policy.js";
import { Conversion } from "./conversion.js";
import { convertDenoConfig } from "./deno-config.js";
import { convertLock } from "./deno-lock.js";
import { convertImportMap } from "./import-map.js";
import { kindOf } from "./kinds.js";
import { convertManifest } from "./node-manifest.js";
import { readImported } from "./read.js";

export function convertFile(file: string, policy: Policy): Conversion {
  const conversion = new Conversion();
  const parsed = readImported(file, policy);
  const kind = kindOf(parsed, file);
  const json = parsed as Record<string, unknown>;
  if (kind === "lock") convertLock(conversion, json, file, policy);
  else if (kind === "map") convertImportMap(conversion, json, { file }, policy);
  else if (kind === "deno-config") convertDenoConfig(conversion, json, file, policy);
  else convertManifest(conversion, json, pathToFileURL(file).href, policy.baseUrl);
  return conversion;
}
