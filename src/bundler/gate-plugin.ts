import { hash } from "node:crypto";
import path from "node:path";
import type { OnLoadResult, OnResolveArgs, OnResolveResult, Plugin } from "esbuild";
import { redactUrl } from "../common/messages/redact.js";
import { addressOf, hrefOf, withoutQuery } from "../common/url/address.js";
import { withUrlTokens } from "../compile/assets.js";
import { dataModule } from "../compile/data.js";
import { styleSpecifier } from "../compile/scan.js";
import { type Edge, type Instance, isData } from "../core/graph.js";
import { reachableFrom } from "../gate/versions.js";
import { refusedImport, UNBUNDLED_IMPORTS } from "./run-esbuild.js";

export const ROOT_SPECIFIER = "extmod:root";

/** The URL under which the app serves an asset. */
export type AssetUrls = (asset: Instance) => string;

const REMOTE = "remote";
const CSS_MODULE = /\.module\.css$/i;

/** A module's file name. It holds no secret, and is the same on every machine. */
export const fileNameOf = ({ module }: Instance): string => path.posix.basename(withoutQuery(module.url));

/** esbuild starts each class of a CSS module with its file's name, and no two files may give the same classes. */
function pathOf(instance: Instance, index: number): string {
  const { url, digest } = instance.module;
  const unique = (ending: string): string => `_${hash("sha256", url + digest).slice(0, 8)}${ending}`;
  return `${index}/${fileNameOf(instance).replace(CSS_MODULE, unique)}`;
}

/**
 * Gives esbuild the admitted instances below `root`, from memory. It can reach no other remote byte and no file on
 * disk, leaves packages out, and refuses every import that would be left to the browser.
 * With `composed`, the sheets that a CSS module composes from go in that set, and are left out too.
 */
export function gatePlugin(root: Instance, assetUrls?: AssetUrls, composed?: Set<Edge>): Plugin {
  const paths = new Map([...reachableFrom(root, true)].map((each, index) => [each, pathOf(each, index)]));
  const byPath = new Map([...paths].map(([instance, name]) => [name, instance]));
  const toModule = (instance: Instance): OnResolveResult => ({
    path: paths.get(instance),
    namespace: REMOTE,
  });

  /** An image or a font that the app does not serve is left for the browser to fetch from its origin. */
  function resolveUrl(written: string, { module, links }: Instance): string {
    const href = written.startsWith("#") ? undefined : hrefOf(written, module.url);
    if (href === undefined) return written;
    const address = addressOf(href);
    const asset = links.find(({ site, dependency }) => site.isAsset && dependency.target.url === address);
    return asset?.instance && assetUrls ? assetUrls(asset.instance) + href.slice(address.length) : href;
  }

  function resolveImport(
    { path: written, kind, with: { type } }: OnResolveArgs,
    importer: Instance,
  ): OnResolveResult {
    if (kind === "url-token") return { path: resolveUrl(written, importer), external: true };
    const specifier = kind === "import-rule" || kind === "composes-from" ? styleSpecifier(written) : written;
    const link = importer.links.find(
      ({ site }) =>
        !site.isAsset &&
        site.specifier === specifier &&
        (site.type === type || !(isData(site.type) || isData(type))),
    );
    if (!link) return refusedImport(`"${redactUrl(written)}" is not an import that the gate admitted`);
    if (kind === "composes-from" && composed?.add(link)) return { path: written, external: true };
    if (link.instance) return toModule(link.instance);
    const { target } = link.dependency;
    if (target.kind === "package") return { path: target.specifier, external: true };
    return refusedImport(`${target.url} cannot be bundled`);
  }

  return {
    name: "extmod-gate",
    setup(build) {
      // The gate's lexer can miss what esbuild's parser sees, and esbuild expands `"./" + name` on disk without
      // asking `onResolve`.
      build.initialOptions.logOverride = Object.fromEntries(UNBUNDLED_IMPORTS.map((id) => [id, "error"]));
      build.onLoad({ filter: /.*/, namespace: "file" }, () =>
        refusedImport(
          "a computed require() or import() names local files, which a remote module may not bundle",
        ),
      );
      build.onResolve({ filter: /.*/ }, (args) => {
        const importer = args.namespace === REMOTE ? byPath.get(args.importer) : undefined;
        return importer ? resolveImport(args, importer) : toModule(root);
      });
      build.onLoad({ filter: /.*/, namespace: REMOTE }, (args) => load(byPath.get(args.path) as Instance));
    },
  };
}

function load(instance: Instance): OnLoadResult {
  const { module, loadTarget } = instance;
  if (isData(loadTarget)) return { contents: dataModule(module.content.bytes, loadTarget), loader: "js" };
  const { format, code: contents, syntaxError } = module.program;
  if (syntaxError !== undefined) return { errors: [{ text: syntaxError }] };
  if (format !== "css") return { contents, loader: format === "json" ? "json" : "js" };
  return {
    contents: withUrlTokens(contents, module.program.browserAssets),
    loader: CSS_MODULE.test(fileNameOf(instance)) ? "local-css" : "css",
  };
}
