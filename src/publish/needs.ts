// What a host must install and allow before it can load a release.

import { sortKeys } from "../common/json/json.js";
import { folderOf } from "../common/url/address.js";
import { ParsedProgram } from "../compile/program.js";
import { detectCharset, isDialect } from "../core/format.js";
import { parseSpecifier, specifierOf } from "../core/policy/specifiers.js";
import type { Draft } from "./releases.js";

export interface Needs {
  packages: string[];
  builtins: string[];
  /** The `dependencies` map for the host's scope. */
  dependencies: Record<string, true>;
}

export function needsOf({ base, files }: Draft): Needs {
  const [packages, builtins] = [new Set<string>(), new Set<string>()];
  const dependencies: Needs["dependencies"] = Object.create(null);
  for (const { url, content, format } of files) {
    if (format !== "module" && format !== "css" && !isDialect(format)) continue;
    const charset = detectCharset(content.bytes, [], undefined, true);
    const { imports } = new ParsedProgram(content.bytes, { format, charset, isStated: false }, url);
    for (const { specifier } of imports) {
      const target = specifier === undefined ? undefined : parseSpecifier(specifier, url);
      // "./" is relative to each importer, so it does not cover "../".
      if (!target || target.kind === "invalid" || target.url.startsWith(folderOf(url))) continue;
      if (target.kind === "package") packages.add(target.name);
      if (target.kind === "builtin") builtins.add(target.url);
      dependencies[target.url.startsWith(base) ? base : specifierOf(target)] = true;
    }
  }
  return {
    packages: [...packages].sort(),
    builtins: [...builtins].sort(),
    dependencies: { "./": true, ...sortKeys(dependencies) },
  };
}
