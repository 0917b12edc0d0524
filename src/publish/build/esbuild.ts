// How each step of a build calls esbuild, and how its messages are shown.

import path from "node:path";
import type { BuildOptions, BuildResult, Message, PartialMessage, PluginBuild, ResolveResult } from "esbuild";
import { messageOf } from "../../common/messages/problem.js";
import { shellWord } from "../../common/messages/refusal.js";
import { shortPath } from "../../common/relative-paths.js";
import { loadEsbuild } from "../../compile/load-esbuild.js";
import { parseSpecifier } from "../../core/policy/specifiers.js";
import { ASSET_TYPES } from "./asset-types.js";
import { withoutHash } from "./names.js";
import type { Project } from "./project.js";

export type Output = BuildResult<{ write: false; metafile: true }>;
export type Resolve = (specifier: string, importer: string, kind?: "require-call") => Promise<ResolveResult>;

function baseOptions({ root, request }: Project): BuildOptions {
  return {
    absWorkingDir: root,
    outdir: root,
    bundle: true,
    format: "esm",
    // A package's default build runs in both places. Its "browser" build may need a DOM, and its "node" build built-ins.
    platform: "neutral",
    mainFields: ["module", "main"],
    conditions: ["module", request.mode],
    logLevel: "silent",
  };
}

/** Builds in memory. Throws esbuild's `BuildFailure`. */
export function runEsbuild(project: Project, options: BuildOptions): Promise<Output> {
  return loadEsbuild().build({ ...baseOptions(project), ...options, write: false, metafile: true });
}

/** Lends `use` esbuild's resolver, which knows tsconfig paths, export conditions and omitted extensions. */
export async function withResolver<T>(
  project: Project,
  options: BuildOptions,
  use: (resolve: Resolve) => Promise<T>,
): Promise<T> {
  let build: PluginBuild;
  const setup = (given: PluginBuild): void => {
    build = given;
  };
  const plugins = [{ name: "resolver", setup }];
  const context = await loadEsbuild().context({ ...baseOptions(project), ...options, write: false, plugins });
  try {
    return await use((specifier, importer, kind) =>
      build.resolve(specifier, {
        importer,
        resolveDir: path.dirname(importer),
        kind: kind ?? "import-statement",
      }),
    );
  } finally {
    await context.dispose();
  }
}

/** The errors of a failed build. Any other error is thrown again. */
export function errorsOf(error: unknown): Message[] {
  const { errors } = error as { errors?: Message[] };
  if (errors?.length) return errors;
  throw error;
}

/** For a plugin's callback. esbuild would place a thrown error in extmod's code, and a returned one at the import. */
export async function reportingErrors<T>(
  step: () => T | Promise<T>,
): Promise<T | { errors: PartialMessage[] }> {
  try {
    return await step();
  } catch (error) {
    return { errors: (error as { errors?: Message[] }).errors ?? [{ text: messageOf(error) }] };
  }
}

function withFix(text: string): string {
  const [, specifier] = /^Could not resolve "(.*)"$/.exec(text) ?? [];
  const target = specifier === undefined ? undefined : parseSpecifier(specifier, "file:///");
  if (target?.kind === "package" && !/^~/.test(target.name))
    return `"${specifier}" is not installed, or its package has no such file. To bundle it, run "npm install ${shellWord(target.name)}". If hosts provide it, pass --shared ${shellWord(target.name)}.`;
  if (target) return `"${specifier}" leads to no file. Check the name, and the "paths" in tsconfig.json.`;
  if (text.startsWith("No loader is configured"))
    return `${text}. A build takes scripts, JSON, CSS and ${[...ASSET_TYPES.keys()].join(", ")}. Compile the file to one of those, or name it with new URL("./file", import.meta.url).`;
  return text.replace(/\.?$/, ".");
}

export function describeMessage({ root }: Project, { text, location }: Message): string {
  const file = location && shortPath(path.resolve(root, location.file));
  return withoutHash(location ? `${file}:${location.line}: ${withFix(text)}` : withFix(text));
}
