import { existsSync, readdirSync, statSync } from "node:fs";
import path from "node:path";
import { Problem } from "../common/messages/problem.js";

export const STANDARD_INPUT = "-";
const LOG_NAME = /\.(?:jsonl|ndjson|log)(?:\.gz)?$/i;
const PART = /\.\d{4,}\.jsonl(?:\.gz)?$/;

/** The files of each run, which differ only in their part number. */
export function groupByRun(files: Iterable<string>): string[][] {
  const runs = new Map<string, string[]>();
  for (const file of files) {
    const run = file.replace(PART, "");
    runs.set(run, [...(runs.get(run) ?? []), file]);
  }
  return [...runs.values()];
}

export function logsInFolder(folder: string): string[] {
  if (!existsSync(folder)) return [];
  return readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((item) => !item.isDirectory() && LOG_NAME.test(item.name))
    .map((item) => path.join(item.parentPath, item.name))
    .sort();
}

/** The files that `names` stand for, each once, with the parts of a run in their order. */
export function findLogs(names: string[]): string[] {
  const files = names.flatMap((name) => {
    if (name === STANDARD_INPUT) return [name];
    if (!existsSync(name))
      throw new Problem(`There is no log at ${name}. Name a file, a folder, or - for standard input.`);
    return statSync(name).isDirectory() ? logsInFolder(path.resolve(name)) : [path.resolve(name)];
  });
  return groupByRun(new Set(files)).flatMap((parts) =>
    parts.sort((a, b) => a.localeCompare(b, "en", { numeric: true })),
  );
}
