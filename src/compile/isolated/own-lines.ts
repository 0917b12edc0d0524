import { SourceMap } from "node:module";
import type { Token } from "acorn";
import { parse } from "../parse.js";
import { countLineBreaks } from "../rewrite/edits.js";
import { INLINE_MAP } from "../transform.js";

/** A line break after these changes nothing. */
const MAY_BREAK_AFTER = new Set([
  "(",
  "[",
  "{",
  ",",
  ";",
  ".",
  "?.",
  ":",
  "?",
  "=",
  "=>",
  "&&",
  "||",
  "??",
  "+/-",
]);

/**
 * What esbuild made of TypeScript or JSX, with each token back on the line that it was written on. A stack
 * is then right with no source map. esbuild ends each statement itself, so its lines can be joined.
 */
export function onOwnLines(transpiled: string): string {
  const linkAt = transpiled.lastIndexOf(INLINE_MAP);
  const map = new SourceMap(
    JSON.parse(Buffer.from(transpiled.slice(linkAt + INLINE_MAP.length), "base64").toString()),
  );
  const tokens: Token[] = [];
  const { body } = parse(transpiled, { locations: true, onToken: tokens });
  // An import that JSX needs comes first, and is mapped to its first use.
  const imports = body.filter(({ type }) => type === "ImportDeclaration");
  const parts: string[] = [];
  let line = 0;
  let nextImport = 0;
  let before: Token | undefined;
  for (const token of tokens) {
    const { start, end, loc } = token;
    const hasGap = start > (before?.end ?? 0);
    const mayBreak =
      !before?.loc || MAY_BREAK_AFTER.has(before.type.label) || before.loc.end.line !== loc?.start.line;
    while ((imports[nextImport]?.end ?? Number.POSITIVE_INFINITY) <= start) nextImport++;
    const isInImport = (imports[nextImport]?.start ?? Number.POSITIVE_INFINITY) <= start;
    if (loc && mayBreak && !isInImport) {
      const entry = map.findEntry(loc.start.line - 1, loc.start.column);
      const wanted =
        "originalLine" in entry && entry.generatedLine === loc.start.line - 1 ? entry.originalLine : 0;
      parts.push("\n".repeat(Math.max(0, wanted - line)));
      line = Math.max(line, wanted);
    }
    const text = transpiled.slice(start, end);
    parts.push(hasGap ? " " : "", text);
    line += countLineBreaks(text);
    before = token;
  }
  return parts.join("");
}
