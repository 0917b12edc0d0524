import { existsSync, realpathSync } from "node:fs";
import path from "node:path";
import { Problem, usageProblem } from "../common/messages/problem.js";
import { isInside, shortPath } from "../common/relative-paths.js";
import type { Address } from "../common/url/address.js";
import type { CompilerOptions, Limits } from "../core/policy/document.js";
import { DEFAULT_LIMITS } from "../core/policy/document.js";
import { isLenientBaseline } from "./baselines.js";
import { publishedFiles, requireFolder } from "./files.js";
import { flawsProblem } from "./flaws.js";
import { readAsModule } from "./modules.js";
import type { Draft } from "./releases.js";
import type { Site } from "./site.js";
import { treeFlaws } from "./tree.js";

const real = (file: string): string => (existsSync(file) ? realpathSync.native(file) : path.resolve(file));

/** The real path of the site, which may lie inside the folder that is published. */
export function siteFolderBeside(folder: string, site: Site): string {
  const out = real(site.folder);
  if (isInside(out, real(folder)))
    throw usageProblem("--out must be another folder than the one that is published, and not above it.");
  return out;
}

/** A folder as a release. Throws a `Problem` that lists whatever would keep it from loading. */
export function draftOfFolder(
  folder: string,
  base: Address,
  site: Site,
  compilerOptions?: CompilerOptions,
): Draft {
  requireFolder(folder);
  const out = siteFolderBeside(folder, site);
  const isLeftOut = (file: string): boolean => path.basename(file) === "node_modules" || real(file) === out;
  const files = publishedFiles(folder, base, isLeftOut).map((found) => {
    const read = readAsModule(found.file, found.content, compilerOptions);
    const isData = read.format === "json" && read.flaw && isLenientBaseline(found.file, found.content.bytes);
    return { ...found, ...read, ...(isData && { format: "data" as const, flaw: undefined }) };
  });
  if (files.length === 0) throw new Problem(`${folder} holds no file to publish.`);
  const own = new Set(files.map(({ file }) => path.join(real(folder), path.relative(folder, file))));
  const linked = files.filter(({ file }) => !own.has(real(file)));
  const flaws = [
    ...linked.map(
      ({ file }) =>
        `${shortPath(file)} is a link to what is hidden, or outside the folder. If that is to be public, copy it in.`,
    ),
    ...treeFlaws(base, files),
  ];
  if (flaws.length === 0) return { base, files };
  throw flawsProblem(folder, flaws, "nothing is published");
}

/** The default limits that a draft passes. A consumer takes a release whole, and would refuse it. */
export function passedLimits({ files }: Draft, site: Site): string[] {
  const sizes = files.map(({ content }) => content.bytes.length);
  const found = {
    moduleBytes: sizes.reduce((largest, size) => Math.max(largest, size)),
    graphBytes: sizes.reduce((sum, size) => sum + size),
    graphModules: sizes.length,
    bundleBytes: site.manifest?.content.bytes.length ?? 0,
  };
  return Object.entries(found).flatMap(([name, value]) =>
    value > DEFAULT_LIMITS[name as keyof Limits] ? [`"limits.${name}" to ${value}`] : [],
  );
}
