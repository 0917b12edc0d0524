import path from "node:path";
import { foldersUpFrom } from "../../common/files/paths.js";
import { Problem, usageProblem } from "../../common/messages/problem.js";
import { shortPath } from "../../common/relative-paths.js";
import { emptyDocument, POLICY_FILE_NAME } from "../../core/policy/document.js";
import type { PolicySource } from "../../core/policy/source.js";
import { findPolicyFile, requirePolicyFile } from "../../policy/load.js";
import { changedPoliciesBelow, commitOf } from "../../review/diff/commit.js";
import { diffPolicies } from "../../review/diff/diff.js";
import { DIFF_FORMATS } from "../../review/diff/formats.js";
import { copyOf, DISK, readVersion, realFolderOf, type Tree } from "../../review/diff/versions.js";
import { type CommandSpec, requireFormat } from "../define.js";
import { printBlock } from "../output.js";

const FORMATS = Object.keys(DIFF_FORMATS);

export const diff: CommandSpec<{ base?: string; failOnWiden?: boolean; format?: string; json?: boolean }> = {
  usage: "diff [old] [new]",
  summary:
    "Say what the new policy allows that the old one denied. It reads their baseline files and keys too, and sends no request. The new one is the project's policy, unless you name it. Both may be baselines.",
  flags: [
    ["--base <git-ref>", "take the old policy from this commit, in place of a file"],
    ["--fail-on-widen", "exit with 1 if anything is newly allowed"],
    [`--format <${FORMATS.join("|")}>`, "the form of the report (default: text)"],
    ["--json", "the same as --format json"],
  ],
  shared: ["strict", "baseline"],
  readsOwnPolicy: true,
  examples: [
    "policy diff --base origin/main --fail-on-widen --format github",
    "policy diff old.json .extmod.json",
  ],
  action({ options, log }, words, { base, failOnWiden, json, format = json ? "json" : "text" }) {
    requireFormat(FORMATS, format, json);
    if (base === undefined ? words.length === 0 : words.length > 1)
      throw usageProblem("Name the old policy in one way: as a file, or with --base GIT-REF.");
    const [oldName, newName = options.path] = base === undefined ? words : [undefined, ...words];
    const read = (tree: Tree, file: string): PolicySource | undefined => {
      const source = readVersion(tree, file, options.baseline);
      return source && { ...source, strict: options.strict };
    };
    const requireVersion = (tree: Tree, file: string): PolicySource => {
      const source = DISK.read(file) && read(tree, file);
      if (!source)
        throw new Problem(
          `Cannot read the policy ${shortPath(file)}: there is no such file. Check the path.`,
        );
      return source;
    };
    const file = requirePolicyFile(newName);
    const after = requireVersion(DISK, file);
    const readCopy = (copy: string): PolicySource => {
      const warn = (borrowed: string): void =>
        log.warn(
          `The old policy has no ${shortPath(borrowed)} beside it, so a change to that file is not seen. Use --base to see it.`,
        );
      return requireVersion(copyOf(realFolderOf(DISK, copy), after.folder, warn), copy);
    };
    const readCommit = (ref: string): PolicySource => {
      const tree = commitOf(ref, after.folder, (ignored) =>
        log.warn(`git ignores ${shortPath(ignored)}, so a change to that file is not seen.`),
      );
      for (const other of changedPoliciesBelow(ref, after.folder).map(shortPath))
        log.warn(
          `${other} has changed too, and only ${shortPath(file)} is compared. Name that policy in another run.`,
        );
      // A new policy takes the place of the one above it.
      const above = path.basename(file) === POLICY_FILE_NAME ? [...foldersUpFrom(after.folder)] : [];
      const old = [file, ...above.map((folder) => path.join(folder, POLICY_FILE_NAME))].find(tree.read);
      return (
        (old && read(tree, old)) || { document: emptyDocument(), folder: after.folder, file: after.file }
      );
    };
    const before = base === undefined ? readCopy(findPolicyFile(oldName) as string) : readCommit(base);
    if (!before.file !== !after.file)
      throw usageProblem(
        'One of the two is a baseline, since it has no "aliases", and the other is a project\'s policy. Compare two of one kind.',
      );

    const changes = diffPolicies(before, after);
    printBlock(DIFF_FORMATS[format as keyof typeof DIFF_FORMATS](changes, failOnWiden === true));
    return !(failOnWiden && changes.some(({ widens }) => widens));
  },
};
