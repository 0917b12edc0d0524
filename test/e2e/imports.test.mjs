import { describe, expect, test } from "vitest";
import { sri, startOrigin } from "../helpers/origin.mjs";
import { createProject, projectFor } from "../helpers/project.mjs";

const MS_PACKAGE = {
  "node_modules/tiny/package.json": {
    name: "tiny",
    version: "2.1.0",
    type: "module",
    exports: { ".": "./index.js", "./extra": "./extra.js" },
  },
  "node_modules/tiny/index.js": "export default { name: 'tiny' };",
  "node_modules/tiny/extra.js": "export const extra = 1;",
  "node_modules/old/package.json": { name: "old", main: "main.js" },
  "node_modules/old/main.js": "exports.kind = 'commonjs';",
};

describe("specifiers", () => {
  test("relative, root-relative, absolute, built-in, bare and npm: all resolve, and the run is quiet", async () => {
    const origin = await startOrigin({
      "/lib/near.mjs": "export default 'near';",
      "/root.mjs": "export default 'root';",
      "/abs.mjs": "export default 'abs';",
    });
    origin.routes["/lib/main.mjs"] =
      `import near from "./near.mjs"; import root from "/root.mjs"; import abs from "${origin.url}/abs.mjs";
      import { sep } from "node:path"; import { EOL } from "os"; import tiny from "tiny"; import same from "npm:tiny@2";
      import { extra } from "npm:tiny@^2.0.0/extra"; import { kind } from "old";
      export const all = [near, root, abs, sep, EOL, tiny.name, tiny === same, extra, kind, import.meta.url];`;
    const project = projectFor(origin, MS_PACKAGE);
    const url = `${origin.url}/lib/main.mjs`;
    expect(await project.import(url)).toEqual({
      all: ["near", "root", "abs", "/", "\n", "tiny", true, 1, "commonjs", url],
    });
    expect(project.stderr).toBe("");
  });

  test("a remote module gets the same copy of a package as the program", async () => {
    const origin = await startOrigin({
      "/a.mjs":
        "export { default as tiny } from 'tiny'; export const later = (await import('tiny')).default;",
    });
    const app = `import tiny from "npm:tiny@2"; import * as a from "${origin.url}/a.mjs"; console.log(a.tiny === tiny, a.later === tiny);`;
    expect(await projectFor(origin, { ...MS_PACKAGE, "app.mjs": app }).ok("run app.mjs")).toBe("true true\n");
  });

  test("npm: names a package even when a built-in has that name, and a computed import is taken as it is", async () => {
    const origin = await startOrigin({
      "/a.mjs":
        "import './b'; export { default } from 'npm:events'; export const { c } = await import('./b' + '.js');",
      "/b": "",
      "/b.js": "export const c = 1;",
    });
    const project = projectFor(origin, { "node_modules/events/index.js": "module.exports = 'installed';" });
    expect(await project.import(`${origin.url}/a.mjs`)).toEqual({ default: "installed", c: 1 });
  });

  test("a version range that the installed package misses gives a warning", async () => {
    const origin = await startOrigin({ "/a.mjs": "export { default } from 'npm:tiny@3';" });
    const project = projectFor(origin, MS_PACKAGE);
    expect(await project.import(`${origin.url}/a.mjs`)).toEqual({ default: { name: "tiny" } });
    expect(project.stderr).toContain("npm:tiny@3, and gets the installed 2.1.0");
  });

  test.for([
    ["absent", "DEPENDENCY_NOT_FOUND"],
    ["tiny/unexported.js", "DEPENDENCY_NOT_FOUND"],
    ["node:absent", "DEPENDENCY_NOT_FOUND"],
    ["old/../tiny/index.js", "DEPENDENCY_DENIED"],
    ["old/%2e%2e/tiny/index.js", "DEPENDENCY_DENIED"],
    ["#internal", "DEPENDENCY_DENIED"],
    ["data:text/javascript,export default 1", "DEPENDENCY_DENIED"],
    [import.meta.url, "DEPENDENCY_DENIED"],
    ["blob:nodedata:1", "DEPENDENCY_DENIED"],
    ["extmod:admitted/%7B%22specifier%22%3A%22node%3Afs%22%7D", "DEPENDENCY_DENIED"],
  ])("importing %s is %s, statically and dynamically", async ([specifier, code]) => {
    const text = JSON.stringify(specifier);
    const origin = await startOrigin({
      "/static.mjs": `import ${text};`,
      "/dynamic.mjs": `export const code = (await import(${text})).__EXTMOD_ERROR.code;`,
    });
    const session = projectFor(origin, MS_PACKAGE).session();
    expect((await session.load(`${origin.url}/static.mjs`)).error.code).toBe(code);
    expect(await session.load(`${origin.url}/dynamic.mjs`)).toEqual({ code });
  });

  test("an upper-case scheme and host, and stray spaces, name the same module", async () => {
    const origin = await startOrigin({
      "/a.mjs": "globalThis.runs = (globalThis.runs ?? 0) + 1; export const runs = globalThis.runs;",
    });
    const port = origin.host.split(":")[1];
    const session = createProject({
      scopes: { [` HTTP://LOCALHOST:${port}/ `]: { integrity: true } },
    }).session();
    for (const url of [
      `http://localhost:${port}/a.mjs`,
      `HTTP://LocalHost:${port}/a.mjs`,
      `  http://localhost:${port}/x/../a.mjs `,
    ]) {
      expect(await session.load(url)).toEqual({ runs: 1 });
    }
  });

  test("import.meta.resolve gives the real URL, and decides nothing", async () => {
    const origin = await startOrigin({
      "/lib/a.mjs": `export const urls = [import.meta.resolve("./b.mjs"), import.meta.resolve("fs")]; export const b = (await import("./b.mjs")).b;`,
      "/lib/b.mjs": "export const b = 2;",
    });
    const app = `console.log(import.meta.resolve("${origin.url}/never.mjs"), JSON.stringify({ ...(await import("${origin.url}/lib/a.mjs")) }));`;
    const project = projectFor(origin, { "app.mjs": app });
    expect(await project.ok("run app.mjs")).toBe(
      `${origin.url}/never.mjs {"b":2,"urls":["${origin.url}/lib/b.mjs","node:fs"]}\n`,
    );
    expect(project.records.map(({ url }) => url)).toEqual([
      `${origin.url}/lib/a.mjs`,
      `${origin.url}/lib/b.mjs`,
    ]);
  });

  test("the imports map leads to URLs, which still need a rule", async () => {
    const origin = await startOrigin({
      "/ui/a.mjs": "export { b } from 'ui/b.mjs';",
      "/ui/b.mjs": "export const b = 1;",
    });
    const project = createProject(
      {
        imports: { "ui/": `${origin.url}/ui/`, other: `${origin.url}/other.mjs`, helper: "./helper.mjs" },
        scopes: { [`${origin.url}/ui/`]: { dependencies: true } },
      },
      { "helper.mjs": "export const local = true;" },
    );
    expect(await project.import("ui/a.mjs")).toEqual({ b: 1 });
    expect(await project.codeOf("other")).toBe("NOT_ALLOWED");
    expect(await project.import("helper")).toEqual({ local: true });
    expect(await project.session().ask('report(api.extmod("ui/b.mjs"))')).toEqual({ b: 1 });
  });
});

