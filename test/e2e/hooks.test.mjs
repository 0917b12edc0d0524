import { describe, expect, test } from "vitest";
import { live, sri, startOrigin } from "../helpers/origin.mjs";
import { HAS_SYNC_HOOKS } from "../helpers/process.mjs";
import { createProject, projectFor } from "../helpers/project.mjs";

const BODY = "export const ok = true;";
const DENIED = "https://denied.example.com/a.mjs";

describe.for([
  ["--import extmod/register", ["--import", "extmod/register"], {}],
  ["--require extmod/register", ["--require", "extmod/register"], {}],
  ["--loader extmod/loader", ["--no-warnings", "--loader", "extmod/loader"], {}],
  ["hooks on a thread", ["--no-warnings", "--import", "extmod/register"], { EXTMOD_HOOKS: "thread" }],
])("%s", ([, nodeArgs, env]) => {
  test("loads, denies as data, and prints nothing of its own", async () => {
    const origin = await startOrigin({ "/a.mjs": BODY });
    const app = `import { ok } from "${origin.url}/a.mjs"; import * as denied from "${DENIED}"; console.log(ok, denied.__EXTMOD_ERROR.code);`;
    const result = await projectFor(origin, { "app.mjs": app }).node([...nodeArgs, "app.mjs"], {
      env: { ...env, EXTMOD_LOG_LEVEL: "error" },
    });
    expect(result).toMatchObject({ status: 0, stdout: "true NOT_ALLOWED\n", stderr: "" });
  });

  test("serves the API and live updates from one gate", async () => {
    const origin = await startOrigin({ "/a.mjs": live("export default 1;") });
    const project = projectFor(origin);
    const session = project.session([], { nodeArgs, env });
    expect(await session.ask(`report(api.extmod("${origin.url}/a.mjs"))`)).toEqual({ default: 1 });
    origin.routes["/a.mjs"] = live("export default 2;");
    expect(await session.load(`${origin.url}/a.mjs`)).toEqual({ default: 2 });
    expect((await session.end()).status).toBe(0);
    expect(project.files(".extmod/audit")).toHaveLength(1);
  });

  test("runs nothing under a bad policy", async () => {
    const result = await createProject({ polcy: 1 }, { "app.mjs": "console.log('ran');" }).node(
      [...nodeArgs, "app.mjs"],
      { env },
    );
    expect(result).toMatchObject({
      status: 1,
      stdout: "",
      stderr: expect.stringContaining('Did you mean "policy"?'),
    });
  });
});

test("the API installs the hooks itself in a program that was started without them", async () => {
  const origin = await startOrigin({ "/a.mjs": BODY });
  const project = projectFor(origin, {
    "app.mjs": `import { extmod } from "extmod"; console.log((await extmod("${origin.url}/a.mjs")).ok);`,
    "app.cjs": `require("extmod").extmod("${DENIED}").then((module) => console.log(module.__EXTMOD_ERROR.code));`,
  });
  expect(await project.node(["app.mjs"])).toMatchObject({ stdout: "true\n", stderr: "" });
  expect((await project.node(["app.cjs"])).stdout).toBe("NOT_ALLOWED\n");
});

test("variables set the options, and so do those of node-url-import", async () => {
  const origin = await startOrigin({ "/a.mjs": "export default import.meta.url.slice(0, 5);" });
  const project = projectFor(origin, {
    "app.mjs": `import * as a from "${origin.url}/a.mjs"; console.log(a.default ?? a.__EXTMOD_ERROR.code);`,
  });
  const outputWith = async (env) =>
    (await project.node(["--import", "extmod/register", "app.mjs"], { env })).stdout.trim();
  expect(await outputWith({ EXTMOD_CACHED_ONLY: "1" })).toBe("NOT_CACHED");
  expect(await outputWith({ EXTMOD_STRICT: "true" })).toBe("UNPINNED");
  expect(await outputWith({ URL_IMPORT_FROZEN: "1" })).toBe("LOCK_MISMATCH");
  expect(
    await outputWith({ URL_IMPORT_CACHE_DIR: "moved", URL_IMPORT_LOCAL_META: "1", URL_IMPORT_LOCK: "1" }),
  ).toBe("file:");
  expect([project.has("moved/store"), project.has("deno.lock")]).toEqual([true, true]);
  await outputWith({ URL_IMPORT_LOCK: "named.lock" });
  expect(project.has("named.lock")).toBe(true);
  origin.requests.length = 0;
  await outputWith({ EXTMOD_CACHE_DIR: "moved", URL_IMPORT_RELOAD: "1" });
  expect(origin.requests).toHaveLength(1);
});

test("fetchModule gives source under the same policy, and clearCache empties the store", async () => {
  const source = "import './absent.mjs'; globalThis.ran = true;";
  const origin = await startOrigin({ "/a.mjs": source, "/b.mjs": "export default 1;" });
  const project = projectFor(origin);
  const session = project.session();
  expect(
    await session.ask(
      `api.fetchModule("${origin.url}/a.mjs").then(({ source, contentType }) => [source, contentType, globalThis.ran])`,
    ),
  ).toEqual([source, "text/javascript", null]);
  expect((await session.ask(`report(api.fetchModule("${DENIED}"))`)).thrown).toMatchObject({
    name: "ExtmodError",
    code: "NOT_ALLOWED",
  });
  expect(project.records).toMatchObject([{ kind: "source", decision: "allow" }, { decision: "deny" }]);

  expect(await session.load(`${origin.url}/b.mjs`)).toEqual({ default: 1 });
  origin.routes["/b.mjs"] = "export default 2;";
  await session.ask("api.clearCache()");
  expect(project.files(".extmod/store")).toEqual([]);
  expect(await session.load(`${origin.url}/b.mjs`)).toEqual({ default: 2 });
});

