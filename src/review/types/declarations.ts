import { isRecord } from "../../common/json/json.js";
import { hasSecret } from "../../common/url/secrets.js";
import { blankLiterals } from "../../compile/scan.js";
import { isDeclarationFile } from "../../compile/typed-imports.js";
import type { Module } from "../../core/module.js";
import { EXTMOD_ERROR } from "../../errors.js";
import { emitDeclarations } from "./emit.js";
import type { OwnImports } from "./own-files.js";
import { replaceSpecifiers } from "./references.js";
import { isTypeScript, reexportsOf, referencesOf, type TypeSources, typesUrlOf } from "./sources.js";

const text = JSON.stringify;
const ERROR_EXPORT = `export const ${EXTMOD_ERROR}: (Error & { code: string; reason: string; url: string; chain: string[]; hint: string; status?: number; expected?: string; found?: string; baseline?: string }) | undefined;`;
const DEEPEST_JSON_TYPE = 8;

/** One ambient declaration for each module, and for each name of the project's that maps to one. */
export function declarationsFor(
  { modules, fallbacks }: TypeSources,
  own: OwnImports,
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
  const referenced = new Set([...modules.values()].flatMap(referencesOf));
  const globals = new Set<string>();
  for (const [url, module] of modules) {
    const written = isDeclarationFile(module.url)
      ? replaceSpecifiers(module.program.text, module.url, (target) => target)
      : emitted?.get(url);
    const top = written === undefined ? undefined : topLevelOf(written);
    if (written === undefined || top === undefined) bodies.set(url, namesOf(module, modules));
    // As TypeScript has it, what a file with no import and no export declares is global.
    else if (referenced.has(url) && !/\bexport\b|\bimport\b(?!\s*\()/.test(top))
      globals.add(`${withoutDirectives(written).trim()}\n`);
    else bodies.set(url, asAmbient(written));
  }
  const forward = (url: string): string => {
    const body = blankLiterals(bodies.get(url) ?? "");
    if (/\bexport\s*=/.test(body)) return `import all = require(${text(url)});\nexport = all;`;
    return `export * from ${text(url)};${/\bdefault\b/.test(body) ? `\nexport { default } from ${text(url)};` : ""}`;
  };
  for (const [url, module] of modules) {
    const typesUrl = own.types.get(url) ?? typesUrlOf(module);
    if (typesUrl !== undefined && typesUrl !== url && bodies.has(typesUrl))
      bodies.set(url, forward(typesUrl));
  }
  for (const [alias, url] of [...fallbacks, ...own.names])
    if (bodies.has(url) && !bodies.has(alias)) bodies.set(alias, forward(url));

  const declared = [...bodies].filter(([name]) => !hasSecret(name)).sort(([a], [b]) => (a < b ? -1 : 1));
  const blocks = declared.map(([name, body]) => {
    const lines =
      /\bexport\s*=/.test(blankLiterals(body)) || body.includes(EXTMOD_ERROR)
        ? body
        : `${body}\n${ERROR_EXPORT}`;
    return `declare module ${text(name)} {\n${lines.trim().replace(/^(?=.)/gm, "  ")}\n}\n`;
  });
  return [HEADER, ...globals, ...blocks, modulesInterface(declared.map(([name]) => name))].join("\n");
}

/** `remoteComponent` takes a string and not an import, so it looks up a module's type in this global interface. */
function modulesInterface(names: string[]): string {
  const members = names
    .filter((name) => !isDeclarationFile(name))
    .map((name) => `  ${text(name)}: typeof import(${text(name)});\n`);
  return `interface ExtmodModules {\n${members.join("")}}\n`;
}

export const HEADER = '// Written by "extmod types". Run it again when the imports change.\n';

/** The code outside all braces. Undefined when those do not pair up, so that it would close a block around it early. */
function topLevelOf(declarations: string): string | undefined {
  let [depth, top] = [0, ""];
  for (const part of blankLiterals(declarations).split(/([{}])/)) {
    if (part === "{" || part === "}") depth += part === "{" ? 1 : -1;
    else if (depth === 0) top += `${part} `;
    if (depth < 0) return undefined;
  }
  return depth === 0 ? top : undefined;
}

function withoutDirectives(declarations: string): string {
  return declarations
    .replace(/^\s*(?:\/\/\/|\/\/# |#!|export\s+as\s+namespace\b).*/gm, "")
    .replace(/\r\n/g, "\n");
}

/** A declaration file as the body of `declare module`. */
function asAmbient(declarations: string): string {
  return withoutDirectives(declarations).replace(/(^|[;}]|\*\/)(\s*(?:export\s+)?)declare\s+/gm, "$1$2");
}

function namesOf(module: Module, modules: Map<string, Module>): string {
  const { program } = module;
  if (program.format === "json")
    return `const value: ${typeOfJson(parseOrNull(program.text), 0)};\nexport default value;`;
  const { exports = [] } = program.scan ?? {};
  const names = exports.map(
    (name, index) =>
      `const export${index}: any;\nexport { export${index} as ${/^[A-Za-z_$][\w$]*$/.test(name) ? name : text(name)} };`,
  );
  const forwards = reexportsOf(module)
    .filter(({ url }) => modules.has(url))
    .map(({ url }) => `export * from ${text(url)};`);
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