describe("module semantics", () => {
  test("cycles, live bindings and top-level await work", async () => {
    const origin = await startOrigin({
      "/a.mjs":
        "import { b, bump, count } from './b.mjs'; export function a() { return 'a'; } bump(); export const seen = [b(), count];",
      "/b.mjs":
        "import { a } from './a.mjs'; await new Promise((done) => setTimeout(done)); export let count = 0; export const bump = () => count++; export const b = () => a() + 'b';",
    });
    expect(await projectFor(origin).import(`${origin.url}/a.mjs`)).toEqual({ seen: ["ab", 1] });
  });

  test("JSON loads with its attribute, and an import of JSON never runs code", async () => {
    const origin = await startOrigin({
      "/data.json": '{ "on": true }',
      "/code.mjs": "globalThis.ran = true;",
      "/uses.mjs": "export { default } from './data.json' with { type: 'json' };",
    });
    const project = projectFor(origin);
    expect(await project.import(`${origin.url}/data.json`, { type: "json" })).toEqual({
      default: { on: true },
    });
    expect(project.stderr).toBe("");
    const session = project.session();
    expect(await session.load(`${origin.url}/data.json`, "json")).toEqual({ default: { on: true } });
    expect(await session.load(`${origin.url}/uses.mjs`)).toEqual({ default: { on: true } });
    expect(await session.ask(`report(api.extmod("${origin.url}/data.json", "json"))`)).toEqual({
      default: { on: true },
    });
    expect((await session.load(`${origin.url}/data.json`)).error.code).toBe("UNSUPPORTED_TYPE");
    expect((await session.load(`${origin.url}/code.mjs`, "json")).error.code).toBe("UNSUPPORTED_TYPE");
    expect(await session.ask("globalThis.ran")).toBe(null);
  });

  test.for([
    ["/a.js", "module.exports = 1;"],
    ["/a.js", "const fs = require('fs');"],
    ["/a.cjs", "void 0;"],
  ])("CommonJS at %s is EXPECTED_ESM: %s", async ([path, body]) => {
    const origin = await startOrigin({ [path]: body });
    expect(await projectFor(origin).codeOf(origin.url + path)).toBe("EXPECTED_ESM");
  });

  test("a module's own syntax errors and exceptions are ordinary exceptions", async () => {
    const origin = await startOrigin({
      "/syntax.mjs": "export const = ;",
      "/throws.mjs": "throw new RangeError('own');",
      "/bad.json": "{",
    });
    const session = projectFor(origin).session();
    expect((await session.load(`${origin.url}/syntax.mjs`)).thrown.name).toBe("SyntaxError");
    expect((await session.load(`${origin.url}/throws.mjs`)).thrown).toEqual({
      name: "RangeError",
      message: "own",
    });
    expect((await session.load(`${origin.url}/bad.json`, "json")).thrown.name).toBe("SyntaxError");
  });

  test("local ES modules and CommonJS behave exactly as without extmod", async () => {
    const files = {
      "main.cjs": `const lib = require("./lib.cjs"); const esm = require("./plain.mjs");
        console.log(require.main === module, Object.keys(require.cache).includes(require.resolve("./lib.cjs")), lib, esm.value, require("./data.json"), process.argv.slice(1), process.execArgv);
        try { require("./absent"); } catch (error) { console.log(error.code); }
        import("./other.mjs").then((other) => console.log(other.default));
        import("./absent.mjs").catch((error) => setTimeout(() => console.log(error.code), 200));`,
      "lib.cjs": "exports.named = typeof require.extensions;",
      "plain.mjs": "export const value = 1;",
      "data.json": "[1]",
      "other.mjs": `import lib, { named } from "./lib.cjs"; import inline from "data:text/javascript,export default 2"; export default [lib, named, inline, import.meta.url];`,
    };
    const project = createProject(
      {
        scopes: {
          "https://cdn.example.com/": { integrity: true },
          "file:": { integrity: true, dependencies: true },
        },
      },
      files,
    );
    const plain = await project.node(["--no-warnings", "main.cjs", "x"]);
    expect(plain.stdout).toContain("ERR_MODULE_NOT_FOUND");
    expect(await project.ok("run main.cjs x")).toBe(plain.stdout.replace("[ '--no-warnings' ]", "[]"));
    expect(project.has(".extmod")).toBe(false);
  });

  test("CommonJS can import() a URL", async () => {
    const origin = await startOrigin({ "/a.mjs": "export const a = 1;" });
    const app = `import("${origin.url}/a.mjs").then(async ({ a }) => console.log(a, (await require("extmod").extmod("${origin.url}/b.mjs")).__EXTMOD_ERROR.status));`;
    expect(await projectFor(origin, { "app.cjs": app }).ok("run app.cjs")).toBe("1 404\n");
  });
});

