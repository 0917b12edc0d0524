import {
  closeSync,
  existsSync,
  fchmodSync,
  fsyncSync,
  mkdirSync,
  mkdtempSync,
  openSync,
  readdirSync,
  realpathSync,
  renameSync,
  rmSync,
  unlinkSync,
  writeFileSync,
  writeSync,
} from "node:fs";
import path from "node:path";
import { systemCodeOf } from "../messages/problem.js";

/** What Windows answers while a reader or a scanner has a file open, or while its removal is pending. */
const HELD_CODES = ["EPERM", "EACCES", "EBUSY"];
/** The pauses double up to this, and add up to about a second. */
const LONGEST_PAUSE_MS = 512;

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

export function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return systemCodeOf(error) !== "ESRCH";
  }
}

/** Tries `change` again for a while on Windows, where a file that is open elsewhere may refuse it. */
export function retryWhileHeld(change: () => void): void {
  for (let pause = 1; ; pause *= 2) {
    try {
      change();
      return;
    } catch (error) {
      const mayPass = process.platform === "win32" && HELD_CODES.includes(systemCodeOf(error) ?? "");
      if (!mayPass || pause > LONGEST_PAUSE_MS) throw error;
      sleepSync(pause);
    }
  }
}

/** A file that is gone already is no error. */
export function removeFile(file: string): void {
  try {
    retryWhileHeld(() => unlinkSync(file));
  } catch (error) {
    if (systemCodeOf(error) !== "ENOENT") throw error;
  }
}

/** For a working file, whose removal must not hide how the work itself ended. */
export function discardFile(file: string): void {
  try {
    removeFile(file);
  } catch {
    // Nothing reads a temporary file, and a lock that is left counts as abandoned.
  }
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
    retryWhileHeld(() => renameSync(temporary, file));
  } catch (error) {
    discardFile(temporary);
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

/** A folder that only this user can write, and that goes when the process ends. */
export function makePassingFolder(prefix: string): string {
  const { tmpdir } = process.getBuiltinModule("node:os");
  const folder = realpathSync.native(mkdtempSync(path.join(tmpdir(), prefix)));
  process.on("exit", () => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** A folder that is not there has no names. Throws when it is there and cannot be listed. */
export function namesIn(folder: string): string[] {
  try {
    return readdirSync(folder);
  } catch (error) {
    if (["ENOENT", "ENOTDIR"].includes(systemCodeOf(error) ?? "")) return [];
    throw error;
  }
}
