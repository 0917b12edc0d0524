import { decodeText } from "../text.js";

/** One JSON document, or one a line. Throws an error that quotes none of the text. */
export function parseJsonLines(text: string): unknown[] {
  try {
    return [JSON.parse(text)];
  } catch {
    const lines = text.split(/\r\n?|\n/).filter((line) => line.trim() !== "");
    if (lines.length === 0) throw new Error("it is empty");
    // The parser's own message would quote the file, which a server may have sent.
    return lines.map((line) => {
      try {
        return JSON.parse(line);
      } catch {
        throw new Error("it is neither JSON nor JSON Lines");
      }
    });
  }
}

/** The documents of a file, one a line, so that another can follow. */
export function asJsonLines(bytes: Uint8Array, name: string): string {
  return parseJsonLines(decodeText(bytes, name).text)
    .map((json) => `${JSON.stringify(json)}\n`)
    .join("");
}
