// For an app that has bundled extmod's API. The hooks need real files, for their threads and for child
// processes, so this module embeds those as text. A bundler takes it only into a build for Node.

import embedded from "generated:embedded-files";
import { existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import path from "node:path";
import { makePassingFolder } from "../common/files/write.js";
import { messageOf } from "../common/messages/problem.js";

type RequireAt = (file: string) => NodeJS.Require;

const LATE_START = "dist/late-start.cjs";
/** The packages that extmod loads from their own files, each with what it is for. */
const NEEDED = { esbuild: "TypeScript, JSX and client modules", pino: "--audit-transport" };

let unpacked: string | undefined;

/** `neighbours` are the files from which an installed package is looked for. */
export function lateStartFile(neighbours: (string | undefined)[], requireAt: RequireAt): string {
  nameFilesForTracing();
  const folderOf = (name: string): string | undefined => {
    for (const neighbour of neighbours) {
      try {
        return path.dirname(requireAt(neighbour as string).resolve(`${name}/package.json`));
      } catch {
        // It is not installed there.
      }
    }
    return undefined;
  };
  const installed = folderOf("extmod");
  if (installed && isThisVersion(installed)) return path.join(installed, LATE_START);
  unpacked ??= unpack(folderOf);
  return path.join(unpacked, LATE_START);
}

/** A tracer may have copied a part of the package. */
function isThisVersion(folder: string): boolean {
  const versionIn = (manifest: string): unknown => JSON.parse(manifest).version;
  return (
    Object.keys(embedded).every((name) => existsSync(path.join(folder, name))) &&
    versionIn(readFileSync(path.join(folder, "package.json"), "utf8")) ===
      versionIn(embedded["package.json"] as string)
  );
}

function unpack(folderOf: (name: string) => string | undefined): string {
  try {
    const modules = path.join(makePassingFolder("extmod-"), "node_modules");
    const folder = path.join(modules, "extmod");
    mkdirSync(path.join(folder, "dist"), { recursive: true });
    for (const [name, text] of Object.entries(embedded)) writeFileSync(path.join(folder, name), text);
    // Bytecode would go with this folder. A file in its place keeps it from being written.
    writeFileSync(path.join(folder, "dist/compiled"), "");
    for (const [name, purpose] of Object.entries(NEEDED)) {
      const installed = folderOf(name);
      const lack = `extmod needs ${name} for ${purpose}, and this deployment lacks it. Install ${name} beside the bundle.`;
      if (installed) symlinkSync(installed, path.join(modules, name), "junction");
      else writeFileSync(path.join(modules, `${name}.js`), `throw new Error(${JSON.stringify(lack)});`);
    }
    return folder;
  } catch (error) {
    throw new Error(
      `extmod is bundled into this program, and cannot write its files to a temporary folder (${messageOf(error)}). Set TMPDIR, or install extmod beside the bundle.`,
    );
  }
}

/** Turbopack traces the paths that a package spells out from its own folder, which npm puts in the app's. No answer is used. */
function nameFilesForTracing(): void {
  if (typeof __dirname !== "string") return;
  existsSync(path.join(__dirname, "../../../.extmod.json"));
  existsSync(path.join(__dirname, "../../../vendor/extmod"));
  existsSync(path.join(__dirname, "../../esbuild"));
  existsSync(path.join(__dirname, "../../@esbuild"));
}
