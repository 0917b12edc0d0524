import { readFileSync, statSync, utimesSync, writeFileSync } from "node:fs";
import { hostname } from "node:os";
import { messageOf, Problem, systemCodeOf } from "../messages/problem.js";
import { followLink } from "./paths.js";
import {
  discardFile,
  isRunning,
  removeFile,
  retryWhileHeld,
  sleepSync,
  uniqueSuffix,
  writeAtomically,
} from "./write.js";

const WAIT_MS = 60_000;
/** An edit holds the lock for milliseconds, so one this old has lost its owner. */
const ABANDONED_MS = 30_000;
/** The owner's name is written just after the lock is made. */
const UNNAMED_MS = 2_000;

/**
 * Replaces a file with what `change` returns, or leaves it when that is undefined. `change` runs
 * under a lock and reads the file itself, so two edits at once both take effect.
 */
export function editFile(file: string, change: () => Uint8Array | undefined): void {
  const target = followLink(file);
  try {
    const lock = lockFile(target);
    try {
      const bytes = change();
      const mode = statSync(target, { throwIfNoEntry: false })?.mode;
      if (bytes) writeAtomically(target, bytes, { mode, durable: true });
    } finally {
      lock.release();
    }
  } catch (error) {
    if (!(error instanceof Error && "syscall" in error)) throw error;
    throw new Problem(
      `Cannot write ${file}: ${messageOf(error)}. It is unchanged; check the folder's permissions and free space.`,
    );
  }
}

export interface FileLock {
  /** Keeps it from counting as abandoned. False when another process has taken it for that. */
  renew(): boolean;
  release(): void;
}

/** Waits until no other process is changing `file`. */
export function lockFile(file: string): FileLock {
  const lock = `${file}.editing`;
  const owner = ownerName();
  acquire(lock, owner);
  const isOwn = (): boolean => {
    try {
      return readFileSync(lock, "utf8") === owner;
    } catch {
      return false;
    }
  };
  return {
    renew() {
      try {
        if (!isOwn()) return false;
        utimesSync(lock, new Date(), new Date());
        return true;
      } catch {
        return false;
      }
    },
    release() {
      if (isOwn()) discardFile(lock);
    },
  };
}

const ownerName = (): string => `${uniqueSuffix()} ${hostname()}`;

function acquire(lock: string, owner: string): void {
  const deadline = Date.now() + WAIT_MS;
  while (!create(lock, owner)) {
    if (Date.now() > deadline)
      throw new Problem(`Another process holds ${lock}. If none is running, delete that file.`);
    if (isAbandoned(lock)) breakLock(lock);
    sleepSync(2 + Math.random() * 10);
  }
}

function create(lock: string, owner: string): boolean {
  try {
    retryWhileHeld(() => writeFileSync(lock, owner, { flag: "wx" }));
    return true;
  } catch (error) {
    if (systemCodeOf(error) === "EEXIST") return false;
    if (systemCodeOf(error) === "ENOSPC") discardFile(lock);
    throw error;
  }
}

/** Only one waiter may break a lock: a second would remove the lock that the first had just taken. */
function breakLock(lock: string): void {
  const guard = `${lock}.breaking`;
  if (create(guard, ownerName())) {
    if (isAbandoned(lock)) removeFile(lock);
    removeFile(guard);
  } else if (isAbandoned(guard)) {
    removeFile(guard);
  }
}

function isAbandoned(lock: string): boolean {
  try {
    const owner = readFileSync(lock, "utf8");
    const age = Date.now() - statSync(lock).mtimeMs;
    if (age > (owner === "" ? UNNAMED_MS : ABANDONED_MS)) return true;
    if (!owner.endsWith(` ${hostname()}`) || isRunning(Number.parseInt(owner, 10))) return false;
    // The owner may have let go and exited since the first read.
    return readFileSync(lock, "utf8") === owner;
  } catch {
    return false;
  }
}
