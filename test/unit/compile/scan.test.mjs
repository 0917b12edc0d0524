import fc from "fast-check";
import { expect, test } from "vitest";
import { isNamespaceImport, scanModule, scanStyleSheet } from "../../../src/compile/scan.ts";
import { forAll, trivia } from "../../helpers/properties.mjs";

test("only import * as can inspect an error", () => {
  forAll(
    trivia,
    trivia,
    fc.constantFrom("* as all from", "{ a } from", "a, * as all from", "a from", ""),
    (a, b, clause) => {
      const code = `${a}import ${b}${clause} "x";`;
      expect(isNamespaceImport(code, scanModule(code).imports[0])).toBe(clause.startsWith("*"));
    },
  );
});

test("each form of @import is found, and none in a comment", () => {
  const forms = fc.constantFrom(
    (url) => `"${url}"`,
    (url) => `url(${url})`,
    (url) => `URL( '${url}' ) screen`,
  );
  forAll(
    fc.array(fc.tuple(forms, fc.constantFrom("./a.css", "/b.css", "https://c.test/c.css")), {
      maxLength: 4,
    }),
    (rules) => {
      const css = rules.map(([form, url]) => `/* @import "no.css"; */ @import ${form(url)};`).join("\n");
      expect(scanStyleSheet(css).imports.map(({ specifier }) => specifier)).toEqual(
        rules.map(([, url]) => url),
      );
    },
  );
});
