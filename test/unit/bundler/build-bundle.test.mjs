// What is in a component's files, and how their modules behave when they run.

import { createContext, createElement as h } from "react";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { idsBelow } from "../../../src/bundler/module-ids.ts";
import { Remote, shareModules } from "../../../src/client/index.ts";
import { EXTMOD_ERROR } from "../../../src/errors.ts";
import { renderPage, saying, startHost } from "../../helpers/component-lab.mjs";
import { OPEN } from "../../helpers/folder.mjs";
import { createLab, labFor, O, OTHER } from "../../helpers/lab.mjs";
import { live, sri, typed } from "../../helpers/origin.mjs";
import { BASE, MAIN, RELEASES, releaseLab } from "../../helpers/release-lab.mjs";

const A = `${O}/a.mjs`;
const SSR = { ...OPEN, ssr: true };
const ssrLab = (routes, rest, files) => labFor(routes, { ...rest, scopes: { [O]: SSR } }, files);
const showing = (before, expression) =>
  `import { createElement as h } from "react"; ${before}; export default () => h("p", null, String(${expression}));`;
const paths = (files) => files.map(({ src }) => src.replace(/\?.*/, ""));

async function published(files, policy) {
  const { lab, host: site } = releaseLab({ scope: { ssr: true }, ...policy });
  await site.publish(files);
  return { lab, site, host: startHost(lab) };
}

describe("modules keep their meaning", () => {
  test.for([
    [
      "a live binding",
      'import { n, add } from "./b.mjs"; add()',
      "n",
      "export let n = 1; export const add = () => n++;",
      "2",
    ],
    [
      "a cycle",
      'import { b } from "./b.mjs"; export function a() { return "a"; }',
      "b",
      'import { a } from "./a.mjs"; export const b = a() + "b";',
      "ab",
    ],
    [
      "a namespace",
      'import * as all from "./b.mjs"',
      "Object.keys(all)",
      'export const z = 1, y = 2; export * as r from "react";',
      "r,y,z",
    ],
    [
      "text beside code",
      'import text from "./b.mjs" with { type: "text" }; import code from "./b.mjs"; import bytes from "./b.mjs" with { type: "bytes" }',
      "[text, code, bytes.length]",
      "export default 7;",
      "export default 7;,7,17",
    ],
    [
      "a fragment",
      'import one from "./b.mjs#1"; import two from "./b.mjs#2"; import again from "./b.mjs#1"',
      "[one === two, one === again]",
      "export default {};",
      "false,true",
    ],
    [
      "a name that this React lacks",
      'import { absent } from "./b.mjs"',
      "absent",
      'export { absent } from "react";',
      "undefined",
    ],
    [
      "import.meta",
      'import { url } from "./b.mjs"',
      "url",
      "export const { url } = import.meta;",
      `${O}/b.mjs`,
    ],
    [
      "globals, and no document",
      'import { seen } from "./b.mjs"',
      "seen",
      "export const seen = [typeof document, typeof require, this, process.env.NODE_ENV].map(String);",
      "undefined,undefined,undefined,development",
    ],
  ])("%s", async ([, before, expression, other, text]) => {
    const lab = ssrLab({ "/a.mjs": showing(before, expression), "/b.mjs": other });
    expect(await startHost(lab).text(A)).toBe(text);
  });

  test("a top-level await and a lazy import are streamed, and what is never imported never runs", async () => {
    const source = `import { createElement as h, lazy } from "react"; import { name } from "./a.json" with { type: "json" };
      const first = await Promise.resolve(name); const Late = lazy(() => import("./late.mjs")); export const never = () => import("./throws.mjs");
      export default () => h("b", null, first, h(Late));`;
    const routes = {
      "/a.mjs": source,
      "/a.json": '{"name":"first"}',
      "/late.mjs": saying("late"),
      "/throws.mjs": "window.x;",
    };
    const host = startHost(ssrLab(routes));
    expect(await host.render(await host.get(A))).toEqual({
      html: expect.stringMatching(/<b>first.*<p>late<\/p>/s),
      errors: [],
    });
  });

  test("an id changes with all that a module leads to, and not with where a cycle is entered", () => {
    const ids = (root, own) =>
      Object.fromEntries(
        idsBelow(
          root,
          (name) => own[name] ?? name,
          (name) => [...({ a: "bd", b: "c", c: "be" }[name] ?? "")],
        ),
      );
    const [first, changed] = [ids("a", {}), ids("a", { e: "new" })];
    expect(first).toMatchObject(ids("c", {}));
    expect(Object.keys(first).filter((name) => first[name] === changed[name])).toEqual(["d"]);
    expect(new Set(Object.values(first)).size).toBe(5);
  });
});

