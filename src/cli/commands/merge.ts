import path from "node:path";
import { editFile } from "../../common/files/edit-file.js";
import { readUserFile } from "../../common/files/text-file.js";
import type { Log } from "../../common/messages/log.js";
import { count } from "../../common/messages/printable.js";
import { Problem, usageProblem } from "../../common/messages/problem.js";
import { redactText } from "../../common/messages/redact.js";
import { shortPath } from "../../common/relative-paths.js";
import { findPolicyFile, policySizeLimit } from "../../policy/load.js";
import { mergeFile } from "../../review/merge/file.js";
import { installMergeDriver } from "../../review/merge/install.js";
import { mapThree } from "../../review/merge/sides.js";
import { type Outcome, resolveUnmerged } from "../../review/merge/unmerged.js";
import type { Context } from "../context.js";
import type { CommandSpec } from "../define.js";
import { print } from "../output.js";

const MOST_SHOWN = 20;

/** Gives whether the file is merged. */
function report(log: Log, { file, conflicts, warnings }: Outcome): boolean {
  const name = shortPath(file);
  for (const warning of warnings) log.warn(redactText(warning));
  for (const conflict of conflicts.slice(0, MOST_SHOWN))
    log.write("error", redactText(`${name}: ${conflict}`));
  if (conflicts.length > MOST_SHOWN)
    log.write(
      "error",
      `${name} has ${count(conflicts.length - MOST_SHOWN, "more conflict")}, and each is marked in it.`,
    );
  return conflicts.length === 0;
}

function install({ policy, log }: Context): boolean {
  const { changed, isConfigured } = installMergeDriver(policy);
  for (const file of changed) print(`Wrote ${shortPath(file)}. Commit it.`);
  if (isConfigured) print("git now merges extmod's files with extmod. Run this once in each clone.");
  else log.warn('git finds no repository here, so the driver is not set. Run this again after "git init".');
  return true;
}

function finish({ log, options }: Context): boolean {
  const named = options.path === undefined ? undefined : findPolicyFile(options.path);
  const outcomes = resolveUnmerged(named ? path.dirname(named) : process.cwd());
  if (outcomes.length === 0)
    throw new Problem(
      "git lists no policy, baseline, vendor manifest or bundle as unmerged. If conflict markers were committed, keep one side of each in the policy, and then run extmod vendor and extmod sign --pins.",
    );
  const merged = outcomes.filter((outcome) => report(log, outcome));
  for (const { file } of merged) print(`Merged and staged ${shortPath(file)}`);
  return merged.length === outcomes.length;
}

export const merge: CommandSpec<{ install?: boolean }> = {
  usage: "merge [base] [ours] [theirs] [path]",
  summary:
    "Merge two branches' versions of a policy, a baseline, a vendor manifest or a bundle, as a git merge driver. It writes the result to ours, and exits with 1 if it has marked a conflict there. The path is where the file really lies. With no arguments, it finishes a merge that git has stopped in those files.",
  flags: [["--install", "make git use this command in this clone, and write .gitattributes"]],
  examples: ["policy merge --install", "policy merge", "policy merge base.json ours.json theirs.json"],
  action(context, words, flags) {
    if (flags.install && words.length > 0)
      throw usageProblem("--install takes no files. Drop them, or the flag.");
    if (words.length === 0) return flags.install ? install(context) : finish(context);
    const [base, ours, theirs, real = ours] = words;
    if (base === undefined || ours === undefined || theirs === undefined)
      throw usageProblem("Name three files: the common ancestor, our version and their version.");
    const versions = mapThree({ base, ours, theirs }, (file, name) =>
      readUserFile(file, `the version "${name}"`, policySizeLimit()),
    );
    const file = path.resolve(real as string);
    const { bytes, ...outcome } = mergeFile(versions, file);
    editFile(ours, () => bytes);
    return report(context.log, { file, ...outcome });
  },
};
