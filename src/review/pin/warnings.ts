import { printable } from "../../common/messages/printable.js";
import { redactUrl } from "../../common/messages/redact.js";
import { hasSecret } from "../../common/url/secrets.js";
import { unguardedRuntimeUses } from "../../compile/other-runtimes.js";
import { positionOf } from "../../compile/scan.js";
import { hasStandardDecorators, LEGACY_DECORATORS } from "../../compile/transpile.js";
import { isDialect } from "../../core/format.js";
import type { Module } from "../../core/module.js";
import { computedAssetNote } from "../validate/assets.js";

const MOST_COMPUTED_SHOWN = 20;

/** What the reader should know of modules that are about to be pinned. */
export function pinWarnings(modules: Module[]): string[] {
  const warnings = modules.flatMap(({ program, url }) => {
    if (!program.scan || program.syntaxError)
      return [`${redactUrl(url)} cannot be parsed, so its imports are not followed.`];
    const computed = program.scan.imports.filter(({ specifier }) => specifier === undefined);
    return computed.slice(0, MOST_COMPUTED_SHOWN).map(({ offset, isRequire }) => {
      // Transpiling moves lines, so the published text is searched instead.
      const at =
        program.code === program.text
          ? offset
          : Math.max(0, program.text.search(/\bimport\s*\(\s*(?:[^"'\s]|["'][^"']*["']\s*\+)/));
      const { line } = positionOf(program.text, at);
      return `${redactUrl(url)}:${line}: a computed ${isRequire ? "require" : "import"}() on line ${line} cannot be followed. Run the program, then: extmod policy pin --from-audit`;
    });
  });
  for (const { program, url } of modules) {
    const startsWorker =
      program.imports.some(({ specifier }) => specifier?.endsWith("worker_threads")) &&
      /\bnew (?:\w+\.)?Worker\((?!\s*(?:new URL\(\s*)?import\.meta\.url)/.test(program.code);
    if (startsWorker && program.workers.length === 0)
      warnings.push(
        `${redactUrl(url)} starts a worker that cannot be followed. If that is a remote file, pin its URL, and list it in this module's "dependencies".`,
      );
  }
  const decorated = modules.filter(
    ({ program }) =>
      isDialect(program.format) &&
      hasStandardDecorators(program.code) &&
      program.compilerOptions?.experimentalDecorators === undefined,
  );
  if (decorated[0])
    warnings.push(
      `${redactUrl(decorated[0].url)} has decorators, which are compiled as the standard ones. ${LEGACY_DECORATORS}`,
    );
  const secrets = modules.map(({ home }) => home).filter(hasSecret);
  return [
    ...new Set([
      ...warnings,
      ...modules.flatMap(runTimeWarnings),
      ...secrets.map(
        (url) => `${redactUrl(url)} is pinned with a query that looks secret. Prefer EXTMOD_AUTH_TOKENS.`,
      ),
    ]),
  ];
}

/** Code that will load, and then may fail or go around its pin. */
function runTimeWarnings(module: Module): string[] {
  const { program, url } = module;
  const { format, code, text } = program;
  if (format !== "module" && format !== "commonjs" && !isDialect(format)) return [];
  const shown = redactUrl(url);
  const warnings = unguardedRuntimeUses(code, format === "commonjs").map((use) => {
    const { line } = positionOf(text, code === text ? use.offset : Math.max(0, text.indexOf(use.text)));
    return `${shown}:${line} uses ${printable(use.text)}, which Node does not have, so that line will throw a ReferenceError. Import a build for Node, or define globalThis.${use.runtime} first.`;
  });
  if (
    format === "commonjs" &&
    /\b__dirname\b/.test(code) &&
    /\b(?:readFile|createReadStream|readdir)/.test(code)
  )
    warnings.push(
      `${shown} may read files beside itself. Its __dirname is a URL, which node:fs cannot read. If it fails, install the package instead.`,
    );
  const computed = computedAssetNote(module);
  return computed === undefined ? warnings : [...warnings, computed];
}
