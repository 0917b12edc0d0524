import { describe, expect, test } from "vitest";
import { runAsync } from "../../../src/common/async/steps.ts";
import { Fetcher } from "../../../src/fetcher/fetcher.ts";
import { Builds } from "../../../src/plugins/builds.ts";
import { OPEN } from "../../helpers/folder.mjs";
import { createLab, KEYS, labFor, O, SIGNERS } from "../../helpers/lab.mjs";
import { sri, typed } from "../../helpers/origin.mjs";
import { Host } from "../../helpers/site.mjs";

const MAIN = `${O}/v1/main.cjs`;
const APP = { "app.mjs": `import main from "${MAIN}";` };
const COMMONJS = { scopes: { [O]: { ...OPEN, format: "commonjs" } } };
const filesAt = (folder) => ({
  [`/${folder}/main.cjs`]: `require("./a"); require("./lib"); require("./data"); require("path");
    exports.lazy = () => require("./lazy.js");
    try { require("./gone"); } catch {}
    try { require("not-installed"); } catch {}`,
  [`/${folder}/a.js`]: "globalThis.a = 1;",
  [`/${folder}/lib/index.js`]: 'module.exports = require("../a.js");',
  [`/${folder}/data.json`]: "{}",
  [`/${folder}/lazy.js`]: "exports.lazy = 1;",
});
const urlsOf = (lab) => Object.keys(lab.policy.policy.resources).map((url) => url.slice(O.length));

async function pinned(policy = {}) {
  const lab = createLab(policy, filesAt("v1"), APP);
  await lab.ok("pin", [MAIN], { commonjs: true });
  return lab;
}

/** What a `require` that MAIN makes as it runs leads to: a code, a URL or a local name. */
async function required(lab, specifier, options) {
  const program = lab.start(options);
  expect(await program.codeOf(MAIN)).toBeUndefined();
  const { denial, destination } = await program.gate.call("link", {
    specifier,
    parent: MAIN,
    mode: "require",
  });
  return denial?.code ?? destination.specifier ?? destination;
}

