import { isRecord } from "../../common/json/json.js";
import { hrefOf } from "../../common/url/address.js";
import { hasSecret } from "../../common/url/secrets.js";
import { blankLiterals } from "../../compile/scan.js";
import type { Module } from "../../core/module.js";
import { EXTMOD_ERROR } from "../../errors.js";
import { emitDeclarations } from "./emit.js";
import { isDeclarationFile, isTypeScript, replaceSpecifiers, typesUrlOf } from "./sources.js";

const text = JSON.stringify;
const ERROR_EXPORT = `export const ${EXTMOD_ERROR}: (Error & { code: string; reason: string; url: string; chain: string[]; hint: string; status?: number }) | undefined;`;
const DEEPEST_JSON_TYPE = 8;

/** One ambient declaration for each module, and for each name in `aliases` that maps to one. */
export function declarationsFor(
  modules: Map<string, Module>,
  aliases: Map<string, string>,
  projectDir: string,
  warn: (message: string) => void,
): string {
  const sources = new Map(
    [...modules].filter(([, module]) => isTypeScript(module) && !isDeclarationFile(module.url)),
  );
  const emitted = sources.size > 0 ? emitDeclarations(sources, projectDir) : undefined;
  if (sources.size > 0 && !emitted)
    warn(
      "TypeScript modules get only their export names. For their types, run: npm install --save-dev typescript",
    );

  const bodies = new Map<string, string>();
  for (const [url, module] of modules) {
    const written = isDeclarationFile(module.url)
      ? replaceSpecifiers(module.program.text, module.url, (target) => target)
      : emitted?.get(url);
    bodies.set(url, (written === undefined ? undefined : asAmbient(written)) ?? namesOf(module, modules));
  }
  const forward = (url: string): string => {
    const body = blankLiterals(bodies.get(url) ?? "");
    if (/\bexport\s*=/.test(body)) return `import all = require(${text(url)});\nexport = all;`;
    return `export * from ${text(url)};${/\bdefault\b/.test(body) ? `\nexport { default } from ${text(url)};` : ""}`;
  };
  for (const [url, module] of modules) {
    const typesUrl = typesUrlOf(module);
    if (typesUrl !== undefined && typesUrl !== url && modules.has(typesUrl))
      bodies.set(url, forward(typesUrl));
  }
  for (const [alias, url] of aliases)
    if (bodies.has(url) && !bodies.has(alias)) bodies.set(alias, forward(url));

  const blocks = [...bodies]
    .filter(([name]) => !hasSecret(name))
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([name, body]) => {
      const lines =
        /\bexport\s*=/.test(blankLiterals(body)) || body.includes(EXTMOD_ERROR)
          ? body
          : `${body}\n${ERROR_EXPORT}`;
      return `declare module ${text(name)} {\n${lines.trim().replace(/^(?=.)/gm, "  ")}\n}\n`;
    });
  return [HEADER, ...blocks].join("\n");
}

export const HEADER = '// Written by "extmod types". Run it again when the imports change.\n';

/** A declaration file as the body of `declare module`. Undefined when it would close that block early. */
function asAmbient(declarations: string): string | undefined {
  let depth = 0;
  const outline = blankLiterals(declarations);
  for (const [brace] of outline.matchAll(/[{}]/g)) {
    depth += brace === "{" ? 1 : -1;
    if (depth < 0) return undefined;
  }
  if (depth !== 0) return undefined;
  return declarations
    .replace(/^\s*(?:\/\/\/|\/\/# |#!|export\s+as\s+namespace\b).*/gm, "")
    .replace(/(^|[;}]|\*\/)(\s*(?:export\s+)?)declare\s+/gm, "$1$2")
    .replace(/\r\n/g, "\n");
}

function namesOf({ program, url }: Module, modules: Map<string, Module>): string {
  if (program.format === "json")
    return `const value: ${typeOfJson(parseOrNull(program.text), 0)};\nexport default value;`;
  const { exports = [], reexports = [] } = program.scan ?? {};
  const names = exports.map(
    (name, index) =>
      `const export${index}: any;\nexport { export${index} as ${/^[A-Za-z_$][\w$]*$/.test(name) ? name : text(name)} };`,
  );
  const forwards = reexports.flatMap((specifier) => {
    const target = hrefOf(specifier, url) ?? "";
    return modules.has(target) ? [`export * from ${text(target)};`] : [];
  });
  return [...names, ...forwards, "export {};"].join("\n");
}

function parseOrNull(json: string): unknown {
  try {
    return JSON.parse(json);
  } catch {
    return null;
  }
}

function typeOfJson(value: unknown, depth: number): string {
  if (value === null || depth > DEEPEST_JSON_TYPE) return "unknown";
  if (Array.isArray(value))
    return `(${[...new Set(value.map((item) => typeOfJson(item, depth + 1)))].join(" | ") || "unknown"})[]`;
  if (!isRecord(value)) return typeof value;
  return `{ ${Object.entries(value)
    .map(([key, item]) => `${text(key)}: ${typeOfJson(item, depth + 1)}`)
    .join("; ")} }`;
}
