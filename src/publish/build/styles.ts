// Each style sheet that a script imports becomes a plain .css file, which the built script imports in turn.

import path from "node:path";
import type {
  BuildOptions,
  OnLoadResult,
  OnResolveArgs,
  OnResolveResult,
  Plugin,
  PluginBuild,
} from "esbuild";
import { classExportsOf } from "../../compile/class-exports.js";
import { positionOf } from "../../compile/scan.js";
import type { Assets } from "./assets.js";
import { describeMessage, type Output, reportingErrors, runEsbuild } from "./esbuild.js";
import { withHash } from "./names.js";
import type { Project } from "./project.js";

/** What a stand-in script imports a published file by. The externals plugin takes this off. */
export const PUBLISHED = "extmod-published:";

const TAILWIND_INPUT =
  /\/\*[\s\S]*?\*\/|(@import\s+(?:url\(\s*)?["']tailwindcss(?:\/[^"']*)?["']|(?<!\\)@(?:tailwind|apply|theme|utility|variant|custom-variant|source|plugin|config|reference)(?![\w-]))|"(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])*'|url\([^"')]*\)|\\./g;
const NOT_A_FILE = /^(?:[a-z][a-z\d+.-]*:|[/#])/i;
const INNER = Symbol("inner");

/**
 * `plain` reads CSS modules as they are written. `sheet` renames their classes, and leaves out the sheets that they
 * compose from. `classes` follows those too, for the class map.
 */
type Purpose = "plain" | "sheet" | "classes";

const isModule = (file: string): boolean => /\.module\.css$/i.test(file);
const textOf = ({ outputFiles }: Output, extension: string): string =>
  outputFiles.find((file) => file.path.endsWith(extension))?.text ?? "";

export class Styles {
  readonly #project: Project;
  readonly #assets: Assets;
  readonly #scripts = new Map<string, Promise<string>>();
  readonly #hashedPaths = new Map<string, Promise<string>>();

  constructor(project: Project, assets: Assets) {
    this.#project = project;
    this.#assets = assets;
  }

  /** For the build of the scripts. */
  readonly plugin: Plugin = {
    name: "styles",
    setup: (build) => {
      build.onLoad({ filter: /\.css$/i, namespace: "file" }, ({ path: file, suffix, with: { type } }) =>
        reportingErrors(async (): Promise<OnLoadResult | undefined> => {
          if (type !== undefined) return undefined;
          if (suffix)
            throw new Error(
              `"${suffix}" is not supported on a style sheet. For its text, import it with { type: "text" }`,
            );
          if (!this.#scripts.has(file)) this.#scripts.set(file, this.#scriptFor(file));
          return { contents: await this.#scripts.get(file), loader: "js" };
        }),
      );
    },
  };

  /** The script that takes a sheet's place. */
  async #scriptFor(file: string): Promise<string> {
    // Were these inlined, a second copy of their rules could come after the rules that override them.
    const composed = new Set<string>();
    const sheet = await this.#build(file, "sheet", { entryPoints: ["sheet"] }, composed);
    for (const warning of sheet.warnings) this.#project.request.warn(describeMessage(this.#project, warning));
    const published = PUBLISHED + this.#assets.add(file, textOf(sheet, ".css"));
    const imports = [...[...composed].sort(), published].map((name) => `import ${JSON.stringify(name)};`);
    if (!isModule(file)) return imports.join("\n");
    const stdin = { contents: 'export { default } from "sheet";' };
    const classMap = textOf(await this.#build(file, "classes", { stdin }), ".js");
    return [...imports, classMap, ...classExportsOf(classMap)].join("\n");
  }

  /** The hash covers what the sheet imports and shows too, so two classes with one name have the same rules. */
  #hashedPath(file: string): Promise<string> {
    const { packageName } = this.#project;
    const hashed =
      this.#hashedPaths.get(file) ??
      this.#build(file, "plain", { entryPoints: ["sheet"] }).then((plain) =>
        withHash(
          file,
          JSON.stringify([packageName, this.#project.portableName(file), textOf(plain, ".css")]),
        ),
      );
    this.#hashedPaths.set(file, hashed);
    return hashed;
  }

  /** `input` names `root` as "sheet". */
  #build(root: string, purpose: Purpose, input: BuildOptions, composed?: Set<string>): Promise<Output> {
    const toSheet = async (file: string): Promise<OnResolveResult> => ({
      path: purpose !== "plain" && isModule(file) ? await this.#hashedPath(file) : file,
      pluginData: file,
    });
    const resolve = async (args: OnResolveArgs, build: PluginBuild): Promise<OnResolveResult | undefined> => {
      const { kind, resolveDir, importer, pluginData } = args;
      if (pluginData === INNER) return undefined;
      if (kind === "entry-point" || kind === "import-statement") return toSheet(root);
      if (NOT_A_FILE.test(args.path)) return { external: true };
      if (kind === "composes-from" && purpose === "plain") return { external: true };
      const found = await build.resolve(args.path, { kind, resolveDir, importer, pluginData: INNER });
      if (found.errors.length > 0)
        throw new Error(
          `"${args.path}" leads to no file. Check the name, or install the package that has it`,
        );
      if (kind === "url-token")
        return {
          path: this.#assets.addFile(found.path) + found.suffix.replace(/^[^#]*/, ""),
          external: true,
        };
      if (kind !== "composes-from" || purpose !== "sheet") return toSheet(found.path);
      composed?.add(found.path);
      return { external: true };
    };
    const setup = (build: PluginBuild): void => {
      build.onResolve({ filter: /.*/ }, (args) => reportingErrors(() => resolve(args, build)));
      build.onLoad({ filter: /.*/, namespace: "file" }, ({ pluginData }) => this.#load(pluginData, purpose));
    };
    return runEsbuild(this.#project, {
      ...input,
      conditions: ["style"],
      mainFields: ["style", "main"],
      // Without this, esbuild writes each input's path in a comment.
      minifyWhitespace: purpose !== "sheet" || this.#project.request.mode === "production",
      plugins: [{ name: "sheet", setup }],
    });
  }

  #load(file: string, purpose: Purpose): OnLoadResult {
    const contents = this.#project
      .read(file)
      .toString()
      .replace(/^\ufeff/, "");
    const directive = [...contents.matchAll(TAILWIND_INPUT)].find(([, found]) => found !== undefined);
    if (directive) {
      const text = `${directive[0]} is input for Tailwind, which extmod does not run. Run "npx @tailwindcss/cli -i ${path.basename(file)} -o tailwind.css" first, and import its output`;
      return { errors: [{ text, location: { file, ...positionOf(contents, directive.index) } }] };
    }
    return { contents, loader: purpose !== "plain" && isModule(file) ? "local-css" : "css" };
  }
}
