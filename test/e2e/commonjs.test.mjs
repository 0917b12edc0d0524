import { expect, test } from "vitest";
import { startOrigin } from "../helpers/origin.mjs";
import { NODE_MAJOR } from "../helpers/process.mjs";
import { createProject, OPEN, projectFor } from "../helpers/project.mjs";

const FILES = {
  "main.cjs": `#!/usr/bin/env node
Object.defineProperty(exports, "__esModule", { value: true });
exports.default = "own";
exports.cycle = require("./a").seen;
exports.json = require("./data").n;
exports.sloppy = (function () { implicit = 010; with ({ x: 1 }) return [this === globalThis, implicit + x]; })();
exports.self = [this === exports, module.loaded, require.main === module, require("./a") === require("./a.js")];
exports.lazy = () => [globalThis.ran, require("./lazy/"), globalThis.ran];
for (const load of [() => require("./gone"), () => require("not-installed"), () => require("./fails")])
  for (const again of [1, 2]) try { load(); } catch (error) { (exports.caught ??= []).push(error.code); }
exports.host = [require("path").posix.join("a", "b"), require("pkg/deep"), require(require.resolve("pkg/deep"))];
exports.later = async () => [(await import("./esm.mjs")).x, (await import("./a.js")).default.name, (await import("node:os")).EOL];
exports.line = () => /main.cjs:(\\d+:\\d+)/.exec([import("node:os"), new Error().stack][1])[1];
require("./star.js");
if (false) require("./never");`,
  "a.js": 'exports.name = "a"; exports.seen = require("./b").early;',
  "b.js": 'exports.early = Object.keys(require("./a"));',
  "data.json": '\ufeff{ "n": 1 }',
  "lazy/index.js": "globalThis.ran = true; module.exports = 7;",
  "fails.js": "globalThis.tries = (globalThis.tries ?? 0) + 1; throw { code: tries };",
  "never.js": "throw 1;",
  "esm.mjs": "export const x = 1;",
  "star.js":
    'if (process.env.UNSET) module.exports = require("./b"); else module.exports = require("./passed");',
  "passed.js": 'module.exports = require("pkg");',
  "umd.js": `(function (g, f) { typeof exports === "object" && typeof module !== "undefined" ? f(exports) : f(g.L = {}); })(this, function (exports) { exports.umd = 1; });`,
};
const INSTALLED = {
  "node_modules/pkg/package.json": { name: "pkg" },
  "node_modules/pkg/index.js": "exports.fromPackage = 1;",
  "node_modules/pkg/deep.js": 'module.exports = "deep";',
};
const appAt = (base) => `import * as all from "${base}/main.cjs";
  import { fromPackage } from "${base}/star.js";
  import { umd } from "${base}/umd.js";
  console.log(JSON.stringify([Object.keys(all), all.default, all.lazy(), await all.later(), all.line(), fromPackage, umd]));`;
const routesOf = (files) =>
  Object.fromEntries(Object.entries(files).map(([name, code]) => [`/${name}`, code]));

test("remote CommonJS does what the same files do on the disk, live or pinned, confined or not", async () => {
  const origin = await startOrigin(routesOf(FILES));
  const onDisk = Object.fromEntries(Object.entries(FILES).map(([name, code]) => [`disk/${name}`, code]));
  const project = createProject(
    { scopes: { [`${origin.url}/`]: { ...OPEN, format: "commonjs" } } },
    { ...onDisk, ...INSTALLED, "disk.mjs": appAt("./disk"), "app.mjs": appAt(origin.url) },
  );
  const { stdout: expected } = await project.node(["disk.mjs"]);
  expect(expected).toContain('"MODULE_NOT_FOUND",1,2]');
  expect(await project.ok("run app.mjs")).toBe(expected);

  project.setPolicy({ scopes: { [`${origin.url}/`]: { integrity: false } } });
  await project.ok("policy pin --commonjs app.mjs");
  await origin.stop();
  expect((await project.node(["--loader", "extmod/loader", "app.mjs"])).stdout).toBe(expected);
  project.editPolicy((policy) => Object.assign(policy, { permissions: { read: ["."] } }));
  expect(await project.ok("run app.mjs")).toBe(expected);
});

