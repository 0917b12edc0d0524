import { existsSync, readFileSync, realpathSync } from "node:fs";
import { createRequire, isBuiltin } from "node:module";
import path from "node:path";
import { pathToFileURL } from "node:url";
import { packageFolder } from "../common/files/paths.js";
import type { Log } from "../common/messages/log.js";
import { systemCodeOf } from "../common/messages/problem.js";
import { refuse, shellWord } from "../common/messages/refusal.js";
import { isInside } from "../common/relative-paths.js";
import type { Installed } from "../core/graph.js";
import type { PackageTarget } from "../core/policy/specifiers.js";
import type { PackageUse } from "../core/ports.js";
import { packageFolderOf, resolveImport } from "./resolver.js";
import { workspaceMembersOf } from "./workspace.js";

interface Candidate {
  base: string;
  folder: string;
}

const baseIn = (folder: string): string => pathToFileURL(path.join(folder, "package.json")).href;

/** Finds the installed packages that remote modules import. */
export class Packages {
  readonly #projectDirs: string[];
  readonly #log: Log;
  readonly #found = new Map<string, Installed>();

  constructor(projectDirs: string[], log: Log) {
    this.#projectDirs = projectDirs;
    this.#log = log;
  }

  /** Throws a refusal when it is not there. `requester` is the local file that asked for the importer's graph. */
  locate(target: PackageTarget, importer: string, use: PackageUse, requester?: string): Installed {
    const key = `${use} ${target.range} ${requester} ${target.specifier}`;
    const installed =
      this.#found.get(key) ?? resolveIn(this.#choose(target, importer, requester), target, importer, use);
    this.#found.set(key, installed);
    return installed;
  }

  /** The first copy that fits the range, or else the first. */
  #choose(
    { name, range, url, isJsr }: PackageTarget,
    importer: string,
    requester: string | undefined,
  ): Candidate {
    let first: Candidate | undefined;
    for (const base of this.#bases(requester)) {
      const folder = packageFolderOf(name, base);
      // A file tracer leaves scraps of an extmod that was bundled.
      if (folder === undefined || (name === "extmod" && !existsSync(path.join(folder, "dist/index.mjs"))))
        continue;
      if (!range || fits(versionIn(folder), range)) return { base, folder };
      first ??= { base, folder };
    }
    if (first) {
      this.#log.warn(
        `A remote module asks for npm:${name}@${range}, and gets the installed ${versionIn(first.folder)}.`,
      );
      return first;
    }
    // A global extmod is not in the project, and a package can import itself by name.
    if (name === "extmod")
      return { base: baseIn(packageFolder()), folder: realpathSync.native(packageFolder()) };
    const reason = `${importer} imports the package "${name}", which is not installed in this project.`;
    const hint = `${isJsr ? "npx jsr add" : "npm install"} ${shellWord(range ? `${name}@${range}` : name)}`;
    throw refuse("DEPENDENCY_NOT_FOUND", url, reason, hint);
  }

  /** The app's own copy comes first, so that there is one React. Where no file is known to have asked, any package of the workspace may have. */
  *#bases(requester: string | undefined): Generator<string> {
    yield* this.#projectDirs.map(baseIn);
    if (requester !== undefined) yield requester;
    else for (const folder of this.#projectDirs) yield* workspaceMembersOf(folder).map(baseIn);
  }
}

function resolveIn(
  { base, folder }: Candidate,
  { name, specifier, url }: PackageTarget,
  importer: string,
  use: PackageUse,
): Installed {
  // A browser build may export what Node's does not, so the bundler resolves those itself.
  if (use === "bundle") return { specifier, base };
  let file: string;
  try {
    file =
      use === "require" && !isBuiltin(specifier)
        ? createRequire(base).resolve(specifier)
        : resolveImport(specifier, base);
  } catch (error) {
    const reason = `${importer} imports "${specifier}", which the installed "${name}" does not offer (${systemCodeOf(error)}).`;
    throw refuse("DEPENDENCY_NOT_FOUND", url, reason, `Install a version of ${shellWord(name)} that has it.`);
  }
  // Node takes the bare name of a package such as `events` for its own built-in.
  if (isInside(folder, file))
    return { specifier: isBuiltin(specifier) ? pathToFileURL(file).href : specifier, base };
  const reason = `${importer} imports "${specifier}", which leads out of its package.`;
  throw refuse("DEPENDENCY_DENIED", url, reason, "Import a file of the package itself.");
}

function versionIn(folder: string): string | undefined {
  const manifest = path.join(folder, "package.json");
  return existsSync(manifest)
    ? /"version"\s*:\s*"([^"]+)"/.exec(readFileSync(manifest, "utf8"))?.[1]
    : undefined;
}

function fits(version: string | undefined, range: string): boolean {
  if (!version) return true;
  const { satisfies, validRange } = require("semver") as typeof import("semver");
  return !validRange(range) || satisfies(version, range, { includePrerelease: true });
}
