// Bundles the entries. Some imports can only be decided once the whole graph is known, so it builds until a pass
// finds nothing new.

import { isBuiltin } from "node:module";
import path from "node:path";
import type { Metafile, Plugin } from "esbuild";
import { looksRemote } from "../../common/url/address.js";
import { hasUseClient } from "../../compile/directives.js";
import { scanModule } from "../../compile/scan.js";
import { reexportOf } from "./aliases.js";
import { Assets, assetsPlugin, restoreAssetUrls } from "./assets.js";
import { type Entry, fixedStemOf } from "./entries.js";
import { describeMessage, type Output, runEsbuild, withResolver } from "./esbuild.js";
import { type Findings, importsPlugin, STAND_IN } from "./imports.js";
import { placeholderFor, type UnnamedFile } from "./names.js";
import type { Project } from "./project.js";
import { PUBLISHED, Styles } from "./styles.js";

export interface Scripts {
  /** By placeholder. That of an entry is made from its index. */
  files: Map<string, UnnamedFile>;
  assets: Assets;
}

interface Edge {
  importer: string;
  /** A file, or the specifier of what is not bundled. */
  target: string;
  isExternal: boolean;
  isCall: boolean;
}

function bundle(project: Project, roots: string[], plugins: Plugin[]): Promise<Output> {
  const { mode } = project.request;
  return runEsbuild(project, {
    entryPoints: roots.map((file, index) => ({ in: file, out: placeholderFor(index) })),
    chunkNames: placeholderFor("[hash]"),
    splitting: true,
    target: "es2022",
    supported: { "import-attributes": true },
    jsx: "automatic",
    loader: { ".js": "jsx" },
    // This also drops the paths that esbuild puts in comments and in the names of CommonJS wrappers.
    minify: mode === "production",
    define: { "process.env.NODE_ENV": JSON.stringify(mode) },
    plugins,
  });
}

function edgesOf({ root }: Project, { inputs }: Metafile): Edge[] {
  const isFile = (name: string): boolean =>
    !name.startsWith(`${STAND_IN}:`) && !/^(?:<|data:|\(disabled\))/.test(name);
  return Object.entries(inputs).flatMap(([name, { imports }]) =>
    imports.flatMap(({ path: target, external = false, kind, original = target }): Edge[] => {
      if (!isFile(name)) return [];
      const isExternal = external || !isFile(target);
      return [
        {
          importer: path.resolve(root, name),
          target: isExternal ? original : path.resolve(root, target),
          isExternal,
          isCall: external && kind !== "import-statement",
        },
      ];
    }),
  );
}

/** Adds to `findings` what the graph says about packages. Gives whether any of it is new. */
function learnOfPackages(project: Project, edges: Edge[], { browserPackages, absent }: Findings): boolean {
  const known = browserPackages.size + absent.size;
  const byImporter = new Map<string, Edge[]>();
  for (const edge of edges) byImporter.set(edge.importer, [...(byImporter.get(edge.importer) ?? []), edge]);
  const inBrowser = new Set([...byImporter.keys()].filter((file) => project.isClientFile(file)));
  for (const file of inBrowser) {
    const folder = project.packageOf(file);
    for (const { target, isExternal } of byImporter.get(file) ?? []) {
      if (!isExternal) inBrowser.add(target);
      else if (folder && isBuiltin(target)) browserPackages.add(folder);
    }
  }
  for (const { target, isCall } of edges)
    if (isCall && !project.isShared(target) && !isBuiltin(target) && !looksRemote(target)) absent.add(target);
  return browserPackages.size + absent.size > known;
}

function unnamedFiles(project: Project, entries: Entry[], roots: string[], output: Output): Scripts["files"] {
  const files: Scripts["files"] = new Map();
  const indexes = new Map(roots.map((_, index) => [placeholderFor(index), index]));
  for (const { path: file, text } of output.outputFiles) {
    const id = path.basename(file, ".js");
    const index = indexes.get(id) ?? -1;
    const root = roots[index];
    const lacksDirective = root !== undefined && project.isClientFile(root) && !hasUseClient(text);
    // With no import or export, a host would take bundled CommonJS for a script.
    const ending = scanModule(text)?.hasModuleSyntax ? "" : "export {};\n";
    files.set(id, {
      text: (lacksDirective ? '"use client";\n' : "") + restoreAssetUrls(text) + ending,
      source: root ?? output.metafile.outputs[`${id}.js`]?.entryPoint ?? "chunk",
      fixedStem: fixedStemOf(entries[index]),
    });
  }
  return files;
}

export function buildScripts(project: Project, entries: Entry[]): Promise<Scripts> {
  const assets = new Assets(project);
  const findings: Findings = { boundaries: new Map(), browserPackages: new Set(), absent: new Set() };
  const forBrowser = { platform: "browser" as const, mainFields: ["browser", "module", "main"] };
  return withResolver(project, forBrowser, async (resolveForBrowser) => {
    const plugins = [
      importsPlugin(project, findings, resolveForBrowser),
      new Styles(project, assets).plugin,
      assetsPlugin(project, entries, assets),
    ];
    const roots = entries.map(({ file }) => file);
    let output: Output;
    let boundaries: string[];
    for (;;) {
      output = await bundle(project, roots, plugins);
      const edges = edgesOf(project, output.metafile);
      const crossing = edges.filter(
        ({ importer, target, isExternal }) =>
          !isExternal && project.isClientFile(target) && !project.isClientFile(importer),
      );
      boundaries = [...new Set(crossing.map(({ target }) => target))].sort();
      const unbuilt = boundaries.filter((file) => !roots.includes(file));
      roots.push(...unbuilt);
      if (!learnOfPackages(project, edges, findings) && unbuilt.length === 0) break;
    }
    // Each boundary was built by itself above, which gives the names that it exports.
    const unsplit = unnamedFiles(project, entries, roots, output);
    for (const file of boundaries) {
      const id = placeholderFor(roots.indexOf(file));
      findings.boundaries.set(file, reexportOf(unsplit.get(id)?.text ?? "", `${PUBLISHED}./${id}.js`));
    }
    if (boundaries.length > 0) output = await bundle(project, roots, plugins);
    for (const warning of output.warnings) project.request.warn(describeMessage(project, warning));
    const files = unnamedFiles(project, entries, roots, output);
    for (const file of files.values()) file.text = assets.joinSheets(file.text, file.source);
    return { files, assets };
  });
}
