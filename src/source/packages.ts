import { existsSync, readFileSync, realpathSync } from "node:fs";
import { createRequire, isBuiltin } from "node:module";
import path from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { moduleResolve } from "import-meta-resolve";
import { foldersUpFrom, isInside, packageFolder } from "../common/files/paths.js";
import type { Log } from "../common/messages/log.js";
import { systemCodeOf } from "../common/messages/problem.js";
import { refuse, shellWord } from "../common/messages/refusal.js";
import type { Target } from "../policy/specifiers.js";

export type PackageTarget = Extract<Target, { kind: "package" }>;

/** What Node or the bundler is to resolve, and from which URL. */
export interface Installed {
  specifier: string;
  base: string;
}

export const IMPORT_CONDITIONS = new Set(["node", "import", "module-sync"]);

/** Finds the installed packages that remote modules import. */
export class Packages {
  readonly #projectDirs: string[];
  readonly #log: Log;
  readonly #found = new Map<string, Installed>();

  constructor(projectDirs: string[], log: Log) {
    this.#projectDirs = projectDirs;
    this.#log = log;
  }

  /** Throws a refusal when it is not there. */
  locate(target: PackageTarget, importer: string, forNode: boolean): Installed {
    const key = `${forNode} ${target.range} ${target.specifier}`;
    const installed = this.#found.get(key) ?? this.#search(target, importer, forNode);
    this.#found.set(key, installed);
    return installed;
  }

  #search(target: PackageTarget, importer: string, forNode: boolean): Installed {
    const { name, specifier, range, url } = target;
    const installed = this.#findInstalled(name);
    if (!installed) {
      const reason = `${importer} imports the package "${name}", which is not installed in this project.`;
      throw refuse(
        "DEPENDENCY_NOT_FOUND",
        url,
        reason,
        `npm install ${shellWord(range ? `${name}@${range}` : name)}`,
      );
    }
    const base = pathToFileURL(path.join(installed.from, "package.json"));
    if (range) this.#warnOfRange(installed.folder, name, range);
    // A browser build may export what Node's does not, so the bundler resolves those itself.
    if (!forNode) return { specifier, base: base.href };
    let file: string;
    try {
      // Node takes the bare name of a package such as `events` for its own built-in.
      file = isBuiltin(specifier)
        ? createRequire(base).resolve(`${specifier}/`)
        : fileURLToPath(moduleResolve(specifier, base, IMPORT_CONDITIONS));
    } catch (error) {
      const reason = `${importer} imports "${specifier}", which the installed "${name}" does not offer (${systemCodeOf(error)}).`;
      throw refuse(
        "DEPENDENCY_NOT_FOUND",
        url,
        reason,
        `Install a version of ${shellWord(name)} that has it.`,
      );
    }
    if (isInside(realpathSync.native(installed.folder), file))
      return { specifier: isBuiltin(specifier) ? pathToFileURL(file).href : specifier, base: base.href };
    throw refuse(
      "DEPENDENCY_DENIED",
      url,
      `${importer} imports "${specifier}", which leads out of its package.`,
      "Import a file of the package itself.",
    );
  }

  #findInstalled(name: string): { from: string; folder: string } | undefined {
    for (const from of this.#projectDirs.flatMap((start) => [...foldersUpFrom(start)])) {
      const folder = path.join(from, "node_modules", name);
      if (existsSync(folder)) return { from, folder };
    }
    // A global extmod is not in the project, and a package can import itself by name.
    return name === "extmod" ? { from: packageFolder(), folder: packageFolder() } : undefined;
  }

  #warnOfRange(folder: string, name: string, range: string): void {
    const manifest = path.join(folder, "package.json");
    const version = existsSync(manifest)
      ? /"version"\s*:\s*"([^"]+)"/.exec(readFileSync(manifest, "utf8"))?.[1]
      : undefined;
    const { satisfies, validRange } = require("semver") as typeof import("semver");
    if (!version || !validRange(range) || satisfies(version, range, { includePrerelease: true })) return;
    this.#log.warn(`A remote module asks for npm:${name}@${range}, and gets the installed ${version}.`);
  }
}
