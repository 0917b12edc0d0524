import { existsSync } from "node:fs";
import path from "node:path";
import { workspaceFolders } from "../../common/files/workspaces.js";
import { isRecord } from "../../common/json/json.js";
import { Problem } from "../../common/messages/problem.js";
import { looksRemote } from "../../common/url/address.js";
import { folderUrl } from "../../core/policy/layer.js";
import type { Policy } from "../../core/policy/policy.js";
import type { Conversion } from "./conversion.js";
import { convertLock } from "./deno-lock.js";
import { convertImportMap } from "./import-map.js";
import { readImported } from "./read.js";

const CONFIG_NAMES = ["deno.json", "deno.jsonc"];

/** Converts a deno.json: its import map, those of its workspace's members, and its lock file. */
export function convertDenoConfig(
  conversion: Conversion,
  json: Record<string, unknown>,
  file: string,
  policy: Policy,
): void {
  const folder = path.dirname(file);
  const read = (other: string): Record<string, unknown> => {
    const value = readImported(other, policy);
    if (isRecord(value)) return value;
    throw new Problem(`${other}, which ${file} leads to, is not a JSON object. The policy is unchanged.`);
  };

  // As in Deno, a map in the file itself wins over the one that it names.
  if (typeof json.importMap !== "string" || "imports" in json || "scopes" in json)
    convertImportMap(conversion, json, { file, coversSubpaths: true }, policy);
  else if (looksRemote(json.importMap))
    throw new Problem(
      `${file} names its import map by URL. Save that map as a file, and import it. The policy is unchanged.`,
    );
  else {
    const mapFile = path.resolve(folder, json.importMap);
    convertImportMap(conversion, read(mapFile), { file: mapFile }, policy);
  }

  const members = isRecord(json.workspace) ? json.workspace.members : json.workspace;
  for (const member of workspaceFolders(folder, Array.isArray(members) ? members.map(String) : [])) {
    const config = CONFIG_NAMES.map((name) => path.join(member, name)).find(existsSync);
    if (config === undefined) continue;
    const { imports, name } = read(config);
    convertImportMap(
      conversion,
      { imports },
      { file: config, scope: folderUrl(member), coversSubpaths: true },
      policy,
    );
    if (typeof name === "string")
      conversion.note(
        `The member "${name}"`,
        'is not imported by its name until your package manager links it, or "imports" maps it.',
      );
  }

  const named = isRecord(json.lock) ? json.lock.path : json.lock;
  const lockFile = path.resolve(folder, typeof named === "string" ? named : "deno.lock");
  if (named !== false && existsSync(lockFile)) convertLock(conversion, read(lockFile), lockFile, policy);

  if (isRecord(json.compilerOptions)) convertCompilerOptions(conversion, json.compilerOptions);
}

/** Deno compiles remote modules with the project's options too. Most are only about types. */
function convertCompilerOptions(conversion: Conversion, options: Record<string, unknown>): void {
  const { experimentalDecorators, jsxImportSource } = options;
  if (experimentalDecorators === true) conversion.compilerOptions.experimentalDecorators = true;
  if (typeof jsxImportSource === "string" && jsxImportSource !== "")
    conversion.compilerOptions.jsxImportSource = jsxImportSource;
  for (const name of ["emitDecoratorMetadata", "jsxFactory", "jsxFragmentFactory"].filter(
    (each) => options[each],
  ))
    conversion.note(`"${name}"`, "is left out: extmod compiles remote modules without it.");
}
