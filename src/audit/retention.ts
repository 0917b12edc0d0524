import type { Log } from "../common/messages/log.js";
import { messageOf } from "../common/messages/problem.js";
import { findOldLogs, pruneLogs } from "./prune.js";

/** Late enough to cost a start nothing. */
const FIRST_MS = 1000;
const LONGEST_PAUSE_MS = 60 * 60 * 1000;

/** `--audit-retention`: does what `audit prune` does, for as long as the process lives. It never keeps that alive. */
export function keepPruning(folder: string, retentionMs: number, log: Log): void {
  const prune = async (): Promise<void> => {
    try {
      pruneLogs(await findOldLogs(folder, Date.now() - retentionMs, { goesByFileDate: true }));
    } catch (error) {
      log.warn(`Old audit logs in ${folder} cannot be deleted (${messageOf(error)}). Check its permissions.`);
    }
    setTimeout(prune, Math.max(FIRST_MS, Math.min(retentionMs, LONGEST_PAUSE_MS))).unref();
  };
  setTimeout(prune, FIRST_MS).unref();
}
