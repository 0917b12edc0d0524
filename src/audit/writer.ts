import { closeSync, fstatSync, ftruncateSync, openSync, truncateSync } from "node:fs";
import path from "node:path";
import pino, { type Logger } from "pino";
import { makeOutputFolder, uniqueSuffix, writeAll } from "../common/files/write.js";
import { printable } from "../common/messages/printable.js";
import { type Decision, hashLine } from "./record.js";

export interface AuditTarget {
  /** A folder, or `-` for standard error. */
  folder: string;
  fileBytes: number;
  strict: boolean;
  policy: string | null;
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
  readonly #logger: Logger;
  #child: { verdict: Partial<Decision>; logger: Logger } | undefined;
  #line = "";
  #time = "";
  #seq = 0;
  #prev: string | null = null;
  #lost = 0;
  #part = 0;
  #file: OpenPart | undefined;

  constructor(target: AuditTarget) {
    this.#target = target;
    const capture = {
      write: (line: string): void => {
        this.#line = line;
      },
    };
    const options = {
      base: { v: 1, run: this.#run, strict: target.strict, policy: target.policy },
      timestamp: () => this.#time,
      formatters: { level: (level: string) => ({ level }) },
    };
    this.#logger = pino(options, capture);
  }

  /** Returns once the system holds every record. Throws, with the chain unchanged, when it does not. */
  write(decisions: Decision[]): void {
    if (decisions.length === 0) return;
    this.#time = `,"time":"${new Date().toISOString()}"`;
    let seq = this.#seq;
    let prev = this.#prev;
    let lost = this.#lost || undefined;
    const lines: string[] = [];
    for (const decision of decisions) {
      const {
        url,
        parent,
        rule,
        integrity,
        imports,
        redirect,
        hint,
        chain,
        status,
        dynamic,
        signatures,
        sequence,
        isolated,
        grants,
      } = decision;
      const record = { seq: ++seq, prev, url, parent, rule, integrity, imports };
      // pino looks at every key, and few records have any of these.
      if ((redirect ?? hint ?? chain ?? status ?? dynamic ?? signatures ?? sequence ?? lost) !== undefined)
        Object.assign(record, { redirect, hint, chain, status, dynamic, signatures, sequence, lost });
      if (isolated) Object.assign(record, { isolated, grants });
      this.#loggerFor(decision)[decision.decision === "allow" ? "info" : "warn"](record);
      const line = printable(this.#line.trimEnd());
      prev = hashLine(line);
      lost = undefined;
      lines.push(line);
    }
    try {
      this.#append(Buffer.from(`${lines.join("\n")}\n`));
    } catch (error) {
      this.#lost += decisions.length;
      throw error;
    }
    this.#seq = seq;
    this.#prev = prev;
    this.#lost = 0;
  }

  /** The modules of a graph mostly share a verdict, and a child logger writes that out only once. */
  #loggerFor({ decision, code, reason, signer, source, kind, pinned, wouldDeny }: Decision): Logger {
    const last = this.#child?.verdict;
    const isSame =
      last?.reason === reason &&
      last.decision === decision &&
      last.code === code &&
      last.signer === signer &&
      last.source === source &&
      last.kind === kind &&
      last.pinned === pinned &&
      last.wouldDeny === wouldDeny;
    if (!this.#child || !isSame) {
      const verdict = { decision, code, reason, signer, source, kind, pinned, wouldDeny };
      this.#child = { verdict, logger: this.#logger.child(verdict) };
    }
    return this.#child.logger;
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
