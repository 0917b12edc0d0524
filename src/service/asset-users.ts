// Tells the program's thread which modules may fetch files, before any of them runs.

import { addressOf } from "../common/url/address.js";
import { assetsIn, mayHaveAssets } from "../compile/assets.js";
import type { PrelinkedGraph } from "../core/prelinked/format.js";
import type { Assets } from "../core/program.js";
import type { AssetUser } from "../protocol/assets.js";
import type { Loadable } from "../protocol/gate-calls.js";
import { RUNTIME } from "../runtime/handle.js";

const SPECIFIER = "extmod:assets";
const usersByGraph = new WeakMap<PrelinkedGraph, AssetUser[]>();

/** `url` is that of the instance, and `base` its `import.meta.url`. Undefined for a module that fetches no file. */
export function assetUserOf(url: string, base: string, { sites, isComputed }: Assets): AssetUser | undefined {
  if (sites.length === 0 && !isComputed) return undefined;
  const named = sites.flatMap(({ specifier = "", isGuess }) => (isGuess ? [] : addressOf(specifier, base)));
  return { url, named };
}

/** The same for a prelinked graph, in whose code each module that reads `import.meta` starts with its URL. */
export function assetUsersIn(graph: PrelinkedGraph): AssetUser[] {
  const users = usersByGraph.get(graph) ?? findUsersIn(graph);
  usersByGraph.set(graph, users);
  return users;
}

function findUsersIn({ code, prefix, members, root }: PrelinkedGraph): AssetUser[] {
  const meta = `${prefix}.meta`;
  if (!mayHaveAssets(code, meta)) return [];
  const homes = new Map(members.map(({ home, base = home }) => [JSON.stringify(base), { home, base }]));
  return code.split(`const ${prefix}={meta:{__proto__:null,url:`).flatMap((part) => {
    const { home = root, base = root } = homes.get(part.slice(0, part.indexOf('"},') + 1)) ?? {};
    return assetUserOf(home, base, assetsIn(part.replaceAll(meta, "import.meta"), base)) ?? [];
  });
}

/**
 * Makes `loadable` first import a module that registers `users`, and gives that module. The import is on the
 * first line, so that line numbers stay as they are.
 */
export function registering(loadable: Loadable, users: AssetUser[]): Loadable {
  const url = `${SPECIFIER}/${encodeURIComponent(JSON.stringify(users))}`;
  loadable.code = `import"${SPECIFIER}";${loadable.code.replace(/^#!/, "//")}`;
  loadable.links.set(SPECIFIER, url);
  const code = `${RUNTIME}.assets.guardFetch(${JSON.stringify(users)});`;
  return { url, base: url, format: "module", code, usesRuntime: true, links: new Map() };
}