describe("components share their modules", () => {
  const counting = (name) => showing(`import { store } from "./store.js"; store.push("${name}")`, "store");
  const FILES = {
    "m.js": counting("m"),
    "n.js": counting("n"),
    "store.js": "export const store = []; // unique",
  };

  test("in a release, with one script for each", async () => {
    const { host } = await published(FILES);
    expect([await host.text(MAIN), await host.text(`${BASE}n.js`)]).toEqual(["m", "m,n"]);
    const [m, n] = [await host.filesOf(MAIN), await host.filesOf(`${BASE}n.js`)];
    const shared = m.scripts.filter(({ src }) => n.scripts.some((other) => other.src === src));
    expect([m.scripts.length, shared.length]).toEqual([2, 1]);
    expect(await host.file(shared[0].src)).toContain("store = []");
  });

  test("outside a release, where each has one script, until a shared module changes", async () => {
    const lab = ssrLab(
      Object.fromEntries(Object.entries(FILES).map(([name, text]) => [`/${name}`, live(text)])),
    );
    const host = startHost(lab);
    expect([await host.text(`${O}/m.js`), await host.text(`${O}/n.js`)]).toEqual(["m", "m,n"]);
    expect((await host.filesOf(`${O}/m.js`)).scripts).toEqual([]);
    lab.routes["/store.js"] = live('export const store = ["new"];');
    expect(await host.text(`${O}/n.js`)).toBe("new,n");
  });

  test("a large release is one script, and a lazy module of a small one is left for later", async () => {
    const many = Object.fromEntries(
      Array.from({ length: 40 }, (_, index) => [`${index}.js`, `export default ${index};`]),
    );
    const imports = Object.keys(many).map((name) => `import "./${name}"`);
    const { host } = await published({
      ...many,
      "m.js": saying("", imports.join(";")),
      "n.js": saying("", '() => import("./0.js")'),
    });
    expect((await host.filesOf(MAIN)).scripts).toEqual([]);
    const lazy = await host.filesOf(`${BASE}n.js`);
    expect(lazy.scripts.map(({ isLazy }) => isLazy)).toEqual([undefined, true]);
  });
});

