// What the scripts that write a folder here share. Their arguments are its name, a bin/extmod.js and a working folder.
import { execFile } from "node:child_process";
import { cpSync, rmSync } from "node:fs";
import path from "node:path";
import { promisify } from "node:util";

const [name, bin, working] = process.argv.slice(2);
export const folder = working;

export function extmod(words, variables) {
  const env = { EXTMOD_CACHE_DIR: "cache", EXTMOD_AUDIT_DIR: "audit", ...variables };
  return promisify(execFile)(process.execPath, [path.resolve(bin), ...words.split(" ")], {
    cwd: folder,
    env,
  });
}

export function keepFolder(without = []) {
  for (const file of without) rmSync(path.join(folder, file), { force: true });
  cpSync(folder, new URL(name, import.meta.url), { recursive: true, force: false, errorOnExist: true });
  rmSync(folder, { recursive: true });
}
