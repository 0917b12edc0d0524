import { unicodeEscape } from "../common/messages/printable.js";
import { classExportsOf } from "../compile/class-exports.js";
import type { Edge, Instance } from "../core/graph.js";
import { type AssetUrls, gatePlugin, ROOT_SPECIFIER } from "./gate-plugin.js";
import { runEsbuild } from "./run-esbuild.js";

/**
 * A style sheet with its `@import`s inlined, and the ES module that exports its classes if it is a CSS module.
 * With `composed`, the sheets that it composes from are put there, and not inlined: a second copy of their rules could
 * come after the rules that override them.
 */
export async function compileSheet(
  sheet: Instance,
  projectDir: string,
  assetUrls?: AssetUrls,
  composed?: Set<Edge>,
): Promise<{ js: string; css: string }> {
  // Minified class names would be the same in every sheet.
  const build = (entry: string, apart?: Set<Edge>): ReturnType<typeof runEsbuild> =>
    runEsbuild(sheet.module.url, entry, projectDir, { plugins: [gatePlugin(sheet, assetUrls, apart)] });
  const { js, css } = await build(`export { default } from "${ROOT_SPECIFIER}";`);
  const own =
    composed && sheet.links.length > 0 ? await build(`import "${ROOT_SPECIFIER}";`, composed) : undefined;
  return { js: js + classExportsOf(js).join("\n"), css: own?.css ?? css };
}

/** For a build tool: a module that puts a style sheet in the page. The tool never sees the sheet's `url()`s. */
export async function styleModule(sheet: Instance, projectDir: string): Promise<string> {
  const { js, css } = await compileSheet(sheet, projectDir);
  // A page's charset then cannot change it.
  const text = JSON.stringify(css).replace(/[^ -~]/g, unicodeEscape);
  const style = `{ nonce: document.querySelector("script[nonce]")?.nonce ?? "", textContent: ${text} }`;
  return `if (typeof document === "object") document.head.append(Object.assign(document.createElement("style"), ${style}));\n${js}`;
}
