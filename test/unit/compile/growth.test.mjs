// The work must grow with the size of a module, and not with its square. These count it, and bench/growth.mjs times it.
import { parse as plainParse } from "acorn";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { bindingsOf } from "../../../src/compile/bindings.ts";
import { compileModule } from "../../../src/compile/isolated/compile.ts";
import { parse } from "../../../src/compile/parse.ts";
import { parseImports } from "../../../src/compile/respell.ts";
import { analyseModule } from "../../../src/compile/rewrite/references.ts";
import { mannersOf, syntaxErrorOf } from "../../../src/compile/syntax.ts";
import { forAll } from "../../helpers/properties.mjs";
import { itemsSearchedBy } from "../../helpers/work.mjs";

const SIZE = 2000;
const times = (text, separator = "", length = SIZE) =>
  Array.from({ length }, (_, index) => text(`n${index}`)).join(separator);
const NAMES = times((name) => name, ",");

describe.for([
  ["one declaration", `let ${NAMES};`],
  ["a pattern", `const { ${NAMES} } = {};`],
  ["an import", `import { ${NAMES} } from "./a.js";`],
  ["an export list", `var ${NAMES}; export { ${NAMES} };`],
  ["functions, and text that SES refuses", `${times((name) => `function ${name}() {}`)} "-->";`],
  ["import() beside calls", times((name) => `export const ${name} = () => import("./a.js"); f(1);`)],
])("%s", ([, code]) => {
  test.for(
    [syntaxErrorOf, mannersOf, bindingsOf, parseImports, compileModule].map((read) => [read.name, read]),
  )("is read by %s with no search of all names for each", async ([, read]) => {
    expect(await itemsSearchedBy(() => read(code))).toBeLessThan(SIZE * 100);
  });
});

test("a long scope has the same conflicts as in acorn itself", () => {
  const outcome = (read) => {
    try {
      return JSON.stringify(read());
    } catch (error) {
      return error.message;
    }
  };
  const filler = times((name) => `let ${name}; var v${name}; function f${name}() {}`, "", 34);
  const forms = [
    "let X;",
    "var X;",
    "function X() {}",
    "{ var X; }",
    "try {} catch (X) { var X; }",
    "export { X };",
  ];
  const statement = fc
    .tuple(fc.constantFrom(...forms), fc.constantFrom("n0", "vn33", "fn9", "fresh"))
    .map(([form, name]) => form.replaceAll("X", name));
  const options = { ecmaVersion: "latest", sourceType: "module" };
  const known = new Set();
  forAll(statement, fc.boolean(), fc.constantFrom("", "let fresh;", "var fresh;"), (one, isFirst, last) => {
    const code = (isFirst ? one + filler : filler + one) + last;
    if (known.has(code)) return;
    known.add(code);
    expect(outcome(() => parse(code))).toBe(outcome(() => plainParse(code, options)));
  });
});

test("the defaults, keys and value of a pattern are each read once", () => {
  const { references } = analyseModule("const { [key]: a = fallback, b: [c] } = value, d = a;");
  expect(references.map(({ node, origin }) => `${origin} ${node.name}`).sort()).toEqual([
    "global fallback",
    "global key",
    "global value",
    "module a",
    "module a",
    "module c",
    "module d",
  ]);
});

test("the names around many calls of eval are listed once", () => {
  const code = `let ${NAMES}; ${times((name) => `{ eval("${name}"); }`)}`;
  expect(compileModule(code).source.length).toBeLessThan(code.length * 10);
});

test.for([
  ["try { try { await a; } finally {} } catch {}", true],
  ["try { try {} catch {} await a; } catch {}", true],
  ["try {} catch { await a; } await b; try {} catch {}", false],
])("%s handles rejections: %s", ([code, expected]) => {
  expect(mannersOf(code).handlesRejections).toBe(expected);
});
