// Declarations for the entries, from the publisher's own TypeScript, laid out as the scripts are.

import { existsSync, readdirSync, readFileSync } from "node:fs";
import path from "node:path";
import { nameSome } from "../../common/messages/printable.js";
import { isRelative, looksRemote } from "../../common/url/address.js";
import { Edits } from "../../compile/rewrite/edits.js";
import { withCompiler } from "../../compile/tsc.js";
import { importsIn, isDeclarationFile } from "../../compile/typed-imports.js";
import { parseSpecifier } from "../../core/policy/specifiers.js";
import { type Entry, fixedStemOf } from "./entries.js";
import { type Resolve, withResolver } from "./esbuild.js";
import { placeholderFor, type UnnamedFile } from "./names.js";
import { type Project, sourceFilesIn } from "./project.js";

const EXTENSIONS = [".ts", ".tsx", ".d.ts", ".js", ".jsx"];
/** These would name style sheets, and files on the publisher's disk. */
const LOCAL_LINE =
  /^(?:import\s*["'][^"'\n]*["'];?|\/\/\/\s*<reference\s+path\b.*|\/\/# sourceMappingURL=.*)\n?/gm;

/** Takes the place of a file with no declarations, such as an image or a CSS module, which a host would not find. */
const UNTYPED = placeholderFor("untyped");

function declarationPathOf(file: string): string {
  return isDeclarationFile(path.basename(file)) ? file : file.replace(/\.([cm]?)[jt]sx?$/, ".d.$1ts");
}

/** What the compiler writes, by the path that each file would have beside its source. */
function emitAll(project: Project, entries: Entry[]): Map<string, string> {
  const { root, tsconfig, request } = project;
  const ambient = sourceFilesIn(root).filter((file) => isDeclarationFile(path.basename(file)));
  const sources = entries
    .map(({ file }) => file)
    .filter((file) => !ambient.includes(declarationPathOf(file)));
  const rootDir = path.parse(root).root;
  const emitted = withCompiler(project.packageDir, (folder, emit) => {
    const printed = emit({
      extends: tsconfig,
      files: [...sources, ...ambient],
      compilerOptions: { ...(!tsconfig && { strict: true, target: "esnext" }), rootDir, allowJs: true },
    });
    const out = path.join(folder, "out");
    const names = existsSync(out) ? readdirSync(out, { recursive: true, encoding: "utf8" }) : [];
    const texts = new Map(
      names
        .filter((name) => /\.d\.[cm]?ts$/.test(name))
        .map((name) => [path.join(rootDir, name), readFileSync(path.join(out, name), "utf8")]),
    );
    const lacking = entries.filter(
      ({ file }) => sources.includes(file) && !texts.has(declarationPathOf(file)),
    );
    if (lacking.length > 0)
      request.warn(
        `TypeScript wrote no declarations for ${nameSome(
          lacking.map(({ name }) => name),
          5,
        )}, so hosts get no types for that. Fix what it reports:\n${printed.trim().split("\n").slice(0, 10).join("\n")}`,
      );
    return texts;
  });
  if (!emitted && sources.some((file) => /\.[cm]?tsx?$/.test(file)))
    request.warn(
      "TypeScript is not installed, so the release has no declarations, and hosts get no types. Run: npm install --save-dev typescript",
    );
  return emitted ?? new Map();
}

/** The file that a declaration's import means. To TypeScript, "./x.js" is "./x.d.ts" too. */
async function resolveType(resolve: Resolve, specifier: string, importer: string): Promise<string> {
  return (
    (await resolve(specifier, importer)).path || (await resolve(declarationPathOf(specifier), importer)).path
  );
}

/** By placeholder, as for the scripts. Only what the entries' types lead to is among them. */
export function buildDeclarations(project: Project, entries: Entry[]): Promise<Map<string, UnnamedFile>> {
  const emitted = emitAll(project, entries);
  const textOf = (source: string): string | undefined => {
    const file = declarationPathOf(source);
    if (!isDeclarationFile(path.basename(file)) || project.packageOf(file)) return undefined;
    const text = emitted.get(file) ?? (existsSync(file) ? readFileSync(file, "utf8") : undefined);
    return text?.replaceAll("\r\n", "\n").replace(LOCAL_LINE, "");
  };
  return withResolver(project, { resolveExtensions: EXTENSIONS }, async (resolve) => {
    const sources = entries.map(({ file }) => file);
    const files = new Map<string, UnnamedFile>();
    const packages = new Set<string>();
    for (const [index, source] of sources.entries()) {
      const text = textOf(source);
      if (text === undefined) continue;
      const edits = new Edits(text);
      for (const site of importsIn(text)) {
        const { specifier } = site;
        if (project.isShared(specifier) || looksRemote(specifier)) continue;
        const file = await resolveType(resolve, specifier, source);
        if (textOf(file) !== undefined) {
          if (!sources.includes(file)) sources.push(file);
          edits.replace(site, `"./${placeholderFor(sources.indexOf(file))}.js"`);
          continue;
        }
        // The compiler may reach a package by a path, which says where it is installed.
        const name = specifier.replace(/^.*\/node_modules\/(?:@types\/)?/, "");
        if (isRelative(name) || (name === specifier && file !== "" && !project.packageOf(file))) {
          files.set(UNTYPED, { text: "declare const value: any;\nexport = value;\n", source: "untyped" });
          edits.replace(site, `"./${UNTYPED}.js"`);
          continue;
        }
        edits.replace(site, JSON.stringify(name));
        const target = parseSpecifier(name, "file:///");
        if (target.kind === "package" && !project.isShared(name)) packages.add(target.name);
      }
      files.set(placeholderFor(index), {
        text: edits.apply(),
        source,
        fixedStem: fixedStemOf(entries[index]),
      });
    }
    if (packages.size > 0)
      project.request.warn(
        `The declarations import types from ${[...packages].sort().join(", ")}. A host that has not installed that sees them as any.`,
      );
    return files;
  });
}