describe("pin", () => {
  test("writes the format only when asked, and the error says how to ask", async () => {
    const lab = createLab({}, filesAt("v1"));
    expect((await lab.command("pin", [MAIN])).passed).toBe(false);
    expect(lab.messages.join()).toMatch(/EXPECTED_ESM.*extmod add --commonjs https.*policy pin --commonjs/s);
    expect(await labFor(filesAt("v1")).codeOf(MAIN)).toBe("EXPECTED_ESM");
  });

  test("settles each require, so that a run asks for no other name", async () => {
    const lab = await pinned();
    const pin = (path, rest) => [O + path, { integrity: sri(lab.routes[path]), dependencies: {}, ...rest }];
    const listed = [
      "./a.js",
      "./data.json",
      "./gone",
      "./lazy.js",
      "./lib/index.js",
      "not-installed",
      "path",
    ];
    const format = "commonjs";
    expect(lab.policy.policy.resources).toMatchObject(
      Object.fromEntries([
        pin("/v1/main.cjs", { format, dependencies: Object.fromEntries(listed.map((key) => [key, true])) }),
        pin("/v1/a.js", { format }),
        pin("/v1/lib/index.js", { format, dependencies: { "../a.js": true } }),
        pin("/v1/data.json"),
      ]),
    );
    expect(lab.policy.policy.resources[`${O}/v1/lib/index.js`].base).toBeUndefined();
    expect((await lab.validate({ entries: ["app.mjs"] })).map(({ level }) => level)).toEqual([
      "note",
      "note",
    ]);
    lab.routes["/v1/lib.js"] = "throw 1;";
    lab.takeRequests();
    expect(await required(lab, "./lib")).toBe(`${O}/v1/lib/index.js`);
    expect(await required(lab, "./gone")).toBe("DEPENDENCY_NOT_FOUND");
    expect(lab.requests).toEqual([]);
    lab.remove(".extmod/store");
    expect(await lab.validate({ entries: ["app.mjs"] })).not.toContainEqual(
      expect.objectContaining({ url: expect.stringContaining("gone") }),
    );
  });

  test("a file that the origin adds later does not take the place of a pinned one", async () => {
    const lab = await pinned(COMMONJS);
    lab.editPolicy(({ policy }) => Object.assign(policy.resources[MAIN], { dependencies: true }));
    lab.routes["/v1/lib.js"] = "throw 1;";
    expect(await required(lab, "./lib")).toBe(`${O}/v1/lib/index.js`);
  });

  test("does not take a bundle's own require for the real one, unless that is handed on", async () => {
    const lab = createLab(
      {},
      {
        "/bundle.js": 'module.exports = (function (require) { return require("./inner"); })(() => 1);',
        "/umd.js":
          '(function (f) { if (typeof module === "object") module.exports = f(require, exports); })(function (require) { require("./dep"); require("./inner"); });',
        "/dep.js": "exports.a = 1;",
      },
    );
    await lab.ok("pin", [`${O}/bundle.js`], { commonjs: true });
    expect(lab.requests).toEqual(["/bundle.js"]);
    await lab.ok("pin", [`${O}/umd.js`], { commonjs: true });
    expect(lab.policy.policy.resources[`${O}/umd.js`].dependencies).toEqual({ "./dep.js": true });
    expect(lab.messages).toEqual([]);
  });

  test("names the line of a computed require, which --from-audit then pins", async () => {
    const routes = {
      "/v1/main.cjs": '\nexports.load = (name) => require("./" + name);',
      "/v1/de.js": "exports.a = 1;",
    };
    const lab = createLab({ scopes: { [`${O}/`]: { integrity: false } } }, routes);
    await lab.ok("pin", [MAIN], { commonjs: true });
    expect(lab.messages.join()).toContain("main.cjs:2: a computed require()");
    expect(await required(lab, "./de")).toBe("DEPENDENCY_DENIED");
    await lab.ok("pin", [], { fromAudit: true, commonjs: true });
    lab.isDown = true;
    expect(await required(lab, "./de")).toBe(`${O}/v1/de.js`);
  });

  test("prune, vendor and update see the whole graph", async () => {
    const lab = await pinned();
    const all = urlsOf(lab);
    await lab.ok("prune", [lab.path("app.mjs")], { yes: true });
    await lab.ok("update", [], { check: true });
    expect(urlsOf(lab)).toEqual(all);
    lab.routes["/v1/lazy.js"] = 'require("./more");';
    lab.routes["/v1/more/index.js"] = "exports.more = 1;";
    await lab.ok("update", [], { yes: true });
    expect(lab.policy.policy.resources[`${O}/v1/more/index.js`].format).toBe("commonjs");
    expect(lab.policy.policy.resources[`${O}/v1/lazy.js`].dependencies).toEqual({ "./more/index.js": true });
    await lab.ok("vendor");
    lab.remove(".extmod/store");
    expect(await required(lab, "./lazy.js", { cachedOnly: true })).toBe(`${O}/v1/lazy.js`);

    Object.assign(lab.routes, filesAt("v2"));
    lab.write("app.mjs", "");
    await lab.ok("update", [`${O}/v1/`], { to: `${O}/v2/`, yes: true });
    expect(urlsOf(lab)).toEqual(all.map((url) => url.replace("v1", "v2")));
    expect(await lab.codeOf(`${O}/v2/main.cjs`)).toBeUndefined();
  });
});

