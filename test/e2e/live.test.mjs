import { describe, expect, test } from "vitest";
import { live, startOrigin } from "../helpers/origin.mjs";
import { eventually } from "../helpers/process.mjs";
import { createProject, projectFor } from "../helpers/project.mjs";

/** A module that counts how often it has been evaluated. */
const counted = (name, value) =>
  `globalThis.${name} = (globalThis.${name} ?? 0) + 1; export default ${value};`;
const httpDate = (offsetSeconds) => new Date(Date.now() + offsetSeconds * 1000).toUTCString();

describe("HTTP caching", () => {
  test.for([
    ["max-age", { "cache-control": "max-age=3600" }, 1],
    ["immutable", { "cache-control": "public, max-age=3600, immutable" }, 1],
    ["a future Expires", { expires: httpDate(3600) }, 1],
    ["no caching headers", {}, 1],
    ["an Age past max-age", { "cache-control": "max-age=3600", age: "3700" }, 3],
    ["a past Expires", { expires: httpDate(-3600) }, 3],
    ["no-cache", { "cache-control": "no-cache, max-age=3600" }, 3],
    ["no-store", { "cache-control": "no-store" }, 3],
    ["an ETag alone", { etag: '"1"' }, 3],
  ])("%s decides whether a second import and a restart ask again", async ([, headers, requests]) => {
    const origin = await startOrigin({ "/a.mjs": { body: counted("runs", 1), headers } });
    const project = projectFor(origin);
    const session = project.session();
    await session.load(`${origin.url}/a.mjs`);
    await session.load(`${origin.url}/a.mjs`);
    expect(await session.ask("runs")).toBe(1);
    expect(project.records).toHaveLength(requests === 1 ? 1 : 2);
    await project.import(`${origin.url}/a.mjs`);
    expect(origin.requests.map(({ method }) => method)).toEqual(Array(requests).fill("GET"));
    expect(project.files(".extmod/store").length > 0).toBe(headers["cache-control"] !== "no-store");
  });

  test("when max-age runs out, one conditional GET follows, and its 304 renews it", async () => {
    const lastModified = httpDate(-9000);
    const origin = await startOrigin({
      "/a.mjs": {
        body: "export default 1;",
        headers: { etag: '"1"', "last-modified": lastModified, "cache-control": "max-age=1" },
      },
    });
    const project = projectFor(origin);
    const session = project.session();
    await session.load(`${origin.url}/a.mjs`);
    origin.routes["/a.mjs"].headers["cache-control"] = "max-age=3600";
    await eventually(async () =>
      expect((await session.load(`${origin.url}/a.mjs`)) && origin.requests).toHaveLength(2),
    );
    await session.load(`${origin.url}/a.mjs`);
    expect(origin.requests).toMatchObject([
      { status: 200 },
      { status: 304, headers: { "if-none-match": '"1"', "if-modified-since": lastModified } },
    ]);
    expect(project.records.map(({ source }) => source)).toEqual(["network", "revalidated"]);
  });

  test("stale-while-revalidate answers at once, and the new version comes next", async () => {
    const window = "max-age=0, stale-while-revalidate=3600";
    const origin = await startOrigin({ "/a.mjs": live("export default 1;", window) });
    const session = projectFor(origin).session();
    await session.load(`${origin.url}/a.mjs`);
    let release;
    const held = new Promise((resolve) => (release = resolve));
    origin.routes["/a.mjs"] = () => held;
    expect(await session.load(`${origin.url}/a.mjs`)).toEqual({ default: 1 });
    release(live("export default 2;", window));
    await eventually(async () => expect(await session.load(`${origin.url}/a.mjs`)).toEqual({ default: 2 }));
  });

  test("a short program finishes its background revalidation, and one that fails ends the window", async () => {
    const window = "max-age=0, stale-while-revalidate=3600";
    const origin = await startOrigin({ "/a.mjs": live("export default 1;", window) });
    const project = projectFor(origin);
    await project.import(`${origin.url}/a.mjs`);
    origin.routes["/a.mjs"] = live("export default 2;", window);
    await eventually(async () => expect(await project.import(`${origin.url}/a.mjs`)).toEqual({ default: 2 }));
    origin.routes["/a.mjs"] = live("import 'https://denied.example.com/a.mjs';", window);
    await eventually(async () => expect(await project.codeOf(`${origin.url}/a.mjs`)).toBe("NOT_ALLOWED"));
  });

  test("imports at the same time share one request and one record", async () => {
    const origin = await startOrigin({
      "/a.mjs": () => new Promise((resolve) => setTimeout(resolve, 500, live(counted("runs", 1)))),
    });
    const project = projectFor(origin);
    const session = project.session();
    for (const requests of [1, 2]) {
      expect(
        await session.ask(
          `Promise.all(Array.from({ length: 20 }, () => import("${origin.url}/a.mjs"))).then((all) => [new Set(all).size, runs])`,
        ),
      ).toEqual([1, 1]);
      expect([origin.requests.length, project.records.length]).toEqual([requests, requests]);
    }
  });
});

