import { spawnSync } from "node:child_process";
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import path from "node:path";
import { makeOutputFolder } from "../../common/files/write.js";
import type { Module } from "../../core/module.js";
import { replaceSpecifiers } from "./references.js";

function findCompiler(projectDir: string): string | undefined {
  try {
    const manifest = createRequire(path.join(projectDir, "package.json")).resolve("typescript/package.json");
    return path.join(path.dirname(manifest), "bin", "tsc");
  } catch {
    return undefined;
  }
}

/** Declarations for TypeScript sources, by URL, from the project's own compiler. Undefined when it has none. */
export function emitDeclarations(
  sources: Map<string, Module>,
  projectDir: string,
): Map<string, string> | undefined {
  const compiler = findCompiler(projectDir);
  if (!compiler) return undefined;
  const urls = [...sources.keys()];
  // Inside the project, so that the types of its packages are found.
  makeOutputFolder(path.join(projectDir, ".extmod"));
  const folder = mkdtempSync(path.join(projectDir, ".extmod", "types-"));
  try {
    const files = [...sources.values()].map(({ program, url }, index) => {
      const name = `module${index}.${program.format === "tsx" ? "tsx" : "ts"}`;
      const text = replaceSpecifiers(program.text, url, (target) =>
        sources.has(target) ? `./module${urls.indexOf(target)}.js` : target,
      );
      writeFileSync(path.join(folder, name), `${text.replace(/^\s*\/\/\/.*/gm, "")}\nexport {};\n`);
      return name;
    });
    const compilerOptions = {
      declaration: true,
      emitDeclarationOnly: true,
      outDir: "out",
      rootDir: ".",
      strict: true,
      skipLibCheck: true,
      target: "esnext",
      module: "esnext",
      moduleResolution: "bundler",
      jsx: "react-jsx",
      types: [],
    };
    writeFileSync(path.join(folder, "tsconfig.json"), JSON.stringify({ compilerOptions, files }));
    // Imports of other URLs are errors to it, and it writes the declarations all the same.
    spawnSync(process.execPath, [compiler, "-p", folder], { stdio: "ignore" });
    const emitted = urls
      .map((url, index) => [url, path.join(folder, "out", `module${index}.d.ts`)] as const)
      .filter(([, file]) => existsSync(file));
    const restore = (text: string): string =>
      text.replace(/["']\.\/module(\d+)(?:\.js)?["']/g, (_, index) => JSON.stringify(urls[Number(index)]));
    return new Map(emitted.map(([url, file]) => [url, restore(readFileSync(file, "utf8"))]));
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
