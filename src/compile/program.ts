import { messageOf } from "../common/messages/problem.js";
import { redactUrl } from "../common/messages/redact.js";
import { type Refusal, refuse } from "../common/messages/refusal.js";
import { withoutQuery } from "../common/url/address.js";
import { hasSecret } from "../common/url/secrets.js";
import { decodeSource, isDialect } from "../core/format.js";
import type { CompilerOptions, Format } from "../core/policy/document.js";
import { type ImportSite, importSiteOf, type Program, type Reading, type Scan } from "../core/program.js";
import { hasUseClient } from "./directives.js";
import { transpile } from "./transpile.js";
import { wrapWasm } from "./wasm.js";

const NO_IMPORTS: Scan = { imports: [], exports: ["default"], reexports: [], hasModuleSyntax: true };
/** Code that may need `assert` rewritten takes no hint, or a pack would change what runs. */
const MAY_ASSERT = /assert["']?\s*[:{]/;

let loadedLexer: typeof import("./scan.js") | undefined;

function lexer(): typeof import("./scan.js") {
  loadedLexer ??= require("./scan.js") as typeof import("./scan.js");
  return loadedLexer;
}

export class ParsedProgram implements Program {
  readonly format: Format;
  readonly charset: string;
  readonly text: string;
  readonly code: string;
  readonly unfit: Refusal | undefined;
  readonly syntaxError: string | undefined;
  readonly useClient: boolean;
  readonly staticImports: ImportSite[];
  readonly compilerOptions: CompilerOptions | undefined;
  #workers: ImportSite[] | undefined;
  #scan: Scan | undefined | null = null;

  /** `hint` lists the static imports of a plain module, which saves lexing it. */
  constructor(bytes: Buffer, reading: Reading, url: string, hint?: string[]) {
    const format = runnableFormat(bytes, reading, url);
    this.format = typeof format === "string" ? format : "data";
    this.compilerOptions = reading.compilerOptions;
    this.unfit = typeof format === "string" ? undefined : format;
    this.charset = format === "wasm" || this.format === "data" ? "utf-8" : reading.charset;
    this.text = format === "wasm" ? "" : decodeSource(bytes, this.charset);
    this.code = this.format === "data" ? "" : this.text;
    this.useClient = format !== "json" && format !== "css" && hasUseClient(this.code);
    try {
      if (format === "wasm") this.code = wrapWasm(bytes);
      // Node's own error would quote the URL with its secret.
      else if (format === "json" && hasSecret(url)) JSON.parse(this.text);
      else if (isDialect(format))
        this.code = transpile(this.text, format, redactUrl(url), reading.compilerOptions);
    } catch (error) {
      if (!(error instanceof SyntaxError || error instanceof WebAssembly.CompileError)) throw error;
      this.code = "";
      this.syntaxError = isDialect(format) ? messageOf(error) : `${redactUrl(url)}: ${messageOf(error)}`;
    }
    if (hint && format === "module" && !MAY_ASSERT.test(this.code)) {
      this.staticImports = hint.map((specifier) => importSiteOf(specifier));
      return;
    }
    this.staticImports = this.imports.filter(({ dynamic }) => !dynamic);
    if (this.scan?.usesAssert && lexer().scanModule(this.code)) this.code = lexer().withoutAssert(this.code);
    const isScript = this.scan?.hasModuleSyntax === false && !reading.isStated;
    if (isScript && lexer().looksLikeCommonJs(this.code)) this.unfit = expectedEsm(url);
  }

  get scan(): Scan | undefined {
    if (this.#scan !== null) return this.#scan;
    if (this.format === "json" || this.format === "data" || this.syntaxError !== undefined) return NO_IMPORTS;
    this.#scan =
      this.format === "css"
        ? lexer().scanStyleSheet(this.code)
        : lexer().scanAnySource(this.code, "js", true)?.scan;
    return this.#scan;
  }

  get imports(): ImportSite[] {
    return this.scan?.imports ?? [];
  }

  get workers(): ImportSite[] {
    if (this.format === "json" || !this.code.includes("Worker")) return [];
    const { inCode } = require("./syntax.js") as typeof import("./syntax.js");
    this.#workers ??= inCode(this.code, lexer().scriptUrlsIn(this.code)).map((site) => ({
      ...site,
      type: undefined,
      dynamic: true,
      isWorker: true,
    }));
    return this.#workers;
  }

  get readsMeta(): boolean {
    return /\bimport\s*\.\s*meta\b/.test(this.code);
  }

  get computesImports(): boolean {
    return this.imports.some(({ specifier }) => specifier === undefined);
  }

  get mayImportLater(): boolean {
    return (
      this.format !== "json" &&
      (!this.scan || this.imports.some(({ dynamic }) => dynamic) || /\bimport\s*\(/.test(this.code))
    );
  }

  get isPlain(): boolean {
    const isModule = this.#scan === null || this.#scan?.hasModuleSyntax === true;
    return isModule && this.charset === "utf-8" && this.staticImports.every(({ type }) => type === undefined);
  }
}

function runnableFormat(bytes: Buffer, { format, charset }: Reading, url: string): Format | Refusal {
  if (format === "commonjs") {
    // A name or a type can be wrong, and `import` and `export` cannot.
    if (!lexer().scanModule(decodeSource(bytes, charset))?.hasModuleSyntax) return expectedEsm(url);
    return /\.cts$/i.test(withoutQuery(url)) ? "typescript" : "module";
  }
  if (bytes[0] !== 0x1f || bytes[1] !== 0x8b || typeof format !== "string" || format === "data")
    return format;
  const reason = `${url} is still gzip-compressed after its Content-Encoding was applied.`;
  return refuse("UNSUPPORTED_TYPE", url, reason, "Ask the origin to label its encoding correctly.");
}

function expectedEsm(url: string): Refusal {
  const hint = "Import the package's ES module build, or install it with npm.";
  return refuse("EXPECTED_ESM", url, `${url} is CommonJS, and only ES modules load from a URL.`, hint);
}
