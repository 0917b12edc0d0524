// What the core reads of a module's code. Parsing may start esbuild, so it is done outside.

import type { Refusal } from "../common/messages/refusal.js";
import type { DetectedFormat } from "./format.js";
import type { CompilerOptions, Format } from "./policy/document.js";

export interface ImportSite {
  /** Undefined when it is computed at run time. */
  specifier: string | undefined;
  /** The `type` attribute. */
  type: string | undefined;
  dynamic: boolean;
  /** Where the statement or the call starts. */
  offset: number;
  isWorker?: boolean;
}

/** The `type` that an `import source` is given. */
export const SOURCE_PHASE = "source phase";

export interface Scan {
  imports: ImportSite[];
  /** The names that it exports, and the specifiers that it exports everything from. */
  exports: string[];
  reexports: string[];
  hasModuleSyntax: boolean;
  /** An import has its attributes under the keyword that `with` replaced. */
  usesAssert?: boolean;
}

/** Verified bytes, made ready for Node or for a bundler. */
export interface Program {
  readonly format: Format;
  readonly charset: string;
  readonly compilerOptions?: CompilerOptions;
  /** The source as it was published. */
  readonly text: string;
  /** JavaScript, unless the format is JSON or CSS. */
  readonly code: string;
  /** Why it cannot be imported as a module, if it cannot. */
  readonly unfit?: Refusal;
  readonly syntaxError?: string;
  readonly useClient: boolean;
  /** Undefined when the code cannot be lexed. Node then reports the error, or asks about each import. */
  readonly scan?: Scan;
  /** Each literal import once, and each computed one. */
  readonly imports: ImportSite[];
  /** These may come from a pack's list, and not from the code. */
  readonly staticImports: ImportSite[];
  /** The files that it may start as workers. Only a dry run follows them. */
  readonly workers: ImportSite[];
  readonly readsMeta: boolean;
  readonly computesImports: boolean;
  /** Its text has an `import()`, if only in a string for `eval`, or it cannot be lexed. */
  readonly mayImportLater: boolean;
  /** A list of specifiers says all that matters of its imports, so it can go in a pack. */
  readonly isPlain: boolean;
}

/** How bytes become source. */
export interface Reading {
  /** A refusal says why the bytes are no module. They can still be imported as text or bytes. */
  format: DetectedFormat | Refusal;
  charset: string;
  /** The policy names the format, so nothing is guessed from the code. */
  isStated: boolean;
  compilerOptions?: CompilerOptions;
}

export interface Parser {
  /** `listedImports` are the static imports that a pack lists for these bytes, which saves lexing them. */
  parse(bytes: Buffer, reading: Reading, url: string, listedImports?: string[]): Program;
  isJavaScript(text: string): boolean;
}

export function importSiteOf(specifier: string, dynamic = false): ImportSite {
  return { specifier, type: undefined, dynamic, offset: 0 };
}

/** For a module whose code is not at hand. If it were ever given to Node, nothing would run. */
export function emptyProgram(imports: ImportSite[] = [], staticImports = imports): Program {
  return {
    format: "module",
    charset: "utf-8",
    text: "",
    code: "",
    useClient: false,
    imports,
    staticImports,
    workers: [],
    readsMeta: false,
    computesImports: false,
    mayImportLater: false,
    isPlain: false,
  };
}
