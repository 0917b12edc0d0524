// Decides, for each import in a script, whether it is bundled, and which file it gets.

import { isBuiltin } from "node:module";
import path from "node:path";
import type { OnResolveArgs, OnResolveResult, Plugin, PluginBuild } from "esbuild";
import { manifestIn } from "../../common/files/manifest.js";
import { isRecord } from "../../common/json/json.js";
import { looksRemote } from "../../common/url/address.js";
import type { Resolve } from "./esbuild.js";
import type { Project } from "./project.js";
import { PUBLISHED } from "./styles.js";

/** What earlier passes of the build have found out. */
export interface Findings {
  /** The "use client" files that stay imports, each with the script that re-exports its built file. */
  boundaries: Map<string, string>;
  /** The folders of the packages whose default build needs Node, so that their browser build is used. */
  browserPackages: Set<string>;
  /** What code tries to load and can do without, and is not installed. */
  absent: Set<string>;
}

export const STAND_IN = "stand-in";
const INNER = Symbol("inner");

const standIn = (name: string, contents: string): OnResolveResult => ({
  path: name,
  namespace: STAND_IN,
  pluginData: { contents },
});

/**
 * An ES module cannot `require()`, so this imports the module, and gives what `require()` would have: the
 * `module.exports` of CommonJS, which is a default export that has every named export too, or else the namespace.
 */
function requiredExternal(specifier: string): string {
  return `import * as all from ${JSON.stringify(PUBLISHED + specifier)};
const main = Reflect.get(all, "default");
const isOnMain = (name) => name === "default" || name === "module.exports" || name === "__esModule" || name in main;
module.exports = Object(main) === main && Object.keys(all).every(isOnMain) ? main : { __esModule: true, default: all, ...all };`;
}

function external(specifier: string, { kind }: OnResolveArgs): OnResolveResult {
  return kind === "require-call"
    ? standIn(`require ${specifier}`, requiredExternal(specifier))
    : { path: specifier, external: true };
}

function absent(specifier: string): OnResolveResult {
  const message = JSON.stringify(`Cannot find module '${specifier}'`);
  return standIn(
    `absent ${specifier}`,
    `module.exports = {}; throw Object.assign(new Error(${message}), { code: "MODULE_NOT_FOUND" });`,
  );
}

/** A package's "browser" field can replace one of its files with nothing, which esbuild does not tell a plugin. */
function isEmptyInBrowser(project: Project, file: string): boolean {
  const folder = project.packageOf(file);
  const browser = folder && manifestIn(folder)?.browser;
  if (!folder || !isRecord(browser)) return false;
  const bare = (name: string): string => path.resolve(folder, name).replace(/\.js$/, "");
  return Object.keys(browser).some((name) => browser[name] === false && bare(name) === bare(file));
}

export function importsPlugin(project: Project, findings: Findings, resolveForBrowser: Resolve): Plugin {
  const needsBrowserBuild = (file: string): boolean =>
    findings.browserPackages.has(project.packageOf(file) ?? "");

  async function resolve(args: OnResolveArgs, build: PluginBuild): Promise<OnResolveResult | undefined> {
    const { path: specifier, kind, importer, resolveDir } = args;
    if (args.pluginData === INNER || kind === "entry-point") return undefined;
    if (specifier.startsWith(PUBLISHED)) return { path: specifier.slice(PUBLISHED.length), external: true };
    if (project.isShared(specifier) || looksRemote(specifier) || specifier.startsWith("node:"))
      return external(specifier, args);

    let found = await build.resolve(specifier, {
      kind,
      importer,
      resolveDir,
      with: args.with,
      pluginData: INNER,
    });
    if (found.errors.length > 0 || needsBrowserBuild(found.path) || needsBrowserBuild(importer)) {
      const isOwnBuiltin = isBuiltin(specifier) && !needsBrowserBuild(importer);
      const forBrowser = isOwnBuiltin
        ? found
        : await resolveForBrowser(specifier, importer, kind === "require-call" ? kind : undefined);
      if (forBrowser.errors.length === 0) {
        if (forBrowser.namespace !== "file" || isEmptyInBrowser(project, forBrowser.path))
          return standIn("empty", "module.exports = {};");
        found = forBrowser;
      }
    }
    if (found.errors.length > 0) {
      if (isBuiltin(specifier)) return external(`node:${specifier}`, args);
      // esbuild reports it, unless the code catches the failure.
      return findings.absent.has(specifier) ? absent(specifier) : undefined;
    }
    if (found.namespace !== "file") return undefined;
    const boundary = findings.boundaries.get(found.path);
    if (boundary !== undefined && args.with.type === undefined && !project.isClientFile(importer))
      return standIn(`boundary ${project.portableName(found.path)}`, boundary);
    // A style sheet is imported for its effect, whatever "sideEffects" in a package.json says.
    const sideEffects = found.sideEffects || found.path.endsWith(".css");
    return { path: found.path, suffix: found.suffix, sideEffects };
  }

  return {
    name: "imports",
    setup(build) {
      build.onResolve({ filter: /.*/ }, (args) => resolve(args, build));
      build.onLoad({ filter: /.*/, namespace: STAND_IN }, ({ pluginData }) => ({
        contents: pluginData.contents,
      }));
    },
  };
}
