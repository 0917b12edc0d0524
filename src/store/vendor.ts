import { hash } from "node:crypto";
import path from "node:path";
import { splitUrl } from "../common/url/address.js";
import { lookupKey } from "../common/url/matching.js";
import { Content } from "../core/content.js";
import { readBounded } from "./read-bounded.js";

/** Windows takes these names for devices, with any extension. */
const DEVICE = /^(?:con|prn|aux|nul|com\d|lpt\d)(?:\.|$)/i;
const EXTENSION = /\.(?:[cm]?[jt]s|[jt]sx|json|wasm|css)$/i;
const PLAIN_ORIGIN = /^https?:\/\/[a-z\d][a-z\d.-]{0,40}[a-z\d](?::\d+)?$/;
const LONGEST_NAME = 60;
const DEEPEST_FOLDER = 100;

function portableName(text: string): string {
  const name = text.replace(/[^\w.@+-]+/g, "_").slice(0, LONGEST_NAME);
  return (DEVICE.test(name) ? `_${name}` : name).replace(/^\.|\.$|^$/g, "_");
}

/**
 * Where a URL's content lies below the vendor folder. It follows from the URL alone, and no two URLs
 * share a path, even where letter case does not count: a name that is not the URL's own gets its hash.
 */
export function vendorPathOf(address: string): string {
  const url = lookupKey(address);
  const [origin, urlPath] = splitUrl(url);
  const segments = urlPath.split("/").slice(1);
  const name = segments.pop() as string;
  const site = portableName(origin.replace("https://", "").replace("://", ":"));
  // Every file has one of the extensions, so no folder may.
  const folder = segments
    .map((segment) => `${portableName(segment).toLowerCase().replace(EXTENSION, "$&_")}/`)
    .join("")
    .slice(0, DEEPEST_FOLDER)
    .replace(/[^/]+$/, "");
  const extension = EXTENSION.exec(name)?.[0] ?? "";
  const stem = portableName(name.slice(0, name.length - extension.length) || "index");
  const isOwnName =
    extension !== "" &&
    PLAIN_ORIGIN.test(origin) &&
    url === `${origin}/${folder}${(stem + extension).toLowerCase()}`;
  const mark = isOwnName ? "" : `~${hash("sha256", url).slice(0, 12)}`;
  return `${site}/${folder}${stem}${mark}${extension || ".js"}`;
}

/** The folder that `extmod vendor` wrote. Like the store, it only supplies bytes, and is not trusted. */
export class Vendor {
  readonly #folder: string;

  constructor(folder: string) {
    this.#folder = folder;
  }

  fileOf(url: string): string {
    return path.join(this.#folder, vendorPathOf(url));
  }

  read(url: string, maxBytes: number): Content | undefined {
    const bytes = readBounded(this.fileOf(url), maxBytes);
    return bytes && new Content(bytes);
  }
}
