/** Spaces and comments, as a pattern. */
export const TRIVIA = String.raw`(?:\s|\/\/[^\n]*\n|\/\*(?:[^*]|\*(?!\/))*\*\/)*`;
const DIRECTIVE = new RegExp(
  `${TRIVIA}("[^"\\n]*"|'[^'\\n]*')(?:${TRIVIA};|(?=[ \\t]*(?:\\r?\\n|\\/[/*]|$)))`,
  "y",
);

/** Whether the directive prologue holds "use client". */
export function hasUseClient(code: string): boolean {
  if (!code.includes("use client")) return false;
  DIRECTIVE.lastIndex = code.startsWith("#!") ? code.indexOf("\n") + 1 : 0;
  for (let found = DIRECTIVE.exec(code); found; found = DIRECTIVE.exec(code)) {
    if (found[1]?.slice(1, -1) === "use client") return true;
  }
  return false;
}