describe("packages", () => {
  const INSTALLED = {
    "node_modules/theme/index.js": 'throw new Error("a second copy");',
    "node_modules/tools/package.json": { type: "module", sideEffects: false, main: "index.js" },
    "node_modules/tools/index.js": 'export * from "./used.js"; export * from "./unused.js";',
    "node_modules/tools/used.js":
      'import theme, { Theme } from "theme"; import { useContext } from "react"; export const useTheme = () => theme + useContext(Theme);',
    "node_modules/tools/unused.js": 'export const unused = () => "never needed";',
    "node_modules/old/index.js":
      'exports.order = String(globalThis.order); exports.hook = typeof require("react").useState;',
    "node_modules/waits/index.js": 'export default await Promise.resolve("waited");',
  };

  test("a shared one is the host's own, inside an installed package too, and only what is used is bundled", async () => {
    const Theme = createContext("default");
    shareModules({ theme: { Theme, default: "theme:" } });
    const imports =
      'import { Theme } from "theme"; import { useTheme } from "tools"; import { useContext } from "react"';
    const host = startHost(
      ssrLab(
        { "/a.mjs": showing(imports, "[useContext(Theme), useTheme()]") },
        { client: { shared: ["theme"] } },
        INSTALLED,
      ),
    );
    const of = await host.get(A);
    expect((await renderPage(h(Theme, { value: "dark" }, h(Remote, { of })))).html).toContain(
      "<p>dark,theme:dark</p>",
    );
    expect(await host.file(of.entry.src)).not.toMatch(/second copy|never needed/);
  });

  const WITH_STATE = {
    "node_modules/ui/index.js":
      'export const seen = []; export const one = () => seen.push("one"); export const two = () => seen.push("two");',
    "node_modules/ui/more.js": 'export { seen as again } from "./index.js";',
    "node_modules/other/index.js": "export default 1;",
    "node_modules/ui/s.css": ".ui { top: 0 }",
    "node_modules/dom/package.json": { exports: { browser: "./browser.js", default: "./index.js" } },
    "node_modules/dom/browser.js": "export default document.title;",
    "node_modules/dom/index.js": 'export default "anywhere";',
  };
  const USING = {
    "shell.js": 'export { seen } from "ui";',
    "m.js": showing('import { seen } from "./shell.js"; import { one } from "ui"; one()', "seen"),
    "n.js": showing(
      'import { seen } from "./shell.js"; import { two } from "ui"; import "other"; two()',
      "seen",
    ),
  };

  test("the components of a release share an installed one, and download it once", async () => {
    const { lab, host: site } = releaseLab({ scope: { ssr: true } }, WITH_STATE);
    await site.publish(USING);
    const host = startHost(lab);
    expect([await host.text(MAIN), await host.text(`${BASE}n.js`)]).toEqual(["one", "one,two"]);
    const [m, n] = [await host.filesOf(MAIN), await host.filesOf(`${BASE}n.js`)];
    expect(m.scripts.filter(({ key }) => n.scripts.some((other) => other.key === key))).toHaveLength(2);
  });

  test("elsewhere they may get a copy each, and no component ever has two", async () => {
    const routes = Object.fromEntries(Object.entries(USING).map(([name, text]) => [`/${name}`, text]));
    routes["/a.mjs"] = showing(
      'import { seen } from "ui"; import { again } from "ui/more.js"',
      "seen === again",
    );
    const host = startHost(ssrLab(routes, {}, WITH_STATE));
    expect([await host.text(`${O}/m.js`), await host.text(`${O}/n.js`), await host.text(A)]).toEqual([
      "one",
      "two",
      "true",
    ]);
  });

  test("the server gets a package's default build, and its styles keep their place", async () => {
    const imports = 'import "./a.css"; import "ui/s.css"; import "./b.css"; import where from "dom"';
    const routes = {
      "/a.mjs": showing(imports, "where"),
      "/a.css": typed("text/css", ".a{top:0}"),
      "/b.css": typed("text/css", ".b{top:0}"),
    };
    const host = startHost(ssrLab(routes, {}, WITH_STATE));
    const { entry, styles } = await host.filesOf(A);
    expect([await host.text(A), await host.file(entry.src)]).toEqual([
      "anywhere",
      expect.stringContaining("document.title"),
    ]);
    expect((await Promise.all(styles.map(({ src }) => host.file(src)))).join("").match(/\.\w+/g)).toEqual([
      ".a",
      ".ui",
      ".b",
    ]);
  });

  test("an installed one runs in its turn, as CommonJS or with a top-level await", async () => {
    onTestFinished(() => delete globalThis.order);
    const routes = {
      "/a.mjs": showing('import "./first.mjs"; import { order, hook } from "old"', "[order, hook]"),
      "/first.mjs": "globalThis.order = 1;",
      "/b.mjs": showing('import text from "waits"', "text"),
    };
    const host = startHost(ssrLab(routes, {}, INSTALLED));
    expect(await host.text(A)).toBe("1,function");
    expect((await host.render(await host.get(`${O}/b.mjs`))).html).toContain("<p>waited</p>");
  });

  test.for([
    ["one that the host has not provided", "later/button", undefined, 'shareModules({ "later/button": … })'],
    [
      "next/navigation, listed or not",
      "next/navigation",
      undefined,
      'shareModules({ "next/navigation": … })',
    ],
    ["a name that the host's version lacks", "later", { old: 1 }, 'imports "name" from "later"'],
  ])("%s is a clear error, until the host shares it", async ([, specifier, provided, message]) => {
    if (provided) shareModules({ [specifier]: provided });
    const lab = ssrLab(
      { "/a.mjs": showing(`import { name } from "${specifier}"`, "name") },
      { client: { shared: ["later"] } },
    );
    const host = startHost(lab);
    expect((await host.render(await host.get(A))).errors).toEqual([expect.stringContaining(message)]);
    expect(lab.messages.join()).toContain(message);
    shareModules({ [specifier]: { name: "shared" } });
    expect(await host.text(A)).toBe("shared");
  });

  test("one that the host offers and the policy does not share is a warning", async () => {
    const warn = vi.spyOn(console, "warn").mockImplementation(() => undefined);
    onTestFinished(() => warn.mockRestore());
    shareModules({ offered: {} });
    await startHost(
      ssrLab({ "/a.mjs": saying("", 'import "offered"') }, {}, { "node_modules/offered/index.js": "" }),
    ).text(A);
    expect(warn.mock.calls).toEqual([[expect.stringContaining('Add "offered" to "client.shared"')]]);
  });

  test("a shared one still needs dependencies, and shareModules takes only modules", async () => {
    const scopes = { [O]: { ssr: true, dependencies: { react: true } } };
    const lab = createLab(
      { scopes, client: { shared: ["theme"] } },
      { "/a.mjs": saying("", 'import "theme"') },
    );
    expect((await startHost(lab).get(A))[EXTMOD_ERROR].code).toBe("DEPENDENCY_DENIED");
    for (const wrong of [undefined, "theme", { theme: undefined }])
      expect(() => shareModules(wrong)).toThrow("under its name");
  });
});

