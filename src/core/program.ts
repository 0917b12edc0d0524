// What the core reads of a module's code. Parsing may start esbuild, so it is done outside.

import type { Refusal } from "../common/messages/refusal.js";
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
  /** The program starts at it, or `--import` names it. */
  isEntry?: boolean;
  /** A `require` that is sure to run is not `dynamic`. */
  isRequire?: boolean;
  /** It is a file that the module gets with `fetch`. */
  isAsset?: boolean;
  /** It is inside a `try`, so the code can do without it. */
  isOptional?: boolean;
  /** The code does not plainly ask for it, so it is no fault if there is no such thing. */
  isGuess?: boolean;
}

/** A module system that a script was built for. */
export type Wrapper = "UMD" | "AMD" | "SystemJS";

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

export interface Assets {
  sites: ImportSite[];
  /** It may fetch a file whose name is put together at run time. */
  isComputed: boolean;
}

export const NO_ASSETS: Assets = { sites: [], isComputed: false };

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
  /** Set for a script of another module system, where the policy names no format. */
  readonly wrapper?: Wrapper;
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
  /** The files that it may fetch. A dry run follows them, and a program asks for each when it is fetched. */
  readonly assets: ImportSite[];
  /** The same with no parse, so some of these may be in a comment. */
  readonly writtenAssets: Assets;
  /** The files that a browser will ask for: what `new URL()` names in code, and `url()` in a style sheet. */
  readonly browserAssets: ImportSite[];
  readonly computesAssets: boolean;
  readonly readsMeta: boolean;
  readonly computesImports: boolean;
  /** Its text has an `import()`, if only in a string for `eval`, or it can load files in another way. */
  readonly mayImportLater: boolean;
  /** A list of specifiers says all that matters of its imports, so it can go in a pack. */
  readonly isPlain: boolean;
}

/** How bytes become source. */
export interface Reading {
  /** A refusal says why the bytes are no module. They can still be imported as text or bytes. */
  format: Format | Refusal;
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

export function assetSiteOf(specifier: string): ImportSite {
  return { specifier, type: "bytes", dynamic: true, offset: 0, isAsset: true };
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
    assets: [],
    writtenAssets: NO_ASSETS,
    browserAssets: [],
    computesAssets: false,
    readsMeta: false,
    computesImports: false,
    mayImportLater: false,
    isPlain: false,
  };
}
