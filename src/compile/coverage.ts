const MAP_LINK = /(?<=\/[*/][#@]\s+)s(?=ourceMappingURL=)/g;

/**
 * The same program, in which Node finds no source map. Under coverage it lists each map by its module's
 * URL, and c8 stops at one that is no file's. Node 20 looks in strings too, where an escape means the same.
 */
export function withoutMapLinks(code: string): string {
  if (code.search(MAP_LINK) < 0) return code;
  const raw = (require("./syntax.js") as typeof import("./syntax.js")).rawRangesOf(code);
  return code.replace(MAP_LINK, (letter, at: number) =>
    raw.some(({ start, end }) => start <= at && at < end) ? letter : "\\u0073",
  );
}
