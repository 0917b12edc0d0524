import path from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { addressOf } from "../../../src/common/url/address.ts";
import { lookupKey } from "../../../src/common/url/matching.ts";
import { vendorPathOf } from "../../../src/store/vendor.ts";
import { forAll, textOf } from "../../helpers/properties.mjs";

test.for([
  ["https://esm.sh/ms@2.1.3/node/ms.mjs", "esm.sh/ms@2.1.3/node/ms.mjs"],
  ["https://esm.sh/ms@2.1.3", "esm.sh/ms@2.1.3~HASH.js"],
  ["https://esm.sh/ms@^2?target=node", "esm.sh/ms@_2~HASH.js"],
  ["https://esm.sh/highlight.js/Lib/baseSlice.js", "esm.sh/highlight.js_/lib/baseSlice~HASH.js"],
  ["http://127.0.0.1:8080/a.ts", "http_127.0.0.1_8080/a.ts"],
  ["https://esm.sh/.git/nul/.gitattributes", "esm.sh/_git/_nul/_gitattributes~HASH.js"],
  ["https://esm.sh/a/", "esm.sh/a/index~HASH.js"],
])("%s lies at %s", ([url, file]) => {
  expect(vendorPathOf(url).replace(/~[\da-f]{12}/, "~HASH")).toBe(file);
});

test("a path is fit for every disk, and is no other URL's path or folder in any letter case", () => {
  const pieces = [
    "a",
    "A",
    "/",
    "/",
    ".js",
    ".JS",
    ".",
    "_",
    "~",
    "con",
    "?q",
    ":",
    "*",
    "%2f",
    "%2e",
    "é",
    " ",
    "x".repeat(70),
  ];
  const origins = fc.constantFrom(
    "https://a.b",
    "http://a.b",
    "https://a.b:1",
    "https://a.b_1",
    "https://http_a.b",
    "https://[::1]",
    "https://[1::]",
    "https://a.b.",
  );
  const owners = new Map();
  const folders = new Set();
  forAll(origins, textOf(pieces, 6), (origin, rest) => {
    const url = lookupKey(addressOf(`${origin}/${rest}`));
    const file = vendorPathOf(url);
    expect(file.length).toBeLessThan(240);
    for (const name of file.split("/"))
      expect(name).toMatch(/^(?!con(?:\.|$))[\w@+-](?:[\w.@+~-]*[\w@+-])?$/i);
    expect(owners.get(file.toLowerCase()) ?? url).toBe(url);
    owners.set(file.toLowerCase(), url);
    for (let above = path.posix.dirname(file); above !== "."; above = path.posix.dirname(above))
      folders.add(above.toLowerCase());
  });
  expect([...folders].filter((folder) => owners.has(folder))).toEqual([]);
  expect(owners.size).toBeGreaterThan(1000);
});
