import fc from "fast-check";
import { parse } from "jsonc-parser";
import { expect, test } from "vitest";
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
