const SPACE = /\s*/y;
const STRING = /"[^"\n]*"|'[^'\n]*'/y;
const LINE_END = /[ \t]*(?:\r?\n|\/[/*]|$)/y;

function endOfMatch(pattern: RegExp, code: string, start: number): number | undefined {
  pattern.lastIndex = start;
  return pattern.test(code) ? pattern.lastIndex : undefined;
}

/** Where the next token starts. It is a loop because one pattern would overflow on a huge comment. */
export function skipTrivia(code: string, start: number): number {
  for (let at = start; ; ) {
    at = endOfMatch(SPACE, code, at) ?? at;
    const closer = code.startsWith("//", at) ? "\n" : code.startsWith("/*", at) ? "*/" : undefined;
    if (closer === undefined) return at;
    const end = code.indexOf(closer, at + 2);
    if (end < 0) return code.length;
    at = end + closer.length;
  }
}

/** Whether the directive prologue holds "use client". */
export function hasUseClient(code: string): boolean {
  if (!code.includes("use client")) return false;
  let start = skipTrivia(code, code.startsWith("#!") ? code.indexOf("\n") + 1 : 0);
  for (let end = endOfMatch(STRING, code, start); end !== undefined; end = endOfMatch(STRING, code, start)) {
    const next = skipTrivia(code, end);
    if (code[next] !== ";" && endOfMatch(LINE_END, code, end) === undefined) return false;
    if (code.slice(start + 1, end - 1) === "use client") return true;
    start = code[next] === ";" ? skipTrivia(code, next + 1) : next;
  }
  return false;
}
