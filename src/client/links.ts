// The tags by which the server's HTML names a version's styles and its entry script.

import { createElement, type ReactElement, version as reactVersion } from "react";
import * as ReactDOM from "react-dom";
import type { ComponentVersion, ServedFile } from "../protocol/components.js";
import { stylesOf } from "./load-component.js";
import { crossOriginOf } from "./page-files.js";

/** React 19 moves these tags to the head, sends each once, and does not hydrate them. React 18 leaves them in place. */
export const HOISTS_LINKS = !reactVersion.startsWith("18.");

// A bundler would report an import of this as missing from React 18.
const preload: typeof ReactDOM.preload = Reflect.get(ReactDOM, "preload");

function link({ src, integrity }: ServedFile, nonce: string | undefined, isSheet: boolean): ReactElement {
  return createElement("link", {
    key: src,
    rel: isSheet ? "stylesheet" : "preload",
    href: src,
    as: isSheet ? undefined : "script",
    precedence: HOISTS_LINKS ? "extmod" : undefined,
    integrity,
    crossOrigin: crossOriginOf(src),
    nonce,
    // A browser hides the value of `nonce`, which React would report as a mismatch.
    suppressHydrationWarning: true,
  });
}

export function linksOf(version: ComponentVersion, nonce: string | undefined): ReactElement[] {
  const { entry, ssr } = version;
  const { src, integrity } = entry;
  const links = ssr ? stylesOf(version).map((sheet) => link(sheet, nonce, true)) : [];
  // `Remote` adds the script itself, since only then does it hear of one that fails.
  if (HOISTS_LINKS) preload(src, { as: "script", integrity, crossOrigin: crossOriginOf(src), nonce });
  else links.push(link(entry, nonce, false));
  return links;
}
