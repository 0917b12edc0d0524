import { expect, test } from "vitest";
import { transpile } from "../../../src/compile/transpile.ts";
import { labFor, O } from "../../helpers/lab.mjs";

test.for([
  ["// No need to import React here.", "automatic"],
  ["/* const React = require('react'); */", "automatic"],
  ['const tip = "import React from react, or write /** @jsx h */";', "automatic"],
  ["const tip = <p>Don't import React</p>;", "automatic"],
  ["// There is no @jsx pragma in this file.", "automatic"],
  ['import type React from "react";', "automatic"],
  ['import type * as React from "react"; let node: React.ReactNode;', "automatic"],
  ["// Old code had @jsxRuntime classic here.", "automatic"],
  ['// Never use @jsxRuntime automatic here.\nimport React from "react";', "React.createElement"],
  ["declare const React: any;", "automatic"],
  ["function other() { const React = 1; }", "automatic"],
  ['/** @jsxImportSource preact */ import React from "react";', "automatic"],
  ['import React from "react";', "React.createElement"],
  ['import * as React from "react";', "React.createElement"],
  ['import { default as React } from "react";', "React.createElement"],
  ["const { React } = globalThis;", "React.createElement"],
  ['// There is no @jsx pragma in this file.\nimport React from "react";', "React.createElement"],
  ['/** @jsx h */ import { h } from "preact";', "h"],
  ['/**\n * A button.\n * @jsxFrag F @jsx h\n */ import { h } from "preact";', "h"],
  ["/** @jsxRuntime classic */ const { React } = globalThis;", "React.createElement"],
])("after %j, JSX is %s", ([head, expected]) => {
  const code = transpile(`${head}\nexport default <hr />;`, "tsx", "a.tsx");
  expect(/([\w.]+)\("hr"/.exec(code)[1].replace(/^jsx$/, "automatic")).toBe(expected);
});

const DECORATED = `const seen = [];
  const mark = (target: any, key: any) => { seen.push(typeof key); if (target) Object.defineProperty(target, key, { get: () => "decorated", set() {} }); };
  class A { @mark field = "own"; }
  export default [...seen, new A().field];`;

test.for([
  [undefined, ["object", "own"]],
  [{ experimentalDecorators: true }, ["string", "own"]],
  [{ experimentalDecorators: true, useDefineForClassFields: false }, ["string", "decorated"]],
])("with the compilerOptions %j, live or pinned, decorators give %j", async ([compilerOptions, expected]) => {
  const lab = labFor({ "*": DECORATED }, { scopes: { [`${O}/lib/`]: { compilerOptions } } });
  const run = async () => {
    const { code } = await lab.import(`${O}/lib/a.ts`);
    return (await import(`data:text/javascript;base64,${btoa(code)}`)).default;
  };
  expect(await run()).toEqual(expected);
  await lab.ok("pin", [`${O}/lib/a.ts`]);
  expect(await run()).toEqual(expected);
  expect(lab.messages).toEqual(compilerOptions ? [] : [expect.stringContaining("experimentalDecorators")]);
});

test("a decorator that only the legacy kind has names the setting", () => {
  expect(() => transpile("class A { m(@d a) {} }", "typescript", "a.ts")).toThrow(
    /a\.ts:1:.*"compilerOptions"/,
  );
});

test.for([
  ["// Do not add @jsxImportSource preact here.", undefined, "react"],
  ["// Do not add @jsxImportSource preact here.", "solid", "solid"],
  ["", "solid", "solid"],
  ["/**\n * @jsxImportSource preact\n */", "solid", "preact"],
])(
  "after %j, with the policy's jsxImportSource %s, JSX comes from %s",
  async ([head, jsxImportSource, expected]) => {
    const imports = { [`${expected}/jsx-runtime`]: `${O}/runtime.mjs` };
    const lab = labFor(
      { "/a.jsx": `${head}\nexport default <hr />;`, "*": "" },
      { imports, compilerOptions: { jsxImportSource } },
    );
    expect(Object.keys((await lab.import(`${O}/a.jsx`)).imports)).toEqual(Object.keys(imports));
  },
);
