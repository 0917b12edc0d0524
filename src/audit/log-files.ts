import { closeSync, constants, existsSync, openSync, readdirSync, readSync, statSync } from "node:fs";
import path from "node:path";
import { Problem } from "../common/messages/problem.js";

export const STANDARD_INPUT = "-";
const LOG_NAME = /\.(?:jsonl|ndjson|log)(?:\.gz)?$/i;
/** Also what Docker, the kubelet and logrotate call a log once they have rotated it, and what collectors export. */
const GATHERED_NAME = /\.(?:jsonl?|ndjson|log|txt)(?:[.-][\d.-]+)?(?:\.gz)?$/i;
/** As the gate names its files. It has the process's id. */
export const OWN_NAME = /^\d{8}T\d{9}Z-(\d+)-/;
/** gzip, xz, zstd, bzip2 and zip, or a record. */
// biome-ignore lint/suspicious/noControlCharactersInRegex: these are the files' first bytes.
const LOG_START = /^(?:\x1f\x8b|\xfd7zXZ|\x28\xb5\x2f\xfd|BZh\d|PK\x03\x04)|"prev\\*":/;
const PEEK_BYTES = 64 * 1024;
const PART = /\.\d{4,}\.jsonl(?:\.gz)?$/;

/** The files of each run, which differ only in their part number, in their order. */
export function groupByRun(files: Iterable<string>): string[][] {
  const runs = new Map<string, string[]>();
  for (const file of files) {
    if (!runs.get(runOf(file))?.push(file)) runs.set(runOf(file), [file]);
  }
  return [...runs.values()].map((parts) => parts.sort((a, b) => a.localeCompare(b, "en", { numeric: true })));
}

/** The path of a run's file, up to its number. */
export function runOf(file: string): string {
  return file.replace(PART, "");
}

function filesIn(folder: string): string[] {
  if (!existsSync(folder)) return [];
  return readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((item) => !item.isDirectory())
    .map((item) => path.join(item.parentPath, item.name))
    .sort();
}

function startsLikeLog(file: string): boolean {
  try {
    const descriptor = openSync(file, constants.O_RDONLY | constants.O_NONBLOCK);
    try {
      const start = Buffer.alloc(PEEK_BYTES);
      return LOG_START.test(start.toString("latin1", 0, readSync(descriptor, start)));
    } finally {
      closeSync(descriptor);
    }
  } catch {
    return false;
  }
}

/** The files of an audit folder that extmod may have written. */
export function logsInFolder(folder: string): string[] {
  return inOrder(filesIn(folder).filter((file) => LOG_NAME.test(file)));
}

/** The files that `names` stand for, each once. `onIgnored` hears of a file in a folder that has neither the name nor the start of a log. */
export function findLogs(names: string[], onIgnored?: (file: string) => void): string[] {
  const files = names.flatMap((name) => {
    if (name === STANDARD_INPUT) return [name];
    if (!existsSync(name))
      throw new Problem(`There is no log at ${name}. Name a file, a folder, or - for standard input.`);
    if (!statSync(name).isDirectory()) return [path.resolve(name)];
    const all = filesIn(path.resolve(name)).filter(
      (file) => LOG_NAME.test(file) || !path.basename(file).startsWith("."),
    );
    return all.filter((file) => {
      const isLog = GATHERED_NAME.test(file) || startsLikeLog(file);
      if (!isLog) onIgnored?.(file);
      return isLog;
    });
  });
  return inOrder(new Set(files));
}

function inOrder(files: Iterable<string>): string[] {
  return groupByRun(files).flat();
}
