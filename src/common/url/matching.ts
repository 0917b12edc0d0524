// How servers read a path, for matching it against the policy. None of this names a module.
import { isRemote, normalEscapes, splitUrl, withoutFragment, withoutQuery } from "./address.js";

/** An entry holds for these whether or not they are escaped. */
const READ_ALIKE = /[\w.~@+^-]/;
const ESCAPE = /%([\da-f]{2})/gi;
const unescapeByte = (_: string, hex: string): string => String.fromCharCode(Number.parseInt(hex, 16));

const escapeMark = (mark: string): string => `%${mark.charCodeAt(0).toString(16)}`;

/**
 * The path as the most lenient server would read it: decoded again and again, with `\` as `/` and
 * without empty segments or `;parameters`. Undefined when that uncovers a `..`.
 */
export function lenientPath(path: string): string | undefined {
  if (!/[%;\\]|\/\//.test(path)) return path;
  let decoded = path;
  for (let round = 0; /%[\da-f]{2}/i.test(decoded); round++) {
    if (round === 4) return undefined;
    decoded = decoded.replace(ESCAPE, unescapeByte);
  }
  const segments = decoded.split(/[/\\]/).map((segment) => segment.replace(/[;?#\0].*/s, ""));
  if (segments.some((segment) => /^\.\.[.\s]*$/.test(segment))) return undefined;
  return `/${segments.filter((segment) => segment !== "" && segment !== ".").join("/")}`;
}

/** The form in which a module's URL is looked up. Node loads a local file whatever its query. */
export function lookupKey(url: string): string {
  // Node escapes more of a file's path than the URL parser does, and which marks depends on its version.
  const bare = isRemote(url)
    ? withoutFragment(url)
    : withoutQuery(url).replace(/[!$&'()*,;=[\]^|]/g, escapeMark);
  if (!bare.includes("%")) return bare;
  const [origin, path] = splitUrl(bare);
  return origin + normalEscapes(path, READ_ALIKE) + bare.slice(origin.length + path.length);
}

/** A URL as the most lenient server would read it, with its query. A folder keeps its last slash. */
export function lenientUrl(url: string): string {
  const [origin, path] = splitUrl(url);
  const lenient = (lenientPath(path) ?? path).replace(/\/$/, "");
  return origin + lenient + (path.endsWith("/") ? "/" : "") + url.slice(origin.length + path.length);
}

/** Whether what follows a prefix climbs out of it, however a server or Node would read that. */
export function climbsOut(rest: string): boolean {
  // The URL parser drops tabs and line breaks.
  return lenientPath(`//${rest.replace(/[\t\n\r]/g, "")}`) === undefined;
}
