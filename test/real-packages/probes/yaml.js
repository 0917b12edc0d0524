import {
  Document,
  isScalar,
  LineCounter,
  Parser,
  parse,
  parseAllDocuments,
  parseDocument,
  stringify,
  visit,
} from "yaml";
import { each, thrown } from "./tools.js";

const TEXT = `# A comment
name: "quoted \\u00e9" # beside it
numbers: [1, -2.5, 0x1f, 0o17, 1e3, .inf, .nan]
nothing: ~
literal: |
  <!-- kept -->
  import("x")
folded: >-
  one
  two

  three
list:
  - { a: 1, b: [true, null] }
  - - nested
    - 'it''s'
`;
const ANCHORS = "base: &base { host: db, port: 1 }\nsame: *base\ntest:\n  <<: *base\n  port: 2\n";
const BAD = {
  duplicate: "a: 1\na: 2",
  indent: "a:\n  - 1\n - 2",
  tab: "a:\n\tb: 1",
  quote: 'a: "open',
  alias: "a: *none",
  flow: "[1, 2",
  twoDocuments: "1\n---\n2",
};

export const schemas = () => each(["core", "failsafe", "yaml-1.1"], (schema) => parse(TEXT, { schema }));
export const roundTrip = () => [String(parseDocument(TEXT)), parse(stringify(parse(TEXT)))];
export const styles = () =>
  [
    { indent: 4 },
    { collectionStyle: "flow" },
    { defaultStringType: "QUOTE_SINGLE", lineWidth: 20 },
    { sortMapEntries: true },
  ].map((options) => stringify(parse(TEXT), options));

export function anchors() {
  const value = parse(ANCHORS, { merge: true });
  const cycle = { name: "loop" };
  cycle.self = cycle;
  return { value, isShared: value.base === value.same, written: stringify(value), cycle: stringify(cycle) };
}

export function tags() {
  const text =
    "when: 2001-12-14T21:59:43Z\nset: !!set { a, b }\nmap: !!omap [ x: 1 ]\nbig: 12345678901234567890\ntime: 1:30";
  const value = parse(text, { version: "1.1", intAsBigInt: true });
  return [value, stringify(value, { version: "1.1" })];
}

/** These names are on the frozen `Object.prototype`. */
export const inheritedKeys = () =>
  Object.entries(parse("constructor: 1\ntoString: 2\n__proto__: 3\nvalueOf: 4"));

export function edits() {
  const document = parseDocument(TEXT);
  document.setIn(["list", 0, "a"], new Document().createNode({ deep: [1] }));
  document.delete("nothing");
  visit(document, (_, node) => {
    if (isScalar(node) && typeof node.value === "number") node.value *= 2;
  });
  return String(document);
}

export function streams() {
  const lineCounter = new LineCounter();
  const documents = parseAllDocuments("%YAML 1.1\n---\nyes\n...\n---\n- b\n", { lineCounter });
  return [
    documents.map((document) => document.toJS()),
    lineCounter.linePos(20),
    [...new Parser().parse(ANCHORS)],
  ];
}

export const errors = () => ({
  ...each(Object.keys(BAD), (name) => thrown(() => parse(BAD[name]))),
  aliases: thrown(() => parse(ANCHORS, { maxAliasCount: 0 })),
});