describe("a require", () => {
  const lazily = (rest, routes) =>
    labFor({ ...filesAt("v1"), "/v1/main.cjs": "", ...routes }, { ...COMMONJS, ...rest });
  const withMap = (dependencies) => ({ resources: { [MAIN]: { dependencies } } });
  const company = (rules) => ({ layers: { company: rules } });

  test.for([
    ["./a", {}, `${O}/v1/a.js`],
    ["./lib/", {}, `${O}/v1/lib/index.js`],
    ["./data", {}, `${O}/v1/data.json`],
    ["./none", {}, "DEPENDENCY_NOT_FOUND"],
    ["fs", withMap({ path: true }), "DEPENDENCY_DENIED"],
    ["node:fs", { denyDependencies: ["fs"] }, "DEPENDENCY_DENIED"],
    ["file:///etc/passwd", {}, "DEPENDENCY_DENIED"],
    ["./a", withMap({ "./a": true }), `${O}/v1/a.js`],
    ["./a", withMap({ "./": true, "./a": false }), "DEPENDENCY_DENIED"],
    ["./a", withMap({ "./a": true, "./a.js": false }), "DEPENDENCY_DENIED"],
    ["./a", withMap({ "./": true, [`${O}/v1/a.js`]: false }), "DEPENDENCY_DENIED"],
    ["./a", withMap({ "./a": "node:os" }), "node:os"],
    ["./a", { resources: { [`${O}/v1/a.js`]: { deny: true } } }, "NOT_ALLOWED"],
    ["named", { imports: { named: `${O}/v1/a.js` } }, "DEPENDENCY_NOT_FOUND"],
  ])("of %s under %j gives %s", async ([specifier, policy, result]) => {
    expect(await required(lazily(policy), specifier)).toBe(result);
  });

  test("is judged by each baseline", async () => {
    const lab = lazily(withMap({ "./a": true, os: true }));
    const options = company({ scopes: { [`${O}/`]: { dependencies: { path: true } } } });
    expect(await required(lab, "./a", options)).toBe("DEPENDENCY_DENIED");
    expect(await required(lab, "os", company({ denyDependencies: ["node:os"] }))).toBe("DEPENDENCY_DENIED");
  });

  test("passes over a host's home page, stops at an outage, and takes no ES module", async () => {
    const lab = lazily(
      {},
      {
        "/v1/lib.js": typed("text/html", "<p>"),
        "/v1/data.js": { status: 503 },
        "/v1/esm.js": "export {};",
      },
    );
    expect(await required(lab, "./lib")).toBe(`${O}/v1/lib/index.js`);
    expect(await required(lab, "./data")).toBe("HTTP_STATUS");
    expect(await required(lab, "./esm")).toBe("UNSUPPORTED_TYPE");
  });

  test("that is sure to run denies the whole graph, and any other only its own call", async () => {
    const codeOf = (code) =>
      lazily({ denyDependencies: ["fs"] }, { "/v1/main.cjs": `with ({}) {}\n${code}` }).codeOf(MAIN);
    for (const code of ['require("fs");', "const { a } = module.require(`fs`).b;"])
      expect(await codeOf(code)).toBe("DEPENDENCY_DENIED");
    for (const code of [
      'if (a) require("fs");',
      'a && require("fs");',
      'if (a) return; require("fs");',
      '() => require("fs");',
      'try { module.exports = require("fs"); } catch {}',
    ])
      expect(await codeOf(code)).toBeUndefined();
  });

  test("of TypeScript gets CommonJS", async () => {
    const lab = lazily({}, { "/v1/t.cts": 'import a = require("./a");\nconst b: number = a;\nexport = b;' });
    expect(await required(lab, "./t.cts")).toBe(`${O}/v1/t.cts`);
    expect(lab.requests).toContain("/v1/a.js");
  });

  test("of a file with no such format is EXPECTED_ESM", async () => {
    const lab = labFor(
      { ...filesAt("v1"), "/v1/main.cjs": "" },
      { resources: { [MAIN]: { format: "commonjs" } } },
    );
    expect([await required(lab, "./a"), await required(lab, "./lazy")]).toEqual([
      "EXPECTED_ESM",
      "EXPECTED_ESM",
    ]);
  });
});

describe("CommonJS", () => {
  test("is not isolated, prelinked, or given to a browser or a test runner", async () => {
    const lab = await pinned();
    expect(await lab.codeOf(MAIN, { type: "client" })).toBe("UNSUPPORTED_TYPE");
    await lab.command("prelink", [MAIN]);
    expect(lab.policy.policy.resources[MAIN].prelinked).toBeUndefined();
    expect((await lab.command("pin", [MAIN], { isolate: true })).problem).toContain("is CommonJS");

    const resolve = (purpose, platform) => {
      const openFetcher = (setup) => (job) => new Fetcher(setup).fill(job);
      const { current } = Object.assign(new Builds({}, openFetcher), { root: lab.folder, purpose });
      return runAsync(
        current.resolve({ specifier: MAIN, importer: lab.path("app.mjs"), platform, form: {} }),
      );
    };
    expect(await resolve("build", "server")).toMatchObject({ external: MAIN });
    await expect(resolve("build", "browser")).rejects.toThrow("is CommonJS");
    await expect(resolve("dev", "server")).rejects.toThrow("is CommonJS");

    lab.editPolicy(({ policy }) => Object.assign(policy.scopes, { [`${O}/v1/lib/`]: { isolate: true } }));
    expect(await lab.codeOf(MAIN)).toBe("CAPABILITY_DENIED");
  });

  test("loads from a release whose scope has the format", async () => {
    const host = new Host(`${O}/v1/`, KEYS);
    await host.publish({ "main.cjs": 'require("./data");', "data.json": "{}", "lib/index.js": "" });
    const scope = { signers: ["me"], releases: true, dependencies: true };
    const lab = createLab(
      { signers: SIGNERS, scopes: { [`${O}/v1/`]: scope } },
      { "*": (request) => host.route(request) },
    );
    expect(await lab.codeOf(MAIN)).toBeDefined();
    lab.editPolicy(({ policy }) => Object.assign(policy.scopes[`${O}/v1/`], { format: "commonjs" }));
    expect(await required(lab, "./lib")).toBe(`${O}/v1/lib/index.js`);
  });
});

