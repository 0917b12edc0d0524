// Images, fonts and other files that code names by URL.

import { realpathSync, statSync } from "node:fs";
import path from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import type { Loader, OnLoadArgs, OnLoadResult, Plugin } from "esbuild";
import { shortPath } from "../../common/relative-paths.js";
import { namesBeside } from "../../compile/assets.js";
import { loadEsbuild } from "../../compile/load-esbuild.js";
import { Edits } from "../../compile/rewrite/edits.js";
import { positionOf, scanModule } from "../../compile/scan.js";
import { isPrivateName } from "../files.js";
import { ASSET_TYPES } from "./asset-types.js";
import type { Entry } from "./entries.js";
import { reportingErrors } from "./esbuild.js";
import { encodePath, hashedName, type OutputFile, stemOf } from "./names.js";
import { type Project, SCRIPT_FILE } from "./project.js";

type Site = ReturnType<typeof namesBeside>[number];

const OWN_URL = "extmodOwnUrl";

/** The assets and style sheets that a build has met, under their flat names. */
export class Assets {
  readonly #project: Project;
  readonly #files = new Map<string, string | Uint8Array>();

  constructor(project: Project) {
    this.#project = project;
  }

  /** Gives the specifier by which any built file reaches it. */
  add(source: string, contents: string | Uint8Array): string {
    const name = hashedName(source, contents);
    this.#files.set(name, contents);
    return `./${name}`;
  }

  addFile(file: string): string {
    const real = realpathSync.native(file);
    if (isPrivateName(path.basename(real)))
      throw new Error(
        `${shortPath(real)} is hidden or a key, and is not published. If it is to be public, rename it`,
      );
    return this.add(file, this.#project.read(real));
  }

  /**
   * The built script with one import in the place of those of its style sheets, which saves a page the requests.
   * Code splitting has put each sheet in one script alone, so no rule is published twice.
   */
  joinSheets(code: string, source: string): string {
    const imports = (scanModule(code)?.imports ?? []).flatMap(({ specifier = "", dynamic, type, offset }) => {
      const css = this.#files.get(specifier.slice("./".length));
      const statement = /^import\s*"[^"]+";/.exec(code.slice(offset, offset + specifier.length + 20))?.[0];
      return typeof css === "string" && statement && !dynamic && !type
        ? { css, start: offset, end: offset + statement.length }
        : [];
    });
    // An `@import` counts only at the top of a sheet.
    if (imports.length < 2 || imports.slice(1).some(({ css }) => css.includes("@import"))) return code;
    const joined = this.add(`${stemOf(source)}.css`, imports.map(({ css }) => css).join(""));
    const edits = new Edits(code);
    for (const each of imports) edits.replace(each, each === imports.at(-1) ? `import "${joined}";` : "");
    return edits.apply();
  }

  /** Those that `texts` name, directly or through a style sheet. Tree shaking may have dropped the others. */
  usedBy(texts: string[]): OutputFile[] {
    const used = new Map<string, OutputFile>();
    const visit = (text: string): void => {
      for (const [name] of text.matchAll(/(?<=\.\/)[\w-]+-[\da-f]{12}(?:\.\w+)?/g)) {
        const contents = this.#files.get(name);
        if (contents === undefined || used.has(name)) continue;
        used.set(name, { name, contents, isHashed: true });
        if (typeof contents === "string") visit(contents);
      }
    };
    for (const text of texts) visit(text);
    return [...used.values()];
  }
}

/** Minifying takes the space out of the form that hosts are promised. */
export function restoreAssetUrls(code: string): string {
  return code.replace(/(new URL\("\.\/[^"\n]+",)(?=import\.meta\.url\))/g, "$1 ");
}

function loaderOf(file: string): Loader {
  return file.endsWith(".tsx") ? "tsx" : /\.[cm]?ts$/.test(file) ? "ts" : "jsx";
}

/** Only a parser can tell code from comments, strings and JSX text. It replaces `import.meta.url` in code alone. */
async function sitesInCode(text: string, file: string, sites: Site[]): Promise<Site[]> {
  const marked = new Edits(text);
  for (const [index, site] of sites.entries()) marked.replace(site, `extmod-site-${index}`);
  const options = { loader: loaderOf(file), define: { "import.meta.url": OWN_URL }, minifyWhitespace: true };
  // The build itself reports a syntax error, with the right place.
  const { code } = await loadEsbuild()
    .transform(marked.apply(), { ...options, logLevel: "silent" })
    .catch(() => ({ code: "" }));
  return sites.filter((_, index) => new RegExp(`extmod-site-${index}["'\`],(?:""\\+)?${OWN_URL}`).test(code));
}

/** Turns imports of assets into URLs, and gives `new URL("./logo.png", import.meta.url)` the published name. */
export function assetsPlugin(project: Project, entries: Entry[], assets: Assets): Plugin {
  const publishedName = (name: string, importer: string): string => {
    const url = new URL(name, pathToFileURL(importer));
    const file = fileURLToPath(url);
    project.noteRead(file);
    if (!statSync(file, { throwIfNoEntry: false })?.isFile())
      throw new Error(`"${name}" is no file. Name one with its extension, relative to this file`);
    if (!SCRIPT_FILE.test(file)) return assets.addFile(file) + encodeURI(url.hash).replaceAll("'", "%27");
    const entry = entries.find((each) => each.file === file);
    if (entry) return `./${encodePath(entry.stem)}.js`;
    throw new Error(`"${name}" is a script that is not built by itself. Name it with --entry too`);
  };

  async function loadScript({ path: file, with: { type } }: OnLoadArgs): Promise<OnLoadResult | undefined> {
    const text = project.read(file).toString();
    const isLocal = ({ name }: Site): boolean => !/^(?:[a-z][a-z\d+.-]*:|[/#?])|(?:^|\/)\.{0,2}$/i.test(name);
    const sites = type === undefined && text.includes("meta") ? namesBeside(text).filter(isLocal) : [];
    if (sites.length === 0) return undefined;
    const edits = new Edits(text);
    const failures: NonNullable<OnLoadResult["errors"]> = [];
    for (const site of await sitesInCode(text, file, sites)) {
      try {
        edits.replace(site, publishedName(site.name, file));
      } catch (error) {
        failures.push({
          text: (error as Error).message,
          location: { file, ...positionOf(text, site.start) },
        });
      }
    }
    // A package may name a file on a path that never runs, and its user cannot fix that.
    const level = project.packageOf(file) ? "warnings" : "errors";
    return { contents: edits.apply(), loader: loaderOf(file), [level]: failures };
  }

  function loadOther({ path: file, suffix, with: { type } }: OnLoadArgs): OnLoadResult | undefined {
    project.noteRead(file);
    if (type !== undefined || !ASSET_TYPES.has(path.extname(file).slice(1).toLowerCase())) return undefined;
    if (suffix.startsWith("?") && suffix !== "?url")
      throw new Error(
        `An import of ${path.basename(file)} gives its URL, and "${suffix}" is not supported. Drop that`,
      );
    const name = assets.addFile(file) + (suffix.startsWith("#") ? suffix : "");
    return { contents: `export default new URL(${JSON.stringify(name)}, import.meta.url).href;` };
  }

  return {
    name: "assets",
    setup(build) {
      build.onLoad({ filter: /.*/, namespace: "file" }, (args) =>
        reportingErrors(() => (SCRIPT_FILE.test(args.path) ? loadScript(args) : loadOther(args))),
      );
    },
  };
}
