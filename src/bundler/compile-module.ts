// One admitted module as a `ModuleDefinition`. Modules are not joined into one scope, as a bundler would join them,
// because two components that import the same module must get one instance of it.

import { hash } from "node:crypto";
import { redactUrl } from "../common/messages/redact.js";
import { replaceAssetUrls } from "../compile/assets.js";
import { dataModule } from "../compile/data.js";
import { compileModule } from "../compile/isolated/compile.js";
import type { ModuleScript } from "../compile/isolated/script.js";
import { loadEsbuild } from "../compile/load-esbuild.js";
import { type Edge, type Instance, isData } from "../core/graph.js";
import { type ImportTarget, importKey, type ModuleDefinition } from "../protocol/components.js";
import { type AssetUrls, fileNameOf } from "./gate-plugin.js";
import { compileSheet } from "./styles.js";

export interface CompiledModule {
  script: ModuleScript;
  /** Its imports. For a style sheet, these are the sheets that it composes from. */
  links: Edge[];
  /** Set for a style sheet. */
  css?: string;
  /** The hash of its URL and its code. */
  fingerprint: string;
}

const text = JSON.stringify;

function withServedAssets({ module, links }: Instance, assetUrls: AssetUrls): string {
  const replacements = links.flatMap(({ site: { isAsset, offset, specifier = "" }, instance }) => {
    if (!isAsset || !instance) return [];
    const fragment = /#.*/s.exec(specifier)?.[0] ?? "";
    return [{ offset, text: `import.meta.assetUrl(${text(assetUrls(instance) + fragment)})` }];
  });
  return replaceAssetUrls(module.program.code, replacements);
}

async function sourceOf(
  instance: Instance,
  projectDir: string,
  assetUrls: AssetUrls,
): Promise<{ js: string; css?: string; links?: Edge[] }> {
  const { module, loadTarget, links } = instance;
  if (isData(loadTarget)) return { js: dataModule(module.content.bytes, loadTarget) };
  const { format, code } = module.program;
  if (format === "css") {
    const composed = new Set<Edge>();
    const sheet = await compileSheet(instance, projectDir, assetUrls, composed);
    // The plugin meets them in no fixed order. Those of an `@import`ed sheet are not in `links`, and come first.
    const position = (link: Edge): number => links.indexOf(link);
    return { ...sheet, links: [...composed].sort((a, b) => position(a) - position(b)) };
  }
  if (format === "json")
    return { js: (await loadEsbuild().transform(code, { loader: "json", format: "esm" })).code };
  return { js: withServedAssets(instance, assetUrls), links: links.filter(({ site }) => !site.isAsset) };
}

/** Throws a `SyntaxError` where a browser would. */
export async function compileForBrowser(
  instance: Instance,
  projectDir: string,
  assetUrls: AssetUrls,
): Promise<CompiledModule> {
  const { js, css, links = [] } = await sourceOf(instance, projectDir, assetUrls);
  const script = compileModule(js, false);
  // A module that is imported with a fragment is another instance, as it is in Node.
  const fragment = /#.*(?=[#&]extmod-)/s.exec(instance.url)?.[0];
  const fingerprint = hash("sha256", text([instance.module.url, fragment, instance.loadTarget, js]));
  return { script, links, css, fingerprint };
}

export function definitionOf(
  instance: Instance,
  { script, links }: CompiledModule,
  id: string,
  targetOf: (link: Edge) => ImportTarget,
): string {
  const { source, isAsync, requests, imports, exports, stars, locals } = script;
  const { url, program } = instance.module;
  const targets = links.map((link) => [importKey(link.site.specifier ?? "", link.site.type), targetOf(link)]);
  const data: Omit<ModuleDefinition, "steps"> = {
    id,
    name: fileNameOf(instance),
    url: program.readsMeta ? redactUrl(url) : undefined,
    targets: Object.fromEntries(targets),
    isAsync,
    requests,
    imports,
    exports,
    stars,
    locals,
  };
  return `{ ...${text(data)}, steps: ${source} }`;
}
