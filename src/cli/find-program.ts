import { existsSync, readFileSync, realpathSync, statSync } from "node:fs";
import { createRequire } from "node:module";
import path from "node:path";
import { foldersUpFrom } from "../common/files/paths.js";
import { Problem } from "../common/messages/problem.js";

/** npm and pnpm name the script from the shim's folder, and pnpm by its whole path on another drive. */
const CMD_SHIM = /"(?:\$basedir(?:_win)?\/([^"]+)|([A-Za-z]:\/[^"]+))"\s+"\$@"/;
const YARN_WRAPPER = /^exec "[^"]+" '((?:[^']|'"'"')+)' "\$@"$/m;
const NODE_SHEBANG = /^#!.*\bnode\b/;

/** The script that `name` stands for: a file, an installed package's binary, or whatever `node name` would run. */
export function findScript(name: string): string {
  const file = path.resolve(name);
  if (statSync(file, { throwIfNoEntry: false })?.isFile()) return file;
  const isBare = !/[/\\]/.test(name);
  for (const folder of isBare ? foldersUpFrom(process.cwd()) : []) {
    const binary = path.join(folder, "node_modules", ".bin", name);
    if (existsSync(binary)) return scriptOfBinary(realpathSync(binary));
  }
  try {
    createRequire(file).resolve(file);
    return file;
  } catch {
    // Plug'n'Play has no .bin. Yarn's folder comes last, because it also holds its own commands, such as `run`.
    const wrappers = process.env.BERRY_BIN_FOLDER;
    if (isBare && wrappers && existsSync(path.join(wrappers, name)))
      return scriptOfBinary(path.join(wrappers, name));
    throw new Problem(
      `"${name}" is not a file, an http(s) URL or the binary of an installed package. Check the path, or install the package.`,
    );
  }
}

/** pnpm, Yarn, and npm on Windows write a shell script that names the real one. Each does so beside any .cmd file. */
function scriptOfBinary(binary: string): string {
  if (/\.[cm]?js$/.test(binary)) return binary;
  const text = startOf(binary);
  if (NODE_SHEBANG.test(text)) return binary;
  const [, relative, absolute] = CMD_SHIM.exec(text) ?? [];
  const target = relative ?? absolute ?? YARN_WRAPPER.exec(text)?.[1]?.replaceAll(`'"'"'`, "'");
  const script = target && path.resolve(path.dirname(binary), target);
  if (script && isForNode(script)) return script;
  throw new Problem(`${binary} is not a Node program, so extmod cannot run it. Run it directly.`);
}

/** Native programs and shell scripts get shims too. */
function isForNode(script: string): boolean {
  if (/\.[cm]?[jt]s$/.test(script)) return true;
  const text = startOf(script);
  return text.startsWith("#!") ? NODE_SHEBANG.test(text) : !text.includes("\0");
}

/** More than any shim, and less than a native program. */
function startOf(file: string): string {
  return readFileSync(file).toString("utf8", 0, 256 * 1024);
}
