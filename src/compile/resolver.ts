// The project's own way to its packages: Yarn's Plug'n'Play where that runs, and Node's algorithm elsewhere.

import { existsSync, realpathSync } from "node:fs";
import { createRequire, isBuiltin } from "node:module";
import path from "node:path";
import { fileURLToPath } from "node:url";
import { moduleResolve } from "import-meta-resolve";
import { plugAndPlayAt } from "../common/plug-and-play.js";
import { isInside } from "../common/relative-paths.js";
import { isRelative } from "../common/url/address.js";

const IMPORT_CONDITIONS = new Set(["node", "import", "module-sync"]);

/** The file that `import` finds for a specifier. A built-in's name stands for the package of that name. Throws when there is none. */
export function resolveImport(specifier: string, parent: string): string {
  if (isBuiltin(specifier)) return createRequire(parent).resolve(`${specifier}/`);
  const isPackage = !isRelative(specifier) && !URL.canParse(specifier);
  const issuer = fileURLToPath(parent);
  const found =
    isPackage && plugAndPlayAt(issuer)?.resolveRequest(specifier, issuer, { conditions: IMPORT_CONDITIONS });
  return found || realpathSync.native(moduleResolve(specifier, new URL(parent), IMPORT_CONDITIONS));
}

/** The folder of the package that `parent` would get by this name, if it would get one. */
export function packageFolderOf(name: string, parent: string): string | undefined {
  const issuer = fileURLToPath(parent);
  const plugAndPlay = plugAndPlayAt(issuer);
  try {
    if (plugAndPlay) return plugAndPlay.resolveToUnqualified(`${name}/`, issuer) ?? undefined;
    // Node names the folder of no package that keeps its manifest out of `exports`, so it is asked where it looks.
    const lookedIn = createRequire(parent).resolve.paths(`${name}/`) ?? [];
    const isForImport = (folder: string): boolean =>
      path.basename(folder) === "node_modules" && isInside(path.dirname(folder), issuer);
    const found = lookedIn
      .filter(isForImport)
      .map((folder) => path.join(folder, name))
      .find(existsSync);
    return found && realpathSync.native(found);
  } catch {
    return undefined;
  }
}
