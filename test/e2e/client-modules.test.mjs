// The server's side of remote React components. test/browser has the browser's.
import { expect, test } from "vitest";
import { live, sri, startOrigin } from "../helpers/origin.mjs";
import { createProject, projectFor } from "../helpers/project.mjs";

const COMPONENT = `import { label } from "./label.mjs"; globalThis.ranOnServer = true; export default function Widget() { return label; } export * from "./more.mjs";`;
const routes = () => ({
  "/marked.mjs": `// A licence.\n"use strict";\n'use client'\n${COMPONENT}`,
  "/unmarked.mjs": COMPONENT,
  "/label.mjs": live("globalThis.ranOnServer = true; export const label = 'first label';"),
  "/more.mjs": "export const Named = () => null;",
});

const SERVER = `import { createServer } from "node:http"; import { once } from "node:events"; import { PassThrough } from "node:stream";
  import { bundleResponse, serveBundle } from "extmod/server"; import { createElement as h } from "react"; import { renderToPipeableStream } from "react-dom/server";
  export { bundleResponse };
  export async function render(component, props) {
    const errors = []; const sink = new PassThrough();
    const stream = renderToPipeableStream(h("div", null, h(component, props), h("p", null, "after")), { onShellReady: () => stream.pipe(sink), onError: (error) => void errors.push(error.message) });
    return { html: (await sink.toArray()).join(""), errors };
  }
  export async function listen() {
    const server = createServer((request, response) => serveBundle(request, response, () => response.writeHead(404).end())).listen(0, "127.0.0.1").unref();
    await once(server, "listening");
    return "http://127.0.0.1:" + server.address().port;
  }`;

async function serverFor(project, flags) {
  project.write("server.mjs", SERVER);
  for (const name of ["react", "react-dom"]) project.link(name);
  const session = project.session(flags);
  await session.ask('import("./server.mjs").then((server) => void (globalThis.server = server))');
  const render = async (url, props = {}, name = "default") => {
    const { html, errors } = await session.ask(
      `import("${url}").then((module) => server.render(module.${name}, ${JSON.stringify(props)}))`,
    );
    const [, src, integrity] = /<script async src="([^"]+)" integrity="([^"]+)"/.exec(html) ?? [];
    return { html, errors, src, integrity };
  };
  return { ...session, render, base: () => session.ask("server.listen()") };
}

test("each way of marking a client module gives components, and runs none of it on the server", async () => {
  const origin = await startOrigin({ ...routes(), "/late.mjs": 'export const plain = 1;\n"use client";' });
  const project = projectFor(origin);
  const session = project.session();
  const kinds = (pending) =>
    session.ask(
      `${pending}.then((module) => Object.entries(module).map(([name, value]) => name + " " + typeof value))`,
    );
  const unmarked = `"${origin.url}/unmarked.mjs"`;
  project.write(
    "static.mjs",
    `export * from ${unmarked} with { type: "client" }; export { default } from ${unmarked} with { type: "client" };`,
  );
  for (const pending of [
    `import("${origin.url}/marked.mjs")`,
    `import(${unmarked}, { with: { type: "client" } })`,
    `api.extmod(${unmarked}, "client")`,
    'import("./static.mjs")',
  ]) {
    expect(await kinds(pending), pending).toEqual(["Named function", "default function"]);
  }
  expect(await session.ask("globalThis.ranOnServer")).toBe(null);
  expect(await session.load(`${origin.url}/late.mjs`)).toEqual({ plain: 1 });
  expect(project.records.slice(0, 3)).toMatchObject(Array(3).fill({ kind: "client", decision: "allow" }));
});

test.for([
  ["in the program", {}],
  ["in the supervisor", { permissions: { read: ["*"], net: true } }],
])(
  "with the gate %s, the page streams on, and the script's integrity is that of the bundle served",
  async ([, policy]) => {
    const origin = await startOrigin({
      ...routes(),
      "/page.mjs":
        "import { createElement } from 'react'; import Widget from './marked.mjs'; export default (props) => createElement(Widget, props);",
    });
    const project = projectFor(origin, {}, policy);
    const server = await serverFor(project);
    const { html, src, integrity } = await server.render(`${origin.url}/page.mjs`, {
      nonce: "n0nce",
      text: '</script><img src=x onerror="alert(1)">',
    });
    expect(html).toMatch(
      /data-extmod-pending.*<p>after<\/p>.*<script async src="\/_extmod\/[\da-f]{32}\.js"[^>]* nonce="n0nce">/s,
    );
    expect([html.includes("<img"), html.match(/n0nce/g).length]).toEqual([false, 1]);
    const base = await server.base();
    const response = await fetch(base + src);
    const code = await response.text();
    expect([sri(code), code.includes("first label"), response.headers.get("content-type")]).toEqual([
      integrity,
      true,
      "text/javascript; charset=utf-8",
    ]);
    expect(
      await server.ask(
        `server.bundleResponse(new Request("${base}${src}")).then((response) => response.text())`,
      ),
    ).toBe(code);

    const [blob] = project.files(".extmod/store");
    for (const path of [
      "/_extmod/",
      `/_extmod/..%2f${blob.slice(".extmod/".length)}`,
      `/_extmod/${"0".repeat(32)}.js`,
      `/other${src}`,
    ])
      expect((await fetch(base + path)).status, path).toBe(404);
  },
);

