// Keeps a private key out of commits and packages.

import { spawnSync } from "node:child_process";
import { appendFileSync, existsSync, lstatSync, readFileSync } from "node:fs";
import path from "node:path";
import { editFile } from "../common/files/edit-file.js";
import { manifestIn } from "../common/files/manifest.js";
import { foldersUpFrom } from "../common/files/paths.js";
import { rewriteJson } from "../common/json/rewrite.js";
import { messageOf } from "../common/messages/problem.js";
import { shellWord } from "../common/messages/refusal.js";
import { shortPath } from "../common/relative-paths.js";
import { decodeText, detectEncoding, encodeText } from "../common/text.js";

export interface Exclusions {
  /** The files that were changed to leave the key out. */
  changed: string[];
  /** Each way in which it can still get out, with the fix. */
  risks: string[];
}

/** The ignore files of the key's own folder are used, since they outrank all above them. */
export function excludeKey(keyFile: string): Exclusions {
  const key = path.resolve(keyFile);
  const [folder, name] = [path.dirname(key), path.basename(key)];
  const pattern = `/${name.replace(/[\\*?[\]{}()]/g, "\\$&").replace(/[\r\n]/g, "?")}`;
  const exclusions: Exclusions = { changed: [], risks: [] };
  const risk = (takers: string, why: string, fix: string): void =>
    void exclusions.risks.push(
      `${takers} can still take ${keyFile}: ${why}. ${fix}, or move the key out of the project.`,
    );
  const exclude = (
    fileName: string,
    takers: string,
    line: string,
    add: (file: string, line: string) => boolean,
  ): void => {
    const file = path.join(folder, fileName);
    try {
      if (add(file, line)) exclusions.changed.push(shortPath(file));
    } catch (error) {
      risk(takers, `${shortPath(file)} is unchanged (${messageOf(error)})`, `Fix that and add ${line} to it`);
    }
  };

  // npm reads .gitignore only where there is no .npmignore, so a new one would publish all that git ignores.
  const hasNpmignore = existsSync(path.join(folder, ".npmignore"));
  exclude(".gitignore", hasNpmignore ? "git" : "git and npm", pattern, appendRule);
  if (hasNpmignore) exclude(".npmignore", "npm", pattern, appendRule);
  // Beside package.json, "files" outranks both.
  if (filesOf(folder).some((entry) => mayMatch(entry, name)))
    exclude("package.json", "npm", `!${pattern.slice(1)}`, appendToFiles);

  for (const root of foldersUpFrom(folder)) {
    if (filesOf(root).some((entry) => path.join(root, entry) === key))
      risk(
        "npm",
        `"files" in ${shortPath(path.join(root, "package.json"))} names it`,
        "Take it out of that list",
      );
  }
  if (isTracked(folder, name))
    risk("git", "it tracks a file of that name", `Run git rm --cached ${shellWord(keyFile)}`);
  return exclusions;
}

/** Only appends, so that every byte of the file stays. False when it has the rule already. */
function appendRule(file: string, rule: string): boolean {
  const stats = lstatSync(file, { throwIfNoEntry: false });
  if (stats && !stats.isFile()) throw new Error("it is a link or a folder, which git does not read");
  const bytes = stats ? readFileSync(file) : Buffer.alloc(0);
  if (detectEncoding(bytes) !== "utf-8")
    throw new Error("it is saved as UTF-16, and git and npm read only UTF-8");
  const text = bytes.toString();
  const lines = text.replace(/^\ufeff/, "").split(/\r?\n/);
  // A later "!" may take the key in again.
  if (lines.lastIndexOf(rule) > lines.findLastIndex((line) => line.trimStart().startsWith("!"))) return false;
  const newline = text.includes("\r\n") ? "\r\n" : "\n";
  appendFileSync(file, (lines.at(-1) === "" ? "" : newline) + rule + newline);
  return true;
}

function filesOf(folder: string): string[] {
  const files = manifestIn(folder)?.files;
  return Array.isArray(files) ? files.map(String) : [];
}

/** Whether a pattern of "files" may take a file beside package.json. In doubt it does. */
function mayMatch(entry: string, name: string): boolean {
  const [first = "*", ...below] = entry.split("/").filter((step) => !["", ".", "**"].includes(step));
  if (entry.startsWith("!") || first === name) return false;
  const glob = first.replace(/[?*+@!]?[{[(].*/, "*");
  const source = glob.replace(/[^\w*?]/g, "\\$&").replace(/[*?]/g, ".*");
  return (below.length === 0 || first.includes("{")) && new RegExp(`^${source}$`, "i").test(name);
}

/** The last pattern that matches decides. */
function appendToFiles(file: string, entry: string): boolean {
  let isChanged = false;
  editFile(file, () => {
    const saved = decodeText(readFileSync(file), file);
    const manifest = JSON.parse(saved.text);
    isChanged = manifest.files.at(-1) !== entry;
    manifest.files.push(entry);
    return isChanged ? encodeText({ ...saved, text: rewriteJson(saved.text, manifest) }) : undefined;
  });
  return isChanged;
}

/** No ignore file holds for a path that git has already, as when a key is replaced. */
function isTracked(folder: string, name: string): boolean {
  const words = ["--literal-pathspecs", "ls-files", "--error-unmatch", "--", name];
  return spawnSync("git", ["-C", folder, ...words], { stdio: "ignore" }).status === 0;
}
