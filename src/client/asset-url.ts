/**
 * What `new URL("./logo.png", import.meta.url)` gives for a file that the app serves. The server does not know the
 * page's origin, and must render what the browser will. So on both sides the URL's text is `src` as it is.
 */
export function assetUrl(src: string): URL {
  const url = new URL(src, globalThis.location?.href ?? "http://localhost");
  const text = { value: () => src };
  return Object.defineProperties(url, { href: { value: src }, toString: text, toJSON: text });
}
