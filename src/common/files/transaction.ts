import { spawn } from "node:child_process";
import { copyFileSync, existsSync, mkdirSync, statSync, writeFileSync } from "node:fs";
import path from "node:path";
import { messageOf, Problem } from "../messages/problem.js";
import { isInside, shortPath } from "../relative-paths.js";
import { lockFile } from "./edit-file.js";
import {
  contentOf,
  hashOf,
  inodeOf,
  JOURNAL,
  type Journal,
  moveFile,
  removeIfEmpty,
  undoChange,
} from "./journal.js";
import { distFile, foldersUpFrom, followLink, journalFolderOf } from "./paths.js";
import { removeFile, writeAtomically } from "./write.js";

interface Staged {
  before: Buffer | undefined;
  after: Buffer | undefined;
  /** The folders that a deletion leaves empty go too, as far up as this one. */
  top?: string;
}

const isSame = (a: Buffer | undefined, b: Buffer | undefined): boolean => (a && b ? a.equals(b) : a === b);

/** Its input ends only when this process dies. */
const WATCHER = 'process.stdin.resume().on("end", () => require(process.argv[1]).undoFor(process.argv[2]))';

/** Changes to a project's files, which are held in memory, and then written all or not at all. */
export class Transaction {
  readonly #policyFile: string;
  readonly #staged = new Map<string, Staged>();

  constructor(policyFile: string) {
    this.#policyFile = policyFile;
  }

  /** The file as it will be. The commit fails if someone else has changed it by then. */
  read(file: string): Buffer | undefined {
    return this.#stage(file).after;
  }

  /** As `read`, for a file that may change meanwhile, unless it is then written. */
  peek(file: string): Buffer | undefined {
    return this.#staged.has(file) ? this.read(file) : contentOf(file);
  }

  write(file: string, data: string | Uint8Array): void {
    this.#stage(file).after = Buffer.from(data);
  }

  remove(file: string, top?: string): void {
    Object.assign(this.#stage(file), { after: undefined, top });
  }

  /** The files whose content would change, each with the new one. */
  get changed(): Map<string, Buffer | undefined> {
    const changed = [...this.#staged].filter(([, { before, after }]) => !isSame(before, after));
    return new Map(changed.map(([file, { after }]) => [file, after]));
  }

  commit(): void {
    const files = [...this.changed.keys()];
    if (files.length === 0) return;
    const folder = journalFolderOf(this.#policyFile);
    // In a session of its own, so that neither Ctrl-C nor a kill of the process group reaches it.
    const watcher = spawn(process.execPath, ["-e", WATCHER, distFile("undo.cjs"), this.#policyFile], {
      detached: true,
      windowsHide: true,
      stdio: ["pipe", "ignore", "inherit"],
      env: { ...process.env, NODE_OPTIONS: "" },
    });
    // Without it, the next command undoes the change.
    watcher.on("error", () => undefined);
    try {
      this.#writeUnderLock(folder, files);
    } finally {
      watcher.kill("SIGKILL");
    }
    for (const file of files) removeEmptyAbove(file, this.#stage(file).top);
  }

  #stage(file: string): Staged {
    let staged = this.#staged.get(file);
    if (!staged) {
      const before = contentOf(file);
      staged = { before, after: before };
      this.#staged.set(file, staged);
    }
    return staged;
  }

  #writeUnderLock(folder: string, files: string[]): void {
    const lock = lockFile(followLink(this.#policyFile));
    try {
      undoChange(folder);
      for (const [file, { before }] of this.#staged)
        if (!isSame(before, contentOf(file)))
          throw new Problem(
            `${shortPath(file)} changed while this command ran, so nothing was written. Run it again.`,
          );
      this.#writeJournal(folder, files, () => lock.renew());
      for (const [index, file] of files.entries()) {
        if (!this.#stage(file).after) removeFile(file);
        else {
          mkdirSync(path.dirname(file), { recursive: true });
          moveFile(path.join(folder, `${index}.new`), file);
        }
      }
      // With the journal gone, the change stands.
      removeFile(path.join(folder, JOURNAL));
    } catch (error) {
      if (!(error instanceof Error && "syscall" in error)) throw error;
      throw new Problem(
        `Cannot write the project's files: ${messageOf(error)}. None of them is changed. Check the permissions and the free space.`,
      );
    } finally {
      try {
        undoChange(folder);
      } finally {
        lock.release();
      }
    }
  }

  #writeJournal(folder: string, files: string[], renewLock: () => void): void {
    mkdirSync(folder);
    writeFileSync(path.join(folder, ".gitignore"), "*\n");
    const folders = new Set<string>();
    for (const [index, file] of files.entries()) {
      const { before, after } = this.#stage(file);
      const mode = before && statSync(file).mode;
      if (before) copyFileSync(file, path.join(folder, `${index}.old`));
      if (after)
        writeAtomically(path.join(folder, `${index}.new`), after, { mode, durable: before !== undefined });
      for (const above of foldersUpFrom(path.dirname(file))) {
        if (existsSync(above)) break;
        folders.add(above);
      }
      renewLock();
    }
    const journal: Journal = {
      version: 1,
      inode: inodeOf(folder),
      files: files.map((file) => {
        const { after } = this.#stage(file);
        return { path: path.relative(folder, file), after: after && hashOf(after) };
      }),
      folders: [...folders].sort((a, b) => b.length - a.length).map((made) => path.relative(folder, made)),
    };
    writeAtomically(path.join(folder, JOURNAL), JSON.stringify(journal), { durable: true });
  }
}

/** Removes the folders that a deleted file has left empty, as far up as `top`. */
export function removeEmptyAbove(file: string, top: string | undefined): void {
  for (const above of foldersUpFrom(path.dirname(file)))
    if (top === undefined || !isInside(top, above) || !removeIfEmpty(above)) return;
}
