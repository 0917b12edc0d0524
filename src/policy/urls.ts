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

const ESCAPE = /%([\da-f]{2})/gi;
const unescapeByte = (_: string, hex: string): string => String.fromCharCode(Number.parseInt(hex, 16));

const escapeMark = (mark: string): string => `%${mark.charCodeAt(0).toString(16)}`;

/** One spelling for paths that every server reads alike: `%41` is `A`, and `%2f` is `%2F`. */
function canonicalPath(path: string): string {
  if (!path.includes("%")) return path;
  return path.replace(ESCAPE, (whole, hex: string) => {
    const character = unescapeByte(whole, hex);
    return /[\w.~@+-]/.test(character) ? character : whole.toUpperCase();
  });
}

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
  return origin + canonicalPath(path) + bare.slice(origin.length + path.length);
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

/** The URL that a key of `scopes` or `resources` stands for. `base` is the policy's folder. */
export function entryUrl(key: string, base: string): URL | undefined {
  const text = key.trim();
  const url = isRelative(text) ? parseUrl(text, base) : parseUrl(text);
  return url && /^(?:https?|file):$/.test(url.protocol) ? url : undefined;
}

/** What makes two keys of one section the same entry. */
export function entryIdentity(url: URL, section: "scopes" | "resources"): string {
  const key = lookupKey(url.href);
  return section === "scopes" ? withoutQuery(key).replace(/\/$/, "") : key;
}
