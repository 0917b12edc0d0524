// Control characters, line separators and the marks that reorder text on screen.
const UNPRINTABLE = /[^ -~\xa0-\u061b\u061d-\u200d\u2010-\u2027\u202f-\u2065\u206a-\uffff]/g;

export function unicodeEscape(mark: string): string {
  return `\\u${mark.charCodeAt(0).toString(16).padStart(4, "0")}`;
}

/** One line that a terminal shows as text. */
export function printable(text: string): string {
  if (!/[^ -~]/.test(text)) return text;
  return text.replace(UNPRINTABLE, unicodeEscape);
}

/** Like `printable`, but keeps line breaks and tabs. */
export function printableLines(text: string): string {
  return text.replace(/\r\n/g, "\n").replace(/[^\n\t]+/g, printable);
}

/**
 * A JSON string for an edit that the user will paste into the policy. A remote module chooses `text`, so a
 * quote in it must not end the string. `\"` would not do, because redaction can remove its backslash.
 */
export function quoted(text: string): string {
  return `"${printable(text.replace(/["\\]/g, unicodeEscape))}"`;
}

/** JSON that is safe on a terminal too: `JSON.stringify` alone leaves C1 controls in place. */
export function printableJson(value: unknown, indent?: number): string {
  return printableLines(JSON.stringify(value, null, indent));
}

export function count(amount: number, noun: string, plural = `${noun}s`): string {
  return `${amount} ${amount === 1 ? noun : plural}`;
}

/** The first `most` of `names`, and how many more there are. */
export function nameSome(names: string[], most: number): string {
  const unnamed = names.length - most;
  return `${names.slice(0, most).join(", ")}${unnamed > 0 ? ` and ${unnamed} more` : ""}`;
}
