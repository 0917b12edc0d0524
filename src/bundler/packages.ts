// The app's own installed packages that a client graph imports. Those that have a file in common are bundled together,
// so that the file runs once. The others are bundled apart, so that two components can share each of them.

import path from "node:path";
import { fileURLToPath } from "node:url";
import type { BuildOptions, Plugin } from "esbuild";
import { redactUrl } from "../common/messages/redact.js";
import { hrefOf, isRemote } from "../common/url/address.js";
import { NAMESPACE } from "../compile/resolve-export.js";
import { idOf } from "./module-ids.js";
import { outputOptions, refusedImport, runEsbuild } from "./run-esbuild.js";

export interface UsedPackage {
  /** The URL that it is resolved from. */
  base: string;
  names: Set<string>;
}

export interface PackageOptions {
  /** The client module's, for messages. */
  url: string;
  projectDir: string;
  isShared(specifier: string): boolean;
  isForServerToo: boolean;
}

/** Packages that are bundled together. `code` and `serverCode` are each the text of a `PackagesDefinition`. */
export interface PackageGroup {
  id: string;
  specifiers: string[];
  code: string;
  serverCode: string | undefined;
  css: string;
}

/** A package's browser build may use the DOM as it loads. Its default build is the one that expects a server too. */
const FOR_SERVER: BuildOptions = {
  platform: "neutral",
  mainFields: ["module", "main"],
  conditions: ["module"],
};
const INLINED_ASSETS = [".svg", ".png", ".jpg", ".gif", ".webp", ".woff", ".woff2", ".ttf"];
const [USED, SHARED] = ["used", "shared"];
const text = JSON.stringify;

function namespaceModule(specifier: string, names: string[]): string {
  if (names.includes(NAMESPACE)) return `export * as namespace from ${text(specifier)};`;
  const imports = names.map((name, index) => `${text(name)} as name${index}`);
  const getters = names.map((name, index) => `get [${text(name)}]() { return name${index}; }`);
  return `import { ${imports} } from ${text(specifier)}; export const namespace = { ${getters} };`;
}

function packagesPlugin(used: Map<string, UsedPackage>, isShared: PackageOptions["isShared"]): Plugin {
  return {
    name: "extmod-packages",
    setup(build) {
      build.onResolve({ filter: /.*/ }, ({ path: specifier, importer, kind }) => {
        if (importer === "<stdin>") return { path: specifier, namespace: USED };
        if (isShared(specifier))
          return {
            path: `${kind === "require-call" ? "require" : "import"} ${specifier}`,
            namespace: SHARED,
          };
        if (importer.startsWith("import ")) return { path: specifier, namespace: SHARED };
        // esbuild would leave a URL for the browser to load, outside the policy.
        const isUrl = specifier.startsWith("//") || isRemote(hrefOf(specifier) ?? "");
        return isUrl && kind !== "url-token"
          ? refusedImport(
              `an installed package imports ${redactUrl(specifier)}, which the gate has not admitted`,
            )
          : undefined;
      });
      build.onLoad({ filter: /.*/, namespace: USED }, ({ path: specifier }) => {
        const { base, names } = used.get(specifier) as UsedPackage;
        const resolveDir = path.dirname(fileURLToPath(base));
        return { contents: namespaceModule(specifier, [...names].sort()), resolveDir };
      });
      build.onLoad({ filter: /.*/, namespace: SHARED }, ({ path: name }) => {
        const specifier = name.slice(name.indexOf(" ") + 1);
        const exports = `__extmodShared(${text(specifier)})`;
        // An ES module would take the whole of `module.exports` for the default export.
        return {
          contents: name.startsWith("require ")
            ? `module.exports = ${exports};`
            : `export * from ${text(`require ${specifier}`)}; export default ${exports}.default;`,
        };
      });
    },
  };
}

type Built = Awaited<ReturnType<typeof runEsbuild>> & { specifiers: string[]; isAsync: boolean };

export async function bundlePackages(
  used: Map<string, UsedPackage>,
  { url, projectDir, isShared, isForServerToo }: PackageOptions,
): Promise<PackageGroup[]> {
  const build = async (specifiers: string[], platform?: BuildOptions, isAsync = false): Promise<Built> => {
    const loaders = specifiers.map(
      (name) => `[${text(name)}]: () => ${isAsync ? "import" : "require"}(${text(name)})`,
    );
    const options = outputOptions();
    try {
      const built = await runEsbuild(url, `__extmodPackages = { ${loaders} };`, projectDir, {
        ...options,
        ...platform,
        define: { ...options.define, "import.meta": "{}" },
        loader: Object.fromEntries(INLINED_ASSETS.map((extension) => [extension, "dataurl"])),
        supported: { "top-level-await": isAsync },
        plugins: [packagesPlugin(used, isShared)],
      });
      return { ...built, specifiers, isAsync };
    } catch (error) {
      // `require` lets the server render at once. A package with a top-level await fails that build.
      if (isAsync) throw error;
      return build(specifiers, platform, true);
    }
  };
  const groups = overlapping(await Promise.all([...used.keys()].sort().map((name) => build([name]))));
  return Promise.all(
    groups.map(async (members): Promise<PackageGroup> => {
      const specifiers = members.flatMap((each) => each.specifiers).sort();
      const built = members.length === 1 ? (members[0] as Built) : await build(specifiers);
      // A default build that needs Node's built-ins does not bundle, and the browser's must do.
      const forServer = isForServerToo
        ? await build(specifiers, FOR_SERVER).catch(() => undefined)
        : undefined;
      const id = idOf(built.js);
      const code = definitionOf(id, built);
      return { id, specifiers, code, serverCode: forServer && definitionOf(id, forServer), css: built.css };
    }),
  );
}

function overlapping(builds: Built[]): Built[][] {
  let groups: Built[][] = [];
  for (const built of builds) {
    const own = new Set(built.files);
    const joined = groups.filter((group) => group.some(({ files }) => files.some((file) => own.has(file))));
    groups = [...groups.filter((group) => !joined.includes(group)), [...joined.flat(), built]];
  }
  return groups;
}

function definitionOf(id: string, { js, isAsync }: Built): string {
  const open = `open(__extmodShared) { let __extmodPackages; {\n${js}\n} return __extmodPackages; }`;
  return `{ id: "${id}", isAsync: ${isAsync}, ${open} }`;
}
