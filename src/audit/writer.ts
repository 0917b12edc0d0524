import { closeSync, fstatSync, ftruncateSync, openSync, truncateSync } from "node:fs";
import path from "node:path";
import { makeOutputFolder, uniqueSuffix, writeAll } from "../common/files/write.js";
import { type BaselineInForce, hashLine, type NewRecord } from "./record.js";
import { recordLine } from "./record-size.js";

export interface AuditTarget {
  /** A folder, or `-` for standard error. */
  folder: string;
  fileBytes: number;
  strict: boolean;
  policy: string | null;
  overrides?: string[];
  baselines?: BaselineInForce[];
}

interface OpenPart {
  path: string;
  descriptor: number;
  size: number;
}

/** Writes one hash chain. The gate of each process or thread has its own. */
export class AuditWriter {
  readonly #target: AuditTarget;
  readonly #run = `${new Date().toISOString().replace(/[-:.]/g, "")}-${uniqueSuffix()}`;
  #seq = 0;
  #prev: string | null = null;
  #lost = 0;
  #part = 0;
  #file: OpenPart | undefined;

  constructor(target: AuditTarget) {
    this.#target = target;
  }

  /** Returns once the system holds every record. Throws, with the chain unchanged, when it does not. */
  write(decisions: NewRecord[], target = this.#target): void {
    if (decisions.length === 0) return;
    const { strict, policy, overrides, baselines } = target;
    const shared = JSON.stringify({
      time: new Date().toISOString(),
      v: 1,
      run: this.#run,
      strict,
      policy,
      overrides,
      baselines,
    }).slice(1, -1);
    let seq = this.#seq;
    let prev = this.#prev;
    const lines = decisions.map((decision, index) => {
      const level = decision.decision === "allow" ? "info" : "warn";
      const link = `"seq":${++seq},"prev":${prev && `"${prev}"`}${index === 0 && this.#lost ? `,"lost":${this.#lost}` : ""}`;
      const line = recordLine(`{"level":"${level}",${shared},${link},${JSON.stringify(decision).slice(1)}`);
      prev = hashLine(line);
      return line;
    });
    // This ends the last line. To add a line break after the join would copy the whole batch once more.
    lines.push("");
    try {
      this.#append(Buffer.from(lines.join("\n")));
    } catch (error) {
      this.#lost += decisions.length;
      throw error;
    }
    this.#seq = seq;
    this.#prev = prev;
    this.#lost = 0;
  }

  #append(bytes: Buffer): void {
    const { folder, fileBytes } = this.#target;
    if (folder === "-") {
      writeAll(2, bytes);
      return;
    }
    const isFull = this.#file && this.#file.size > 0 && this.#file.size + bytes.length > fileBytes;
    // Writing to a file that was deleted would succeed, and keep nothing.
    if (this.#file && (isFull || fstatSync(this.#file.descriptor).nlink === 0)) {
      closeSync(this.#file.descriptor);
      this.#file = undefined;
    }
    this.#file ??= this.#openNextPart();
    const file = this.#file;
    try {
      writeAll(file.descriptor, bytes);
      file.size += bytes.length;
    } catch (error) {
      // Half a batch would say that modules were admitted which then never ran.
      // Windows does not shorten a file through a descriptor that appends.
      if (process.platform === "win32") truncateSync(file.path, file.size);
      else ftruncateSync(file.descriptor, file.size);
      throw error;
    }
  }

  #openNextPart(): OpenPart {
    makeOutputFolder(this.#target.folder);
    const name = `${this.#run}.${String(this.#part + 1).padStart(4, "0")}.jsonl`;
    const file = path.join(this.#target.folder, name);
    const descriptor = openSync(file, "ax", 0o640);
    this.#part++;
    return { path: file, descriptor, size: 0 };
  }
}