describe("versions", () => {
  test("a changed leaf refreshes its importers, through a cycle too, and nothing else", async () => {
    const origin = await startOrigin({
      "/a.mjs": live(`import "./other.mjs"; import { leaf } from "./b.mjs"; ${counted("a", "leaf")}`),
      "/b.mjs": live(`import "./a.mjs"; export { default as leaf } from "./leaf.mjs"; ${counted("b", 0)}`),
      "/other.mjs": live(counted("other", 0)),
      "/leaf.mjs": live(counted("leaf", 1)),
    });
    const session = projectFor(origin).session();
    const state = async () => [
      (await session.load(`${origin.url}/a.mjs`)).default,
      await session.ask("[a, b, leaf, other]"),
    ];
    expect(await state()).toEqual([1, [1, 1, 1, 1]]);
    expect(await state()).toEqual([1, [1, 1, 1, 1]]);
    origin.routes["/leaf.mjs"] = live(counted("leaf", 2));
    expect(await state()).toEqual([2, [2, 2, 2, 1]]);
    origin.routes["/leaf.mjs"] = live(counted("leaf", 1));
    expect(await state()).toEqual([1, [2, 2, 2, 1]]);
  });

  test("a fresh importer follows a dependency that another import found changed", async () => {
    const origin = await startOrigin({
      "/a.mjs": live("export { default } from './b.mjs';", "max-age=3600"),
      "/b.mjs": live("export default 1;"),
    });
    const session = projectFor(origin).session();
    await session.load(`${origin.url}/a.mjs`);
    origin.routes["/b.mjs"] = live("export default 2;");
    expect(await session.load(`${origin.url}/a.mjs`)).toEqual({ default: 2 });
    expect(origin.paths()).toEqual(["/a.mjs", "/b.mjs", "/b.mjs"]);
  });

  test("import() of what a module also imports statically gets the newer version", async () => {
    const origin = await startOrigin({
      "/a.mjs":
        "import first from './b.mjs'; export const both = async () => [first, (await import('./b.mjs')).default];",
      "/b.mjs": live("export default 1;"),
    });
    const local = `import first from "${origin.url}/b.mjs"; export const both = async () => [first, (await import("${origin.url}/b.mjs")).default];`;
    const session = projectFor(origin, { "local.mjs": local }).session();
    await session.ask(
      `Promise.all([import("${origin.url}/a.mjs"), import("./local.mjs")]).then((all) => void (globalThis.all = all))`,
    );
    origin.routes["/b.mjs"] = live("export default 2;");
    expect(await session.ask("Promise.all(all.map(({ both }) => both()))")).toEqual([
      [1, 2],
      [1, 2],
    ]);
  });

  test("a version that fails the gate is an error, never a silent fall-back", async () => {
    const origin = await startOrigin({ "/a.mjs": live("export default 1;") });
    const session = createProject({ scopes: { [origin.url]: { dependencies: false } } }).session();
    await session.load(`${origin.url}/a.mjs`);
    origin.routes["/a.mjs"] = live("import 'node:child_process'; export default 2;");
    for (const _ of [1, 2])
      expect((await session.load(`${origin.url}/a.mjs`)).error.code).toBe("DEPENDENCY_DENIED");
    origin.routes["/a.mjs"] = live("export default 3;");
    expect(await session.load(`${origin.url}/a.mjs`)).toEqual({ default: 3 });
  });

  test("too many versions give a warning, and then the hard limit", async () => {
    let version = 0;
    const origin = await startOrigin({ "/a.mjs": () => live(`export default ${++version};`) });
    const session = projectFor(origin, {}, { limits: { versionsWarning: 2, versions: 3 } }).session();
    for (const expected of [1, 2, 3])
      expect(await session.load(`${origin.url}/a.mjs`)).toEqual({ default: expected });
    expect((await session.load(`${origin.url}/a.mjs`)).error.code).toBe("LIMIT_EXCEEDED");
    expect((await session.end()).stderr).toContain("3 versions of");
  });
});

