// The files that hosts import.

import { realpathSync, statSync } from "node:fs";
import path from "node:path";
import { Problem, usageProblem } from "../../common/messages/problem.js";
import { isInside, shortPath, slashPathFrom } from "../../common/relative-paths.js";
import { importsIn, isDeclarationFile } from "../../compile/typed-imports.js";
import { isPrivateName } from "../files.js";
import { withResolver } from "./esbuild.js";
import { type Project, SCRIPT_FILE, sourceFilesIn } from "./project.js";

export interface Entry {
  /** The real path of its source. */
  file: string;
  /** The source's path in the folder, such as `cart.tsx`. */
  name: string;
  /** `name` without its extension. */
  stem: string;
}

const TOOL_FOLDER =
  /(?:^|\/)(?:dist|coverage|tests?|e2e|stories|__\w+__)\/|^(?:build|out|storybook-static)\//;
const TOOL_FILE = /\.(?:test|test-d|spec|cy|bench|stories|story|config|setup)\.\w+$|(?:^|\/)setupTests\.\w+$/;

const isScript = (file: string): boolean => SCRIPT_FILE.test(file) && !isDeclarationFile(path.basename(file));

/** What a test or a story imports does not count, and what is imported only for its types does. */
async function defaultEntries(project: Project): Promise<string[]> {
  const sources = sourceFilesIn(project.root).filter((file) => {
    const name = slashPathFrom(project.root, file);
    return isScript(file) && !TOOL_FOLDER.test(name) && !TOOL_FILE.test(name);
  });
  const imported = await withResolver(project, {}, (resolve) =>
    Promise.all(
      sources.flatMap((file) =>
        importsIn(project.read(file).toString()).map(async ({ specifier }) => {
          const found = await resolve(specifier, file);
          return found.path === file ? undefined : found.path;
        }),
      ),
    ),
  );
  const isImported = new Set(imported);
  return sources.filter((file) => !isImported.has(realpathSync.native(file)) || project.isClientFile(file));
}

/** `word` is a path from the working directory or from the folder. */
function namedEntry({ root, request }: Project, word: string): string {
  const found = [path.resolve(root, word), path.resolve(word)]
    .filter((file) => statSync(file, { throwIfNoEntry: false })?.isFile())
    .map((file) => path.join(realpathSync.native(path.dirname(file)), path.basename(file)))
    .find((file) => isInside(root, file));
  if (found === undefined)
    throw usageProblem(
      `--entry ${word} is no file in ${request.folder}. Name one that is, with its extension.`,
    );
  if (isScript(found)) return found;
  throw usageProblem(
    `--entry ${word} is no JavaScript or TypeScript module. Name the module that imports it.`,
  );
}

export async function findEntries(project: Project): Promise<Entry[]> {
  const { root, request } = project;
  const files = request.entries?.map((word) => namedEntry(project, word)) ?? (await defaultEntries(project));
  if (files.length === 0)
    throw new Problem(
      `${request.folder} has no entry: no source file that starts with "use client" or that no other imports. Name one with --entry.`,
    );
  const byStem = new Map<string, Entry>();
  for (const found of [...new Set(files)].sort()) {
    const file = realpathSync.native(found);
    if (!isInside(root, file) || slashPathFrom(root, file).split("/").some(isPrivateName))
      throw new Problem(
        `${shortPath(found)} is hidden, or links to what is hidden or outside the folder. If that is to be public, copy it in.`,
      );
    const name = slashPathFrom(root, found);
    const stem = name.replace(SCRIPT_FILE, "");
    const other = byStem.get(stem);
    if (other)
      throw new Problem(
        `${other.name} and ${name} would both be published as ${stem}.js. Rename one, or choose with --entry.`,
      );
    byStem.set(stem, { file, name, stem });
  }
  return [...byStem.values()].sort((a, b) => (a.name < b.name ? -1 : 1));
}

/** An entry in the folder's root keeps its name. One in a subfolder gets a flat file with a hash, and an alias. */
export function fixedStemOf(entry: Entry | undefined): string | undefined {
  return entry?.stem.includes("/") ? undefined : entry?.stem;
}
