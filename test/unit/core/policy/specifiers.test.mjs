import fc from "fast-check";
import { expect, test } from "vitest";
import { findKey, isForGate, lenientKey, parseSpecifier } from "../../../../src/core/policy/specifiers.ts";
import { forAll, textOf } from "../../../helpers/properties.mjs";
import { CDN, isBelow, PIECES } from "../../../helpers/urls.mjs";

test("a package specifier never leaves its package", () => {
  let packages = 0;
  forAll(
    fc.constantFrom("pkg/", "npm:pkg@1/", "@scope/pkg/", "@scope/", ""),
    textOf(PIECES),
    (start, rest) => {
      const target = parseSpecifier(start + rest, "https://cdn.example.com/a.mjs");
      if (target.kind !== "package") return;
      packages++;
      const resolved = new URL(`./${target.specifier}`, "file:///node_modules/");
      const root = new URL(`./${target.name}`, "file:///node_modules/").pathname;
      expect(root).toMatch(/^\/node_modules\/[^/]/);
      expect(isBelow(root)(resolved.pathname)).toBe(true);
    },
  );
  expect(packages).toBeGreaterThan(300);
});

test.for([
  ["fs", { kind: "builtin", url: "node:fs" }],
  ["node:absent", { kind: "builtin", url: "node:absent" }],
  ["../b.mjs", { kind: "remote", url: `${CDN}/b.mjs` }],
  ["HTTP://h/a", { kind: "remote", url: "http://h/a" }],
  ["blob:x", { kind: "local" }],
  ["ftp://h/file:", { kind: "invalid" }],
  ["//", { kind: "invalid", url: "//" }],
  [
    "@a/bc/d.js",
    { kind: "package", url: "npm:@a/bc/d.js", name: "@a/bc", specifier: "@a/bc/d.js", range: undefined },
  ],
  [" NPM:/@ab/c@^1.2/d.js ", { kind: "package", name: "@ab/c", specifier: "@ab/c/d.js", range: "^1.2" }],
  ["npm:a.b", { kind: "package", name: "a.b", specifier: "a.b" }],
  ...[
    "ms@2",
    "@a",
    "@a/.b",
    ".a",
    "#a",
    "a b",
    "a%2e",
    "a?x",
    "a/../b",
    "a/b\\c",
    "a/\u0001",
    "npm:npm:a",
    "",
  ].map((text) => [text, { kind: "invalid" }]),
])("what a specifier names (%#)", ([specifier, target]) => {
  expect(parseSpecifier(specifier, `${CDN}/lib/a.mjs`)).toMatchObject(target);
});

test.for([
  ["npm:pkg/.//%61.js", "npm:pkg/a.js"],
  [`${CDN}//%61.js`, `${CDN}/a.js`],
  ["file:///lib//%61.js", "file:///lib/a.js"],
  ["node:fs", "node:fs"],
  ["data:text/javascript,//https://h//%61", "data:text/javascript,//https://h//%61"],
])("a lenient reader takes %s for %s", ([key, read]) => {
  expect(lenientKey(key)).toBe(read);
});

test("only what follows a prefix is kept from climbing", () => {
  expect(["../a.js", "../../a.js"].map((key) => findKey(new Set(["../"]), key))).toEqual(["../", undefined]);
});

test("a jsr: name is the installed package of that name, and is for the gate as a blocked one is", () => {
  for (const specifier of ["jsr:@std/fs@^1/walk", "jsr:/@std/fs@^1/walk"])
    expect(parseSpecifier(specifier, CDN)).toMatchObject({
      kind: "package",
      specifier: "@std/fs/walk",
      range: "^1",
      isJsr: true,
    });
  expect(parseSpecifier("jsr:@std/fs/../../x", CDN).kind).toBe("invalid");
  expect([null, CDN, "jsr:@std/fs", "npm:ms", "./jsr:"].map(isForGate)).toEqual([
    true,
    true,
    true,
    false,
    false,
  ]);
});