test("the handler works as Express middleware, mounted anywhere", async () => {
  const origin = await startOrigin(routes());
  const project = projectFor(origin, {
    "express.mjs": `import { once } from "node:events"; import express from "express"; import { serveBundle } from "extmod/server";
    const server = express().use("/_extmod", serveBundle).use((_, response) => response.send("app")).listen(0, "127.0.0.1");
    await once(server, "listening"); export const base = "http://127.0.0.1:" + server.address().port;`,
  });
  project.link("express");
  const server = await serverFor(project);
  const { src, integrity } = await server.render(`${origin.url}/marked.mjs`);
  const { base } = await server.load("./express.mjs");
  expect(sri(await (await fetch(base + src)).text())).toBe(integrity);
  expect(await (await fetch(`${base}/_extmod/other`)).text()).toBe("app");
});

test("a bundle is built once, named by content, rebuilt when a live import changes, and never taken from disk", async () => {
  const origin = await startOrigin(routes());
  const project = projectFor(origin);
  const url = `${origin.url}/marked.mjs`;
  const server = await serverFor(project);
  const first = await server.render(url);
  const [file] = project.files(".extmod/client");
  project.write(file, "alert('planted')");
  expect((await server.render(url, {}, "Named")).src).toBe(first.src);
  expect(project.read(file)).toContain("planted");

  const restarted = project.session();
  await restarted.ask('import("./server.mjs").then((server) => void (globalThis.server = server))');
  expect((await fetch((await restarted.ask("server.listen()")) + first.src)).status).toBe(404);
  expect(
    (await restarted.ask(`import("${url}").then((module) => server.render(module.default))`)).html,
  ).toContain(first.integrity);
  expect(sri(project.read(file))).toBe(first.integrity);

  origin.routes["/label.mjs"] = live("export const label = 'second label';");
  const second = await server.render(url);
  expect(second.src).not.toBe(first.src);
  expect(await (await fetch((await server.base()) + second.src)).text()).toContain("second label");
});

test.for([
  ["a tampered import", "import './pinned.mjs';", "INTEGRITY_MISMATCH", "not what the policy pins"],
  [
    "a lazy import that is denied",
    "export const f = () => import('https://denied.example.com/a.mjs');",
    "NOT_ALLOWED",
    "denied.example.com",
  ],
  ["a denied style sheet", "import './outer.css';", "NOT_ALLOWED", "denied.example.com/a.css"],
  [
    "a computed import",
    "export const f = (name) => import(name);",
    "DEPENDENCY_DENIED",
    "computes an import()",
  ],
  ["a Node built-in", "import 'node:fs';", "DEPENDENCY_DENIED", "built-in node:fs, which no browser has"],
  ["a package that is not installed", "import 'absent';", "DEPENDENCY_NOT_FOUND", "not installed"],
])(
  "%s in a client graph is an error at the import, and nothing is bundled",
  async ([, code, errorCode, reason]) => {
    const css = {
      body: '@import url("https://denied.example.com/a.css");',
      headers: { "content-type": "text/css" },
    };
    const origin = await startOrigin({
      "/a.mjs": `"use client"; ${code}`,
      "/pinned.mjs": "changed",
      "/outer.css": css,
    });
    const project = projectFor(
      origin,
      {},
      { resources: { [`${origin.url}/pinned.mjs`]: { integrity: sri("") } } },
    );
    expect((await project.import(`${origin.url}/a.mjs`)).error).toMatchObject({
      code: errorCode,
      reason: expect.stringContaining(reason),
    });
    expect(project.files(".extmod/client")).toEqual([]);
  },
);

test.for([
  ["import 'leaky';", "which the gate has not admitted", ["DEPENDENCY_DENIED"]],
  [
    `export const f = () => require(${JSON.stringify(import.meta.filename)});`,
    "not an import that the gate admitted",
    ["DEPENDENCY_DENIED"],
  ],
  ["import { absent } from './label.mjs'; absent();", "No matching export", []],
])(
  "a bundle that fails is an error when it is rendered, and a denial if it was refused: %s",
  async ([code, message, denials]) => {
    const origin = await startOrigin({
      ...routes(),
      "/a.mjs": `"use client"; export default () => null; ${code}`,
    });
    const project = projectFor(origin, {
      "node_modules/leaky/index.js": "import 'https://denied.example.com/a.mjs';",
    });
    const server = await serverFor(project);
    expect(await server.render(`${origin.url}/a.mjs`)).toMatchObject({
      src: undefined,
      errors: [expect.stringContaining(message)],
      html: expect.stringContaining("after"),
    });
    await server.render(`${origin.url}/a.mjs`);
    expect(project.denials.map((record) => record.code)).toEqual(denials);
  },
);

// The lexer reads what lies between these two divisions as a regular expression.
const hidden = (code) => `var quotient = function () {} / 2; ${code}; quotient = 1 / 2;`;

