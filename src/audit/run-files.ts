import { closeSync, fstatSync, ftruncateSync, openSync, truncateSync } from "node:fs";
import path from "node:path";
import { DAY_MS } from "../common/async/timers.js";
import { makeOutputFolder, writeAll } from "../common/files/write.js";
import { writePruneNote } from "./prune-note.js";

interface OpenPart {
  path: string;
  descriptor: number;
  size: number;
  openedAt: number;
}

/** The numbered files that hold one run's records. */
export class RunFiles {
  readonly #folder: string;
  readonly #run: string;
  readonly #fileBytes: number;
  #part = 0;
  #file: OpenPart | undefined;
  #last: { text: string; at: number } | undefined;

  /** `folder` is `-` for standard error. */
  constructor(folder: string, run: string, fileBytes: number) {
    this.#folder = folder;
    this.#run = path.join(folder, run);
    this.#fileBytes = fileBytes;
  }

  /** Returns once the system holds all of `text`. Throws, with none of it kept, when it does not. */
  append(text: string): void {
    const bytes = Buffer.from(text);
    if (this.#folder === "-") {
      writeAll(2, bytes);
      return;
    }
    const now = Date.now();
    if (this.#file) this.#closeIfDone(this.#file, bytes.length, now);
    this.#file ??= this.#openNextPart(now);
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
    this.#last = { text, at: now };
  }

  #closeIfDone({ descriptor, size, openedAt }: OpenPart, more: number, now: number): void {
    // Writing to a file that was deleted would succeed, and keep nothing.
    const isDeleted = fstatSync(descriptor).nlink === 0;
    // A file is pruned whole, so none is written to for more than a day.
    const isFull = size > 0 && (size + more > this.#fileBytes || now - openedAt >= DAY_MS);
    // `audit prune` takes a quiet run for one that has ended, where it cannot see this process.
    if (isDeleted && this.#last && now - this.#last.at >= DAY_MS) {
      makeOutputFolder(this.#folder);
      writePruneNote(this.#run, this.#last.text.split("\n").at(-2) as string);
    }
    if (!isDeleted && !isFull) return;
    closeSync(descriptor);
    this.#file = undefined;
  }

  #openNextPart(openedAt: number): OpenPart {
    makeOutputFolder(this.#folder);
    const file = `${this.#run}.${String(this.#part + 1).padStart(4, "0")}.jsonl`;
    const descriptor = openSync(file, "ax", 0o640);
    this.#part++;
    return { path: file, descriptor, size: 0, openedAt };
  }
}
