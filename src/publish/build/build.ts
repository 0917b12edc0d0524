// Builds a source folder into the files of a release, in memory.

import path from "node:path";
import type { Address } from "../../common/url/address.js";
import { Content } from "../../core/content.js";
import { publishedUrl } from "../files.js";
import { flawsProblem } from "../flaws.js";
import { readAsModule } from "../modules.js";
import type { Draft } from "../releases.js";
import { type TreeFile, treeFlaws } from "../tree.js";
import { aliasesOf } from "./aliases.js";
import { buildDeclarations } from "./declarations.js";
import { type Entry, findEntries } from "./entries.js";
import { describeMessage, errorsOf } from "./esbuild.js";
import { nameFiles, type OutputFile, placeholderFor } from "./names.js";
import { type BuildRequest, Project } from "./project.js";
import { buildScripts } from "./scripts.js";

export type BuiltFile = TreeFile & Pick<OutputFile, "isHashed">;

export interface Build extends Draft {
  files: BuiltFile[];
  /** The URL of each entry. */
  entries: Address[];
}

async function outputOf(project: Project, entries: Entry[]): Promise<OutputFile[]> {
  const { files, assets } = await buildScripts(project, entries);
  const scripts = nameFiles(files, ".js");
  // The compiler takes seconds, and a host that runs against a development build reads no types from it.
  const isTyped = project.request.mode === "production";
  const types = nameFiles(isTyped ? await buildDeclarations(project, entries) : new Map(), ".d.ts");
  const aliases = entries.flatMap((entry, index) => {
    const script = scripts.get(placeholderFor(index));
    return script ? aliasesOf(entry, script, types.get(placeholderFor(index))) : [];
  });
  const used = assets.usedBy([...scripts.values()].map(({ contents }) => contents));
  return [...scripts.values(), ...types.values(), ...aliases, ...used].sort((a, b) =>
    a.name < b.name ? -1 : 1,
  );
}

/** Throws a `Problem` that lists the errors of the build, or whatever would keep its output from loading. */
export async function buildFolder(request: BuildRequest, base: Address): Promise<Build> {
  const project = new Project(request);
  const fail = (flaws: string[]): never => {
    const outcome = request.mode === "production" ? "nothing is published" : "what is served has not changed";
    throw flawsProblem(request.folder, [...new Set(flaws)], outcome);
  };
  const entries = await findEntries(project);
  const output = await outputOf(project, entries).catch((error) =>
    fail(errorsOf(error).map((message) => describeMessage(project, message))),
  );
  const urlOf = (name: string): Address => publishedUrl(project.root, path.join(project.root, name), base);
  const files = output.map(({ name, contents, isHashed, isAlias }): BuiltFile => {
    const [file, content] = [path.join(project.root, name), new Content(Buffer.from(contents))];
    const read = readAsModule(file, content, undefined, isAlias ? "module" : undefined);
    return { file, url: urlOf(name), content, isHashed, ...read };
  });
  const flaws = treeFlaws(base, files);
  if (flaws.length > 0) fail(flaws.map((flaw) => `In the built files, ${flaw}`));
  return { base, files, entries: entries.map(({ stem }) => urlOf(`${stem}.js`)) };
}
