import { expect, test } from "vitest";
import { diagnosePolicy } from "../../../src/policy/diagnose.ts";
import { sri } from "../../helpers/origin.mjs";

const whole = (rest) =>
  `{ "version": "1.0", "aliases": {}, "policy": { "scopes": {}, "resources": {} },\n${rest} }`;
const withPolicy = (policy) =>
  `{ "version": "1.0", "aliases": {},\n"policy": ${JSON.stringify({ scopes: {}, resources: {}, ...policy })} }`;
const diagnose = (text) =>
  diagnosePolicy(text, "file:///project/").diagnostics.map(
    ({ line, column, id, message }) => `${line}:${column} ${id} ${message}`,
  );

test.for([
  [" \n", "1:1 syntax The file is empty"],
  [whole("strict: true, 'x': 1"), "2:1 syntax This is not JSON"],
  [whole('"strict": true\r\n\r"limits": {}'), "4:1 syntax A comma is missing"],
  [whole('"strict": 1.'), "2:11 syntax This number is cut short"],
  [
    whole('"strict": true,\n "strict": false'),
    '3:2 duplicate-key Duplicate key "strict": it is also on line 2',
  ],
  [whole('"limits": { "versions": 1, "versions": 2 }'), "2:28 duplicate-key"],
  [whole('"stric": true'), '2:1 unknown-key Unknown key "stric". Did you mean "strict"?'],
  [whole('"strict": 1'), '2:11 schema "strict" must be of type boolean.'],
  [whole('"vendor": ""'), '2:11 schema "vendor" is empty'],
  [whole('"permissions": { "read": ["a", 1] }'), '2:32 schema "1" must be of type string'],
  [whole('"network": { "userAgent": "é" }'), "must be printable ASCII text"],
  [whole('"limits": { "versions": 0 }'), '"versions" must be >= 1'],
  [
    '{ "aliases": {}, "policy": { "scopes": {}, "resources": {} } }',
    '1:1 schema The policy lacks a key. Add "version": "1.0".',
  ],
  [withPolicy({ scopes: undefined }), '"policy" lacks a key. Add "scopes": {}.'],
  ["[]", "The policy must be of type object"],
  [withPolicy({ onerror: "ignore" }), 'must be "data" or "throw" or "exit"'],
  [
    withPolicy({ scopes: { "https://h/~a": { integrity: "x" } } }).replace('"x"', `"${sri("a")}"`),
    '2:50 schema The "integrity" of a scope is true, false or',
  ],
  [withPolicy({ scopes: { "https://h/": { dependencies: 1 } } }), "must be of type boolean or object"],
  [withPolicy({ resources: { "https://h/": { integrity: 1 } } }), "must be of type string or boolean"],
  [withPolicy({ resources: { "https://h/": { signers: [] } } }), '"signers" is empty'],
  [withPolicy({ resources: { "https://h/": { charst: "x" } } }), 'Did you mean "charset"?'],
  [withPolicy({ resources: { "https://h/": { charset: "x" } } }), "2:61 invalid-charset"],
])("an error has its place and its fix (%#)", ([text, expected]) => {
  expect(diagnose(text)).toEqual([expect.stringContaining(expected)]);
});

test("comments and trailing commas are no error, and every error is reported, in order", () => {
  expect(diagnosePolicy(whole('// why\n"strict": true,'), "file:///project/")).toMatchObject({
    value: { strict: true },
    diagnostics: [],
  });
  expect(diagnose(whole('"b": 1, "a": 1,\n"aliases": {}')).map((line) => line.split(" ")[0])).toEqual([
    "2:1",
    "2:9",
    "3:1",
  ]);
});

test.for([
  [`\`\`\`json\n${whole('"strict": true')}\n\`\`\`\n`, "Markdown code fence"],
  ...["NaN", "Infinity", "-Infinity"].map((value) => [
    whole(`"limits": { "versions": ${value} }`),
    "no NaN and no Infinity",
  ]),
  ...["1_000", "64MB", "0x10", "+1"].map((value) => [
    whole(`"limits": { "versions": ${value} }`),
    "plain digits",
  ]),
  [whole('"strict": True'), "lower case"],
  [whole('"vendor": None'), "Write null"],
  [whole('# why\n"strict": true'), 'starts with "//"'],
  [whole('<<<<<<< HEAD\n"strict": true'), "merge conflict"],
  [whole('"strict":\u00a0true'), "invisible character"],
  [whole('"strict" = true'), 'not by "="'],
  [whole('"vendor": "C:\\users"'), "backslash"],
  [whole("..."), "placeholder"],
  [whole("“strict”: true"), "straight double quotes"],
  ["<!doctype html>", "HTML"],
  [`export default ${whole("")}`, "JavaScript"],
])("a slip is named by its cause (%#)", ([text, cause]) => {
  expect(diagnose(text)[0]).toContain(cause);
});

test.for([
  ...["NaN", "nan", "Infinity", "-Infinity", "-inf"].map((value) => [
    `"a": ${value}`,
    "no NaN and no Infinity",
  ]),
  ...["undefined", "None", "nil"].map((value) => [`"a": ${value}`, "Write null"]),
  ...["True", "FALSE", "Null"].map((value) => [`"a": ${value}`, "lower case"]),
  ...["'text'", "'two words'", "`text`", "['x']"].map((value) => [`"a": ${value}`, "no single quotes"]),
  ...["text", "two words", "https://example.com/", "“text”", "$HOME", "./vendor"].map((value) => [
    `"a": ${value}`,
    "double quotes",
  ]),
  ...[".5", "+1"].map((value) => [`"a": ${value}`, "plain digits"]),
  ['"a": yes', "true or false"],
  ['"a": 010', "cannot start with 0"],
  ['"a": 1;', 'no ";"'],
  ['"a": "text', "closing quote"],
  ['"a":', "A value is expected"],
  ['"a"', '":" is missing'],
  ["a: 1", "double quotes"],
  ["'a': {\n\"b\": 1\n}", "no single quotes"],
])("%j, as the last entry or not, is one error on its own line", ([entry, cause]) => {
  for (const rest of ["\n\n", ',\n"strict": true\n', " // why\n"]) {
    if (entry === '"a": "text' && rest.startsWith(" ")) continue;
    expect(diagnose(whole(entry + rest)), rest).toEqual([expect.stringMatching(`^2:.*${cause}`)]);
  }
});

test("each of several slips has its own error", () => {
  const lines = (text) => diagnose(whole(text)).map((error) => Number.parseInt(error, 10));
  expect(lines('"a": 1\n"b": 1\n"c": NaN,\n"d": True\n')).toEqual([3, 4, 5]);
});
