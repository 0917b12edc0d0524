import { uniqueSuffix } from "../common/files/write.js";
import { levelOf } from "./pino-entry.js";
import { type AuditRecord, hashLine, type NewRecord } from "./record.js";
import { recordLine } from "./record-size.js";

/** What every record under one policy says. */
export type SharedFields = Pick<AuditRecord, "strict" | "policy" | "overrides" | "baselines" | "labels">;

/** Makes the lines of one hash chain. The gate of each process or thread has its own. */
export class AuditWriter {
  readonly run = `${new Date().toISOString().replace(/[-:.]/g, "")}-${uniqueSuffix()}`;
  #seq = 0;
  #prev: string | null = null;
  #lost = 0;

  /** Gives the text that `save` has taken. When that throws, so does this, and the chain is unchanged. */
  write(decisions: NewRecord[], fields: SharedFields, save?: (text: string) => void): string {
    const shared = JSON.stringify({ time: new Date().toISOString(), v: 1, run: this.run, ...fields }).slice(
      1,
      -1,
    );
    let seq = this.#seq;
    let prev = this.#prev;
    const lines = decisions.map((decision, index) => {
      const link = `"seq":${++seq},"prev":${prev && `"${prev}"`}${index === 0 && this.#lost ? `,"lost":${this.#lost}` : ""}`;
      const line = recordLine(
        `{"level":"${levelOf(decision)}",${shared},${link},${JSON.stringify(decision).slice(1)}`,
      );
      prev = hashLine(line);
      return line;
    });
    // This ends the last line. To add a line break after the join would copy the whole batch once more.
    lines.push("");
    const text = lines.join("\n");
    try {
      save?.(text);
    } catch (error) {
      this.#lost += decisions.length;
      throw error;
    }
    this.#seq = seq;
    this.#prev = prev;
    this.#lost = 0;
    return text;
  }
}
