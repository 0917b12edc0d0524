// Reads the two policies to compare, each with its baseline files and its keys: from the disk, or from a git commit.

import { spawnSync } from "node:child_process";
import { existsSync, realpathSync } from "node:fs";
import path from "node:path";
import { readUserFile } from "../../common/files/text-file.js";
import { Problem } from "../../common/messages/problem.js";
import { isInside, shortPath } from "../../common/relative-paths.js";
import {
  type BaselineDocument,
  emptyDocument,
  type PolicyDocument,
  signerFilesOf,
} from "../../core/policy/document.js";
import type { LayerSource } from "../../core/policy/layer.js";
import type { BaselineSource, PolicySource } from "../../core/policy/source.js";
import { BASELINE_FILE, isBaseline, toBaselineSource, withBaselineFiles } from "../../policy/baselines.js";
import { PROJECT_FILE, parsePolicy, policySizeLimit } from "../../policy/load.js";

/** The files of one version. */
export interface Tree {
  /** Undefined when there is no such file. */
  read(file: string): Uint8Array | undefined;
  nameOf(file: string): string;
}

export const DISK: Tree = {
  read: (file) => (existsSync(file) ? readUserFile(file, "the file", policySizeLimit()) : undefined),
  nameOf: shortPath,
};

/** For a copy of an old policy that lies elsewhere: a file that is not beside it is read from beside the new one. */
export function copyOf(folder: string, original: string, onBorrow: (file: string) => void): Tree {
  return {
    nameOf: shortPath,
    read(file) {
      const borrowed = path.resolve(original, path.relative(folder, file));
      if (existsSync(file) || !existsSync(borrowed)) return DISK.read(file);
      onBorrow(borrowed);
      return DISK.read(borrowed);
    },
  };
}

/** The files as they are in a commit. One outside the repository is read from the disk. */
export function commitOf(ref: string, folder: string): Tree {
  const git = (cwd: string, words: string[], input?: string): Buffer | undefined => {
    const { error, status, stdout } = spawnSync("git", words, {
      cwd,
      input,
      maxBuffer: 2 * policySizeLimit().value,
    });
    if (error)
      throw new Problem(
        `--base needs git, which failed: ${error.message}. Install it, or name the old policy's file.`,
      );
    return status === 0 ? stdout : undefined;
  };
  const top = git(folder, ["rev-parse", "--show-toplevel"])?.toString().trim();
  if (!top)
    throw new Problem(
      `--base needs a git repository, and git finds none at ${folder}. Name the old policy's file instead.`,
    );
  const root = realpathSync.native(top);
  const commit = git(root, ["rev-parse", "--verify", "--end-of-options", `${ref}^{commit}`])
    ?.toString()
    .trim();
  if (!commit)
    throw new Problem(
      `git knows no commit "${ref}". Check the name. In a shallow clone, fetch that commit first.`,
    );
  const inRepository = (file: string): string => path.relative(root, file).replaceAll(path.sep, "/");
  return {
    nameOf: (file) => (isInside(root, file) ? `${ref}:${inRepository(file)}` : file),
    read(file) {
      if (!isInside(root, file)) return DISK.read(file);
      const answer = git(
        root,
        ["cat-file", "--batch", "--follow-symlinks"],
        `${commit}:${inRepository(file)}\n`,
      );
      const start = (answer?.indexOf("\n") ?? 0) + 1;
      const [, size] = /^[\da-f]+ blob (\d+)\n/.exec(answer?.toString("latin1", 0, start) ?? "") ?? [];
      return size === undefined ? undefined : answer?.subarray(start, start + Number(size));
    },
  };
}

export function realFolderOf(file: string): string {
  const folder = path.dirname(path.resolve(file));
  return existsSync(folder) ? realpathSync.native(folder) : folder;
}

function withKeys<Source extends LayerSource>(tree: Tree, layer: Source): Source {
  const read = (written: string): [string, Uint8Array] => [
    written,
    tree.read(path.resolve(layer.folder, written)) ?? new Uint8Array(),
  ];
  return { ...layer, files: new Map(signerFilesOf(layer.document).map(read)) };
}

/**
 * One version of a policy. A baseline is read as the only one of an empty project. Undefined when the tree has no
 * such file. Throws a `Problem` when it is invalid.
 */
export function readVersion(
  tree: Tree,
  named: string,
  outsideBaselines: string[] = [],
): PolicySource | undefined {
  const folder = realFolderOf(named);
  const file = path.join(folder, path.basename(named));
  const bytes = tree.read(file);
  if (!bytes) return undefined;
  const readBaseline = (written: string): BaselineSource => {
    const own = realFolderOf(written);
    const name = path.join(own, path.basename(written));
    const found = tree.read(name) ?? (outsideBaselines.includes(written) ? DISK.read(name) : undefined);
    if (!found)
      throw new Problem(
        `Cannot read the baseline ${tree.nameOf(name)}: there is no such file. Check the path.`,
      );
    const document = parsePolicy<BaselineDocument>(found, tree.nameOf(name), own, BASELINE_FILE);
    return withKeys(tree, toBaselineSource(name, { document, folder: own, file: name, bytes: found }));
  };
  if (isBaseline(file, bytes))
    return withBaselineFiles({ document: emptyDocument(), folder, outsideBaselines: [file] }, readBaseline);
  const document = parsePolicy<PolicyDocument>(bytes, tree.nameOf(file), folder, PROJECT_FILE);
  return withBaselineFiles(withKeys(tree, { document, folder, file, bytes, outsideBaselines }), readBaseline);
}
