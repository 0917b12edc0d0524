import type { AuditRecord } from "./record.js";

export interface PinoEntry {
  level: "info" | "warn";
  message: string;
  /** pino writes a `level` and a `time` of its own, so the record's time is in `decidedAt`. */
  fields: Omit<AuditRecord, "level" | "time"> & { decidedAt: string };
}

export const levelOf = ({ decision }: Pick<AuditRecord, "decision">): PinoEntry["level"] =>
  decision === "allow" ? "info" : "warn";

/** The lines that the log's writer made, each ending in a line break. */
export function linesOf(text: string): string[] {
  return text.split("\n").slice(0, -1);
}

/** One line of the audit log, as `logTo()` and `--audit-transport` give it to pino. */
export function pinoEntryOf(line: string): PinoEntry {
  const { level: _, time, ...record }: AuditRecord = JSON.parse(line);
  const { decision, url, code, kind } = record;
  const refused = kind === "sandbox" ? "ended the sandbox of" : "denied";
  return {
    level: levelOf(record),
    message: decision === "allow" ? `extmod allowed ${url}` : `extmod ${refused} ${url} with ${code}`,
    fields: { decidedAt: time, ...record },
  };
}
