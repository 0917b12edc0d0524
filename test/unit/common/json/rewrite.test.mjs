import fc from "fast-check";
import { parse } from "jsonc-parser";
import { expect, test, vi } from "vitest";
import { rewriteJson } from "../../../../src/common/json/rewrite.ts";
import { forAll, json } from "../../../helpers/properties.mjs";

test("a rewrite holds exactly the new value, and no change keeps every byte", () => {
  forAll(json, json, fc.constantFrom(2, "\t", 0), (before, change, indent) => {
    const text = `// kept\n${JSON.stringify(before, null, indent)}\n`;
    const after = { ...before, ...change };
    expect(rewriteJson(text, before)).toBe(text);
    expect(JSON.stringify(parse(rewriteJson(text, after)))).toBe(JSON.stringify(after));
  });
});

test("objects that move keep their comments, and their parent is not read again for each", () => {
  const keys = Array.from({ length: 200 }, (_, index) => `old${index}`);
  const text = `{ "pins": {${keys.map((key) => `\n// of ${key}\n"${key}": {}`)}\n} }`;
  const pins = Object.fromEntries(keys.map((key) => [key.replace("old", "new"), {}]));
  const moved = new Map(Object.values(pins).map((entry, index) => [entry, ["pins", keys[index]]]));
  const slice = vi.spyOn(String.prototype, "slice");
  const rewritten = rewriteJson(text, { pins }, { moved });
  const reads = slice.mock.calls.length;
  slice.mockRestore();
  expect(rewritten).toMatch(/\/\/ of old199\s+"new199"/);
  expect(reads).toBeLessThan(keys.length * 50);
});
