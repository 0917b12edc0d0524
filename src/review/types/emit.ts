import { existsSync, readFileSync, writeFileSync } from "node:fs";
import path from "node:path";
import { withCompiler } from "../../compile/tsc.js";
import type { Module } from "../../core/module.js";
import { replaceSpecifiers } from "./references.js";

/** Declarations for TypeScript sources, by URL, from the project's own compiler. Undefined when it has none. */
export function emitDeclarations(
  sources: Map<string, Module>,
  projectDir: string,
): Map<string, string> | undefined {
  const urls = [...sources.keys()];
  return withCompiler(projectDir, (folder, emit) => {
    const files = [...sources.values()].map(({ program, url }, index) => {
      const name = `module${index}.${program.format === "tsx" ? "tsx" : "ts"}`;
      const text = replaceSpecifiers(program.text, url, (target) =>
        sources.has(target) ? `./module${urls.indexOf(target)}.js` : target,
      );
      writeFileSync(path.join(folder, name), `${text.replace(/^\s*\/\/\/.*/gm, "")}\nexport {};\n`);
      return name;
    });
    // Imports of other URLs are errors to it, and it writes the declarations all the same.
    emit({ files, compilerOptions: { rootDir: ".", strict: true, target: "esnext", types: [] } });
    const emitted = urls
      .map((url, index) => [url, path.join(folder, "out", `module${index}.d.ts`)] as const)
      .filter(([, file]) => existsSync(file));
    const restore = (text: string): string =>
      text.replace(/["']\.\/module(\d+)(?:\.js)?["']/g, (_, index) => JSON.stringify(urls[Number(index)]));
    return new Map(emitted.map(([url, file]) => [url, restore(readFileSync(file, "utf8"))]));
  });
}