describe("formats", () => {
  test("TypeScript, TSX and JSX are transpiled, and a stack trace points at the source", async () => {
    const origin = await startOrigin({
      "/a.ts":
        "import type { Absent } from './absent.ts';\nimport { view } from './view.tsx';\nimport { old } from './old.jsx';\nenum Colour { Red = 2 }\ninterface Unused {}\n\nexport const all: unknown[] = [Colour.Red, view.type, old];\nexport const frame: string = new Error().stack!.split('\\n')[1];",
      "/view.tsx": "export const view = <b>{1 as number}</b>;",
      "/old.jsx": "/** @jsx h */ const h = (tag) => tag; export const old = <i />;",
    });
    const project = projectFor(origin);
    project.link("react");
    const { all, frame } = await project.import(`${origin.url}/a.ts`, { flags: ["--enable-source-maps"] });
    expect(all).toEqual([2, "b", "i"]);
    expect(frame).toContain(`${origin.url}/a.ts:8:`);
  });

  test("a pin covers the TypeScript that was published, and a syntax error names its line", async () => {
    const source = "export const n: number = 1;";
    const origin = await startOrigin({ "/a.ts": source, "/bad.ts": "\nconst x: = 1;" });
    const session = projectFor(
      origin,
      {},
      { resources: { [`${origin.url}/a.ts`]: { integrity: sri(source) } } },
    ).session();
    expect(await session.load(`${origin.url}/a.ts`)).toEqual({ n: 1 });
    expect((await session.load(`${origin.url}/bad.ts`)).thrown).toMatchObject({
      name: "SyntaxError",
      message: expect.stringContaining("bad.ts:2:"),
    });
  });

  test("WebAssembly loads, and its imports pass the gate", async () => {
    const section = (id, ...bytes) => [id, bytes.length, ...bytes];
    const name = (text) => [text.length, ...Buffer.from(text)];
    // (import "./env.mjs" "base" (func (result i32))) (func (export "answer") (result i32) (i32.add (call 0) (i32.const 2)))
    const wasm = Buffer.from([
      ...[0, 0x61, 0x73, 0x6d, 1, 0, 0, 0],
      ...section(1, 1, 0x60, 0, 1, 0x7f),
      ...section(2, 1, ...name("./env.mjs"), ...name("base"), 0, 0),
      ...section(3, 1, 0),
      ...section(7, 1, ...name("answer"), 0, 1),
      ...section(10, 1, 7, 0, 0x10, 0, 0x41, 2, 0x6a, 0x0b),
    ]);
    const origin = await startOrigin({
      "/m.wasm": { body: wasm, headers: { "content-type": "application/wasm" } },
      "/env.mjs": "export const base = () => 40;",
      "/a.mjs": "import { answer } from './m.wasm'; export default answer();",
    });
    const project = projectFor(origin);
    expect(await project.import(`${origin.url}/a.mjs`)).toEqual({ default: 42 });
    expect(project.stderr).toBe("");
    project.editPolicy(({ policy }) =>
      Object.assign(policy.resources, { [`${origin.url}/m.wasm`]: { dependencies: false } }),
    );
    expect(await project.codeOf(`${origin.url}/a.mjs`)).toBe("DEPENDENCY_DENIED");
  });

  test("format overrides a wrong type", async () => {
    const origin = await startOrigin({
      "/a": { body: "export const n: number = 1;", headers: { "content-type": "text/html" } },
    });
    expect(
      await createProject({ resources: { [`${origin.url}/a`]: { format: "typescript" } } }).import(
        `${origin.url}/a`,
      ),
    ).toEqual({ n: 1 });
  });
});