test("no property of module or require leads around the gate", async () => {
  const child = `const found = new Set([module, require, this, arguments]);
    for (const value of found)
      if (Object(value) === value) {
        const { constructor } = value;
        const owned = Reflect.ownKeys(value).map((key) => Object.getOwnPropertyDescriptor(value, key).value);
        for (const next of [...owned, Object.getPrototypeOf(value), constructor]) found.add(next);
      }
    exports.loaders = [...found].filter((value) => typeof value === "function" && (value.cache || value._load)).length;
    const name = "f" + "s";
    const ways = [require, module.require, arguments[1], arguments[2].require, require.resolve];
    exports.codes = ways.map((way) => { try { return typeof way(name); } catch (error) { return error.code; } });
    exports.imports = Promise.allSettled([import(name), (async () => eval("import(name)"))()]);
    require.cache[name] = require.cache["node:fs"] = { exports: 1 };
    exports.call = function () {
      try { exports.borrowed = typeof arguments.callee.caller.arguments[1]("fs"); } catch { exports.borrowed = "nothing"; }
    };
    exports.others = [require.main, module.parent.require, module.children, Object.keys(require.extensions)];`;
  const origin = await startOrigin({
    "/parent.js": 'require("fs"); module.exports = require("./child"); module.exports.call();',
    "/child.js": child,
  });
  const app = `import child from "${origin.url}/parent.js";
    console.log(JSON.stringify({ ...child, imports: (await child.imports).map(({ status }) => status) }));`;
  const project = projectFor(
    origin,
    { "app.mjs": app },
    {
      scopes: { [`${origin.url}/`]: { ...OPEN, format: "commonjs" } },
      resources: { [`${origin.url}/child.js`]: { dependencies: {} } },
    },
  );
  expect(JSON.parse(await project.ok("run app.mjs"))).toEqual({
    loaders: 1,
    borrowed: "nothing",
    codes: Array(5).fill("DEPENDENCY_DENIED"),
    imports: ["rejected", "rejected"],
    others: [null, null, [], []],
  });
  expect(project.records).toContainEqual(
    expect.objectContaining({ decision: "deny", url: "node:fs", parent: `${origin.url}/child.js` }),
  );
  project.editPolicy(({ policy }) => Object.assign(policy, { onerror: "exit" }));
  expect(await project.extmod("run app.mjs")).toMatchObject({ status: 1, stdout: "" });
});

test("require() takes a URL from Node 24, and says to use import() before that", async () => {
  const origin = await startOrigin({
    "/m.js": 'export { x } from "./x.js"; export default 2;',
    "/x.js": "export const x = 1;",
    "/c.cjs": "module.exports = () => 3;",
    "/d.json": "[4]",
  });
  const load = (name) => `require("${origin.url}/${name}")`;
  const app = `const m = ${load("m.js")}; console.log(m.x, m.default, m === ${load("m.js")}, ${load("c.cjs")}(), ${load("d.json")});
    try { require("${origin.url}/" + "other.js"); } catch ({ code }) { console.log(code); }`;
  const project = createProject({ scopes: { [`${origin.url}/`]: { integrity: false } } }, { "app.cjs": app });
  await project.ok("policy pin --commonjs app.cjs");
  const [ran, validated] = await Promise.all([
    project.extmod("run app.cjs"),
    project.extmod("validate app.cjs"),
  ]);
  expect(validated.stdout.includes("Use import() instead")).toBe(NODE_MAJOR < 24);
  if (NODE_MAJOR >= 24) expect(ran.stdout).toBe("1 2 true 3 [ 4 ]\nUNPINNED\n");
  else expect(ran.stderr).toContain(`Use await import("${origin.url}/m.js") instead.`);
});
