import { readdirSync, readlinkSync, realpathSync, statSync } from "node:fs";
import path from "node:path";
import { groupByRun, logsInFolder } from "./log-files.js";
import { readLogs, TORN } from "./reader.js";

const OWN_NAME = /^\d{8}T\d{9}Z-(\d+)-/;

/** The files of the runs that ended before `cutoff`. A run goes whole or not at all, so what stays still verifies. */
export async function findOldLogs(folder: string, cutoff: number): Promise<string[]> {
  const old: string[] = [];
  for (const parts of groupByRun(logsInFolder(folder))) {
    const ends = await Promise.all(parts.map(lastWritten));
    if (ends.every((end) => end < cutoff) && !parts.some(isStillOpen)) old.push(...parts);
  }
  return old;
}

/** A copy has a new date, so the records count too. A foreign file that holds more than records is never old. */
async function lastWritten(file: string): Promise<number> {
  let latest = "";
  let isMixed = false;
  await readLogs([file], {
    record: ({ time }) => {
      if (time > latest) latest = time;
    },
    skipped: (why) => {
      isMixed ||= why !== TORN;
    },
    unreadable: () => undefined,
  });
  const { mtimeMs } = statSync(file);
  const isOwn = OWN_NAME.test(path.basename(file));
  if (!isOwn && (isMixed || latest === "")) return Number.POSITIVE_INFINITY;
  return latest === "" ? mtimeMs : Math.min(mtimeMs, Date.parse(latest));
}

/** A server may run for months between two records. Only Linux shows who has a file open. */
function isStillOpen(file: string): boolean {
  const descriptors = `/proc/${OWN_NAME.exec(path.basename(file))?.[1]}/fd`;
  const targetOf = (name: string): string | undefined => {
    try {
      return readlinkSync(path.join(descriptors, name));
    } catch {
      return undefined;
    }
  };
  try {
    return readdirSync(descriptors).map(targetOf).includes(realpathSync(file));
  } catch {
    return false;
  }
}
