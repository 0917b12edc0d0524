// The record from which a change to several files is undone, if its process dies half way.

import { hash } from "node:crypto";
import {
  copyFileSync,
  existsSync,
  lstatSync,
  readFileSync,
  renameSync,
  rmdirSync,
  rmSync,
  statSync,
} from "node:fs";
import path from "node:path";
import { Problem, systemCodeOf } from "../messages/problem.js";
import { shortPath } from "../relative-paths.js";
import { lockFile } from "./edit-file.js";
import { followLink, journalFolderOf } from "./paths.js";
import { removeFile, retryWhileHeld } from "./write.js";

export interface Journal {
  version: 1;
  /** The inode of the journal's folder. A journal that came with a clone or an archive cannot know it. */
  inode: string;
  /** Each file by its path from the journal's folder, with the hash of its new content. A deleted file has none. */
  files: { path: string; after?: string }[];
  /** The folders that the change makes, from the innermost. */
  folders: string[];
}

/** Beside it, the file at index N has its new content in `N.new`, and its old in `N.old`. */
export const JOURNAL = "journal.json";

export const inodeOf = (folder: string): string => String(statSync(folder, { bigint: true }).ino);

export const hashOf = (bytes: Uint8Array): string => hash("sha256", bytes);

export function contentOf(file: string): Buffer | undefined {
  return statSync(file, { throwIfNoEntry: false })?.isFile() ? readFileSync(file) : undefined;
}

export function moveFile(from: string, to: string): void {
  try {
    retryWhileHeld(() => renameSync(from, to));
  } catch (error) {
    // A vendor folder may be on another disk.
    if (systemCodeOf(error) !== "EXDEV") throw error;
    copyFileSync(from, `${to}.tmp`);
    renameSync(`${to}.tmp`, to);
  }
}

export function removeIfEmpty(folder: string): boolean {
  try {
    rmdirSync(folder);
    return true;
  } catch {
    return false;
  }
}

function readJournal(folder: string): Journal {
  try {
    const journal: Journal = JSON.parse(readFileSync(path.join(folder, JOURNAL), "utf8"));
    if (journal.version === 1 && journal.inode === inodeOf(folder)) return journal;
  } catch {
    // It is reported below.
  }
  throw new Problem(
    `${shortPath(folder)} is left from an interrupted command, but it is damaged or was copied from elsewhere, so extmod does not use it. Restore the project's files from version control, and delete that folder.`,
  );
}

/** Puts back each file that the change has replaced, and that nobody has edited since. The caller holds the lock. */
export function undoChange(folder: string): boolean {
  const hasBegun = existsSync(path.join(folder, JOURNAL));
  const { files = [], folders = [] } = hasBegun ? readJournal(folder) : {};
  for (const [index, { path: relative, after }] of files.entries()) {
    const [file, old] = [path.resolve(folder, relative), path.join(folder, `${index}.old`)];
    const now = contentOf(file);
    if ((now && hashOf(now)) !== after) continue;
    // The old content is copied, so that this can be interrupted and run again too.
    if (existsSync(old)) {
      copyFileSync(old, `${old}.copy`);
      moveFile(`${old}.copy`, file);
    } else removeFile(file);
  }
  for (const made of folders) removeIfEmpty(path.resolve(folder, made));
  removeFile(path.join(folder, JOURNAL));
  try {
    rmSync(folder, { recursive: true, force: true });
  } catch {
    // Without its journal the folder means nothing, and the next command tries again.
  }
  return hasBegun;
}

/** Waits for a change that is being written, and undoes one that was interrupted. Gives a sentence if it did. */
export function undoInterrupted(policyFile: string): string | undefined {
  const folder = journalFolderOf(policyFile);
  if (!lstatSync(folder, { throwIfNoEntry: false })?.isDirectory()) return undefined;
  const lock = lockFile(followLink(policyFile));
  try {
    return undoChange(folder)
      ? "A command was interrupted while it wrote the project's files. They are now as they were before it, so run it again."
      : undefined;
  } finally {
    lock.release();
  }
}
