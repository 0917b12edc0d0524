import { statSync } from "node:fs";
import { createRequire, isBuiltin } from "node:module";
import { fileURLToPath } from "node:url";
import { realUrlOf } from "../../common/files/paths.js";
import { isRelative } from "../../common/url/address.js";
import { resolveImport } from "../../compile/resolver.js";

const GUESSED_ENDINGS = [".ts", ".tsx", ".mts", ".js", ".jsx", ".mjs"].flatMap((extension) => [
  extension,
  `/index${extension}`,
]);

/** The file that a local import leads to, or undefined when there is none. */
export function resolveLocal(specifier: string, parent: string, isRequire: boolean): string | undefined {
  try {
    if (isBuiltin(specifier)) return undefined;
    return realUrlOf(isRequire ? createRequire(parent).resolve(specifier) : resolveImport(specifier, parent));
  } catch {
    return isRelative(specifier) ? guessAsTypeScript(specifier, parent) : undefined;
  }
}

/** TypeScript and bundlers let an import leave out its extension, or name the compiled file. */
function guessAsTypeScript(specifier: string, parent: string): string | undefined {
  try {
    const stem = fileURLToPath(new URL(specifier, parent)).replace(/\.[cm]?jsx?$/, "");
    const file = GUESSED_ENDINGS.map((ending) => stem + ending).find((guess) =>
      statSync(guess, { throwIfNoEntry: false })?.isFile(),
    );
    return file && realUrlOf(file);
  } catch {
    return undefined;
  }
}
