import { expect, test } from "vitest";
import { importsForEffect } from "../../../src/compile/wrappers.ts";

test.for([
  ['import "U";', true],
  ['if (!globalThis.Lib) await import("U");', true],
  ['if (a) b(); else await import("U");', true],
  ['const a = "b"\nawait import("U")', true],
  ['const a = b // why\nawait import("U")', true],
  ['import("U").then(() => Lib.start());', true],
  ['await Promise.all([import("V"), import("U")]);', true],
  ['const url = "U"; await import(url);', true],
  ['import * as lib from "U";', false],
  ['const lib = await import("U");', false],
  ['const lib =\n  await import("U");', false],
  ['const lib = await\n  import("U");', false],
  ['(await import("U")).start();', false],
  ['import("U").then((lib) => lib.start());', false],
  ['const [lib] = await Promise.all([import("U")]);', false],
  ["export const load = (url) => import(url);", false],
  [`console.log(\`$\{await import(url)}\`);`, false],
  ['import "U"; const lib = await import("U");', false],
  ["", false],
])("%j takes nothing from the import: %s", ([code, expected]) => {
  expect(importsForEffect("file:///app.mjs", "U", code)).toBe(expected);
});
