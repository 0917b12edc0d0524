// The imports of a file as TypeScript sees them, with those that only import types.

import { withoutQuery } from "../common/url/address.js";
import { blankLiterals } from "./scan.js";

const SPECIFIER = /(\bfrom\s*|\bimport\s*(?:\(\s*)?|\brequire\s*\(\s*)(["'])([^"'\n]+)\2/g;
const IMPORT_TYPES = /\/[/*][ \t]*@(?:ts|deno)-types\s*=\s*(?:["']([^"'\n]+)["']|(\S+))/gi;

export interface ImportText {
  /** Where the specifier's quotes start and end. */
  start: number;
  end: number;
  specifier: string;
  /** What a `@ts-types` or `@deno-types` comment before the import names. */
  types: string | undefined;
}

export function isDeclarationFile(url: string): boolean {
  return /\.d\.[cm]?ts$/.test(withoutQuery(url));
}

/** The imports outside comments and strings. The lexer would not do: it skips what only types import. */
export function importsIn(text: string): ImportText[] {
  const code = blankLiterals(text);
  const pragmas = [...text.matchAll(IMPORT_TYPES)];
  const imports: ImportText[] = [];
  for (const { 0: whole, 1: lead = "", 3: specifier = "", index } of text.matchAll(SPECIFIER)) {
    if (code[index] === " ") continue;
    let pragma: RegExpExecArray | undefined;
    while ((pragmas[0]?.index ?? index) < index) pragma = pragmas.shift();
    // Only the statement that follows the comment takes it.
    const isNext = pragma && /^\s*(?:(?:import|export)\b[^;=(]*)?$/.test(code.slice(pragma.index, index));
    const types = isNext ? (pragma?.[1] ?? pragma?.[2]) : undefined;
    imports.push({ start: index + lead.length, end: index + whole.length, specifier, types });
  }
  return imports;
}
