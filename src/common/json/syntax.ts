import { type ParseError, parse, printParseErrorCode } from "jsonc-parser";

/** What people leave in a file, by the text at which the parser stops. */
const CAUSES: [RegExp, string][] = [
  [
    /^(?:```|~~~)/,
    "This is a Markdown code fence. Remove the fence lines, and keep only what is between them.",
  ],
  [/^(?:<{7}|={7}|>{7}|\|{7})/, "This is the marker of a merge conflict. Resolve the conflict."],
  [/^<[!?a-z]/i, "This is HTML or XML, not JSON. Save the raw file, and not the page that shows it."],
  [
    /^[+-]?(?:NaN|Infinity|inf)\b(?!\s*:)/i,
    "JSON has no NaN and no Infinity. Write a number, or take the setting out.",
  ],
  [/^(?:undefined|None|nil)\b(?!\s*:)/, "JSON has no such value. Write null, or take the setting out."],
  [/^(?:true|false|null)\b/i, "JSON spells true, false and null in lower case."],
  [
    /^(?:yes|no|on|off)\s*(?:[,}\]\n]|\/\/|$)/i,
    "A switch is true or false in JSON. Text goes in double quotes.",
  ],
  [/^['`]/, "JSON has no single quotes and no backticks. Put keys and text in straight double quotes."],
  [/^;/, 'JSON has no ";". Put a comma between two entries, and nothing after the last.'],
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

/** The parser's complaints about where a token stands, and not about the token itself. */
const MISPLACED = /Expected$/;

export interface SyntaxFlaw {
  offset: number;
  /** The cause, and its fix. */
  message: string;
}

function explain(text: string, { error, offset }: ParseError): SyntaxFlaw {
  if (text.trim() === "") return { offset: 0, message: "The file is empty." };
  const name = printParseErrorCode(error);
  if (name === "CommaExpected" && /^0\d/.test(text.slice(offset - 1, offset + 1)))
    return {
      offset: offset - 1,
      message: "A number cannot start with 0. Drop that, or put it in double quotes.",
    };
  const cause =
    name === "InvalidSymbol" && CAUSES.find(([pattern]) => pattern.test(text.slice(offset, offset + 40)));
  const message = cause ? cause[1] : (FIXES[name] ?? `This is not valid JSON (${name}).`);
  // The parser misses these only at the next token, which may be lines away.
  const isMissing = name === "ValueExpected" || name === "ColonExpected";
  return { offset: isMissing ? text.slice(0, offset).trimEnd().length : offset, message };
}

/** The parser drops a token that it cannot read, and then finds the rest out of place. That is no further flaw. */
export function syntaxFlaws(text: string, errors: ParseError[]): SyntaxFlaw[] {
  const isMisplaced = ({ error }: ParseError): boolean => MISPLACED.test(printParseErrorCode(error));
  const unread = errors.findIndex((error) => !isMisplaced(error));
  return errors
    .filter((error, index) => unread < 0 || index < unread || !isMisplaced(error))
    .map((error) => explain(text, error));
}

/** JSON with comments and trailing commas. `fail` makes what to throw from the first error. */
export function parseLeniently(text: string, fail: (line: number, cause: string) => Error): unknown {
  const errors: ParseError[] = [];
  const value: unknown = parse(text, errors, { allowTrailingComma: true });
  if (!errors[0]) return value;
  const { offset, message } = explain(text, errors[0]);
  throw fail(text.slice(0, offset).split(/\r\n?|\n/).length, message);
}