describe("the event loop", () => {
  test.for([
    ["import()", "import(url)"],
    ["extmod()", "extmod(url)"],
    ["import() in a remote module", 'import(base + "/outer.mjs").then(({ load }) => load())'],
    [
      "import() of a local file with a static remote import",
      'writeFile("local.mjs", "export * from " + JSON.stringify(url)).then(() => writeFile("via.mjs", "export * from \'./local.mjs\';")).then(() => import("./via.mjs"))',
    ],
  ])("%s from an origin in the same process does not deadlock", async ([, expression]) => {
    const app = `import { once } from "node:events"; import { writeFile } from "node:fs/promises"; import { createServer } from "node:http"; import { extmod } from "extmod";
      const server = createServer((request, response) => setTimeout(() => response.end(request.url === "/outer.mjs" ? "export const load = () => import('./a.mjs');" : "export const ok = true;"), 50));
      await once(server.listen(Number(process.argv[2]), "127.0.0.1"), "listening");
      const base = "http://127.0.0.1:" + process.argv[2];
      const url = base + "/a.mjs";
      console.log((await ${expression}).ok);
      server.close().closeAllConnections();`;
    const origin = await startOrigin();
    await origin.stop();
    expect(
      await projectFor(origin, { "app.mjs": app }).ok(
        `run --resolverTimeoutMs 10000 app.mjs ${origin.host.split(":")[1]}`,
      ),
    ).toBe("true\n");
  });
});

describe("watch", () => {
  test("yields each new version and each new error once, and ends on its signal", async () => {
    const origin = await startOrigin({ "/a.mjs": "export default 1;" });
    const app = `import { watch } from "extmod"; const stop = new AbortController();
      for await (const module of watch("${origin.url}/a.mjs", { interval: 10, signal: stop.signal })) {
        console.log(module.default ?? module.__EXTMOD_ERROR.code);
        if (module.default === 3) stop.abort();
      }
      console.log("ended");`;
    const running = projectFor(origin, { "app.mjs": app }).start("run app.mjs");
    for (const [seen, next] of [
      [/1\n/, "export default 2;"],
      [/2\n/, { status: 404 }],
      [/HTTP_STATUS/, "export default 3;"],
    ]) {
      await running.until(seen);
      const requests = origin.requests.length;
      await eventually(() => expect(origin.requests.length).toBeGreaterThan(requests + 2));
      origin.routes["/a.mjs"] = next;
    }
    expect(await running.done).toMatchObject({ status: 0, stdout: "1\n2\nHTTP_STATUS\n3\nended\n" });
  });

  test("sends no request while the module is fresh, and a signal cuts its wait short", async () => {
    const origin = await startOrigin({ "/a.json": live("[1]", "max-age=3600") });
    const loop = (interval) => `(async () => { const all = []; const stop = new AbortController();
      for await (const module of api.watch("${origin.url}/a.json", { type: "json", interval: ${interval}, signal: stop.signal })) { all.push(module.default); setTimeout(() => stop.abort(), 200); }
      return all; })()`;
    const session = projectFor(origin).session();
    for (const interval of [1, 1e9]) expect(await session.ask(loop(interval))).toEqual([[1]]);
    expect(origin.requests).toHaveLength(1);
    expect((await session.end()).status).toBe(0);
  });
});
