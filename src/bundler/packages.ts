// The app's own installed packages that a client graph imports. They are bundled together, with only the names
// that the graph uses.

import { hash } from "node:crypto";
import path from "node:path";
import { fileURLToPath } from "node:url";
import type { Plugin } from "esbuild";
import { redactUrl } from "../common/messages/redact.js";
import { hrefOf, isRemote } from "../common/url/address.js";
import { NAMESPACE } from "../compile/resolve-export.js";
import { isSharedPackage } from "../core/policy/shared-packages.js";
import { outputOptions, refusedImport, runEsbuild } from "./run-esbuild.js";

export interface UsedPackage {
  /** The URL that it is resolved from. */
  base: string;
  names: Set<string>;
}

const INLINED_ASSETS = [".svg", ".png", ".jpg", ".gif", ".webp", ".woff", ".woff2", ".ttf"];
const [USED, SHARED] = ["used", "shared"];
const text = JSON.stringify;

function namespaceModule(specifier: string, names: string[]): string {
  if (names.includes(NAMESPACE)) return `export * as namespace from ${text(specifier)};`;
  const imports = names.map((name, index) => `${text(name)} as name${index}`);
  const getters = names.map((name, index) => `get [${text(name)}]() { return name${index}; }`);
  return `import { ${imports} } from ${text(specifier)}; export const namespace = { ${getters} };`;
}

function packagesPlugin(used: Map<string, UsedPackage>, shared: string[] | undefined): Plugin {
  return {
    name: "extmod-packages",
    setup(build) {
      build.onResolve({ filter: /.*/ }, ({ path: specifier, importer, kind }) => {
        if (importer === "<stdin>") return { path: specifier, namespace: USED };
        if (isSharedPackage(specifier, shared))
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

/** The text of a `PackagesDefinition`, and the packages' styles. `url` is the client module's. */
export async function bundlePackages(
  url: string,
  used: Map<string, UsedPackage>,
  shared: string[] | undefined,
  projectDir: string,
): Promise<{ id: string; code: string; css: string }> {
  const options = outputOptions();
  const build = (load: "require" | "import"): ReturnType<typeof runEsbuild> => {
    const loaders = [...used.keys()].sort().map((name) => `[${text(name)}]: () => ${load}(${text(name)})`);
    return runEsbuild(url, `__extmodPackages = { ${loaders} };`, projectDir, {
      ...options,
      define: { ...options.define, "import.meta": "{}" },
      loader: Object.fromEntries(INLINED_ASSETS.map((extension) => [extension, "dataurl"])),
      supported: { "top-level-await": load === "import" },
      plugins: [packagesPlugin(used, shared)],
    });
  };
  // `require` lets the server render at once. A package with a top-level await fails that build.
  const atOnce = await build("require").catch(() => undefined);
  const { js, css } = atOnce ?? (await build("import"));
  const id = hash("sha256", js).slice(0, 24);
  const open = `open(__extmodShared) { let __extmodPackages; {\n${js}\n} return __extmodPackages; }`;
  return { id, code: `{ id: "${id}", isAsync: ${!atOnce}, ${open} }`, css };
}
