import { hasSecret } from "./secrets.js";

/** The one name of what an http(s) URL asks for: the same on every Node, and with no fragment. */
export type Address = string & { readonly isAddress: true };

/** `text` must be a URL. It is what `hrefOf` gives, less the fragment. */
export function addressOf(text: string, base?: string): Address {
  return (isPlainUrl(text) ? text : withoutFragment(hrefOf(text, base) ?? text)) as Address;
}

/**
 * `URL#href` as every Node would give it if they agreed, with the path in RFC 3986's normal form.
 * From Node 24 the parser escapes `^` in a path, which Deno and its lock files do not. Before that,
 * it can leave `..` in a path that has a `/.name`.
 */
export function hrefOf(text: string, base?: string): string | undefined {
  const href = URL.parse(text, base)?.href;
  if (href === undefined || !/%|\/\./.test(href) || !/^(?:https?|file):/.test(href)) return href;
  const [origin, path] = splitUrl(href);
  // The signature in a query may cover the path as it is spelled.
  const spelled = isRemote(href)
    ? (hasSecret(withoutFragment(href)) ? path : normalEscapes(path, UNRESERVED)).replace(/%5e/gi, "^")
    : path;
  return origin + withoutDotSegments(spelled) + href.slice(origin.length + path.length);
}

/** As `hrefOf`, but only a relative specifier starts from `base`: a bare name is no URL. */
export function hrefOfSpecifier(specifier: string, base: string | undefined): string | undefined {
  return hrefOf(specifier, isRelative(specifier) ? base : undefined);
}

const UNRESERVED = /[\w.~-]/;

/** Each escape in upper case, and none for a character that is `plain`. */
export function normalEscapes(path: string, plain: RegExp): string {
  return path.replace(/%[\da-f]{2}/gi, (escaped) => {
    const character = String.fromCharCode(Number.parseInt(escaped.slice(1), 16));
    return plain.test(character) ? character : escaped.toUpperCase();
  });
}

function withoutDotSegments(path: string): string {
  const kept: string[] = [];
  const [, ...segments] = path.replace(/\/\.\.?$/, "$&/").split("/");
  for (const segment of segments) {
    if (segment === "..") kept.pop();
    else if (segment !== ".") kept.push(segment);
  }
  return `/${kept.join("/")}`;
}

/** As the URL standard spells it, which is how it is requested. Some servers refuse a bare `^`. */
export function withEscapedCarets(address: string): string {
  return address.replace(/^[^?]*\^/, (path) => path.replaceAll("^", "%5E"));
}

export function isRemote(url: string): boolean {
  return url.startsWith("https://") || url.startsWith("http://");
}

/** Whether the URL parser would read `specifier` as http(s), however it is spelled. */
export function looksRemote(specifier: string): boolean {
  return specifier.includes(":") && isRemote(URL.parse(specifier)?.href ?? "");
}

export function withoutFragment(url: string): string {
  const mark = url.indexOf("#");
  return mark < 0 ? url : url.slice(0, mark);
}

export function withoutQuery(url: string): string {
  const mark = url.search(/[?#]/);
  return mark < 0 ? url : url.slice(0, mark);
}

export function isRelative(specifier: string): boolean {
  return /^(?:\/|\.\.?(?:\/|$))/.test(specifier);
}

export function isLoopback(url: URL): boolean {
  return /^(?:localhost|127(?:\.\d+){3}|\[::1\])$/.test(url.hostname);
}

/** Splits a normalised URL into what precedes its path, and its path. */
export function splitUrl(url: string): [origin: string, path: string] {
  const bare = withoutQuery(url);
  const slash = bare.indexOf("/", bare.indexOf("//") + 2);
  return slash < 0 ? [bare, ""] : [bare.slice(0, slash), bare.slice(slash)];
}

// A pinned graph has thousands of URLs that differ in a plain name alone, and the parser is slow to start.
const PLAIN_NAME = /^[\w@~+-][\w@~+.-]*$/;
const PLAIN_RELATIVE = /^\.(?:\/[\w@~+-][\w@~+.-]*)+$/;
let plainFolder: string | undefined;
// Neighbours import the same names again and again, and a string that is reused is hashed only once.
const MOST_REMEMBERED = 1000;
let resolvedIn: string | undefined;
let resolved = new Map<string, string>();

/** True only of a remote URL with no credentials that is its own address and its own `lookupKey`. */
export function isPlainUrl(text: string): boolean {
  const end = text.lastIndexOf("/") + 1;
  const folder = text.slice(0, end);
  if (folder !== plainFolder) {
    if (!isRemote(folder) || /[%?#]/.test(folder) || hasUserInfo(folder) || hrefOf(folder) !== folder)
      return false;
    plainFolder = folder;
  }
  return PLAIN_NAME.test(text.slice(end));
}

/** The folder of a normalised remote URL, for `resolvePlain`. */
export function folderOf(url: string): string {
  const bare = withoutQuery(url);
  return bare.slice(0, bare.lastIndexOf("/") + 1);
}

/** What the URL parser gives for a specifier such as `./lib/a.js`. Undefined for any other kind. */
export function resolvePlain(specifier: string, folder: string): string | undefined {
  if (folder !== resolvedIn || resolved.size >= MOST_REMEMBERED) [resolvedIn, resolved] = [folder, new Map()];
  let url = resolved.get(specifier);
  if (url === undefined && PLAIN_RELATIVE.test(specifier)) {
    url = folder + specifier.slice(2);
    resolved.set(specifier, url);
  }
  return url;
}

export function hasUserInfo(href: string): boolean {
  return /^[a-z]+:\/\/[^/]*@/.test(href);
}