test("a program with no client module or TypeScript loads neither React, esbuild nor, when warm, undici", async () => {
  const origin = await startOrigin({ "/a.mjs": BODY });
  const app = `const fs = require("node:fs"), { readFileSync } = fs, read = [];
    fs.readFileSync = (...given) => read.push(given[0]) && readFileSync(...given);
    import("${origin.url}/a.mjs").then(() => console.log([...Object.keys(require.cache), ...read].join("\\n")));`;
  const project = createProject({}, { "app.cjs": app });
  await project.ok(`policy pin ${origin.url}/a.mjs`);
  const loaded = await project.ok("run app.cjs");
  expect(loaded).toContain(HAS_SYNC_HOOKS ? "service-service.cjs" : "import-ticket.cjs");
  expect(loaded).not.toMatch(/react|esbuild|fetcher|sigstore|client-|cli-program|source-scan/);
});

describe("other hooks", () => {
  test.for([
    ["before", ["--import", "tsx", "--import", "extmod/register"]],
    ["after", ["--import", "extmod/register", "--import", "tsx"]],
  ])("tsx works when it is registered %s extmod", async ([, nodeArgs]) => {
    const origin = await startOrigin({
      "/a.ts": "export { ok } from './b.mjs'; export const n: number = 1;",
      "/b.mjs": BODY,
      "/later.mjs": BODY,
    });
    const project = projectFor(origin, {
      "package.json": { type: "module" },
      "app.ts": `import { n, ok } from "${origin.url}/a.ts"; import * as denied from "${DENIED}"; import { Colour } from "./colour";
        const later: { ok: boolean } = await import("${origin.url}/later.mjs");
        console.log(n, ok, Colour.Red, denied.__EXTMOD_ERROR.code, later.ok, (await import("${DENIED}" as string)).__EXTMOD_ERROR.code);`,
      "colour.ts": "export enum Colour { Red = 3 }",
    });
    project.link("tsx");
    expect(await project.node([...nodeArgs, "app.ts"])).toMatchObject({
      status: 0,
      stdout: "1 true 3 NOT_ALLOWED true NOT_ALLOWED\n",
    });
  });

  const TRANSFORM = `const finish = (url, loaded) => url.startsWith("http") ? { ...loaded, source: String(loaded.source).replace("WORD", "'transpiled'") } : loaded;`;
  const hookFiles = {
    "sync-hook.mjs": `import { registerHooks } from "node:module"; ${TRANSFORM} registerHooks({ load: (url, context, next) => finish(url, next(url, context)) });`,
    "async-hook.mjs": `import { register } from "node:module"; register("./load.mjs", import.meta.url);`,
    "load.mjs": `${TRANSFORM} export const load = async (url, context, next) => finish(url, await next(url, context));`,
  };

  test.for([
    ...(HAS_SYNC_HOOKS ? [["./sync-hook.mjs", {}]] : []),
    ["./async-hook.mjs", { EXTMOD_HOOKS: "thread" }],
  ])("the transpiling hook %s gets verified source only", async ([hook, env]) => {
    const source = "export default WORD;";
    const origin = await startOrigin({ "/a.mjs": source });
    const project = createProject(
      { resources: { [`${origin.url}/a.mjs`]: { integrity: sri(source) } } },
      hookFiles,
    );
    expect(await project.import(`${origin.url}/a.mjs`, { flags: ["--import", hook], env })).toEqual({
      default: "transpiled",
    });
    origin.routes["/a.mjs"] = "export default WORD + 1;";
    expect(await project.codeOf(`${origin.url}/a.mjs`, { flags: ["-r", "--import", hook], env })).toBe(
      "INTEGRITY_MISMATCH",
    );
  });

  test.for(["first", "last"])(
    "a hook that is registered %s and resolves a name to a URL does not get around the gate",
    async (order) => {
      const origin = await startOrigin({ "/a.mjs": BODY });
      const hook = `export const resolve = (specifier, context, next) => specifier.startsWith("alias:") ? { url: specifier.slice(6), shortCircuit: true } : next(specifier, context);`;
      const register = `import module from "node:module"; import { resolve } from "./alias.mjs"; module.registerHooks ? module.registerHooks({ resolve }) : module.register("./alias.mjs", import.meta.url);`;
      const project = projectFor(origin, { "alias.mjs": hook, "register.mjs": register });
      const flags = [
        ["--import", "./register.mjs"],
        ["--import", "extmod/register"],
      ];
      const session = project.session([], { nodeArgs: (order === "first" ? flags : flags.reverse()).flat() });
      expect(await session.load(`alias:${origin.url}/a.mjs`)).toEqual({ ok: true });
      const { error, thrown } = await session.load(`alias:${DENIED}`);
      expect((error ?? thrown).code).toBe("NOT_ALLOWED");
    },
  );
});
