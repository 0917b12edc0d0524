import { spawnSync } from "node:child_process";
import { realpathSync } from "node:fs";
import path from "node:path";
import { Problem } from "../../common/messages/problem.js";
import { isInside, slashPathFrom } from "../../common/relative-paths.js";
import { POLICY_FILE_NAME } from "../../core/policy/document.js";
import { policySizeLimit } from "../../policy/load.js";
import { DISK, type Tree } from "./versions.js";

const LINK_MODE = "120000";
const MOST_LINKS = 40;

/** Undefined when git exits with a failure. */
function git(cwd: string, words: string[]): Buffer | undefined {
  const { error, status, stdout } = spawnSync("git", words, {
    cwd,
    maxBuffer: 2 * policySizeLimit().value,
  });
  if (error)
    throw new Problem(
      `--base needs git, which failed: ${error.message}. Install it, or name the old policy's file.`,
    );
  return status === 0 ? stdout : undefined;
}

/** The policies in the folders below `folder` that differ from those in the commit. */
export function changedPoliciesBelow(ref: string, folder: string): string[] {
  const words = [
    "diff",
    "--name-only",
    "--relative",
    "-z",
    "--end-of-options",
    ref,
    "--",
    `*/${POLICY_FILE_NAME}`,
  ];
  const names = git(folder, words)?.toString().split("\0") ?? [];
  return names.filter(Boolean).map((name) => path.join(folder, name));
}

/** The files as they are in a commit. One outside the repository is read from the disk, and so is one that git ignores. */
export function commitOf(ref: string, folder: string, onIgnored: (file: string) => void): Tree {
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
  const inRepository = (file: string): string => slashPathFrom(root, file);
  const blobAt = (file: string): Buffer | undefined =>
    git(root, ["cat-file", "blob", `${commit}:${inRepository(file)}`]);
  const isIgnored = (file: string): boolean =>
    git(root, ["check-ignore", "-q", "--", `./${inRepository(file)}`]) !== undefined;
  const realPathOf = (file: string, links = 0): string => {
    if (file === root || !isInside(root, file)) return DISK.realPathOf(file);
    const here = path.join(realPathOf(path.dirname(file), links), path.basename(file));
    if (!isInside(root, here)) return DISK.realPathOf(here);
    const entry = git(root, ["--literal-pathspecs", "ls-tree", commit, "--", inRepository(here)])?.toString();
    if (entry?.startsWith(LINK_MODE) && links < MOST_LINKS)
      return realPathOf(path.resolve(path.dirname(here), String(blobAt(here))), links + 1);
    // A workspace's link in node_modules leads back to files that the commit has.
    return !entry && isIgnored(here) ? DISK.realPathOf(here) : here;
  };
  return {
    realPathOf,
    nameOf: (file) => (isInside(root, file) ? `${ref}:${inRepository(file)}` : file),
    read(named) {
      const file = realPathOf(named);
      if (!isInside(root, file)) return DISK.read(file);
      const blob = blobAt(file);
      if (blob || !isIgnored(file)) return blob;
      onIgnored(file);
      return DISK.read(file);
    },
  };
}
