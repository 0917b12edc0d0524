import { cpSync, symlinkSync } from "node:fs";
import { expect, test } from "vitest";
import { sri, startOrigin } from "../helpers/origin.mjs";
import { HAS_SYNC_HOOKS } from "../helpers/process.mjs";
import { createProject, projectFor } from "../helpers/project.mjs";

const FILES = {
  "app.mjs":
    'import { EXTMOD_ERROR } from "extmod"; import lib from "./my lib.mjs"; import dep from "dep"; console.log(lib, dep);',
  "my lib.mjs": 'import data from "./data.json" with { type: "json" }; export default data;',
  "data.json": "1",
  "node_modules/dep/package.json": { name: "dep", main: "main.js" },
  "node_modules/dep/main.js":
    'try { require("optional"); } catch {} require("os"); module.exports = require("./inner") + require("./n.json");',
  "node_modules/dep/inner.js": "module.exports = 2;",
  "node_modules/dep/n.json": "0",
};

async function pinned(policy) {
  const project = createProject(policy, FILES);
  await project.ok("policy pin --local app.mjs");
  return project;
}

test("pin --local records files and packages under relative keys, which survive a move", async () => {
  const project = await pinned();
  const { scopes, resources } = project.policy.policy;
  expect(scopes).toEqual({ "file:": { integrity: false } });
  expect(Object.keys(resources)).toEqual([
    "./app.mjs",
    "./data.json",
    "./my%20lib.mjs",
    ...["inner.js", "main.js", "n.json"].map((name) => `./node_modules/dep/${name}`),
  ]);
  expect(resources["./node_modules/dep/main.js"]).toEqual({
    integrity: sri(FILES["node_modules/dep/main.js"]),
    dependencies: { "./inner": true, "./n.json": true, optional: true, os: true },
  });
  cpSync(project.folder, project.path("../moved é"), { recursive: true });
  const { stdout, stderr } = await project.extmod("run app.mjs", { cwd: project.path("../moved é") });
  expect(stdout).toBe("1 2\n");
  expect(stderr).toEqual(HAS_SYNC_HOOKS ? "" : expect.stringContaining("cover import, but not require()"));
});

test.for(["app.mjs", "my lib.mjs", "data.json", "node_modules/dep/main.js"])(
  "a changed %s that is imported does not run, confined or not",
  async (file) => {
    for (const policy of [{}, { permissions: { read: ["."] } }]) {
      const project = await pinned(policy);
      expect(await project.ok("run app.mjs")).toBe("1 2\n");
      project.write(file, `${FILES[file]} `);
      for (const command of ["run app.mjs", "policy pin --local app.mjs"]) {
        expect(await project.extmod(command)).toMatchObject({
          status: 1,
          stdout: "",
          stderr: expect.stringContaining("INTEGRITY_MISMATCH"),
        });
      }
      expect(project.denials).toMatchObject([{ kind: "local" }]);
      expect((await project.extmod("validate")).status).toBe(1);
    }
  },
);

test.for([
  ["node_modules/dep/inner.js", "module.exports = 3;", "INTEGRITY_MISMATCH"],
  ["node_modules/dep/n.json", "1", "INTEGRITY_MISMATCH"],
  ["node_modules/dep/inner", "module.exports = 3;", "UNPINNED"],
])("require() of a changed or planted %s is refused wherever hooks cover it", async ([file, text, code]) => {
  const project = await pinned();
  project.write(file, text);
  const expected = HAS_SYNC_HOOKS
    ? { status: 1, stdout: "", stderr: expect.stringContaining(code) }
    : { stdout: "1 3\n", stderr: expect.stringContaining("not require()") };
  expect(await project.extmod("run app.mjs")).toMatchObject(expected);
});

test("a link leads to no unpinned file, and does not hide a package from its rule", async () => {
  const project = await pinned();
  project.write("../outside.mjs", "export default 9;");
  project.remove("my lib.mjs");
  symlinkSync("../outside.mjs", project.path("my lib.mjs"));
  expect(await project.extmod("run app.mjs")).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("INTEGRITY_MISMATCH"),
  });

  const linked = createProject(
    { scopes: { "./node_modules/bad/": { deny: true } } },
    { "../store/bad/index.js": "", "app.mjs": 'import "bad";' },
  );
  linked.link("bad", linked.path("../store/bad"));
  expect(await linked.extmod("run app.mjs")).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("NOT_ALLOWED"),
  });
});

