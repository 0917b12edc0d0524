import { readdirSync, readFileSync, realpathSync, statSync } from "node:fs";
import path from "node:path";
import { pathToFileURL } from "node:url";
import type { Address } from "../common/url/address.js";
import { addressOf, withoutQuery } from "../common/url/address.js";
import { Content } from "../core/content.js";
import { folderUrl } from "../core/policy/layer.js";

/** A file of a folder, and where it is published. */
export interface PublishedFile {
  file: string;
  url: Address;
  content: Content;
}

/** A base URL always names a folder. */
export function baseUrlOf(url: Address): Address {
  return withoutQuery(url).replace(/\/?$/, "/") as Address;
}

function* filesBelow(
  folder: string,
  isLeftOut: (file: string) => boolean,
  above: string[] = [],
): Generator<string> {
  const real = realpathSync(folder);
  for (const name of above.includes(real) ? [] : readdirSync(folder).sort()) {
    const file = path.join(folder, name);
    const isPrivate = name.startsWith(".") || /\.(?:key|sigstore\.json)$/.test(name);
    const stats = isPrivate || isLeftOut(file) ? undefined : statSync(file, { throwIfNoEntry: false });
    if (stats?.isDirectory()) yield* filesBelow(file, isLeftOut, [...above, real]);
    else if (stats?.isFile()) yield file;
  }
}

/** Every file that a server would publish. Hidden files, keys and bundles are none of that. */
export function publishedFiles(
  folder: string,
  base: Address,
  isLeftOut: (file: string) => boolean,
): PublishedFile[] {
  const root = path.resolve(folder);
  return [...filesBelow(root, isLeftOut)].map((file) => {
    const relative = decodeURI(
      pathToFileURL(file).href.slice(folderUrl(root).length).replaceAll("%25", "%2525"),
    );
    return { file, url: addressOf(`./${relative}`, base), content: new Content(readFileSync(file)) };
  });
}