describe("a script for another module system", () => {
  const URL = `${O}/lib.js`;
  const ROLLUP = `(function (global, factory) {
    typeof exports === 'object' && typeof module !== 'undefined' ? factory(exports) :
    typeof define === 'function' && define.amd ? define(['exports'], factory) : factory((global = globalThis).Lib = {});
  })(this, function (e) { e.a = 1; });`;

  test.for([
    [ROLLUP, "--commonjs"],
    [
      "var free = typeof exports == 'object' && exports && !exports.nodeType && exports; (free || self).a = 1;",
      "--commonjs",
    ],
    [
      '!function(t,e){"object"==typeof exports&&"undefined"!=typeof module?e(exports):e(t.L={})}(this,function(t){t.a=1});',
      "--commonjs",
    ],
    [
      '!function(e,t){"object"==typeof exports&&"object"==typeof module?module.exports=t():e.L=t()}(self,()=>1);',
      "--commonjs",
    ],
    ['define(["exports"], function (e) { e.a = 1; });', '"format": "module"'],
    [
      '"use strict"; System.register([], function (e) { return { execute() { e("a", 1); } }; });',
      '"format": "module"',
    ],
  ])("is EXPECTED_ESM at pin and at run: %s", async ([code, wayOut]) => {
    const lab = labFor({ "/lib.js": code }, {}, { "app.mjs": `import * as lib from "${URL}";` });
    expect((await lab.import(URL)).denial).toMatchObject({
      code: "EXPECTED_ESM",
      hint: expect.stringContaining(wayOut),
    });
    for (const word of [URL, lab.path("app.mjs")])
      expect((await lab.command("pin", [word])).passed).toBe(false);
    lab.editPolicy(({ policy }) => Object.assign(policy.resources, { [URL]: { format: "module" } }));
    expect(await lab.codeOf(URL)).toBeUndefined();
  });

  test.for([
    `${ROLLUP} export {};`,
    'if (typeof define === "function") define([], () => 1); else globalThis.a = 1;',
    "function define(name) { globalThis[name] = 1; } define('a');",
    'customElements.define("a-b", class { define(a) {} }); // System.register(',
    'globalThis.isNode = typeof exports === "object";',
  ])("is not %s", async (code) => {
    expect(await labFor({ "/lib.js": code }).codeOf(URL)).toBeUndefined();
  });

  test("loads as before where a UMD file is imported only for its global", async () => {
    const routes = { "/lib.js": ROLLUP, "/user.js": 'import "./lib.js"; export {};' };
    const lab = labFor(routes, {}, { "app.mjs": `import "${URL}";` });
    expect([await lab.codeOf(URL), await lab.codeOf(`${O}/user.js`)]).toEqual([undefined, undefined]);
    const starts = [
      { parent: null, mode: "entry" },
      { parent: null, mode: "worker" },
      { parent: lab.urlOf("/") },
      { parent: null },
    ];
    const codes = [];
    for (const request of starts) codes.push(await lab.start().codeOf(URL, request));
    expect(codes).toEqual([undefined, undefined, undefined, "EXPECTED_ESM"]);
    await lab.ok("pin", [lab.path("app.mjs")], { commonjs: true });
    expect(lab.policy.policy.resources[URL].format).toBeUndefined();
    for (const command of ["fetch", "vendor"]) await lab.ok(command);
    await lab.ok("pin", [URL], { commonjs: true });
    expect(lab.policy.policy.resources[URL].format).toBe("commonjs");
  });
});

test("validate judges a local require of a URL, and warns where it cannot run", async () => {
  const app = `// require("${O}/comment.js")\nrequire("${O}/waits.js");\nrequire("${O}/gone.js");`;
  const lab = labFor({ "/waits.js": "await 1; export {};" }, {}, { "app.cjs": app });
  const findings = await lab.validate({ online: true, entries: ["app.cjs"] });
  expect(findings).toContainEqual(expect.objectContaining({ level: "error", id: "HTTP_STATUS", line: 3 }));
  expect(findings).toContainEqual(expect.objectContaining({ level: "warning", id: "require-url", line: 2 }));
  expect(lab.requests).not.toContain("/comment.js");
});
