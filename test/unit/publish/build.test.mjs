import { execFileSync } from "node:child_process";
import { existsSync, symlinkSync } from "node:fs";
import path from "node:path";
import { describe, expect, test } from "vitest";
import { buildFolder } from "../../../src/publish/build/build.ts";
import { createLab } from "../../helpers/lab.mjs";
import { requirePosix, requireTool } from "../../helpers/process.mjs";
import { BASE } from "../../helpers/release-lab.mjs";
import { TOOLS } from "../../helpers/tools.mjs";
import { WIDGET } from "../../helpers/widget.mjs";

const CLIENT = '"use client";';
const inWidget = (files) =>
  Object.fromEntries(Object.entries(files).map(([name, text]) => [path.join("widget", name), text]));
const unhashed = (text) => text.replace(/[\da-f]{12}/g, "HASH");

/** Builds the lab's `widget`. `run` evaluates an expression in Node, where `load` imports a built file. */
async function buildIn(lab, { folder = "widget", ...request } = {}) {
  const warnings = [];
  const warn = (message) => warnings.push(message);
  const built = await buildFolder(
    { folder: lab.path(folder), mode: "production", shared: [], warn, ...request },
    BASE,
  );
  const files = Object.fromEntries(
    built.files.map(({ url, content }) => [url.slice(BASE.length), content.bytes.toString()]),
  );
  const run = (expression) => {
    lab.write("out/package.json", { type: "module" });
    for (const [name, text] of Object.entries(files))
      lab.write(`out/${decodeURIComponent(name)}`, text.replace(/import ?"[^"]+\.css";/g, ""));
    lab.write(
      "out/probe.mjs",
      `const load = (name) => import(name); console.log(JSON.stringify(await (${expression})));`,
    );
    return JSON.parse(execFileSync(process.execPath, [lab.path("out/probe.mjs")]));
  };
  const named = (pattern) => Object.entries(files).find(([name]) => pattern.test(name))?.[1];
  const entries = built.entries.map((url) => url.slice(BASE.length));
  return { ...built, files, names: Object.keys(files).map(unhashed), entries, named, run, warnings };
}

const build = (files, request) => buildIn(createLab({}, {}, inWidget(files)), request);

test("a widget becomes flat modules, sheets and assets that render, and share one store", async () => {
  const lab = createLab({}, {}, WIDGET);
  for (const name of ["react", "react-dom"]) lab.link(name);
  const { names, files, named, run, warnings } = await buildIn(lab);
  expect(names).toEqual([
    "badge-HASH.js",
    "cart-HASH.css",
    "cart.js",
    "cart.tsx",
    "chunk-HASH.js",
    "logo-HASH.png",
    "parts/badge.js",
    "parts/badge.tsx",
    "shop-HASH.woff2",
  ]);
  for (const name of ["cart.js", "cart.tsx", "parts/badge.js", "parts/badge.tsx"])
    expect(files[name]).toMatch(/^"use client";/);
  for (const text of [files["cart.js"], named(/^badge-/)])
    expect(unhashed(text)).toContain('new URL("./logo-HASH.png", import.meta.url).href');
  expect(unhashed(named(/\.css$/))).toMatch(/^@font-face.*url\(\.\/shop-HASH\.woff2#x\).*p\{margin:0\}/);
  expect(unhashed(files["cart.js"]).match(/\w+-HASH\.css/g)).toEqual(["cart-HASH.css"]);
  expect(files["cart.js"]).not.toMatch(/\brequire\b/);
  expect(warnings).toEqual([expect.stringContaining("npm install --save-dev typescript")]);

  const [html, isShared, classes] =
    run(`Promise.all(["./cart.js", "./parts/badge.js", "react", "react-dom/server"].map(load))
    .then(([cart, badge, react, dom]) => [
      dom.renderToStaticMarkup(react.createElement(cart.default, { total: 5 })), cart.store === badge.store, cart.styles.total])`);
  expect([unhashed(html), isShared]).toEqual([expect.stringMatching(/logo-HASH\.png.*Pay \$5/), true]);
  const [box, total] = classes.split(" ");
  expect(
    named(/\.css$/)
      .split("\n")
      .slice(-3),
  ).toEqual([`.${box}{color:blue}`, `.${total}{color:red}`, ""]);
});

test("a script's sheets are joined, but not with one that entries share, or ahead of an @import", async () => {
  const { files, names } = await build({
    "a.ts": 'import "./shared.css"; import "./a1.css"; import "./a2.css";',
    "b.ts": 'import "./shared.css"; import "./b1.css"; import "./b2.css";',
    ...Object.fromEntries(["shared", "a1", "a2", "b1"].map((name) => [`${name}.css`, `.${name} { top: 0 }`])),
    "b2.css": '@import "https://cdn.example.com/reset.css";',
  });
  expect(names.filter((name) => name.endsWith(".css"))).toEqual(
    ["a", "b1", "b2", "shared"].map((name) => `${name}-HASH.css`),
  );
  expect(Object.values(files)).toContain(".a1{top:0}\n.a2{top:0}\n");
});

test("the bytes depend neither on where the folder and its packages are, nor on line endings", async () => {
  const here = createLab({}, {}, WIDGET);
  const elsewhere = createLab();
  for (const [name, text] of Object.entries(WIDGET))
    elsewhere.write(
      name.startsWith("node_modules") ? name : `zzz/qqq/${name}`,
      typeof text === "string" ? text.replaceAll("\n", "\r\n") : text,
    );
  for (const lab of [here, elsewhere]) for (const name of ["typescript", "@types"]) lab.link(name);
  const { files, names } = await buildIn(here);
  expect((await buildIn(elsewhere, { folder: "zzz/qqq/widget" })).files).toEqual(files);
  expect(names.filter((name) => name.endsWith(".d.ts"))).toEqual([
    "badge-HASH.d.ts",
    "cart.d.ts",
    "parts/badge.d.ts",
    "props-HASH.d.ts",
    "store-HASH.d.ts",
    "untyped-HASH.d.ts",
  ]);
  expect(Object.values(files).join()).not.toMatch(/node_modules|extmod-|widget\//);
});

test("a chunk's name changes with what it imports, and equal modules stay two", async () => {
  const sources = (value) => ({
    "a.js":
      'export const all = () => Promise.all([import("./lazy"), import("./x/count"), import("./y/count")]);',
    "lazy.js": 'export const deep = () => import("./deep");',
    "deep.js": `export const back = () => import("./lazy"); export default ${value};`,
    "x/count.js": "export const list = [];",
    "y/count.js": "export const list = [];",
  });
  const [one, two] = [await build(sources(1)), await build(sources(2))];
  expect(
    Object.keys(one.files)
      .filter((name) => !(name in two.files))
      .map(unhashed),
  ).toEqual(["deep-HASH.js", "lazy-HASH.js"]);
  expect(one.run('load("./a.js").then((a) => a.all()).then(([, x, y]) => x.list === y.list)')).toBe(false);
});

describe("entries", () => {
  const SOURCES = {
    "index.ts": 'import type { Row } from "./db"; export * from "./ui";',
    "db.ts": 'export type Row = 1; export const password = "hunter2";',
    "ui/index.ts": 'export * from "./button";',
    "ui/button.tsx": `${CLIENT} export const Button = () => "pressed";`,
    "my flags#1.js": "export default 1;",
    "flags.test.js": 'import "./my flags#1.js";',
    "button.stories.tsx": "",
    "vite.config.ts": "",
    "dist/old.js": "",
    "__tests__/a.js": "",
    "global.d.ts": "",
  };

  test("are what nothing imports and the client files, and a boundary stays an import", async () => {
    const { entries, files, named, run } = await build(SOURCES);
    expect(entries).toEqual(["index.js", "my%20flags%231.js", "ui/button.js"]);
    expect(unhashed(files["index.js"])).toMatch(/^import.*"\.\/button-HASH\.js"/);
    expect([files["index.js"].includes("pressed"), named(/^button-/)]).toEqual([
      false,
      expect.stringMatching(/^"use client".*pressed/),
    ]);
    expect(Object.values(files).join()).not.toContain("hunter2");
    expect(run('load("./index.js").then(({ Button }) => Button())')).toBe("pressed");
  });

  test("can be named, and a client file below them is still a boundary", async () => {
    const { names, named } = await build(SOURCES, { entries: ["index.ts"] });
    expect([names, named(/^button-/)]).toEqual([
      ["button-HASH.js", "index.js", "index.ts"],
      expect.stringMatching(/^"use client"/),
    ]);
  });

  test("may not link to what is outside the folder", async (context) => {
    requirePosix(context, "links to files");
    const lab = createLab({}, {}, { "widget/a.js": "", "private.js": "export default 1;" });
    symlinkSync(lab.path("private.js"), lab.path("widget/b.js"));
    await expect(buildIn(lab)).rejects.toThrow("outside the folder");
  });
});

describe("packages", () => {
  test("that are CommonJS leave an ES module, also one that exports nothing", async () => {
    const { run } = await build(
      {
        "a.js": 'import "polyfill";',
        "../node_modules/polyfill/index.js":
          'Object.defineProperty(exports, "a", {}); globalThis.filled = true;',
      },
      { mode: "development" },
    );
    expect(run('load("./a.js").then(() => globalThis.filled)')).toBe(true);
  });

  test("that hosts provide stay imports, and require() gets what it would in Node", async () => {
    const { files, run } = await build(
      {
        "../package.json": { peerDependencies: { peer: "*" } },
        "../node_modules/peer/package.json": { type: "module", main: "index.js" },
        "../node_modules/peer/index.js": "export default () => 1; export const two = 2;",
        "../node_modules/old/index.js": `let optional = "absent";
          try { optional = require("not-there"); } catch (error) { optional = error.code; }
          module.exports = [typeof require("events"), require("peer").default(), require("peer").two, optional];`,
        "a.js": 'export { default } from "old";',
        "b.js":
          'import "named/deep"; import "next/navigation"; import "react-dom/client"; import "https://127.0.0.1:2/x.js";',
      },
      { shared: ["named"] },
    );
    expect(run('load("./a.js").then((a) => a.default)')).toEqual(["function", 1, 2, "MODULE_NOT_FOUND"]);
    expect(files["a.js"]).not.toMatch(/\brequire\b/);
    expect(files["b.js"]).toMatch(/"named\/deep".*"next\/navigation".*"react-dom\/client".*"https:/);
  });

  test("give their default build, or in a client module the browser's if that one needs Node", async () => {
    const exports = { node: "./node.js", browser: "./browser.js", default: "./default.js" };
    const packages = {
      "../node_modules/both/package.json": { exports },
      "../node_modules/both/default.js": 'export default "default";',
      "../node_modules/id/package.json": { exports },
      "../node_modules/id/default.js": 'import "node:crypto"; export default "node";',
      "../node_modules/id/browser.js": 'export default "browser";',
      "../node_modules/old/package.json": { browser: { crypto: false, "./inspect.js": false } },
      "../node_modules/old/index.js":
        'module.exports = [require("crypto"), require("./inspect.js")].map((m) => Object.keys(m).length > 0);',
      "../node_modules/old/inspect.js": 'module.exports = require("util");',
    };
    const code =
      'import a from "both"; import b from "id"; import c from "old"; export default [a, b, ...c];';
    const resultOf = async (text) =>
      (await build({ ...packages, "a.js": text })).run('load("./a.js").then((a) => a.default)');
    expect(await resultOf(CLIENT + code)).toEqual(["default", "browser", false, false]);
    expect(await resultOf(code)).toEqual(["default", "node", true, true]);
  });
});

test("class names differ with the file, the package, the rules and the images", async () => {
  const classesOf = async (changes) => {
    const sheet = ".a { background: url(../i.png) }";
    const { run } = await build({
      "a.js":
        'import x from "./x/s.module.css"; import { a } from "./y/s.module.css"; export default [x.a, a];',
      ...{ "x/s.module.css": sheet, "y/s.module.css": sheet, "i.png": "1" },
      ...changes,
    });
    return run('load("./a.js").then((a) => a.default)');
  };
  const changes = [{}, { "i.png": "2" }, { "../package.json": { name: "other" } }];
  const classes = (await Promise.all(changes.map(classesOf))).flat();
  expect(new Set(classes).size).toBe(6);
});

test("new URL() is rewritten in code alone, and may name an entry", async () => {
  const quoted = "new URL('./gone.png', import.meta.url)";
  const { files } = await build({
    "sub/a.jsx": `// ${quoted}
      export const text = "${quoted}";
      export const folder = new URL(".", import.meta.url);
      export const worker = new URL("work.ts", import.meta.url);
      export default <p>Don't <a href={new URL('terms.txt', import.meta.url)} /></p>;`,
    "sub/work.ts": "export {};",
    "sub/terms.txt": "Terms",
  });
  expect(unhashed(Object.values(files).join())).toMatch(
    /gone\.png.*"\.\/sub\/work\.js".*"\.\/terms-HASH\.txt".*Terms/s,
  );
});

test("Tailwind's output is published, and its input is refused", async (context) => {
  const cli = path.join(TOOLS, "@tailwindcss/cli/dist/index.mjs");
  requireTool(context, existsSync(cli), "Tailwind is not installed: npm ci --prefix test/tools");
  const source = (sheet) =>
    `${CLIENT} import "./${sheet}"; export default <p className="md:flex p-4 hover:bg-red-500/50 @container" />;`;
  const lab = createLab(
    {},
    {},
    inWidget({ "input.css": '@import "tailwindcss";', "a.jsx": source("input.css") }),
  );
  lab.link("tailwindcss", path.join(TOOLS, "tailwindcss"));
  await expect(buildIn(lab)).rejects.toThrow(/input\.css:1: .*npx @tailwindcss\/cli -i input\.css/);
  execFileSync(process.execPath, [cli, "-i", "input.css", "-o", "tailwind.css"], {
    cwd: lab.path("widget"),
    stdio: "pipe",
  });
  lab.write("widget/a.jsx", source("tailwind.css"));
  const { named, warnings } = await buildIn(lab);
  for (const part of [".p-4{", ".md\\:flex", "hover\\:bg-red-500\\/50", "@layer theme"])
    expect(named(/^tailwind-/)).toContain(part);
  expect(warnings).toEqual([]);
});

test("declarations follow imports out of the folder, take those that are written by hand, and say what is lost", async () => {
  const lab = createLab(
    {},
    {},
    inWidget({
      "a.ts":
        'import type { Id } from "../common/id"; import type { Money } from "money"; export const a = (id: Id, money: Money) => id;',
      "../common/id.d.ts": "export type Id = string;",
      "../node_modules/money/index.d.ts": "export type Money = number;",
      "b.js": "export const b = 1;",
      "b.d.ts": "export declare const b: 1 | 2;",
      "c.ts": "export const c = new (class { private p = 1; })();",
    }),
  );
  lab.link("typescript");
  const { files, named, warnings } = await buildIn(lab);
  expect([unhashed(files["a.d.ts"]), named(/^id-/), files["b.d.ts"]]).toEqual([
    expect.stringContaining('"./id-HASH.js"'),
    expect.stringContaining("export type Id"),
    "export declare const b: 1 | 2;",
  ]);
  expect(warnings).toEqual([
    expect.stringMatching(/no declarations for c\.ts.*TS4094/s),
    expect.stringContaining("types from money"),
  ]);
});

const KEY = ["-----BEGIN", "PRIVATE KEY-----\\nMC4CAQAwBQYDK2VwBCIEIA"].join(" ");

test.for([
  [{ "a.ts": "\nexport const = 1;" }, /a\.ts:2: Expected identifier/],
  [{ "a.js": 'import "left-pad/x";' }, /a\.js:1: .*npm install left-pad.*--shared left-pad/],
  [{ "a.js": 'require("left-pad");' }, /npm install left-pad/],
  [{ "a.js": 'import "./b";' }, /"\.\/b" leads to no file/],
  [{ "a.js": 'import "./b.scss";', "b.scss": "" }, /Compile the file/],
  [{ "a.js": 'import "./b.svg?react";', "b.svg": "" }, /a\.js:1: .*"\?react" is not supported/],
  [{ "a.js": 'import "./b.css?inline";', "b.css": "" }, /"\?inline" is not supported/],
  [
    { "a.js": 'import "./b.css";', "b.css": "a {\n background: url(c.png) }" },
    /b\.css:2: "c\.png" leads to no file/,
  ],
  [
    { "a.js": 'import "./b.css";', "b.css": '@import "c.css";', "c.css": "/* @theme */\na { @apply p-4 }" },
    /c\.css:2: @apply is input/,
  ],
  [
    {
      "a.js": 'import "./b.module.css";',
      "b.module.css": '.a { composes: x from "./c.module.css" }',
      "c.module.css": ".y { top: 0 }",
    },
    /b\.module\.css:1: .*"x" never appears/,
  ],
  [{ "a.js": 'export default new URL("./b.png", import.meta.url);' }, /a\.js:1: "\.\/b\.png" is no file/],
  [
    { "a.js": 'export default new URL("./.env", import.meta.url);', ".env": "A=1" },
    /\.env is hidden or a key/,
  ],
  [{ "a.js": 'import "./b.js"; new URL("./b.js", import.meta.url);', "b.js": "" }, /Name it with --entry/],
  [{ "a.js": `export default "${KEY}";` }, /In the built files, .*a\.js holds a private key/],
  [{ "a.ts": "", "a.tsx": "" }, /a\.ts and a\.tsx would both be published as a\.js/],
  [{ "a.test.js": "" }, /has no entry/],
  [{ "a.js": "", "../b.js": "" }, /--entry \.\.\/b\.js is no file in/, ["../b.js"]],
  [{ "a.css": "" }, /no JavaScript or TypeScript module/, ["a.css"]],
])("%j is refused", async ([files, message, entries]) => {
  await expect(build(files, { entries })).rejects.toThrow(message);
});
