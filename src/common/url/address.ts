export function isRemote(url: string): boolean {
  return url.startsWith("https://") || url.startsWith("http://");
}

/** Whether the URL parser would read `specifier` as http(s), however it is spelled. */
export function looksRemote(specifier: string): boolean {
  return specifier.includes(":") && /^https?:$/.test(parseUrl(specifier)?.protocol ?? "");
}

export function parseUrl(text: string, base?: string): URL | undefined {
  return URL.parse(text, base) ?? undefined;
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

/** True only of a remote URL with no credentials that is its own `href` and its own `lookupKey`. */
export function isPlainUrl(text: string): boolean {
  const end = text.lastIndexOf("/") + 1;
  const folder = text.slice(0, end);
  if (folder !== plainFolder) {
    const url = isRemote(folder) && !folder.includes("%") ? parseUrl(folder) : undefined;
    if (!url || url.origin + url.pathname !== folder) return false;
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
  return PLAIN_RELATIVE.test(specifier) ? folder + specifier.slice(2) : undefined;
}
