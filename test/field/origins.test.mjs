// How origins misbehave.

import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { live, redirect, sri, startOrigin, typed } from "../helpers/origin.mjs";
import { createProject, OPEN, projectFor } from "../helpers/project.mjs";

const BODY = "export const ok = true;";

test("a redirect moves the base of relative imports, and the alias and the target are one instance", async () => {
  const cdn = await startOrigin({
    "/v2/a.mjs":
      "import x from './x.mjs'; import y from '/y.mjs'; globalThis.runs = (globalThis.runs ?? 0) + 1; export default [x, y, import.meta.url];",
    "/v2/x.mjs": "export default 'x';",
    "/y.mjs": "export default 'y';",
  });
  const origin = await startOrigin({
    "/latest": redirect("/hop/a.mjs"),
    "/hop/a.mjs": redirect(`${cdn.url}/v2/a.mjs`, 301),
  });
  const session = projectFor(origin, {}, { scopes: { [cdn.url]: OPEN } }).session();
  expect(await session.load(`${origin.url}/latest`)).toEqual({ default: ["x", "y", `${cdn.url}/v2/a.mjs`] });
  expect(
    await session.ask(
      `Promise.all([import("${origin.url}/latest"), import("${cdn.url}/v2/a.mjs")]).then(([a, b]) => [a === b, runs])`,
    ),
  ).toEqual([true, 1]);
});

test("the query is sent and keys the module, and the fragment stays in import.meta.url", async () => {
  const origin = await startOrigin({ "/a.mjs": ({ url }) => `export default ["${url}", import.meta.url];` });
  const session = projectFor(origin).session();
  for (const [suffix, sent] of [
    ["?v=1", "?v=1"],
    ["?v=2", "?v=2"],
    ["?v=1#part", "?v=1"],
  ]) {
    expect(await session.load(`${origin.url}/a.mjs${suffix}`)).toEqual({
      default: [`/a.mjs${sent}`, `${origin.url}/a.mjs${suffix}`],
    });
  }
  expect(origin.paths()).toEqual(["/a.mjs?v=1", "/a.mjs?v=2"]);
});

test("Content-Type decides for a URL with no extension, and still does once it is pinned", async () => {
  const origin = await startOrigin({
    "/js": typed(
      "Application/JavaScript; Charset=UTF-8",
      "export { default as n } from './ts'; export { default as data } from './json' with { type: 'json' };",
    ),
    "/ts": typed("application/x-typescript;x=y", "export default 1 as number;"),
    "/json": typed("APPLICATION/JSON", "[2]"),
  });
  const project = projectFor(origin);
  expect(await project.import(`${origin.url}/js`)).toEqual({ n: 1, data: [2] });
  await project.ok(`policy pin ${origin.url}/js`);
  await origin.stop();
  expect(await project.import(`${origin.url}/js`)).toEqual({ n: 1, data: [2] });
});

test("a type that says nothing leaves it to the extension, and video/mp2t is TypeScript", async () => {
  const typescript = "export const ok: boolean = true;";
  const routes = {
    "/a.ts": typed("text/plain", typescript),
    "/b.mjs": typed("application/octet-stream", BODY),
    "/c": typed(undefined, BODY),
    "/d.ts": typed("video/mp2t", typescript),
    "/e": typed("video/mp2t", typescript),
  };
  const origin = await startOrigin({ ...routes, "/f.json": typed("text/plain", "1") });
  const session = projectFor(origin).session();
  for (const path of Object.keys(routes))
    expect(await session.load(origin.url + path), path).toEqual({ ok: true });
  expect(await session.load(`${origin.url}/f.json`, "json")).toEqual({ default: 1 });
});

test("an HTML login page is UNSUPPORTED_TYPE, with the type and the final URL", async () => {
  const origin = await startOrigin({
    "/a.mjs": redirect("/login"),
    "/login": typed("text/html; charset=utf-8", "<!doctype html>"),
  });
  const { error } = await projectFor(origin).import(`${origin.url}/a.mjs`);
  expect(error).toMatchObject({
    code: "UNSUPPORTED_TYPE",
    reason: expect.stringContaining(`${origin.url}/login answered with text/html`),
  });
});

