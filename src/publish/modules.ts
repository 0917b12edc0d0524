import { isUtf8 } from "node:buffer";
import path from "node:path";
import { shortPath } from "../common/relative-paths.js";
import type { Bindings } from "../compile/bindings.js";
import { bindingsOf } from "../compile/bindings.js";
import { ParsedProgram } from "../compile/program.js";
import { positionOf } from "../compile/scan.js";
import type { Content } from "../core/content.js";
import { detectCharset, formatByExtension } from "../core/format.js";
import type { CompilerOptions, Format } from "../core/policy/document.js";
import type { Program } from "../core/program.js";

/** A file as a consumer will read it. */
export interface ReadFile {
  format: Format;
  program: Program;
  /** What a JavaScript module imports and exports. */
  bindings?: Bindings;
  /** Why it does not parse, with the place. */
  flaw?: string;
}

/** These lie beside a package's modules, and are none. */
const NO_MODULE = /\.(?:d\.[cm]?ts|c[jt]s)$|[/\\][jt]sconfig(?:\.[\w-]+)?\.json$/i;

/** What has no module's extension is data. */
export function formatByName(file: string): Format {
  return (NO_MODULE.test(file) ? undefined : formatByExtension(`.${path.extname(file)}`)) ?? "data";
}

/** Runs nothing. */
export function readAsModule(
  file: string,
  { bytes }: Content,
  compilerOptions?: CompilerOptions,
  format = formatByName(file),
): ReadFile {
  const name = shortPath(file);
  const charset = detectCharset(bytes, [], undefined, true);
  const program = new ParsedProgram(bytes, { format, charset, isStated: false, compilerOptions }, name);
  const read = { format: program.format, program };
  const flaw = program.unfit?.reason ?? program.syntaxError;
  if (flaw !== undefined) return { ...read, flaw: flaw.replace(/\.?$/, ".") };
  if (read.format === "data" || read.format === "css") return read;
  if (read.format !== "wasm" && charset === "utf-8" && !isUtf8(bytes))
    return { ...read, flaw: `${name} is not UTF-8, and a release names no charset. Save it as UTF-8.` };
  try {
    if (read.format !== "json") return { ...read, bindings: bindingsOf(program.code) };
    JSON.parse(program.text);
    return read;
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
    const message = error.message.replace(/ \(\d+:\d+\)$/, "");
    return { ...read, flaw: `${placeIn(file, program, Reflect.get(error, "pos"))}: ${message}.` };
  }
}

/** Transpiling moves lines, so there it is the file alone. */
export function placeIn(file: string, { code, text }: Program, offset: number | undefined): string {
  return offset === undefined || code.length !== text.length
    ? shortPath(file)
    : `${shortPath(file)}:${positionOf(code, offset).line}`;
}