describe("styles and assets", () => {
  const sheetsOf = async (host, url) =>
    Promise.all((await host.filesOf(url)).styles.map(({ src }) => host.file(src)));

  test("a CSS module gives classes of its own, which compose, and a plain sheet stays global", async () => {
    const imports =
      'import "./plain.css"; import one from "./one/w.module.css"; import { box } from "./two/w.module.css"';
    const { host } = await published({
      "m.js": showing(imports, "[one.box, box]"),
      "plain.css": '@import "base.css"; .box { color: red }',
      "base.css": "a { color: blue }",
      "one/w.module.css": '.box { composes: pad from "./pad.module.css"; color: green }',
      "one/pad.module.css": ".pad { padding: 0 }",
      "two/w.module.css": ".box { color: pink } :global(.all) { margin: 0 }",
    });
    const [pad, one, two] = (await host.text(MAIN)).split(/[ ,]/);
    expect(new Set([pad, one, two, "box", undefined]).size).toBe(5);
    expect((await sheetsOf(host, MAIN)).map((css) => css.trim())).toEqual([
      "a{color:blue}.box{color:red}",
      `.${pad}{padding:0}`,
      `.${one}{color:green}`,
      `.${two}{color:pink}.all{margin:0}`,
    ]);
    const of = await host.get(MAIN);
    const { html } = await host.render(of, { nonce: "n0nce" });
    for (const { src, integrity } of [...(await host.filesOf(MAIN)).styles, of.entry]) {
      expect(html.match(/<link[^>]*>/g).find((tag) => tag.includes(src))).toMatch(/nonce="n0nce"/);
      expect([html.includes(integrity), sri(await host.file(src))]).toEqual([true, integrity]);
    }
  });

  test("a release's fonts and images are verified, recorded and served, and what it lacks is a warning", async () => {
    const { lab, host } = await published({
      "m.js": showing(
        'import "./m.css"; const logo = new URL("./logo.svg#mark", import.meta.url); const page = new URL("page.html", import.meta.url,); (name) => new URL(name, import.meta.url)',
        "[logo, page.href]",
      ),
      "m.css":
        '@font-face { font-family: "a.woff2"; src: url(fonts/a.woff2?v=1#x) } b { background: image-set("logo.svg" 1x), url("./absent.png"), url(#local) }',
      "logo.svg": "<svg/>",
      "page.html": "<script></script>",
      "fonts/a.woff2": "font",
    });
    const [logo, page] = (await host.text(MAIN)).split(",");
    expect([logo, page]).toEqual([
      expect.stringMatching(/^\/_extmod\/\w+\.svg\?[\w-]+#mark$/),
      expect.stringMatching(/\.bin\?/),
    ]);
    const [css] = await sheetsOf(host, MAIN);
    const urls = css.match(/\/_extmod\/[^)"]+/g);
    expect(await Promise.all([logo, ...urls].map((src) => host.file(src.replace(/#.*/, ""))))).toEqual([
      "<svg/>",
      "font",
      "<svg/>",
    ]);
    expect(css).toMatch(/font-family:"a.woff2".*#x.*absent\.png.*url\(#local\)/);
    expect(lab.records.filter(({ kind }) => kind === "asset").map(({ signer }) => signer)).toEqual([
      "me",
      "me",
      "me",
    ]);
    expect(lab.messages).toEqual([
      expect.stringContaining("computes a URL"),
      expect.stringContaining("absent.png"),
    ]);
  });

  test("an image that a later release adds is served, though the sheet has not changed", async () => {
    const files = { "m.js": saying("", 'import "./m.css"'), "m.css": "p { background: url(late.png) }" };
    const { site, host } = await published(files);
    for (const [more, isServed] of [
      [{}, false],
      [{ "late.png": "png" }, true],
      [{ "other.js": "" }, false],
    ]) {
      await site.publish({ ...files, ...more });
      expect((await sheetsOf(host, MAIN))[0].includes("/_extmod/")).toBe(isServed);
    }
  });

  test("one that a later release drops is served no more", async () => {
    const files = { "m.js": saying("", 'import "./m.css"'), "m.css": "p { background: url(gone.png) }" };
    const { site, host } = await published({ ...files, "gone.png": "png" });
    await host.get(MAIN);
    await site.publish(files);
    expect(await sheetsOf(host, MAIN)).toEqual([expect.stringContaining(`${BASE}gone.png`)]);
  });

  test("a revoked asset is never served", async () => {
    const files = { "m.js": showing("", 'new URL("./logo.png", import.meta.url)'), "logo.png": "bad" };
    const { lab, host } = await published(files, { revoked: [{ integrity: sri("bad") }] });
    expect([(await host.get(MAIN))[EXTMOD_ERROR].code, lab.files(".extmod/client")]).toEqual(["REVOKED", []]);
  });

  test("a module cannot have the app serve a file that is not its own", async () => {
    const names = [`${OTHER}/private.json`, "../private/keys.json"];
    const source = showing("", `[${names.map((name) => `new URL("${name}", import.meta.url)`)}]`);
    const resources = { [names[0]]: { integrity: sri("secret"), format: "data" } };
    const scopes = { [`${O}/private/`]: RELEASES };
    const { lab, host } = await published(
      { "m.js": source },
      { scope: { ssr: true, dependencies: { react: true } }, scopes, resources },
    );
    lab.routes[names[0]] = "secret";
    expect(await host.text(MAIN)).toBe(`${names[0]},${O}/private/keys.json`);
    expect(lab.requests.filter((url) => url.includes("private"))).toEqual([]);
  });

  test("pin takes a client module's assets, and a changed one is refused", async () => {
    const routes = {
      "/a.mjs": `"use client"; ${saying("hello", 'import "./a.css"')}`,
      "/a.css": typed("text/css", `b { background: url(dot.png), url(${OTHER}/far.png) }`),
      "/dot.png": typed("image/png", "dot"),
      [`${OTHER}/far.png`]: typed("image/png", "far"),
    };
    const lab = createLab({ scopes: { [OTHER]: OPEN } }, routes);
    await lab.ok("pin", [A]);
    const host = startHost(lab);
    const [css] = await sheetsOf(host, A);
    expect([await host.file(/\/_extmod[^)]+/.exec(css)[0]), css.includes(`${OTHER}/far.png`)]).toEqual([
      "dot",
      true,
    ]);
    lab.remove(".extmod");
    routes["/dot.png"] = typed("image/png", "changed");
    expect((await startHost(lab).get(A))[EXTMOD_ERROR].code).toBe("INTEGRITY_MISMATCH");
  });
});

describe("another process, with a disk of its own", () => {
  const FILES = {
    "m.js": showing(
      'import "./m.css"; import "./n.js#part"; import data from "./d.txt" with { type: "text" }',
      'new URL("./logo.png", import.meta.url)',
    ),
    "n.js": "export {};",
    "m.css": "p { color: red }",
    "d.txt": "data",
    "logo.png": "logo",
  };
  const elsewhere = (lab, name) =>
    startHost(lab, { cacheDir: lab.path(name), stateDir: lab.path(`${name}/state`) });

  test("makes each file of a page again, though it has seen only an older release", async () => {
    const { lab, site, host } = await published({ "m.js": saying("old") });
    site.headers["cache-control"] = "max-age=60";
    const behind = elsewhere(lab, "behind");
    await behind.get(MAIN);
    await site.publish(FILES);
    const first = elsewhere(lab, "first");
    const of = await first.filesOf(MAIN);
    const sources = [
      ...[of.entry, ...of.scripts, ...of.styles].map(({ src }) => src),
      await first.text(MAIN),
    ];
    expect(sources).toHaveLength(6);
    for (const [index, src] of sources.entries()) {
      const expected = await first.file(src);
      expect([await elsewhere(lab, `other${index}`).file(src), await behind.file(src)], src).toEqual([
        expected,
        expected,
      ]);
    }
    expect(await host.file(paths(of.scripts)[0])).toBe(undefined);
  });

  test("makes the same files as one whose policy has been replaced", async () => {
    const { lab, host } = await published(FILES);
    await host.get(MAIN);
    lab.editPolicy((policy) => Object.assign(policy, { denyDependencies: ["node:vm"] }));
    host.gate.replacePolicy(lab.setup().policy);
    const { entry } = await host.get(MAIN);
    expect(sri(await elsewhere(lab, "other").file(entry.src))).toBe(entry.integrity);
  });

  test("is told nothing of a URL that holds a token, and serves no file that was changed on the disk", async () => {
    const lab = ssrLab({ "/a.mjs": saying("") });
    const { src } = (await startHost(lab).get(`${A}?token=hunter2`)).entry;
    expect([src.includes("?"), await startHost(lab).file(src)]).toEqual([false, expect.any(String)]);
    lab.write(lab.files(".extmod/client")[0], "planted");
    expect(await startHost(lab).file(src)).toBe(undefined);
  });

  test("gives nothing in place of a version that it cannot get, and loads nothing for a made-up URL", async () => {
    const { lab, site, host } = await published(FILES);
    const { scripts } = await host.filesOf(MAIN);
    const [{ src }] = scripts;
    await site.publish({ ...FILES, "n.js": "export const changed = 1;" });
    const other = elsewhere(lab, "other");
    lab.takeRequests();
    const [name, query] = src.split("?");
    const altered = query.slice(0, 30) + (query[30] === "A" ? "B" : "A") + query.slice(31);
    for (const forged of [`${name}?${altered}`, `${paths(scripts)[1]}?${query}`, `${name}?`, `${name}?%`])
      expect(await other.file(forged)).toBe(undefined);
    expect([lab.takeRequests(), Buffer.from(query, "base64url").includes("m.js")]).toEqual([[], false]);
    expect(await other.file(src)).toBe(undefined);
    lab.takeRequests();
    expect([await other.file(src), lab.takeRequests()]).toEqual([undefined, []]);
  });
});
