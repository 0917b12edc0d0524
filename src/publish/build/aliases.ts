// The small modules that give a flat file its other names: a path in a subfolder, and the name of its source.

import path from "node:path";
import { hasUseClient } from "../../compile/directives.js";
import { blankLiterals, scanModule } from "../../compile/scan.js";
import type { Entry } from "./entries.js";
import { encodePath, type OutputFile } from "./names.js";

type TextFile = OutputFile & { contents: string };

/** A module that exports all that `code` does, from `specifier`. */
export function reexportOf(code: string, specifier: string): string {
  const { exports = [], reexports = [] } = scanModule(code) ?? {};
  const names = exports.map((name) => (/^[A-Za-z_$][\w$]*$/.test(name) ? name : JSON.stringify(name)));
  const from = `from ${JSON.stringify(specifier)};\n`;
  // TypeScript drops an empty list of exports, with the import that runs the module.
  const star = reexports.length > 0 || names.length === 0 ? `export * ${from}` : "";
  return names.length > 0 ? `export { ${names.join(", ")} } ${from}${star}` : star;
}

function specifierFrom(importer: string, name: string): string {
  const relative = encodePath(path.posix.relative(path.posix.dirname(`/${importer}`), `/${name}`));
  return relative.startsWith("../") ? relative : `./${relative}`;
}

/** `script` and `types` are the entry's flat files. */
export function aliasesOf(
  { name, stem }: Entry,
  script: TextFile,
  types: TextFile | undefined,
): OutputFile[] {
  const directive = hasUseClient(script.contents) ? '"use client";\n' : "";
  const pragma = (alias: string): string =>
    types ? `// @ts-self-types=${JSON.stringify(specifierFrom(alias, `${stem}.d.ts`))}\n` : "";
  // By its name, a host would read a .cjs or .cts file as CommonJS.
  const names = new Set([`${stem}.js`, ...(/\.c[jt]s$/.test(name) ? [] : [name])]);
  names.delete(script.name);
  const aliases: OutputFile[] = [...names].map((alias) => ({
    name: alias,
    contents: pragma(alias) + directive + reexportOf(script.contents, specifierFrom(alias, script.name)),
    isHashed: false,
    isAlias: true,
  }));
  if (types?.isHashed) {
    const from = `from ${JSON.stringify(specifierFrom(name, types.name.replace(/\.d\.ts$/, ".js")))};\n`;
    const hasDefault = /\bexport\s+default\b|\bdefault\s*[,}]/.test(blankLiterals(types.contents));
    const contents = `export * ${from}${hasDefault ? `export { default } ${from}` : ""}`;
    aliases.push({ name: `${stem}.d.ts`, contents, isHashed: false });
  }
  return aliases;
}