test.for([
  ["a UTF-8 BOM", Buffer.from('\ufeffexport default "é€";'), "text/javascript", "é€"],
  ["a UTF-16 BOM", Buffer.from('\ufeffexport default "é€";', "utf16le"), "text/javascript", "é€"],
  [
    "declared UTF-16",
    Buffer.from('export default "é€";', "utf16le").swap16(),
    "text/javascript; charset=utf-16be",
    "é€",
  ],
  [
    "declared windows-1252",
    Buffer.from('export default "\xe9\x80";', "latin1"),
    'text/javascript; charset="windows-1252"',
    "é€",
  ],
  ["a stray invalid byte", Buffer.from('export default "a\xff";', "latin1"), "text/javascript", "a\ufffd"],
])("%s is decoded, and hashed as sent", async ([, body, type, value]) => {
  const origin = await startOrigin({ "/a.mjs": typed(type, body) });
  const project = createProject();
  await project.ok(`policy pin ${origin.url}/a.mjs`);
  expect(project.policy.policy.resources[`${origin.url}/a.mjs`].integrity).toBe(sri(body));
  expect(await project.import(`${origin.url}/a.mjs`)).toEqual({ default: value });
  expect(await projectFor(origin).import(`${origin.url}/a.mjs`)).toEqual({ default: value });
});

test("a hash covers the body after decompression, and a wrong label is named", async () => {
  const encoded = (encoding, body) => ({ body, headers: { "content-encoding": encoding } });
  const good = {
    "/gzip": encoded("GZIP", gzipSync(BODY)),
    "/deflate": encoded("deflate", deflateSync(BODY)),
    "/raw": encoded("deflate", deflateRawSync(BODY)),
    "/br": encoded("br", brotliCompressSync(BODY)),
  };
  const origin = await startOrigin({
    ...good,
    "/plain": encoded("gzip", BODY),
    "/unknown": encoded("lzma", BODY),
    "/unlabelled": gzipSync(BODY),
  });
  const resources = Object.fromEntries(
    Object.keys(good).map((path) => [origin.url + path, { integrity: sri(BODY) }]),
  );
  const session = projectFor(origin, {}, { resources }).session(["--reload"]);
  for (const path of Object.keys(good))
    expect(await session.load(origin.url + path), path).toEqual({ ok: true });
  for (const [path, name] of [
    ["/plain", "gzip"],
    ["/unknown", "lzma"],
    ["/unlabelled", "gzip"],
  ])
    expect((await session.load(origin.url + path)).error.reason).toContain(name);
});

test("a presigned redirect keeps its attributes, stays out of logs, pins and the store, and can be pinned", async () => {
  let signatures = 0;
  const bucket = await startOrigin({ "/blob": typed("application/json", '{"on":true}') });
  const origin = await startOrigin({
    "/flags.json": () =>
      redirect(`${bucket.url}/blob?X-Amz-Expires=60&X-Amz-Signature=s3cr3t${++signatures}`),
  });
  const project = projectFor(origin, {}, { scopes: { [bucket.url]: { integrity: true } } });
  const url = `${origin.url}/flags.json`;
  const load = (...flags) => project.import(url, { type: "json", flags });
  expect(await load("--lock", "-ll", "debug")).toEqual({ default: { on: true } });
  expect(project.stderr).not.toContain("s3cr3t");
  await project.ok(`policy pin ${url}`);
  expect(project.policy.policy.resources).toEqual({
    [url]: { integrity: sri('{"on":true}'), dependencies: {} },
  });
  for (const file of [...project.files(".extmod"), ".extmod.json", "deno.lock"])
    expect(project.read(file), file).not.toContain("s3cr3t");
  expect(await load("--clear-cache")).toEqual({ default: { on: true } });
  bucket.routes["/blob"] = typed("application/json", '{"on":false}');
  expect((await load("--reload")).error.code).toBe("INTEGRITY_MISMATCH");
});

test("a date does not validate another object behind a presigned URL", async () => {
  const object = ({ url, headers }) =>
    headers["if-modified-since"]
      ? { status: 304 }
      : {
          body: `export default ${/v=(\d)/.exec(url)[1]};`,
          headers: { "last-modified": new Date(0).toUTCString() },
        };
  const origin = await startOrigin({ "/object": object });
  const session = projectFor(origin).session();
  for (const version of [2, 1]) {
    origin.routes["/a.mjs"] = redirect(`/object?v=${version}&signature=x`);
    expect(await session.load(`${origin.url}/a.mjs`)).toEqual({ default: version });
  }
});

test("a 5xx, a 429 and a reset are tried again, a bounded number of times", async () => {
  const failingOnce = (failure) => {
    let tries = 0;
    return (request) => (tries++ > 0 ? BODY : failure(request));
  };
  const times = [];
  const origin = await startOrigin({
    "/503": failingOnce(() => ({ status: 503 })),
    "/reset": failingOnce((request) => void request.socket.destroy()),
    "/429": () =>
      times.push(Date.now()) > 1 && Date.now() - times[0] >= 950
        ? BODY
        : { status: 429, headers: { "retry-after": "1" } },
    "/always": { status: 500 },
    "/tomorrow": { status: 503, headers: { "retry-after": "86400" } },
  });
  const session = projectFor(origin).session();
  for (const path of ["/503", "/reset", "/429"])
    expect(await session.load(origin.url + path), path).toEqual({ ok: true });
  for (const [path, status] of [
    ["/always", 500],
    ["/tomorrow", 503],
    ["/404", 404],
  ])
    expect((await session.load(origin.url + path)).error.status).toBe(status);
  expect(origin.paths()).toEqual([
    "/503",
    "/503",
    "/reset",
    "/reset",
    "/429",
    "/429",
    "/always",
    "/always",
    "/always",
    "/tomorrow",
    "/404",
  ]);
});

