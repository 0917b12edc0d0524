// Code that was written for the platform, and not for extmod.
import { expect, test } from "vitest";
import { sri, startOrigin, typed } from "../helpers/origin.mjs";
import { NODE_MAJOR } from "../helpers/process.mjs";
import { createProject, projectFor } from "../helpers/project.mjs";

/** A running program that allows these routes, and its `import()` of one. */
async function serving(routes, policy) {
  const origin = await startOrigin(routes);
  const project = projectFor(origin, {}, policy);
  const session = project.session();
  return {
    origin,
    project,
    session,
    load: (path, type) => session.load(origin.url + path, ...(type ? [type] : [])),
  };
}

test("a library's optional import falls back, and code that looks for the error still gets it as data", async () => {
  const { load, project, session, origin } = await serving({
    "/try.mjs":
      'let m; try { m = await import("./missing.mjs") } catch { m = { default: "fallback" } } export default m.default;',
    "/catch.mjs": 'export default await import("not-installed").catch((error) => error.code);',
    "/uncaught.mjs": 'export default (await import("./missing.mjs")).default;',
    "/aware.mjs": 'export default (await import("./missing.mjs").catch(() => ({}))).__EXTMOD_ERROR.code;',
    "/lazy.mjs": 'export const load = () => import("./missing.mjs");',
  });
  expect(await load("/try.mjs")).toEqual({ default: "fallback" });
  expect(await load("/catch.mjs")).toEqual({ default: "DEPENDENCY_NOT_FOUND" });
  expect([project.denials.length, session.output.stderr]).toEqual([2, ""]);
  expect(await load("/uncaught.mjs")).toMatchObject({ thrown: { name: "ExtmodError", code: "HTTP_STATUS" } });
  expect(await load("/aware.mjs")).toEqual({ default: "HTTP_STATUS" });
  expect(
    await session.ask(`import("${origin.url}/lazy.mjs").then((lib) => report(lib.load()))`),
  ).toMatchObject({ error: { code: "HTTP_STATUS" } });
});

test("a syntax error comes before the denial of an import", async () => {
  const { load, project, origin } = await serving({ "/a.mjs": 'if (true) import v from "./missing.mjs";' });
  expect(await load("/a.mjs")).toMatchObject({
    thrown: { name: "SyntaxError", message: expect.stringContaining("/a.mjs") },
  });
  project.write("app.mjs", `import * as a from "${origin.url}/a.mjs"; console.log("ran");`);
  expect(await project.extmod("run app.mjs")).toMatchObject({
    status: 1,
    stdout: "",
    stderr: expect.stringContaining("SyntaxError"),
  });
});

test("text and bytes are imported from anything, each as a module of its own, and run nothing", async () => {
  const hostile = '\ufeffglobalThis.ran = "é</script>`\\\\"; export default 1;';
  const { load, project, session, origin } = await serving({
    "/a.mjs": typed("text/javascript; charset=windows-1252", hostile),
    "/b.png": typed("image/png", Buffer.of(0, 255, 128)),
    "/lib.mjs": `import text from "./a.mjs" with { type: "text" }; import bytes from "./b.png" with { type: "bytes" };
      export default [text, bytes.constructor.name, [...bytes], (await import("./b.png", { with: { type: "bytes" } })).default === bytes];`,
  });
  const text = hostile.slice(1);
  expect(await load("/lib.mjs")).toEqual({ default: [text, "Uint8Array", [0, 255, 128], true] });
  expect(await load("/b.png", "text")).toEqual({ default: "\0\ufffd\ufffd" });
  expect(
    await session.ask(`api.extmod("${origin.url}/a.mjs", "text").then((m) => [m.default, typeof ran])`),
  ).toEqual([text, "undefined"]);
  expect(await load("/a.mjs")).toEqual({ default: 1 });
  expect(await load("/b.png")).toMatchObject({ error: { code: "UNSUPPORTED_TYPE" } });
  expect(await project.import(`${origin.url}/b.png`, { type: "bytes" })).toEqual({
    default: { 0: 0, 1: 255, 2: 128 },
  });
  expect(await project.codeOf(`${origin.url}/b.png`, { type: "bytes", flags: ["--strict"] })).toBe(
    "UNPINNED",
  );
});

test.for([undefined, { read: ["."], worker: true }])(
  "a library's own worker runs through the gate, with the permissions %j",
  async (permissions) => {
    const job =
      'import { parentPort, workerData } from "node:worker_threads"; parentPort.once("message", (n) => parentPort.postMessage([n * workerData, ...process.argv.slice(2)]));';
    const origin = await startOrigin({
      "/job.js": job,
      "/pool.mjs": `import { once } from "node:events"; import { Worker } from "node:worker_threads";
      const worker = new Worker(new URL("./job.js", import.meta.url), { workerData: 21, argv: ["own"] });
      worker.postMessage(2);
      export default await once(worker, "message").then(([answer]) => answer, (error) => error.code);`,
    });
    const [pool, jobUrl] = [`${origin.url}/pool.mjs`, `${origin.url}/job.js`];
    const project = createProject({ permissions });
    await project.ok(`policy pin ${pool}`);
    expect(await project.import(pool, { flags: ["--cached-only"] })).toEqual({ default: [42, "own"] });
    expect(project.records.find(({ url }) => url === jobUrl)).toMatchObject({
      decision: "allow",
      parent: pool,
      integrity: sri(job),
    });
    origin.routes["/job.js"] = `${job} // changed`;
    expect(await project.import(pool, { flags: ["--reload"] })).toEqual({ default: "INTEGRITY_MISMATCH" });
    project.editPolicy(({ policy }) => delete policy.resources[pool].dependencies["./job.js"]);
    expect(await project.import(pool)).toEqual({ default: "DEPENDENCY_DENIED" });
  },
);