test("a hand-written entry matches a path with brackets and other marks", async () => {
  const name = "./(a)/[id]^'é.mjs";
  const project = createProject({ resources: { [name]: { integrity: sri("") } } }, { [name]: "// changed" });
  expect(await project.extmod(["run", name])).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("INTEGRITY_MISMATCH"),
  });
});

test("pin --local follows createRequire and workers, keeps require() off the import map, and names a scope that stays open", async () => {
  const app = `import { createRequire } from "node:module"; import { Worker } from "node:worker_threads"; const load = createRequire(import.meta.url);
    new Worker(new URL("worker.mjs", import.meta.url), { workerData: load("dep") });`;
  const files = {
    ...FILES,
    "app.mjs": app,
    "worker.mjs": 'import { workerData } from "node:worker_threads"; console.log(workerData);',
  };
  const project = createProject(
    { imports: { dep: "https://cdn.example.com/dep.mjs" }, scopes: { "file:": { integrity: true } } },
    files,
  );
  expect(await project.extmod("policy pin --local app.mjs")).toMatchObject({
    status: 0,
    stderr: expect.stringContaining('"file:" has "integrity": true'),
  });
  expect([await project.ok("run app.mjs"), project.policy.policy.scopes["./"]]).toEqual([
    "2\n",
    { integrity: false },
  ]);
});

test("a changed addon is refused before Node opens it, wherever hooks cover require", async () => {
  const project = createProject(
    {},
    { "app.cjs": 'try { require("./a.node"); } catch (error) { console.log(error.code); }', "a.node": "one" },
  );
  expect(await project.ok("policy pin --local app.cjs", "run app.cjs")).toBe("ERR_DLOPEN_FAILED\n");
  project.write("a.node", "two");
  expect(await project.ok("run app.cjs")).toBe(
    HAS_SYNC_HOOKS ? "INTEGRITY_MISMATCH\n" : "ERR_DLOPEN_FAILED\n",
  );
});

test("a local entry's dependencies and deny hold, for remote imports too", async () => {
  const origin = await startOrigin({ "/a.mjs": "export default 'remote';" });
  const dependencies = { "node:os": true, flags: `${origin.url}/a.mjs`, "./secret/a.mjs": true };
  const project = projectFor(
    origin,
    { "lib.mjs": "export const load = (name) => import(name);", "secret/a.mjs": "" },
    { scopes: { "./secret/": { deny: true } }, resources: { "./lib.mjs": { dependencies } } },
  );
  const session = project.session();
  const outcome = async (name) => {
    const result = await session.ask(
      `import("./lib.mjs").then((lib) => report(lib.load("${name}").then((m) => (m.EOL ? { default: "os" } : m))))`,
    );
    return result.default ?? (result.error ?? result.thrown).code;
  };
  const expected = {
    os: "os",
    flags: "remote",
    "node:fs": "DEPENDENCY_DENIED",
    [`${origin.url}/a.mjs`]: "DEPENDENCY_DENIED",
    "./secret/a.mjs": "NOT_ALLOWED",
    [`extmod:admitted/${encodeURIComponent('{"specifier":"node:os"}')}`]: "DEPENDENCY_DENIED",
  };
  for (const [name, value] of Object.entries(expected)) expect(await outcome(name), name).toBe(value);
});

test("with every local file pinned, remote TypeScript and the packages that it imports still load", async () => {
  const origin = await startOrigin({ "/a.ts": "import dep from 'dep'; export default dep as number;" });
  const project = projectFor(
    origin,
    { ...FILES, "app.mjs": `import value from "${origin.url}/a.ts"; console.log(value);` },
    { scopes: { "file:": { integrity: false } } },
  );
  expect(await project.ok("policy pin --local app.mjs", "run app.mjs")).toBe("2\n");
  expect(await project.ok("policy prune app.mjs")).toContain("Dropped 0 pins");
  await project.ok("policy unpin node_modules");
  expect(await project.extmod("run app.mjs")).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("UNPINNED"),
  });
});
