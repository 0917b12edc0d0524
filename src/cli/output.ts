import { groupAlike, placeThatDiffers, sameFor } from "../common/messages/alike.js";
import type { Log } from "../common/messages/log.js";
import { printable, printableJson, printableLines } from "../common/messages/printable.js";
import { redactText } from "../common/messages/redact.js";
import type { Violation } from "../core/graph.js";
import { toDenial } from "../core/graph.js";
import { describeDenial } from "../errors.js";

/** Each argument is one line. Whatever it holds, a terminal shows it as text. */
export function print(...lines: string[]): void {
  process.stdout.write(lines.map((line) => `${printable(line)}\n`).join(""));
}

export function printBlock(text: string): void {
  process.stdout.write(`${printableLines(text)}\n`);
}

let printedJson = false;

export function hasPrintedJson(): boolean {
  return printedJson;
}

export function printJson(value: unknown): void {
  printedJson = true;
  process.stdout.write(`${printableJson(value, 2)}\n`);
}

/** Rows as lines with aligned columns. */
export function table(rows: string[][], indent = ""): string[] {
  const cells = rows.map((row) => row.map((cell) => printable(redactText(cell))));
  const widths: number[] = [];
  for (const row of cells)
    for (const [column, cell] of row.entries())
      widths[column] = Math.min(100, Math.max(widths[column] ?? 0, cell.length));
  return cells.map((row) =>
    (indent + row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join("  ")).trimEnd(),
  );
}

export function shortHash(integrity: string): string {
  return integrity.length > 23 ? `${integrity.slice(0, 19)}…` : integrity;
}

const MOST_VIOLATIONS_SHOWN = 20;

/** For people, what is said of many modules is said once. */
function grouped<T>(log: Log, items: T[], messageOf: (item: T) => string): [T, ...T[]][] {
  return log.isJson ? items.map((item) => [item]) : groupAlike(items, messageOf);
}

export function logViolations(log: Log, level: "error" | "warn", violations: Violation[]): void {
  const groups = grouped(log, violations, ({ refusal }) => describeDenial(refusal));
  for (const [violation, ...others] of groups.slice(0, MOST_VIOLATIONS_SHOWN)) {
    const { code, url, chain } = toDenial(violation, undefined);
    const said = describeDenial(violation.refusal);
    const importer = chain.length > 1 ? [`  Imported by: ${chain.at(-2)}`] : [];
    const subjects = others.map(
      ({ refusal }) => placeThatDiffers(describeDenial(refusal), said) ?? refusal.url,
    );
    log.write(level, [said, ...importer, ...sameFor(subjects)].join("\n"), { code, url });
  }
  const unshown = groups.slice(MOST_VIOLATIONS_SHOWN).flat().length;
  if (unshown > 0) log.write(level, `… and ${unshown} more.`);
}

export function logWarnings(log: Log, warnings: string[]): void {
  for (const [said, ...others] of grouped(log, [...new Set(warnings)], (warning) => warning))
    log.warn([said, ...sameFor(others.map((other) => placeThatDiffers(other, said) ?? other))].join("\n"));
}
