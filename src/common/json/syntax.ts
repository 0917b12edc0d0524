import { type ParseError, parse, printParseErrorCode } from "jsonc-parser";

/** What people leave in a file, by the text at which the parser stops. */
const CAUSES: [RegExp, string][] = [
  [
    /^(?:```|~~~)/,
    "This is a Markdown code fence. Remove the fence lines, and keep only what is between them.",
  ],
  [/^(?:<{7}|={7}|>{7}|\|{7})/, "This is the marker of a merge conflict. Resolve the conflict."],
  [/^<[!?a-z]/i, "This is HTML or XML, not JSON. Save the raw file, and not the page that shows it."],
  [/^[+-]?(?:NaN|Infinity)\b/, "JSON has no NaN and no Infinity. Write a number, or take the setting out."],
  [/^(?:undefined|None|nil)\b(?!\s*:)/, "JSON has no such value. Write null, or take the setting out."],
  [/^(?:true|false|null)\b/i, "JSON spells true, false and null in lower case."],
  [/^#/, 'A comment starts with "//" here, not with "#".'],
  [/^(?:\.\.\.|…)/, "This is a placeholder for more entries. Remove it."],
  [
    /^[\p{Cf}\p{Z}\0]/u,
    "An invisible character, such as a no-break space, is here. Delete it, and type the line again.",
  ],
  [
    /^(?:module\.exports|export|const)\b(?!\s*:)/,
    "This is JavaScript, not JSON. Keep only the object, with its keys in double quotes.",
  ],
  [
    /^(?:[+.]\d|_\d|x[\da-f]|e\d|[kmg]i?b\b)/i,
    "A number is written in plain digits, with no sign, separator or unit.",
  ],
  [/^=/, 'A key is followed by ":", not by "=".'],
];

const FIXES: Record<string, string> = {
  InvalidSymbol: "This is not JSON. Put keys and text in straight double quotes.",
  PropertyNameExpected: "A key in double quotes is expected here.",
  ValueExpected: "A value is expected here.",
  ColonExpected: 'A ":" is missing after the key.',
  CommaExpected: "A comma is missing before this.",
  CloseBraceExpected: 'A "}" is missing.',
  CloseBracketExpected: 'A "]" is missing.',
  EndOfFileExpected: "Text follows the end of the JSON. Remove it.",
  UnexpectedEndOfString: "The closing quote is missing.",
  UnexpectedEndOfComment: 'The closing "*/" is missing.',
  UnexpectedEndOfNumber: "This number is cut short. Write it in plain digits.",
  InvalidEscapeCharacter: 'A backslash starts an escape. Write "/" in paths, or double the backslash.',
  InvalidUnicode: 'A backslash starts an escape. Write "/" in paths, or double the backslash.',
  InvalidCharacter: "A tab or another control character is inside the quotes. Delete it.",
};

/** The cause of a syntax error, and its fix. */
export function explainSyntaxError(text: string, { error, offset }: ParseError): string {
  if (text.trim() === "") return "The file is empty.";
  const name = printParseErrorCode(error);
  const cause =
    name === "InvalidSymbol" && CAUSES.find(([pattern]) => pattern.test(text.slice(offset, offset + 40)));
  return cause ? cause[1] : (FIXES[name] ?? `This is not valid JSON (${name}).`);
}

/** JSON with comments and trailing commas. `fail` makes what to throw from the first error. */
export function parseLeniently(text: string, fail: (line: number, cause: string) => Error): unknown {
  const errors: ParseError[] = [];
  const value: unknown = parse(text, errors, { allowTrailingComma: true });
  if (errors[0])
    throw fail(text.slice(0, errors[0].offset).split(/\r\n?|\n/).length, explainSyntaxError(text, errors[0]));
  return value;
}
