import { messageOf } from "../common/problem.js";
import { redactUrl } from "../common/redact.js";
import { refuse } from "../common/refusal.js";
import type { Format } from "../policy/document.js";
import { type Hop, lastOf } from "../policy/route.js";
import { decodeSource, detectCharset, detectFormat, fieldAlong } from "./format.js";
import { hasUseClient, looksLikeCommonJs, type Scan, scanModule, scanStyleSheet } from "./scan.js";
import { isDialect, transpile } from "./transpile.js";
import { wrapWasm } from "./wasm.js";

/** Verified bytes, made ready for Node or for the bundler. */
export interface Program {
  format: Format;
  charset: string;
  /** The source as it was published. */
  text: string;
  /** JavaScript, unless the format is JSON or CSS. */
  code: string;
  /** Undefined when the code cannot be lexed. Node then reports the error, or asks about each import. */
  scan: Scan | undefined;
  useClient: boolean;
  syntaxError?: string;
}

const NO_IMPORTS: Scan = { imports: [], exports: ["default"], reexports: [], hasModuleSyntax: true };

/** Throws a refusal for what is no ES module. `verified` says that a pin or a signature covers the bytes. */
export function toProgram(
  bytes: Buffer,
  hops: Hop[],
  contentType: string | undefined,
  verified: boolean,
): Program {
  const { url } = lastOf(hops);
  const format = detectFormat(hops, contentType);
  if (format === "commonjs") throw expectedEsm(url);
  if (bytes[0] === 0x1f && bytes[1] === 0x8b) {
    throw refuse(
      "UNSUPPORTED_TYPE",
      url,
      `${url} is still gzip-compressed after its Content-Encoding was applied.`,
      "Ask the origin to label its encoding correctly.",
    );
  }
  const charset = format === "wasm" ? "utf-8" : detectCharset(bytes, hops, contentType, verified);
  const text = format === "wasm" ? "" : decodeSource(bytes, charset);
  const program: Program = { format, charset, text, code: text, scan: NO_IMPORTS, useClient: false };
  if (format === "json") return program;
  if (format === "css") return { ...program, scan: scanStyleSheet(text) };
  try {
    if (format === "wasm") program.code = wrapWasm(bytes);
    else if (isDialect(format)) program.code = transpile(text, format, redactUrl(url));
  } catch (error) {
    if (!(error instanceof SyntaxError || error instanceof WebAssembly.CompileError)) throw error;
    return { ...program, code: "", syntaxError: messageOf(error), useClient: hasUseClient(text) };
  }
  program.scan = scanModule(program.code);
  program.useClient = hasUseClient(text);
  const isScript = program.scan?.hasModuleSyntax === false && fieldAlong(hops, "format") === undefined;
  if (isScript && looksLikeCommonJs(program.code)) throw expectedEsm(url);
  return program;
}

function expectedEsm(url: string): unknown {
  return refuse(
    "EXPECTED_ESM",
    url,
    `${url} is CommonJS, and only ES modules load from a URL.`,
    "Import the package's ES module build, or install it with npm.",
  );
}
