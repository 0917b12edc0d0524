// Makes git merge a project's files with `extmod policy merge`. The attributes are committed. Git takes the driver's
// command only from its own configuration, so each clone needs that once.

import { existsSync, lstatSync, readFileSync } from "node:fs";
import path from "node:path";
import { editFile } from "../../common/files/edit-file.js";
import { foldersUpFrom, packageFolder } from "../../common/files/paths.js";
import { layoutOf } from "../../common/json/rewrite.js";
import { Problem } from "../../common/messages/problem.js";
import { isInside, shortPath, slashPathFrom } from "../../common/relative-paths.js";
import { detectEncoding } from "../../common/text.js";
import { POLICY_FILE_NAME } from "../../core/policy/document.js";
import type { Policy } from "../../core/policy/policy.js";
import { localBundleDemands } from "../../core/policy/signature-demands.js";
import { policyFilesOf } from "../../core/policy/source.js";
import { DEFAULT_BUNDLE } from "../dependencies/pin-signatures.js";
import { MERGE_ATTRIBUTES } from "../vendor/manifest.js";
import { git, repositoryOf } from "./git.js";

const ATTRIBUTES = ".gitattributes";
const BIN = "bin/extmod.js";

/** Adds the lines that the file lacks, and gives whether there were any. */
function addLines(file: string, lines: string[]): boolean {
  const refuse = (why: string): Problem =>
    new Problem(
      `${shortPath(file)} ${why}, which git does not read. Replace it with a plain UTF-8 file, and try again.`,
    );
  if (lstatSync(file, { throwIfNoEntry: false })?.isSymbolicLink()) throw refuse("is a link");
  let isChanged = false;
  editFile(file, () => {
    const bytes = existsSync(file) ? readFileSync(file) : Buffer.alloc(0);
    if (detectEncoding(bytes) !== "utf-8") throw refuse("is saved as UTF-16");
    const text = bytes.toString();
    const present = new Set(text.split("\n").map((line) => line.trim().replace(/\s+(?=\S+$)/, " ")));
    const missing = lines.filter((line) => !present.has(line));
    isChanged = missing.length > 0;
    const added = [...(text === "" || text.endsWith("\n") ? [] : [""]), ...missing, ""];
    return isChanged ? Buffer.concat([bytes, Buffer.from(added.join(layoutOf(text).newline))]) : undefined;
  });
  return isChanged;
}

/** A pattern for this one path. White space would end it, so `?` stands for that. */
function patternOf(folder: string, file: string): string {
  return `/${slashPathFrom(folder, file)
    .replace(/[\\*?[]/g, "\\$&")
    .replace(/\s/g, "?")}`;
}

/**
 * Names the driver for the policy, its bundles, its baseline files and its vendor folder, and gives the files that it
 * changed. What lies outside both the policy's folder and its repository is left out.
 */
export function writeMergeAttributes(policy: Policy): string[] {
  const { folder, file = POLICY_FILE_NAME } = policy.source;
  const top = repositoryOf(folder) ?? folder;
  const files = new Set([
    path.join(folder, path.basename(file)),
    path.join(folder, DEFAULT_BUNDLE),
    ...localBundleDemands(policy).map(({ location }) => location),
    ...policyFilesOf(policy.source).filter((each) => each !== file),
  ]);
  const wanted = new Map<string, string[]>();
  for (const each of files) {
    // A pattern cannot reach above its own file.
    const home = isInside(folder, each) ? folder : path.dirname(each);
    if (!isInside(top, home) || !existsSync(home)) continue;
    const attributes = path.join(home, ATTRIBUTES);
    wanted.set(attributes, [...(wanted.get(attributes) ?? []), `${patternOf(home, each)} merge=extmod`]);
  }
  // `extmod vendor` writes these lines itself, but an earlier release did not.
  const vendored =
    policy.document.vendor && path.join(policy.resolvePath(policy.document.vendor), ATTRIBUTES);
  if (vendored && isInside(top, vendored) && existsSync(vendored))
    wanted.set(vendored, [...(wanted.get(vendored) ?? []), ...MERGE_ATTRIBUTES]);
  return [...wanted]
    .filter(([attributes, lines]) => addLines(attributes, lines))
    .map(([attributes]) => attributes);
}

/**
 * Git runs this in a shell at the top of the working tree. It names extmod's own file, because `npx` may download a
 * package. If extmod cannot start, git would leave our version looking merged, so the differences are marked then.
 */
function driverCommand(root: string, folder: string): string {
  const installed = [...foldersUpFrom(folder)]
    .map((each) => path.join(each, "node_modules/extmod", BIN))
    .find(existsSync);
  const bin = installed ?? path.join(packageFolder(), BIN);
  const written = isInside(root, bin) ? `./${slashPathFrom(root, bin)}` : bin.replaceAll(path.sep, "/");
  const word = `'${written.replaceAll("'", "'\\''").replaceAll("%", "%%")}'`;
  const advice = "extmod did not run. Install it, and then run: extmod policy merge";
  const fallback = `echo '${advice}' >&2; git merge-file -L ours -L base -L theirs %A /dev/null %B`;
  return `node ${word} policy merge -- %O %A %B %P || { tr -d '\\000' < %A | grep -q '<<<<<<< ours' || { ${fallback}; }; exit 1; }`;
}

export interface Installation {
  /** The `.gitattributes` files that were changed, and are to be committed. */
  changed: string[];
  /** False outside a git repository, where only the attributes are written. */
  isConfigured: boolean;
}

/** Writes the attributes, and sets the driver in the configuration of the policy's own repository. */
export function installMergeDriver(policy: Policy): Installation {
  const { folder } = policy.source;
  const changed = writeMergeAttributes(policy);
  const root = repositoryOf(folder);
  if (root)
    git(root, ["config", "--local", "--replace-all", "merge.extmod.driver", driverCommand(root, folder)]);
  return { changed, isConfigured: root !== undefined };
}
