// Runs a project's own TypeScript compiler, to write declarations.

import { spawnSync } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import path from "node:path";
import { makeOutputFolder } from "../common/files/write.js";

interface Tsconfig {
  extends?: string;
  files: string[];
  compilerOptions: Record<string, unknown>;
}

/** These override whatever a tsconfig.json that is extended says. */
const DECLARATIONS_ONLY = {
  declaration: true,
  emitDeclarationOnly: true,
  declarationMap: false,
  noEmit: false,
  noEmitOnError: false,
  composite: false,
  incremental: false,
  tsBuildInfoFile: null,
  outDir: "out",
  declarationDir: "out",
  skipLibCheck: true,
  module: "esnext",
  moduleResolution: "bundler",
  jsx: "react-jsx",
};

function findCompiler(projectDir: string): string | undefined {
  try {
    const manifest = createRequire(path.join(projectDir, "package.json")).resolve("typescript/package.json");
    return path.join(path.dirname(manifest), "bin", "tsc");
  } catch {
    return undefined;
  }
}

/**
 * Calls `use` with a temporary folder. `emit` writes declarations to `out` in that folder, despite type errors, and
 * returns what the compiler printed. Undefined when the project has no TypeScript.
 */
export function withCompiler<T>(
  projectDir: string,
  use: (folder: string, emit: (config: Tsconfig) => string) => T,
): T | undefined {
  const compiler = findCompiler(projectDir);
  if (!compiler) return undefined;
  // Inside the project, so that the types of its packages are found.
  makeOutputFolder(path.join(projectDir, ".extmod"));
  const folder = mkdtempSync(path.join(projectDir, ".extmod", "types-"));
  const emit = (config: Tsconfig): string => {
    const compilerOptions = { ...config.compilerOptions, ...DECLARATIONS_ONLY };
    writeFileSync(
      path.join(folder, "tsconfig.json"),
      JSON.stringify({ ...config, include: [], compilerOptions }),
    );
    const { stdout, stderr } = spawnSync(process.execPath, [compiler, "-p", folder, "--pretty", "false"], {
      encoding: "utf8",
      maxBuffer: Number.POSITIVE_INFINITY,
    });
    return `${stdout ?? ""}${stderr ?? ""}`;
  };
  try {
    return use(folder, emit);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