test.for([
  [
    "require() of a pattern",
    "globalThis.f = (name) => require('./private/' + name + '.json');",
    "names local files",
  ],
  [
    "the same beside a package",
    "import 'tiny'; globalThis.f = (name) => require('./private/' + name);",
    "names local files",
  ],
  [
    "module.require() of a pattern",
    "globalThis.f = (name) => module.require('./private/' + name);",
    "names local files",
  ],
  [
    "a pattern that matches nothing yet",
    "globalThis.f = (name) => require('./private/' + name + '.css');",
    "did not match any files",
  ],
  [
    "a hidden import() of a pattern",
    hidden("globalThis.f = (name) => import('./private/' + name + '.json')"),
    "names local files",
  ],
  ["a hidden computed import()", hidden("globalThis.f = (url) => import(url)"), "will not be bundled"],
  [
    "an import() with computed options",
    "globalThis.f = (options) => import('./label.mjs', options);",
    "was not recognized",
  ],
])(
  "a client graph reaches no local file, and leaves no import to the browser: %s",
  async ([, code, message]) => {
    const origin = await startOrigin({
      ...routes(),
      "/a.mjs": `"use client"; import "./b.js"; export default () => null;`,
      "/b.js": code.includes("module.") ? code : `export {}; ${code}`,
    });
    const project = projectFor(origin, {
      "private/keys.json": { key: "hunter2" },
      "node_modules/tiny/index.js": "",
    });
    const rendered = await (await serverFor(project)).render(`${origin.url}/a.mjs`);
    expect(project.files(".extmod/client").map((file) => project.read(file).includes("hunter2"))).toEqual([]);
    expect(rendered).toMatchObject({ src: undefined, errors: [expect.stringContaining(message)] });
    expect(project.denials).toMatchObject([
      {
        url: `${origin.url}/a.mjs`,
        code: "DEPENDENCY_DENIED",
        kind: "client",
        reason: expect.stringContaining(message),
      },
    ]);
  },
);

test("the supervisor logs a refused bundle, and audit shows its fix", async () => {
  const origin = await startOrigin({
    "/a.mjs": `"use client"; export default ({ name }) => require("./private/" + name);`,
  });
  const project = projectFor(
    origin,
    { "private/keys.json": { key: "hunter2" } },
    { permissions: { read: ["*"], net: true } },
  );
  const { errors } = await (await serverFor(project)).render(`${origin.url}/a.mjs`);
  expect(errors).toEqual([expect.stringContaining("names local files")]);
  expect(await project.extmod(["audit", "--fail-on-deny"])).toMatchObject({
    status: 1,
    stdout: expect.stringMatching(/DEPENDENCY_DENIED.*names local files.*Name each import/s),
  });
});

test("strict mode covers a client graph, and pin follows its lazy imports, styles and packages", async () => {
  const origin = await startOrigin({
    "/a.mjs": `"use client"; import "./a.css"; import tiny from "tiny"; export default () => [tiny, import("./lazy.mjs")];`,
    "/a.css": { body: "b { background: url(dot.png) }", headers: { "content-type": "text/css" } },
    "/lazy.mjs": "export default 'lazy part';",
  });
  const project = createProject(
    {},
    {
      "node_modules/tiny/package.json": { main: "node.js", browser: "browser.js" },
      "node_modules/tiny/browser.js": "module.exports = 'browser build';",
    },
  );
  await project.ok(
    "keygen me",
    "policy add-signer me --key me.pub",
    `policy add-scope ${origin.url} --signer me --bundle pins.json`,
    `policy pin ${origin.url}/a.mjs`,
  );
  expect(await project.codeOf(`${origin.url}/a.mjs`, { flags: ["--strict"] })).toBe("UNSIGNED");
  await project.ok("sign --pins --key me.key --out pins.json");
  await origin.stop();
  await (await serverFor(project, ["--strict"])).render(`${origin.url}/a.mjs`);
  const bundle = project.read(project.files(".extmod/client")[0]);
  for (const part of ["lazy part", "browser build", `${origin.url}/dot.png`]) expect(bundle).toContain(part);
  expect(project.records.slice(1).map(({ url, signer }) => [url.replace(origin.url, ""), signer])).toEqual([
    ["/a.mjs", "me"],
    ["/a.css", "me"],
    ["/lazy.mjs", "me"],
    ["npm:tiny", null],
  ]);
});

test.for([
  ["--cacheDir ./public/.extmod", ["--cacheDir", "./public/.extmod"], {}, "/.extmod/client/"],
  ["client.outDir", [], { client: { outDir: "public/js", publicPath: "/js" } }, "/js/"],
])("with %s, the public folder gets the bundle and nothing else", async ([, flags, policy, publicPath]) => {
  const origin = await startOrigin(routes());
  const project = projectFor(origin, {}, policy);
  const { src } = await (await serverFor(project, flags)).render(`${origin.url}/marked.mjs`);
  expect([src.startsWith(publicPath), project.files("public")]).toEqual([true, [`public${src}`]]);
});
