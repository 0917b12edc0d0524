import { messageOf } from "../common/messages/problem.js";
import { redactUrl } from "../common/messages/redact.js";
import { type Refusal, refuse } from "../common/messages/refusal.js";
import { withoutQuery } from "../common/url/address.js";
import { hasSecret } from "../common/url/secrets.js";
import { expectedEsm } from "../core/commonjs.js";
import { decodeSource, formatByExtension, isDialect } from "../core/format.js";
import type { CompilerOptions, Format } from "../core/policy/document.js";
import {
  type Assets,
  type ImportSite,
  importSiteOf,
  NO_ASSETS,
  type Program,
  type Reading,
  type Scan,
  type Wrapper,
} from "../core/program.js";
import { assetsIn, assetsInStyleSheet, mayHaveAssets } from "./assets.js";
import { hasUseClient } from "./directives.js";
import type { Transform } from "./transform.js";
import { transpile } from "./transpile.js";
import { wrapWasm } from "./wasm.js";

const NO_IMPORTS: Scan = { imports: [], exports: ["default"], reexports: [], hasModuleSyntax: true };
/** Code that may need `assert` rewritten takes no hint, or a pack would change what runs. */
const MAY_ASSERT = /assert["']?\s*[:{]/;
/** TypeScript's own spelling of `module.exports` and `require`. */
const TYPED_COMMONJS = /^\s*(?:export\s*=|import\s+[\w$]+\s*=\s*require\b)/m;

let loadedLexer: typeof import("./scan.js") | undefined;

function lexer(): typeof import("./scan.js") {
  loadedLexer ??= require("./scan.js") as typeof import("./scan.js");
  return loadedLexer;
}

const syntax = (): typeof import("./syntax.js") => require("./syntax.js");

/** What is costly to find in code, as plain data. `code` is left out where it is the text itself. */
export type Findings = Pick<
  Program,
  "format" | "unfit" | "wrapper" | "syntaxError" | "useClient" | "scan" | "writtenAssets"
> & { code?: string };

export function findingsOf(program: Program): Findings {
  const { format, unfit, wrapper, syntaxError, useClient, scan, writtenAssets, code, text } = program;
  return {
    format,
    unfit,
    wrapper,
    syntaxError,
    useClient,
    scan,
    writtenAssets,
    code: code === text ? undefined : code,
  };
}

export class ParsedProgram implements Program {
  readonly format: Format;
  readonly charset: string;
  readonly text: string;
  readonly code: string;
  readonly unfit: Refusal | undefined;
  readonly wrapper: Wrapper | undefined;
  readonly syntaxError: string | undefined;
  readonly useClient: boolean;
  readonly staticImports: ImportSite[];
  readonly compilerOptions: CompilerOptions | undefined;
  readonly #url: string;
  #written: Assets | undefined;
  #assets: ImportSite[] | undefined;
  #browserAssets: ImportSite[] | undefined;
  #workers: ImportSite[] | undefined;
  #scan: Scan | undefined | null = null;

  /**
   * `hint` lists the static imports of a plain module, which saves lexing it. `given` takes the place of esbuild, or is
   * all that another process has found in the code.
   */
  constructor(bytes: Buffer, reading: Reading, url: string, hint?: string[], given?: Transform | Findings) {
    const [outside, known] = typeof given === "object" ? [undefined, given] : [given, undefined];
    const format = known?.format ?? runnableFormat(bytes, reading, url);
    this.format = typeof format === "string" ? format : "data";
    this.#url = url;
    this.compilerOptions = reading.compilerOptions;
    this.unfit = typeof format === "string" ? undefined : format;
    this.charset = format === "wasm" || this.format === "data" ? "utf-8" : reading.charset;
    this.text = format === "wasm" ? "" : decodeSource(bytes, this.charset);
    this.code = this.format === "data" ? "" : this.text;
    if (known) {
      ({
        unfit: this.unfit,
        wrapper: this.wrapper,
        syntaxError: this.syntaxError,
        useClient: this.useClient,
      } = known);
      [this.code, this.#scan, this.#written] = [known.code ?? this.code, known.scan, known.writtenAssets];
      this.staticImports = this.imports.filter(({ dynamic }) => !dynamic);
      return;
    }
    this.useClient =
      format !== "json" && format !== "css" && format !== "commonjs" && hasUseClient(this.code);
    try {
      if (format === "wasm") this.code = wrapWasm(bytes);
      // Node's own error would quote the URL with its secret.
      else if (format === "json" && hasSecret(url)) JSON.parse(this.text);
      else if (isDialect(format))
        this.code = transpile(this.text, format, redactUrl(url), reading.compilerOptions, outside);
      else if (format === "commonjs" && isCts(url))
        this.code = transpile(this.text, "typescript", redactUrl(url), reading.compilerOptions, outside);
    } catch (error) {
      if (!(error instanceof SyntaxError || error instanceof WebAssembly.CompileError)) throw error;
      this.code = "";
      this.syntaxError = isDialect(format) ? messageOf(error) : `${redactUrl(url)}: ${messageOf(error)}`;
    }
    if (hint && format === "module" && !MAY_ASSERT.test(this.code)) {
      this.staticImports = hint.map((specifier) => importSiteOf(specifier));
      return;
    }
    if (outside && this.#isScanned()) this.#scan = this.#scanWith(outside);
    this.staticImports = this.imports.filter(({ dynamic }) => !dynamic);
    if (this.scan?.usesAssert && lexer().scanModule(this.code)) this.code = lexer().withoutAssert(this.code);
    const isScript = this.scan?.hasModuleSyntax === false && !reading.isStated;
    if (!isScript) return;
    if (lexer().looksLikeCommonJs(this.code)) this.unfit = expectedEsm(url, "CommonJS");
    else if (/\b(?:exports|define|System)\b/.test(this.code))
      this.wrapper = (require("./wrappers.js") as typeof import("./wrappers.js")).wrapperOf(this.code);
  }

  get scan(): Scan | undefined {
    if (this.#scan === null && this.#isScanned()) this.#scan = this.#scanWith(undefined);
    return this.#scan === null ? NO_IMPORTS : this.#scan;
  }

  #isScanned(): boolean {
    return this.format !== "json" && this.format !== "data" && this.syntaxError === undefined;
  }

  #scanWith(outside: Transform | undefined): Scan | undefined {
    if (this.format === "css") return lexer().scanStyleSheet(this.code);
    return this.format === "commonjs"
      ? (require("./commonjs/scan.js") as typeof import("./commonjs/scan.js")).scanCommonJs(this.code)
      : lexer().scanAnySource(this.code, "js", true, outside)?.scan;
  }

  get imports(): ImportSite[] {
    return this.scan?.imports ?? [];
  }

  get workers(): ImportSite[] {
    if (this.format === "json" || !this.code.includes("Worker")) return [];
    this.#workers ??= syntax()
      .inCode(this.code, lexer().scriptUrlsIn(this.code))
      .map((site) => ({
        ...site,
        type: undefined,
        dynamic: true,
        isWorker: true,
      }));
    return this.#workers;
  }

  get writtenAssets(): Assets {
    const isCode = this.format === "module" || this.format === "commonjs" || isDialect(this.format);
    this.#written ??= isCode && mayHaveAssets(this.code) ? assetsIn(this.code, this.#url) : NO_ASSETS;
    return this.#written;
  }

  get assets(): ImportSite[] {
    if (this.#assets) return this.#assets;
    const { sites } = this.writtenAssets;
    if (sites.length === 0) return sites;
    const imported = new Set(this.imports.map(({ specifier }) => specifier));
    this.#assets = syntax().inCode(
      this.code,
      sites.filter(({ isGuess, specifier }) => !isGuess || !imported.has(specifier)),
    );
    return this.#assets;
  }

  get browserAssets(): ImportSite[] {
    this.#browserAssets ??=
      this.format === "css"
        ? assetsInStyleSheet(this.code, this.#url)
        : this.assets.filter(({ isGuess }) => !isGuess);
    return this.#browserAssets;
  }

  get computesAssets(): boolean {
    return this.writtenAssets.isComputed;
  }

  get readsMeta(): boolean {
    return /\bimport\s*\.\s*meta\b/.test(this.code);
  }

  get computesImports(): boolean {
    return this.imports.some(({ specifier }) => specifier === undefined);
  }

  get mayImportLater(): boolean {
    if (this.format === "commonjs" || this.computesAssets || this.writtenAssets.sites.length > 0) return true;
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

function runnableFormat(
  bytes: Buffer,
  { format, charset, isStated }: Reading,
  url: string,
): Format | Refusal {
  if (format === "commonjs") {
    // A scope of CommonJS also holds the JSON that its modules require.
    const named = isStated ? formatByExtension(url) : undefined;
    if (named !== undefined && named !== "module" && named !== "commonjs") return named;
    // A name or a type can be wrong, and `import` and `export` cannot.
    const text = decodeSource(bytes, charset);
    if (!(isStated && isCts(url) && TYPED_COMMONJS.test(text)) && lexer().scanModule(text)?.hasModuleSyntax)
      return isCts(url) ? "typescript" : "module";
    if (!isStated) return expectedEsm(url, "CommonJS");
  }
  if (bytes[0] !== 0x1f || bytes[1] !== 0x8b || typeof format !== "string" || format === "data")
    return format;
  const reason = `${url} is still gzip-compressed after its Content-Encoding was applied.`;
  return refuse("UNSUPPORTED_TYPE", url, reason, "Ask the origin to label its encoding correctly.");
}

function isCts(url: string): boolean {
  return /\.cts$/i.test(withoutQuery(url));
}
