import { splitUrl } from "../../common/url/address.js";

/** As in `dep@^1.2`, `/v2/`, `/1.2.0/` and `dep-1.2.0.js`. The `@` of a package's scope follows a slash. */
const VERSION = /(?<=[^/])@[^/]+|(?<=\/)v?\d+(?:\.[\w+-]+)*(?=\/)|(?<=[-_.])v?\d+(?:\.\d+)+/g;

/** What the versions of one file have in common: its path, less each version in it. */
export function versionlessPath(url: string): string {
  return splitUrl(url)[1].replace(VERSION, "");
}

export function holdsVersion(segment: string): boolean {
  return `/${segment}/`.search(VERSION) >= 0;
}
