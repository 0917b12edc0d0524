import { spawnSync } from "node:child_process";
import { realpathSync } from "node:fs";
import { Problem } from "../../common/messages/problem.js";

/** What git prints, or why it failed. */
export function tryGit(cwd: string, words: string[]): Buffer | Problem {
  const { error, status, stdout, stderr } = spawnSync("git", ["--literal-pathspecs", ...words], {
    cwd,
    maxBuffer: Number.POSITIVE_INFINITY,
  });
  return status === 0
    ? stdout
    : new Problem(`git ${words[0]} failed: ${error?.message ?? String(stderr).trim()}`);
}

export function git(cwd: string, words: string[]): Buffer {
  const result = tryGit(cwd, words);
  if (result instanceof Problem) throw result;
  return result;
}

/** The top of the working tree. Undefined when there is none, or git is not installed. */
export function repositoryOf(folder: string): string | undefined {
  const top = tryGit(folder, ["rev-parse", "--show-toplevel"]);
  return top instanceof Problem ? undefined : realpathSync.native(String(top).replace(/\r?\n$/, ""));
}
