import { existsSync, statSync } from "node:fs";
import { findLogs, STANDARD_INPUT } from "../../audit/log-files.js";
import { FOREIGN, isDamage, type LogVisitor } from "../../audit/reader.js";
import type { Log } from "../../common/messages/log.js";
import { Problem, usageProblem } from "../../common/messages/problem.js";
import { shortPath } from "../../common/relative-paths.js";
import { parseSpan } from "../../common/time-span.js";
import type { Context } from "../context.js";

/** A program's own output must not push a damaged record off the list. */
const MOST_SHOWN = { foreign: 3, other: 10 };

export function auditFolder(context: Context): string {
  const { auditDir } = context.options;
  if (auditDir === STANDARD_INPUT)
    throw usageProblem(
      "The audit log goes to standard error, so there is no folder to read. Name a file, or - for standard input.",
    );
  if (auditDir === undefined) return context.setup.settings.auditDir;
  context.optionalSetup();
  if (!statSync(auditDir, { throwIfNoEntry: false })?.isDirectory())
    throw new Problem(`There is no folder ${shortPath(auditDir)}. Check --audit-dir.`);
  return auditDir;
}

/** The named logs, or else those in the audit folder. Logs from elsewhere need no policy. */
export function logsNamedBy(context: Context, names: string[], onIgnored?: (file: string) => void): string[] {
  if (names.length === 0)
    return findLogs(
      [auditFolder(context)].filter((folder) => existsSync(folder)),
      onIgnored,
    );
  context.optionalSetup();
  return findLogs(names, onIgnored);
}

export function nameOfLog(file: string): string {
  return file === STANDARD_INPUT ? "standard input" : shortPath(file);
}

/** Warns of what cannot be read. A file that is cut off fails the command after the rest is shown, and a damaged or over-long line fails one that `isCheck`. */
export function logProblems(log: Log, isCheck = false): Omit<LogVisitor, "record"> {
  const counts = { foreign: 0, other: 0 };
  return {
    skipped(why, { file, line }) {
      if (isCheck && isDamage(why)) process.exitCode = 1;
      const kind = why === FOREIGN ? "foreign" : "other";
      const skips = ++counts[kind];
      if (skips <= MOST_SHOWN[kind]) log.write("warn", `${nameOfLog(file)}:${line}: skipped ${why}.`);
      else if (skips === MOST_SHOWN[kind] + 1)
        log.write("warn", "More such lines are skipped, and not listed.");
    },
    unreadable(why, file) {
      log.write("warn", `${nameOfLog(file)} cannot be read to its end (${why}). Everything else is read.`);
      process.exitCode = 1;
    },
  };
}

/** A date, or a time span that is counted back from now. */
export function parseMoment(text: string, flag: string): number {
  const span = parseSpan(text, flag);
  const day = /^\d{4}-\d\d-\d\d/.exec(text.trim())?.[0];
  const moment = span === undefined ? (day ? Date.parse(text.trim()) : Number.NaN) : Date.now() - span;
  // Date.parse would read 30 February as a day in March.
  if (Number.isNaN(moment) || (day && new Date(day).toISOString().slice(0, 10) !== day)) {
    throw usageProblem(
      `${flag} takes a date such as 2030-01-31 or 2030-01-31T12:00Z, or a span such as 2h or 30d, not "${text}".`,
    );
  }
  return moment;
}
