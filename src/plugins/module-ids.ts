import { hash } from "node:crypto";
import path from "node:path";
import { redactUrl } from "../common/messages/redact.js";
import { withoutQuery } from "../common/url/address.js";

/** Tools take such an id for a file's, so that no rule for packages or URLs leaves it out of the build. */
export const ID_PREFIX = "/@extmod/";
/** For an import that is left to run time, until the output is written. */
export const EXTERNAL_PREFIX = "extmod-external/";
export const ID_PATTERN = /^\/@extmod\//;

/** Ids end up in the output, so they hold no secret, are the same on every machine, and have no mark that a tool reads. */
export function idFor(url: string, kind: string): string {
  const shown = redactUrl(url);
  const name = path.posix
    .parse(withoutQuery(shown))
    .name.replace(/[^\w-]+/g, "_")
    .slice(0, 60);
  return `${ID_PREFIX}${hash("sha256", `${kind} ${shown}`).slice(0, 16)}/${name || "index"}.js`;
}
