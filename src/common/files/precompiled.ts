// Loads a file of dist/ with what V8 compiled of it at an earlier start. That is kept in dist/ too, and so is
// trusted exactly as the file is. It never holds remote code.

import { mkdirSync, readFileSync } from "node:fs";
import path from "node:path";
import { Script } from "node:vm";
import { distFile } from "./paths.js";
import { writeAtomically } from "./write.js";

const loaded = new Map<string, object>();

/** As `require`, for a file that has no `import()`. Where dist/ cannot be written, it is only slower. */
export function loadPrecompiled(name: string): object {
  const known = loaded.get(name);
  if (known) return known;
  const filename = distFile(name);
  const keptAt = distFile(`compiled/${name}-${process.version}-${process.arch}`);
  const source = readFileSync(filename);
  const kept = unlessRefused(() => readFileSync(keptAt));
  // V8 compares only the length of the source, so a copy of it goes first.
  const cachedData = kept?.subarray(0, source.length).equals(source)
    ? kept.subarray(source.length)
    : undefined;
  const script = new Script(`(function (module, require, __filename, __dirname) {${source}\n})`, {
    filename,
    cachedData,
  });
  const module = { exports: {} };
  script.runInThisContext()(module, require, filename, path.dirname(filename));
  loaded.set(name, module.exports);
  const keep = (): void => {
    mkdirSync(path.dirname(keptAt), { recursive: true });
    writeAtomically(keptAt, Buffer.concat([source, script.createCachedData()]), { durable: true });
  };
  // V8 compiles a function at its first call, so this waits until the caller has used the file.
  if (!cachedData || script.cachedDataRejected) queueMicrotask(() => unlessRefused(keep));
  return module.exports;
}

function unlessRefused<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}
