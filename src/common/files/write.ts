import {
  closeSync,
  existsSync,
  fchmodSync,
  fsyncSync,
  mkdirSync,
  openSync,
  renameSync,
  rmSync,
  writeFileSync,
  writeSync,
} from "node:fs";
import path from "node:path";
import { systemCodeOf } from "../messages/problem.js";

export function sleepSync(milliseconds: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds);
}

/** Writes all of `data`, even to a pipe that is full for the moment. */
export function writeAll(descriptor: number, data: string | Uint8Array): void {
  const bytes = typeof data === "string" ? Buffer.from(data) : data;
  for (let done = 0; done < bytes.length; ) {
    try {
      done += writeSync(descriptor, bytes, done);
    } catch (error) {
      if (systemCodeOf(error) !== "EAGAIN") throw error;
      sleepSync(1);
    }
  }
}

export function uniqueSuffix(): string {
  return `${process.pid}-${Math.random().toString(36).slice(2, 10)}`;
}

/** Readers see the old file or the new one, never a part. `durable` also survives a power cut. */
export function writeAtomically(
  file: string,
  data: string | Uint8Array,
  options: { mode?: number; durable?: boolean } = {},
): void {
  const temporary = `${file}.${uniqueSuffix()}.tmp`;
  const descriptor = openSync(temporary, "wx");
  try {
    try {
      if (options.mode !== undefined) fchmodSync(descriptor, options.mode);
      writeAll(descriptor, data);
      if (options.durable) fsyncSync(descriptor);
    } finally {
      closeSync(descriptor);
    }
    renameSync(temporary, file);
  } catch (error) {
    rmSync(temporary, { force: true });
    throw error;
  }
}

/** Makes a folder for extmod's own output. A `.extmod` folder made on the way is hidden from git. */
export function makeOutputFolder(folder: string): void {
  const parts = folder.split(path.sep);
  const home = parts.slice(0, parts.lastIndexOf(".extmod") + 1).join(path.sep);
  const isNew = home !== "" && !existsSync(home);
  mkdirSync(folder, { recursive: true });
  if (isNew) writeFileSync(path.join(home, ".gitignore"), "*\n");
}
