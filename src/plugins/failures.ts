import { readFileSync, statSync } from "node:fs";
import { printable, printableLines } from "../common/messages/printable.js";
import { messageOf, Problem } from "../common/messages/problem.js";
import { shortPath } from "../common/relative-paths.js";
import { positionOf } from "../compile/scan.js";
import { describeDenial, ExtmodError } from "../errors.js";
import { sitesOf } from "../review/project/sites.js";

/** `file:line:column` of an import. A tool's own position is in code that other plugins have changed. */
export function placeOf(file: string | undefined, specifier: string): string {
  if (file === undefined) return "extmod";
  if (!statSync(file, { throwIfNoEntry: false })?.isFile()) return printable(shortPath(file));
  const text = readFileSync(file, "utf8");
  const offset = text.indexOf(specifier);
  const position =
    sitesOf(file)?.find((site) => site.specifier === specifier) ?? (offset >= 0 && positionOf(text, offset));
  return printable(shortPath(file) + (position ? `:${position.line}:${position.column}` : ""));
}

/** What a tool is to print: the place, the cause and the fix, with no stack of extmod's and no fields to repeat them. */
export function failureAt(place: string, cause: unknown): Problem {
  const through = cause instanceof ExtmodError ? cause.chain.slice(1, -1) : [];
  const lines = [
    `${place}: ${cause instanceof ExtmodError ? describeDenial(cause) : messageOf(cause)}`,
    ...(through.length > 0 ? [`  It is imported through ${through.join(", then ")}`] : []),
  ];
  const failure = new Problem(printableLines(lines.join("\n")));
  failure.stack = String(failure);
  return failure;
}
