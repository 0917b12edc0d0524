import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { distFile, isInside, shortPath } from "../common/paths.js";
import { Problem } from "../common/problem.js";
import { catchRefusal, isRefusal } from "../common/refusal.js";
import { decodeText, markedEncoding, readUserFile } from "../common/text-file.js";
import type { Realm } from "../gate/graph.js";
import { scanLocalText } from "../hooks/importer-text.js";
import { Importer } from "../policy/dependencies.js";
import type { Policy } from "../policy/policy.js";
import { applyImportMap } from "../policy/specifiers.js";
import { isRelative, looksRemote } from "../policy/urls.js";
import { blankLiterals, positionOf } from "../source/scan.js";
import { realUrlOf, resolveLocal } from "./local-resolve.js";
import type { Root } from "./survey.js";

export interface LocalSite {
  /** Undefined when it is computed at run time. */
  specifier: string | undefined;
  type?: string;
  form: "import" | "import()" | "require" | "api";
  realm?: Realm;
  line: number;
  column: number;
}

export interface LocalFile {
  url: string;
  /** As the user would type it. */
  name: string;
  sites: LocalSite[];
}

export interface Note {
  file: string;
  line: number;
  column: number;
  message: string;
}

export interface LocalGraph {
  files: LocalFile[];
  /** The remote imports, each with where it stands. */
  roots: (Root & { file: LocalFile; site: LocalSite })[];
  /** What could not be followed. */
  notes: Note[];
}

export const SOURCE_FILE = /\.[cm]?[jt]sx?$/;
const REQUIRE_CALL = /(?<![.\w$])require\s*\(\s*(?:(["'`])([^"'`$\n]+)\1\s*\))?/g;
const API_CALL =
  /\b(extmod|watch|fetchModule)\s*(?:<[^()]*>)?\(\s*(["'`])([^"'`$\n]+)\2(?:\s*,\s*["'](json|client)["'])?/g;
const API_REALMS: Record<string, Realm | undefined> = { watch: "any", fetchModule: "source" };

/** Follows local imports from entry files, running nothing. Installed packages are entered only `withPackages`. `mustParse` is about the entries. */
export function walkLocalFiles(
  entries: string[],
  policy: Policy,
  withPackages: boolean,
  mustParse = true,
): LocalGraph {
  for (const entry of entries) readUserFile(entry, "the entry file");
  const graph: LocalGraph = { files: [], roots: [], notes: [] };
  const urls = new Set(entries.map(realUrlOf));
  for (const url of urls) {
    const path = fileURLToPath(url);
    const name = shortPath(path);
    const sites = /\.(?:json|node|wasm|css)$/.test(url) ? [] : sitesOf(path);
    const file = { url, name, sites: sites ?? [] };
    graph.files.push(file);
    const note = (site: Pick<Note, "line" | "column">, message: string): void =>
      void graph.notes.push({ file: name, line: site.line, column: site.column, message });
    if (!sites && mustParse && entries.some((entry) => realUrlOf(entry) === url))
      throw new Problem(
        `${name} cannot be read as JavaScript or TypeScript. Mend its syntax, or name the program's entry file.`,
      );
    if (!sites && SOURCE_FILE.test(url))
      note({ line: 1, column: 1 }, "This file cannot be parsed, so its imports are not followed.");

    for (const site of file.sites) {
      if (site.specifier === undefined) {
        if (site.form !== "require" || withPackages)
          note(site, `A computed ${site.form === "require" ? "require()" : "import()"} cannot be followed.`);
        continue;
      }
      const wanted = effectiveSpecifier(policy, site, url);
      if (looksRemote(wanted) && site.form !== "require") {
        graph.roots.push({
          specifier: site.specifier,
          parent: site.form === "api" ? undefined : url,
          type: site.type,
          realm: site.realm,
          file,
          site,
        });
      } else if (site.form !== "api") {
        const next = resolveLocal(wanted, url, site.form === "require");
        if (next === undefined && isRelative(wanted) && site.form === "import")
          note(site, `"${wanted}" is not found, so its imports are not followed.`);
        const isFollowed =
          next !== undefined &&
          !isInside(distFile(""), fileURLToPath(next)) &&
          (withPackages || !next.includes("/node_modules/"));
        if (isFollowed) urls.add(next);
      }
    }
  }
  return graph;
}

/** The specifier after the policy's replacements and import map. */
function effectiveSpecifier(policy: Policy, { specifier = "", form }: LocalSite, parent: string): string {
  const importer = Importer.local(policy, parent);
  const judged =
    form === "api" || form === "require" ? undefined : catchRefusal(() => importer.judge(specifier));
  if (judged && !isRefusal(judged)) {
    const { target } = judged;
    if (target.kind === "package") return target.specifier;
    return target.url === importer.parse(specifier).url ? specifier : target.url;
  }
  return (
    (form !== "require" &&
      applyImportMap(policy.document.imports ?? {}, specifier, parent, policy.baseUrl)) ||
    specifier
  );
}

function sitesOf(file: string): LocalSite[] | undefined {
  const bytes = readFileSync(file);
  const text = markedEncoding(bytes)?.startsWith("utf-16") ? decodeText(bytes, file).text : bytes.toString();
  const lexed = scanLocalText(text);
  if (!lexed) return undefined;
  const { code, scan } = lexed;
  // JSX is lexed after a transform, which moves the lines.
  const at = (offset: number, specifier?: string): Pick<LocalSite, "line" | "column"> =>
    code === text
      ? positionOf(code, offset)
      : positionOf(text, Math.max(0, text.indexOf(specifier ?? "import(")));
  const sites = scan.imports.map(
    ({ specifier, type, dynamic, offset }): LocalSite => ({
      specifier,
      type,
      form: dynamic ? "import()" : "import",
      ...at(offset, specifier),
    }),
  );

  let blanked: string | undefined;
  const isCode = (offset: number): boolean => {
    blanked ??= blankLiterals(code);
    return blanked[offset] !== " ";
  };
  for (const { 2: specifier, index } of code.matchAll(REQUIRE_CALL)) {
    // The cut between code and comments is rough, and a name too many does less harm than one too few.
    if (specifier !== undefined || isCode(index))
      sites.push({ specifier, form: "require", ...at(index, specifier) });
  }
  for (const { 1: call = "", 3: specifier, 4: type, index } of /["']extmod["']/.test(code)
    ? code.matchAll(API_CALL)
    : []) {
    if (isCode(index))
      sites.push({ specifier, type, form: "api", realm: API_REALMS[call], ...at(index, specifier) });
  }
  return sites;
}
