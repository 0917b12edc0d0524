import { readdirSync, readFileSync, realpathSync, statSync } from "node:fs";
import path from "node:path";
import { pathToFileURL } from "node:url";
import { Problem } from "../common/messages/problem.js";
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

/** Hidden files, keys and signature bundles are never published. */
export function isPrivateName(name: string): boolean {
  return name.startsWith(".") || /\.(?:key|sigstore\.json)$/.test(name);
}

export function requireFolder(folder: string): void {
  if (!statSync(folder, { throwIfNoEntry: false })?.isDirectory())
    throw new Problem(`${folder} is not a folder. Name the one that holds the modules.`);
}

export function* filesBelow(
  folder: string,
  isLeftOut: (file: string) => boolean,
  above: string[] = [],
): Generator<string> {
  const real = realpathSync(folder);
  for (const name of above.includes(real) ? [] : readdirSync(folder).sort()) {
    const file = path.join(folder, name);
    const stats =
      isPrivateName(name) || isLeftOut(file) ? undefined : statSync(file, { throwIfNoEntry: false });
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
  return [...filesBelow(root, isLeftOut)].map((file) => ({
    file,
    url: publishedUrl(root, file, base),
    content: new Content(readFileSync(file)),
  }));
}

/** Where `file` is served when the folder `root` is at `base`. */
export function publishedUrl(root: string, file: string, base: Address): Address {
  const relative = decodeURI(
    pathToFileURL(file).href.slice(folderUrl(root).length).replaceAll("%25", "%2525"),
  );
  return addressOf(`./${relative}`, base);
}