test("older and newer ways to import work, or name the cause", async () => {
  const { load, origin, project } = await serving({
    "/d.json": '{ "named": 1 }',
    "/assert.mjs": `import d from "./d.json" assert { type: "json" }; export { default as e } from "./d.json"assert{type:"json"}
      export default [d, (await import("./d.json", { assert: { type: "json" } })).default, (await import("./d.json", {"assert":{type:"json"}})).default];`,
    "/named.mjs": 'import { named } from "./d.json" with { type: "json" };',
    "/m.wasm": typed("application/wasm", Buffer.from("0061736d01000000", "hex")),
    "/source.mjs": 'import source m from "./m.wasm";',
  });
  const d = { named: 1 };
  expect(await load("/assert.mjs")).toEqual({ default: [d, d, d], e: d });
  expect((await load("/named.mjs")).thrown).toMatchObject({
    name: "SyntaxError",
    message: expect.stringMatching(/does not provide an export named 'named'/),
  });
  expect((await load("/source.mjs")).error).toMatchObject({
    reason: expect.stringContaining("import source"),
    hint: expect.stringContaining('"bytes"'),
  });

  project.write("named.mjs", `import { named } from "${origin.url}/d.json" with { type: "json" };`);
  expect((await project.extmod("run named.mjs")).stderr).toContain(
    "does not provide an export named 'named'",
  );
  expect(project.denials).toHaveLength(1);
  project.write("source.mjs", `import source m from "${origin.url}/m.wasm";`);
  expect((await project.extmod("run source.mjs")).stderr).toContain(
    NODE_MAJOR >= 24 ? "extmod does not offer" : "SyntaxError",
  );
});

test("local files follow the import map's scopes and nulls, and a jsr: name gets its installed package or the fix", async () => {
  const origin = await startOrigin({ "/1.mjs": "export default 1;", "/2.mjs": "export default 2;" });
  const project = projectFor(
    origin,
    {
      "old/a.mjs": 'export { default } from "dep";',
      "look.mjs":
        'export default (() => { try { return import.meta.resolve("os"); } catch (error) { return error.code; } })();',
      "node_modules/@std/text/package.json": { version: "1.0.0", exports: { "./case": "./case.mjs" } },
      "node_modules/@std/text/case.mjs": "export default 'installed';",
    },
    {
      imports: { dep: `${origin.url}/2.mjs`, os: null, "text/": "jsr:@std/text@1/", path: "jsr:@std/path@1" },
      importScopes: { "./old/": { dep: `${origin.url}/1.mjs` } },
    },
  );
  const session = project.session();
  const values = [];
  for (const name of ["dep", "./old/a.mjs", "text/case", "./look.mjs"])
    values.push((await session.load(name)).default);
  expect(values).toEqual([2, 1, "installed", "DEPENDENCY_DENIED"]);
  expect((await session.load("os")).error.code).toBe("DEPENDENCY_DENIED");
  expect((await session.load("path")).error).toMatchObject({
    code: "DEPENDENCY_NOT_FOUND",
    hint: "npx jsr add @std/path@1",
  });
  project.write("app.mjs", 'import "os";');
  for (const command of ["run app.mjs", "validate app.mjs"]) {
    const { status, stdout, stderr } = await project.extmod(command);
    expect([status, stdout + stderr]).toEqual([1, expect.stringContaining('"os" in "imports" blocks')]);
  }
});

test("one file that imports a URL as code and as text gets both, or on Node 20 the fix", async () => {
  const both = (url, mark) =>
    `import code from "${url}"; import text from "${url}${mark}" with { type: "text" }; export default [code, text];`;
  const { load, session, project, origin } = await serving({
    "/a.mjs": "export default 1;",
    "/same.mjs": both("./a.mjs", ""),
    "/marked.mjs": both("./a.mjs", "#text"),
  });
  project.write("local.mjs", both(`${origin.url}/a.mjs`, ""));
  const right = { default: [1, "export default 1;"] };
  for (const result of [await load("/same.mjs"), await session.load("./local.mjs")])
    expect(result).toMatchObject(
      NODE_MAJOR > 20 ? right : { thrown: { message: expect.stringContaining("#text") } },
    );
  expect(await load("/marked.mjs")).toEqual(right);
});

test("a pinned library can start itself as its worker", async () => {
  const origin = await startOrigin({
    "/a.mjs": `import { once } from "node:events"; import { isMainThread, parentPort, Worker } from "node:worker_threads";
      export default isMainThread ? await once(new Worker(new URL(import.meta.url)), "message") : parentPort.postMessage(1);`,
  });
  const project = createProject();
  expect(await project.extmod(`policy pin ${origin.url}/a.mjs`)).toMatchObject({ status: 0, stderr: "" });
  expect(await project.import(`${origin.url}/a.mjs`)).toEqual({ default: [1] });
});
