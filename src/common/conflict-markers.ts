// The lines that git puts around the two sides of a conflict. An attribute can make them longer than seven marks.

const MARKER_LINE = /^(?:<{7,}|={7,}|>{7,}|\|{7,})(?: .*)?$/;
const BASE_SECTION = /^\|{7,}[\s\S]*?^={7,}$/gm;

/** The number of the line on which the first conflict starts, if there is one. */
export function firstConflictLine(text: string): number | undefined {
  const offset = text.search(/^<{7,}(?: |$)/m);
  return offset < 0 ? undefined : text.slice(0, offset).split(/\r\n?|\n/).length;
}

/** The lines of both sides, without the markers and without the common ancestor's lines. */
export function linesOfBothSides(text: string): string[] {
  return text
    .replace(BASE_SECTION, "")
    .split(/\r\n?|\n/)
    .filter((line) => !MARKER_LINE.test(line));
}