test("a 404 that becomes a 200 loads at the next import()", async () => {
  const origin = await startOrigin();
  const session = projectFor(origin).session();
  expect((await session.load(`${origin.url}/a.mjs`)).error.status).toBe(404);
  origin.routes["/a.mjs"] = BODY;
  expect(await session.load(`${origin.url}/a.mjs`)).toEqual({ ok: true });
});

test("one fixed User-Agent asks for a Node build, and can be configured", async () => {
  const origin = await startOrigin({
    "*": ({ headers }) => `export default ${JSON.stringify(headers["user-agent"])};`,
  });
  expect(await projectFor(origin).import(`${origin.url}/a`)).toEqual({ default: "Node.js/20 extmod" });
  expect(
    await projectFor(origin, {}, { network: { userAgent: "Deno/2" } }).import(`${origin.url}/a`),
  ).toEqual({ default: "Deno/2" });
});

test("changed bytes under a versioned URL show both hashes and the command for that URL", async () => {
  const origin = await startOrigin({ "/lib@1.0.0/a.mjs": "changed" });
  const url = `${origin.url}/lib@1.0.0/a.mjs`;
  const { error } = await createProject({ resources: { [url]: { integrity: sri(BODY) } } }).import(url);
  expect(error).toMatchObject({
    reason: expect.stringContaining(`expected ${sri(BODY)}, found ${sri("changed")}`),
    hint: `extmod policy update ${url}`,
  });
});

test("with the origin down, a warm store starts, redirects included, and the log says stale", async () => {
  const origin = await startOrigin({
    "/latest": redirect("/a.mjs"),
    "/a.mjs": live("export { ok } from './b.mjs';"),
    "/b.mjs": live(BODY),
  });
  const project = projectFor(origin);
  await project.import(`${origin.url}/latest`);
  await origin.stop();
  expect(await project.import(`${origin.url}/latest`)).toEqual({ ok: true });
  expect(project.records.filter(({ kind }) => kind === "module").map(({ source }) => source)).toEqual([
    "network",
    "network",
    "stale",
    "stale",
  ]);
});

test.for([
  [503, "no-cache", true],
  [401, "no-cache", false],
  [403, "no-cache", false],
  [404, "no-cache", false],
  [410, "no-cache", false],
  [503, "max-age=0, must-revalidate", false],
])("after a %i, under %s, falling back is %s", async ([status, cacheControl, fallsBack]) => {
  const origin = await startOrigin({ "/a.mjs": live(BODY, cacheControl) });
  const project = projectFor(origin, {}, { network: { retries: 0 } });
  const session = project.session();
  const url = `${origin.url}/a.mjs`;
  await session.load(url);
  origin.routes["/a.mjs"] = { status };
  expect(await session.load(url)).toMatchObject(fallsBack ? { ok: true } : { error: { status } });
  // A module that was withdrawn does not come back when its origin goes down.
  await origin.stop();
  for (const result of [await session.load(url), await project.import(url)])
    expect(result).toMatchObject(fallsBack ? { ok: true } : { error: { code: "NETWORK" } });
});

test("a 304 for the entry does not hide a changed dependency", async () => {
  const origin = await startOrigin({
    "/a.mjs": live("import b from './b.mjs'; export default b * 10;"),
    "/b.mjs": live("export default 1;"),
  });
  const project = projectFor(origin);
  const session = project.session();
  await session.load(`${origin.url}/a.mjs`);
  origin.routes["/b.mjs"] = live("export default 2;");
  expect(await session.load(`${origin.url}/a.mjs`)).toEqual({ default: 20 });
  origin.routes["/b.mjs"] = live("export default 3;");
  expect(await project.import(`${origin.url}/a.mjs`)).toEqual({ default: 30 });
  expect(origin.requests.filter(({ url }) => url === "/a.mjs").map(({ status }) => status)).toEqual([
    200, 304, 304,
  ]);
});

test("a new ETag with the same body evaluates nothing again", async () => {
  let etags = 0;
  const origin = await startOrigin({
    "/a.mjs": () => ({ body: "export default Math.random();", headers: { etag: `"${++etags}"` } }),
  });
  const session = projectFor(origin).session();
  expect(await session.load(`${origin.url}/a.mjs`)).toEqual(await session.load(`${origin.url}/a.mjs`));
  expect(etags).toBe(2);
});
