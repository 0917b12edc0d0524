import { readdirSync } from "node:fs";
import path from "node:path";
import { fileURLToPath } from "node:url";
import { distFile, realUrlOf } from "../../common/files/paths.js";
import { readUserFile } from "../../common/files/text-file.js";
import { Problem, usageProblem } from "../../common/messages/problem.js";
import { redactUrl } from "../../common/messages/redact.js";
import { catchRefusal, isRefusal } from "../../common/messages/refusal.js";
import { isInside, shortPath } from "../../common/relative-paths.js";
import { isRelative, looksRemote } from "../../common/url/address.js";
import { Importer } from "../../core/policy/dependencies.js";
import type { Policy } from "../../core/policy/policy.js";
import { isForGate } from "../../core/policy/specifiers.js";
import { readBounded } from "../../store/read-bounded.js";
import type { Root } from "../dry-run/dry-run.js";
import { resolveLocal } from "./resolve.js";
import { isDependency, type LocalSite, sitesOf } from "./sites.js";

export interface LocalFile {
  url: string;
  /** As the user would type it. */
  name: string;
  sites: LocalSite[];
  /** The URL of the local file that each site leads to, if it does. */
  targets: Map<LocalSite, string>;
}

export interface Note {
  file: string;
  line: number;
  column: number;
  message: string;
}

export function describeNote({ file, line, message }: Note): string {
  return `${file}:${line}: ${message}`;
}

export interface LocalGraph {
  files: LocalFile[];
  /** The imports that are for the gate, each with where it stands. */
  roots: (Root & { file: LocalFile; site: LocalSite })[];
  /** What could not be followed. */
  notes: Note[];
}

const SOURCE_FILE = /\.[cm]?[jt]sx?$/;
const NOT_PROJECT_FOLDER = /^(?:\..*|node_modules|coverage)$/;
const OUTPUT_FOLDER = /^(?:dist|build|out)$/;
/** A larger file with no extension is a native program. */
const LARGEST_SCRIPT = 1024 * 1024;

const isInstalled = (url: string): boolean => url.includes("/node_modules/");

/**
 * Follows local imports from entry files, running nothing. Inside installed packages it follows only
 * ES imports, unless it is to find `everyFile`.
 */
export function walkLocalFiles(entries: string[], policy: Policy, everyFile = false): LocalGraph {
  for (const entry of entries) {
    if (looksRemote(entry))
      throw usageProblem(
        `This command takes local entry files, and ${redactUrl(entry)} is a URL. Try "extmod policy explain" on it.`,
      );
    readUserFile(entry, "the entry file");
    if (!/\.(?:json|node)$/.test(entry) && !sitesOf(entry))
      throw new Problem(
        `${entry} cannot be read as JavaScript or TypeScript. Fix its syntax, or name the program's entry file.`,
      );
  }
  return walkFiles(entries, policy, everyFile);
}

/** For a command that is given no entry file: all the source files beside and below the policy. `withOutput` adds what was built. */
export function walkProject(policy: Policy, withOutput = false): LocalGraph {
  const vendorDir = policy.document.vendor && policy.resolvePath(policy.document.vendor);
  const isSkipped = (name: string): boolean =>
    NOT_PROJECT_FOLDER.test(name) || (!withOutput && OUTPUT_FOLDER.test(name));
  const sourcesIn = (folder: string): string[] =>
    readdirSync(folder, { withFileTypes: true }).flatMap((item) => {
      const file = path.join(folder, item.name);
      if (item.isDirectory()) return isSkipped(item.name) || file === vendorDir ? [] : sourcesIn(file);
      return item.isFile() && isSource(file) ? [file] : [];
    });
  return walkFiles(sourcesIn(policy.source.folder), policy, false);
}

function isSource(file: string): boolean {
  if (path.basename(file).includes(".")) return SOURCE_FILE.test(file) && !/\.d\.[cm]?ts$/.test(file);
  return /^#!.*\b(?:node|extmod)\b/.test(readBounded(file, LARGEST_SCRIPT)?.toString("latin1", 0, 200) ?? "");
}

/** As `walkLocalFiles`, for files that no user named. */
export function walkFiles(entries: string[], policy: Policy, everyFile: boolean): LocalGraph {
  const graph: LocalGraph = { files: [], roots: [], notes: [] };
  const urls = new Set(entries.map(realUrlOf));
  for (const url of urls) {
    const name = shortPath(fileURLToPath(url));
    const sites = /\.(?:json|node|wasm|css)$/.test(url) ? [] : sitesOf(fileURLToPath(url));
    const file = { url, name, sites: sites ?? [], targets: new Map() };
    graph.files.push(file);
    const isThorough = everyFile || !isInstalled(url);
    const note = ({ line, column }: Pick<Note, "line" | "column">, message: string): void => {
      if (isThorough) graph.notes.push({ file: name, line, column, message });
    };
    if (!sites && SOURCE_FILE.test(url))
      note({ line: 1, column: 1 }, "This file cannot be parsed, so its imports are not followed.");

    for (const site of file.sites) {
      const { specifier, form, type, loadTarget, sandbox } = site;
      if (specifier === undefined && (form !== "require()" || everyFile))
        note(site, `A computed ${form} cannot be followed.`);
      if (specifier === undefined || (!isThorough && form === "require()")) continue;
      const wanted = effectiveSpecifier(policy, site, url);
      if (form === "require()" ? looksRemote(specifier) && !site.mayBeText : isForGate(wanted)) {
        // A package may try a URL that its user never needs.
        const optional = isInstalled(url) && form !== "import";
        graph.roots.push({
          specifier,
          parent: isDependency(site) ? url : undefined,
          type,
          loadTarget,
          sandbox,
          optional,
          ...(form === "require()" && { isRequire: true }),
          file,
          site,
        });
      } else if (wanted !== null && form !== "extmod()") {
        const next = resolveLocal(wanted, url, form === "require()");
        if (next === undefined && isRelative(wanted) && form === "import")
          note(site, `"${wanted}" is not found, so its imports are not followed.`);
        if (next === undefined || isInside(distFile(""), fileURLToPath(next))) continue;
        urls.add(next);
        file.targets.set(site, next);
      }
    }
  }
  return graph;
}

/** The specifier after the policy's replacements and import map. Null when it is blocked. */
function effectiveSpecifier(policy: Policy, site: LocalSite, parent: string): string | null {
  const { specifier = "", form } = site;
  const importer = Importer.local(policy, isDependency(site) ? parent : undefined);
  if (form === "new URL()") return specifier;
  const judged = catchRefusal(() => importer.judge(specifier, form !== "require()"));
  if (isRefusal(judged)) {
    const mapping = form === "require()" ? undefined : policy.importMap.find(specifier, importer.url);
    return mapping ? mapping.specifier : specifier;
  }
  const { target } = judged;
  if (target.kind === "package") return target.isJsr ? `jsr:${target.specifier}` : target.specifier;
  return target.url === importer.parse(specifier).url ? specifier : target.url;
}
