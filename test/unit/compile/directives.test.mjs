import fc from "fast-check";
import { expect, test } from "vitest";
import { hasUseClient } from "../../../src/compile/directives.ts";
import { forAll, trivia } from "../../helpers/properties.mjs";

test('"use client" counts in the directive prologue, and nowhere else', () => {
  const directive = fc.constantFrom('"use strict";', "'other'\n", "");
  forAll(
    trivia,
    directive,
    trivia,
    fc.constantFrom('"use client";', "'use client'\n"),
    (a, first, b, mark) => {
      expect(hasUseClient(a + first + b + mark)).toBe(true);
      for (const code of [`${a}run();${b}${mark}`, `${a}"use client".length;`, `${a}${first}${b}export {};`])
        expect(hasUseClient(code), code).toBe(false);
    },
  );
});
