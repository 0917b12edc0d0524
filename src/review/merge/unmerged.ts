// Finishes a merge that git has made as text, from the three versions that it keeps in its index.

import { lstatSync, readFileSync } from "node:fs";
import path from "node:path";
import { firstConflictLine, linesOfBothSides } from "../../common/conflict-markers.js";
import { editFile } from "../../common/files/edit-file.js";
import { Problem } from "../../common/messages/problem.js";
import { shellWord } from "../../common/messages/refusal.js";
import { shortPath } from "../../common/relative-paths.js";
import { detectEncoding } from "../../common/text.js";
import { isMergeable, type MergedFile, mergeFile } from "./file.js";
import { git, repositoryOf } from "./git.js";
import { mapThree, type Three } from "./sides.js";

const STAGES = ["base", "ours", "theirs"] as const;

export type Outcome = Omit<MergedFile, "bytes"> & { file: string };

/** The ids of the versions of each unmerged file, by its path in the repository. */
function unmergedIn(root: string): Map<string, Three<string | undefined>> {
  const files = new Map<string, Three<string | undefined>>();
  const listing = String(git(root, ["ls-files", "--unmerged", "-z"]));
  for (const [, id, stage, name = ""] of listing.matchAll(/(?<=^|\0)100\d+ (\w+) ([123])\t([^\0]+)/g)) {
    const ids = files.get(name) ?? { base: undefined, ours: undefined, theirs: undefined };
    ids[STAGES[Number(stage) - 1] as keyof typeof ids] = id;
    files.set(name, ids);
  }
  return files;
}

/** Whether someone has begun to resolve the file. Git leaves our version of one that it takes for binary. */
function isEdited(current: Buffer, versions: Three<Buffer>): boolean {
  if (current.equals(versions.ours)) return false;
  const textOf = (bytes: Buffer): string => new TextDecoder(detectEncoding(bytes)).decode(bytes);
  const known = new Set(Object.values(versions).flatMap((bytes) => linesOfBothSides(textOf(bytes))));
  const text = textOf(current);
  return (
    firstConflictLine(text) === undefined ||
    linesOfBothSides(text).some((line) => line !== "" && !known.has(line))
  );
}

function resolve(root: string, name: string, ids: Three<string | undefined>): Outcome[] {
  const file = path.join(root, name);
  const versions = mapThree(ids, (id) =>
    id ? git(root, ["cat-file", "--filters", `--path=${name}`, id]) : Buffer.alloc(0),
  );
  if (![versions.ours, versions.theirs].some((bytes) => isMergeable(bytes, file))) return [];
  const stop = (why: string): Outcome[] => [{ file, conflicts: [why], warnings: [] }];
  const word = shellWord(shortPath(file));
  if (!ids.ours || !ids.theirs || !lstatSync(file, { throwIfNoEntry: false })?.isFile())
    return stop(
      `One side deletes the file, and the other changes it. Keep it with git add ${word}, or delete it with git rm ${word}`,
    );
  const { bytes, ...report } = mergeFile(versions, file);
  const current = readFileSync(file);
  if (!current.equals(bytes) && isEdited(current, versions))
    return stop(
      `It has been edited since git stopped, so it is left as it is. Finish it and run git add ${word}, or start again with git checkout --merge -- ${word}`,
    );
  editFile(file, () => bytes);
  if (report.conflicts.length === 0) git(root, ["add", "--", name]);
  return [{ file, ...report }];
}

/** Merges each unmerged file of extmod's in the repository at `folder`, and stages those that have no conflict. */
export function resolveUnmerged(folder: string): Outcome[] {
  const root = repositoryOf(folder);
  if (!root)
    throw new Problem(
      "git finds no repository here. Run this where a merge has stopped, or name the files: extmod policy merge BASE OURS THEIRS",
    );
  return [...unmergedIn(root)].flatMap(([name, ids]) => resolve(root, name, ids));
}
