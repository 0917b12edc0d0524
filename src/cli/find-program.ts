import { existsSync, readFileSync, realpathSync, statSync } from "node:fs";
import { createRequire } from "node:module";
import path from "node:path";
import { foldersUpFrom } from "../common/files/paths.js";
import { Problem } from "../common/messages/problem.js";

/** The script that `name` stands for: a file, an installed package's binary, or whatever `node name` would run. */
export function findScript(name: string): string {
  const file = path.resolve(name);
  if (statSync(file, { throwIfNoEntry: false })?.isFile()) return file;
  for (const folder of /[/\\]/.test(name) ? [] : foldersUpFrom(process.cwd())) {
    const binary = path.join(folder, "node_modules", ".bin", name);
    if (existsSync(binary)) return scriptOfBinary(realpathSync(binary));
  }
  try {
    createRequire(file).resolve(file);
    return file;
  } catch {
    throw new Problem(
      `"${name}" is not a file, an http(s) URL or the binary of an installed package. Check the path, or install the package.`,
    );
  }
}

/** pnpm, and npm on Windows, write a shell script that names the real one. */
function scriptOfBinary(binary: string): string {
  if (/\.[cm]?js$/.test(binary)) return binary;
  const text = readFileSync(binary, "latin1");
  if (/^#!.*\bnode\b/.test(text)) return binary;
  const target = /"\$basedir\/([^"]+)"\s+"\$@"/.exec(text)?.[1];
  if (target === undefined)
    throw new Problem(`${binary} is not a Node program, so extmod cannot run it. Run it directly.`);
  return path.resolve(path.dirname(binary), target);
}
