import { existsSync, readdirSync, readFileSync, readlinkSync, realpathSync, statSync } from "node:fs";
import path from "node:path";
import { removeFile } from "../common/files/write.js";
import { groupByRun, logsInFolder, OWN_NAME, runOf } from "./log-files.js";
import { NOTE_ENDING, NOTE_START, writePruneNote } from "./prune-note.js";
import { readLogs, TORN } from "./reader.js";

/** What is to be deleted of one run. */
export interface OldLogs {
  files: string[];
  /** Set when the run goes on after those files: the last line in them. */
  lastLine?: string;
}

interface Options {
  /** A file that was changed since the cutoff is not read, and counts as new. That is quick, and wrong for a copy. */
  goesByFileDate?: true;
}

/** The files that were last written before `cutoff`: all of a run that has ended, and the first of any other. */
export async function findOldLogs(folder: string, cutoff: number, options: Options = {}): Promise<OldLogs[]> {
  const found: OldLogs[] = [];
  for (const files of groupByRun(logsInFolder(folder))) {
    // A note that is alone goes by its own date.
    const parts = files.filter((file) => files.length === 1 || !file.endsWith(NOTE_ENDING));
    const old: OldLogs = { files: [] };
    for (const file of parts) {
      const end = await endIfOld(file, cutoff, options);
      if (!end || (file === parts.at(-1) && isStillOpen(file))) break;
      old.files.push(file);
      old.lastLine = end.lastLine ?? old.lastLine;
    }
    if (old.files.length === parts.length)
      found.push({ files: files.filter((file) => parts.includes(file) || holdsOnlyNotes(file)) });
    else if (old.lastLine !== undefined) found.push(old);
  }
  return found;
}

/** The note comes first and the oldest file next, so what a kill leaves behind still verifies. */
export function pruneLogs(runs: OldLogs[]): void {
  for (const { files, lastLine } of runs) {
    if (lastLine !== undefined) writePruneNote(runOf(files[0] as string), lastLine);
    // A run that goes whole has no note, and is cut from its end.
    for (const file of lastLine === undefined ? files.toReversed() : files) removeFile(file);
  }
}

/** A copy has a new date, so the records count too. A foreign file that holds more than bare records is never old. */
async function endIfOld(
  file: string,
  cutoff: number,
  { goesByFileDate }: Options,
): Promise<{ lastLine?: string } | undefined> {
  const stats = statSync(file, { throwIfNoEntry: false });
  const isOwn = OWN_NAME.test(path.basename(file));
  if (!stats || (goesByFileDate && (stats.mtimeMs >= cutoff || !isOwn))) return undefined;
  let latest = "";
  let lastLine: string | undefined;
  let isMixed = false;
  let isUnreadable = false;
  await readLogs([file], {
    record: ({ time }, text, { isWrapped = false }) => {
      if (time > latest) latest = time;
      lastLine = text;
      isMixed ||= isWrapped;
    },
    skipped: (why) => {
      isMixed ||= why !== TORN;
    },
    unreadable: () => {
      isUnreadable = true;
    },
  });
  // Its last line is unknown, so no note could cover it. Another prune may have just deleted it.
  if (isUnreadable) return undefined;
  if (!isOwn && (isMixed || latest === "")) return undefined;
  const lastWritten = latest === "" ? stats.mtimeMs : Math.min(stats.mtimeMs, Date.parse(latest));
  return lastWritten < cutoff ? { lastLine } : undefined;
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

/** Someone's export may have a note's name by chance. */
function holdsOnlyNotes(file: string): boolean {
  return existsSync(file) && readFileSync(file, "utf8").startsWith(NOTE_START);
}
