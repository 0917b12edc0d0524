import type { Log } from "../common/messages/log.js";
import { printable, printableJson, printableLines } from "../common/messages/printable.js";
import { redactText } from "../common/messages/redact.js";
import { describeDenial } from "../errors.js";
import type { Fault } from "../gate/graph.js";
import { toDenial } from "../gate/graph.js";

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

const MOST_FAULTS_SHOWN = 20;

export function logFaults(log: Log, level: "error" | "warn", faults: Fault[]): void {
  for (const fault of faults.slice(0, MOST_FAULTS_SHOWN)) {
    const { code, url, chain } = toDenial(fault, undefined);
    const importer = chain.length > 1 ? `\n  Imported by: ${chain.at(-2)}` : "";
    log.write(level, describeDenial(fault.refusal) + importer, { code, url });
  }
  if (faults.length > MOST_FAULTS_SHOWN) log.write(level, `… and ${faults.length - MOST_FAULTS_SHOWN} more.`);
}
