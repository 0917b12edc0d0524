import path from "node:path";
import { fileURLToPath } from "node:url";
import type { Message, OnLoadResult, OnResolveArgs, OnResolveResult, Plugin, PluginBuild } from "esbuild";
import { redactUrl } from "../common/messages/redact.js";
import { hrefOf, isRemote, withoutQuery } from "../common/url/address.js";
import { dataModule } from "../compile/data.js";
import { styleSpecifier } from "../compile/scan.js";
import type { Instance } from "../core/graph.js";
import { isData } from "../core/graph.js";
import { HOST_PACKAGES } from "../core/load-target.js";

export const ROOT_SPECIFIER = "extmod:root";
/** The name under which a bundle's code sees the page's packages. */
export const HOST_VARIABLE = "__extmodHost";

const REMOTE = "remote";
const HOST = "host";
const REFUSED = Symbol("refused");
/** esbuild's names for an import that it leaves out of a bundle. */
const UNBUNDLED_IMPORTS = ["unsupported-dynamic-import", "empty-glob"];

const fail = (text: string): Pick<OnResolveResult, "errors"> => ({ errors: [{ text, detail: REFUSED }] });

/** Tells an import that was refused from a mistake in the code. */
export function isRefusedImport({ id, detail }: Message): boolean {
  return detail === REFUSED || UNBUNDLED_IMPORTS.includes(id);
}

/**
 * Gives esbuild the admitted instances below `root`, from memory. It can reach no other remote byte.
 * When `sanitised`, it leaves packages out, and refuses every file on disk and every import that is not bundled.
 */
export function gatePlugin(root: Instance, instances: Instance[], sanitised: boolean): Plugin {
  // Paths end up in the bundle, so they hold no secret and are the same on every machine.
  const paths = new Map(
    instances.map((instance, index) => [
      instance,
      `${index}/${path.posix.basename(withoutQuery(instance.url))}`,
    ]),
  );
  const byPath = new Map([...paths].map(([instance, name]) => [name, instance]));
  const toModule = (instance: Instance): OnResolveResult => ({
    path: paths.get(instance),
    namespace: REMOTE,
  });

  async function resolveFromRemote(
    { path: written, kind, with: { type } }: OnResolveArgs,
    importer: Instance,
    build: PluginBuild,
  ): Promise<OnResolveResult> {
    if (kind === "url-token") {
      // Images and fonts are not code, and the browser fetches them itself.
      return {
        path: written.startsWith("#") ? written : (hrefOf(written, importer.module.url) ?? written),
        external: true,
      };
    }
    const specifier = kind === "import-rule" ? styleSpecifier(written) : written;
    const link = importer.links.find(
      ({ site }) =>
        site.specifier === specifier && (site.type === type || !(isData(site.type) || isData(type))),
    );
    if (!link) return fail(`"${redactUrl(written)}" is not an import that the gate admitted`);
    if (link.instance) return toModule(link.instance);
    const { target } = link.dependency;
    if (target.kind !== "package") return fail(`${target.url} cannot be bundled`);
    if (!link.installed) return { path: target.specifier, namespace: HOST };
    if (sanitised) return { path: target.specifier, external: true };
    return build.resolve(target.specifier, {
      kind,
      resolveDir: path.dirname(fileURLToPath(link.installed.base)),
    });
  }

  return {
    name: "extmod-gate",
    setup(build) {
      if (sanitised) refuseLocalFiles(build);
      build.onResolve({ filter: /.*/ }, (args) => {
        const importer = args.namespace === REMOTE ? byPath.get(args.importer) : undefined;
        if (importer) return resolveFromRemote(args, importer, build);
        if (args.path === ROOT_SPECIFIER) return toModule(root);
        if (HOST_PACKAGES.includes(args.path)) return { path: args.path, namespace: HOST };
        // esbuild would leave a URL for the browser to load, outside the policy.
        const isUrl = args.path.startsWith("//") || isRemote(hrefOf(args.path) ?? "");
        return isUrl && args.kind !== "url-token"
          ? fail(`an installed package imports ${redactUrl(args.path)}, which the gate has not admitted`)
          : undefined;
      });
      build.onLoad({ filter: /.*/, namespace: HOST }, (args) => ({
        contents: `module.exports = ${HOST_VARIABLE}[${JSON.stringify(args.path)}];`,
      }));
      build.onLoad({ filter: /.*/, namespace: REMOTE }, (args) =>
        load(byPath.get(args.path) as Instance, build),
      );
    },
  };
}

/** The gate's lexer can miss what esbuild's parser sees, and esbuild expands `"./" + name` on disk without asking `onResolve`. */
function refuseLocalFiles(build: PluginBuild): void {
  build.initialOptions.logOverride = Object.fromEntries(UNBUNDLED_IMPORTS.map((id) => [id, "error"]));
  build.onLoad({ filter: /.*/, namespace: "file" }, () =>
    fail("a computed require() or import() names local files, which a remote module may not bundle"),
  );
}

async function load({ module, loadTarget }: Instance, build: PluginBuild): Promise<OnLoadResult> {
  if (isData(loadTarget)) return { contents: dataModule(module.content.bytes, loadTarget), loader: "js" };
  const { format, code, syntaxError } = module.program;
  if (syntaxError !== undefined) return { errors: [{ text: syntaxError }] };
  if (format === "json" || format === "css") return { contents: code, loader: format };
  if (!code.includes("import.meta")) return { contents: code, loader: "js" };
  const define = { "import.meta": JSON.stringify({ url: redactUrl(module.url) }) };
  return { contents: (await build.esbuild.transform(code, { define })).code, loader: "js" };
}
