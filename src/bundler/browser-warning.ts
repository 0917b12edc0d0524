import { redactUrl } from "../common/messages/redact.js";
import { addressOf, folderOf, splitUrl } from "../common/url/address.js";
import { computesAssetUrl } from "../compile/assets.js";
import type { Instance } from "../core/graph.js";
import { ASK_ESM_SH, SERVER_BUILD } from "../core/load-target.js";

const REACT_COPY = /\/(?<!\/@[^/]+\/)(?:npm:|\*)?react(?:-dom)?@/;

/** What is admitted into the bundle of the client module `root`, and is likely to fail in a browser. `urls` are its graph. */
export function browserWarning(root: string, urls: string[]): string | undefined {
  const matching = (pattern: RegExp): string | undefined =>
    urls.find((url) => pattern.test(splitUrl(url)[1]));
  const [react, build] = [matching(REACT_COPY), matching(SERVER_BUILD)];
  const flaws = [
    build && `a build for servers (${redactUrl(build)})`,
    react && `a second React, whose hooks fail in the page (${redactUrl(react)})`,
  ].filter(Boolean);
  if (flaws.length === 0) return undefined;
  const elsewhere = react
    ? ' On another CDN, map that import to "react" or "react-dom" under "dependencies".'
    : "";
  return `The client module ${redactUrl(root)} brings ${flaws.join(" and ")}. ${ASK_ESM_SH}${elsewhere}`;
}

/** A release's origin has its files only under their hashes, so a browser that asks for one by name gets a 404. */
export function unservedAssetWarnings(graph: Instance[]): string[] {
  return graph.flatMap(({ module: { url, listing, program }, links, loadTarget }) => {
    if (!listing || loadTarget !== "client") return [];
    const served = new Set(links.flatMap(({ site }) => (site.isAsset ? site.specifier : [])));
    const unserved = program.browserAssets
      .filter(({ specifier = "" }) => !served.has(specifier))
      .map(({ specifier = "" }) => addressOf(specifier, url))
      .filter((asset) => asset.startsWith(folderOf(url)))
      .map(
        (asset) =>
          `${redactUrl(url)} names ${redactUrl(asset)}, which its release does not list or the policy does not allow, so the browser will not get it.`,
      );
    const computed = `${redactUrl(url)} computes a URL beside itself, which the browser will not get. Write each file's name out, as in new URL("./logo.png", import.meta.url).`;
    return computesAssetUrl(program.code) ? [...unserved, computed] : unserved;
  });
}
