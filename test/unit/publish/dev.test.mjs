import { once } from "node:events";
import { request } from "node:http";
import { text } from "node:stream/consumers";
import { expect, onTestFinished, test } from "vitest";
import { listen } from "../../../src/cli/listen.ts";
import { DevServer } from "../../../src/publish/dev/server.ts";
import { watchBuilds } from "../../../src/publish/dev/watch.ts";
import { createLab } from "../../helpers/lab.mjs";
import { eventually } from "../../helpers/process.mjs";
import { passTime } from "../../helpers/release-lab.mjs";
import { WIDGET } from "../../helpers/widget.mjs";

/** Serves the lab's `widget`. `change` edits files, and gives the next build or the text of its errors. */
async function serving(files) {
  const lab = createLab({}, {}, files);
  const server = new DevServer();
  const url = await listen(server.http, "127.0.0.1", 0);
  const results = [];
  const stop = await watchBuilds(
    { folder: lab.path("widget"), mode: "development", shared: [], warn: () => undefined },
    url,
    {
      built(build) {
        server.serve(build);
        results.push(build);
      },
      failed: (message) => results.push(message),
    },
  );
  onTestFinished(() => {
    stop();
    server.http.close();
  });
  const get = async (path, options) => {
    const [response] = await once(request(url, { path, agent: false, ...options }).end(), "response");
    return { status: response.statusCode, headers: response.headers, body: await text(response) };
  };
  const change = async (edit) => {
    const before = results.length;
    edit();
    await eventually(() => expect(results.length).toBeGreaterThan(before));
    return results.at(-1);
  };
  const pathOf = (pattern) =>
    new URL(results.at(-1).files.find((file) => pattern.test(file.url)).url).pathname;
  return { lab, get, change, pathOf, results };
}

test("the build is served with types and ETags, to loopback names, and nothing else is", async () => {
  const { get, pathOf } = await serving({
    ...WIDGET,
    "widget/mode.js": "export const mode = process.env.NODE_ENV;",
  });
  const paths = ["/cart.js", "/parts/badge.tsx?v=1", pathOf(/css$/), pathOf(/png$/), pathOf(/woff2$/)];
  const types = await Promise.all(
    paths.map(async (path) => (await get(path)).headers["content-type"].split(";")[0]),
  );
  expect(types).toEqual(["text/javascript", "text/javascript", "text/css", "image/png", "font/woff2"]);
  const { headers, body } = await get("/mode.js");
  expect([headers["cache-control"], body]).toEqual([
    "no-cache",
    expect.stringContaining('var mode = "development"'),
  ]);
  const statusOf = async (...args) => (await get(...args)).status;
  expect(await statusOf("/mode.js", { headers: { "if-none-match": headers.etag } })).toBe(304);
  expect(await statusOf("/cart.js", { headers: { "if-none-match": headers.etag } })).toBe(200);
  expect(await statusOf("/cart.js", { headers: { host: "localhost:1" } })).toBe(200);
  expect(await statusOf("/cart.js", { headers: { host: "shop.example.com" } })).toBe(403);
  expect(await statusOf("/cart.js", { method: "POST" })).toBe(405);
  for (const path of ["/", "/store.ts", "/notes.md", "/../package.json", "/%"])
    expect(await statusOf(path)).toBe(404);
});

test("changes are noticed, a failed build changes nothing, and old chunks stay for a while", async () => {
  const { lab, get, change, pathOf, results } = await serving({
    "widget/a.js": 'export const lazy = () => import("../common/lazy");',
    "common/lazy.js": "export const = ;",
  });
  expect([results, (await get("/a.js")).status]).toEqual([[expect.stringContaining("lazy.js:1")], 503]);
  await change(() => lab.write("common/lazy.js", "export default 1;"));
  const first = pathOf(/lazy-/);
  await change(() => lab.write("common/lazy.js", "export default 2;"));
  const second = pathOf(/lazy-/);
  expect([(await get(first)).body, (await get(second)).body]).toEqual([
    expect.stringContaining("= 1"),
    expect.stringContaining("= 2"),
  ]);

  expect(await change(() => lab.write("widget/b.js", 'import "./c";'))).toContain('"./c" leads to no file');
  expect((await get("/a.js")).body).toContain(second);
  await change(() => lab.write("widget/c.js", ""));
  expect((await get("/b.js")).status).toBe(200);
  await change(() => lab.remove("widget/b.js"));
  expect((await get("/b.js")).status).toBe(404);

  passTime(6 * 60_000);
  expect([(await get(first)).status, (await get(second)).status]).toEqual([404, 200]);
});
