// The tags by which the server's HTML names a version's styles and scripts.

import { createElement, type ReactElement, version as reactVersion } from "react";
import * as ReactDOM from "react-dom";
import type { ClientBundle, ServedFile } from "../protocol/components.js";

/** React 19 moves these tags to the head, sends each once, and does not hydrate them. React 18 leaves them in place. */
export const HOISTS_LINKS = !reactVersion.startsWith("18.");

export function linksOf({ styles, scripts }: ClientBundle, nonce: string | undefined): ReactElement[] {
  const link = ({ src, integrity }: ServedFile, props: object): ReactElement =>
    // A browser hides the value of `nonce`, which React would report as a mismatch.
    createElement("link", {
      key: src,
      href: src,
      integrity,
      crossOrigin: "anonymous",
      nonce,
      suppressHydrationWarning: true,
      ...props,
    });
  const links = styles.map((sheet) =>
    link(sheet, { rel: "stylesheet", precedence: HOISTS_LINKS ? "extmod" : undefined }),
  );
  // `Remote` adds each script itself, since only then does it hear of one that fails.
  for (const script of scripts) {
    const { src, integrity, isLazy } = script;
    if (isLazy) continue;
    if (!HOISTS_LINKS) links.push(link(script, { rel: "preload", as: "script" }));
    // By a name that no bundler looks for in React 18.
    else Reflect.get(ReactDOM, "preload")(src, { as: "script", integrity, crossOrigin: "anonymous", nonce });
  }
  return links;
}
