// The everyday use of sandbox(). Its limits and guards are in test/sandbox.
import { expect, test } from "vitest";
import { redirect, startOrigin } from "../helpers/origin.mjs";
import { sandboxApp } from "../helpers/sandbox.mjs";

test("a plugin is called with copies, calls the host, and leaves the app as it was", async () => {
  const { ask, project, origin } = await sandboxApp(
    { globals: ["Date"] },
    {
      "a.mjs": `import { rate } from "./rate.mjs";
        export const limit = 3;
        export async function price(order) {
          order.total *= rate;
          return { order, tier: await host.lookup(order.customer), now: typeof Date.now(), secret: typeof process };
        }
        export const failing = () => host.fail().catch(({ message, code, stack }) => ({ message, code, stack }));`,
      "rate.mjs": "export const rate = 0.5;",
    },
  );
  const got = await ask(`
    const host = { lookup: async (id) => new Map([[id, 1n]]), fail() { throw Object.assign(new Error("no such row"), { code: "E_ROW" }); } };
    const plugin = await sandbox("O/p/a.mjs", { host });
    const order = { customer: "c1", total: 10, at: new Date(5), bytes: Buffer.from("hi") };
    const { order: back, tier, ...rest } = await plugin.call("price", order);
    const seen = [order.total, back.total, back.at.getTime(), [...back.bytes], back.bytes.buffer.byteLength, String(tier.get("c1"))];
    const failures = [await outcome(() => plugin.call("limit")), await outcome(() => plugin.call("price", () => 1))];
    const failing = await plugin.call("failing");
    await plugin.close();
    return { seen, rest, failures, failing, exports: plugin.exports, closed: await outcome(() => plugin.call("price")),
      app: [Object.isFrozen(Array.prototype), typeof lockdown, typeof Compartment] };`);
  expect(got).toMatchObject({
    seen: [10, 5, 5, [104, 105], 2, "1"],
    rest: { now: "number", secret: "undefined" },
    failures: [
      {
        name: "TypeError",
        message: 'The module exports no function named "limit". It exports: failing, price.',
      },
      { name: "DataCloneError" },
    ],
    failing: { message: "no such row", code: "E_ROW", stack: "Error: no such row" },
    exports: ["failing", "limit", "price"],
    closed: { code: "SANDBOX_CLOSED" },
    app: [false, "undefined", "undefined"],
  });
  expect(project.records.filter(({ kind }) => kind === "module")).toMatchObject(
    ["a", "rate"].map((name) => ({
      url: `${origin.url}/p/${name}.mjs`,
      sandbox: { timeout: 1000, memoryMb: 128 },
    })),
  );
});

test("an error keeps its message, its code and the plugin's own lines, in TypeScript too", async () => {
  const { ask, origin } = await sandboxApp(true, {
    "a.ts": {
      headers: { "content-type": "text/typescript" },
      body: `type Order = {
        total: number };
        function check({ total }: Order): void {
          throw Object.assign(new RangeError("bad \\x1b[2Jtotal", { cause: new Error("below") }), { code: "E_TOTAL" });
        }
        export const price = (order: Order) => check(order);
        export const forge = () => { throw Object.assign(new Error("late"), { name: "ExtmodError", code: "SANDBOX_TIMEOUT" }); };
        export const odd = () => { throw "text"; };
        export const clock = () => Math.random();`,
    },
  });
  const [thrown, facts, forged, odd, clock] = await ask(`
    const plugin = await sandbox("O/p/a.ts");
    const caught = (name) => plugin.call(name, {}).catch((error) => error);
    const error = await caught("price");
    return [await outcome(() => plugin.call("price", {})), [error instanceof RangeError, error.cause.message],
      (await caught("forge")) instanceof ExtmodError, (await caught("odd")).message, await outcome(() => plugin.call("clock"))];`);
  expect(thrown).toMatchObject({ name: "RangeError", message: "bad \x1b[2Jtotal", code: "E_TOTAL" });
  const [first, ...frames] = thrown.stack.split("\n");
  expect(first).toBe("RangeError: bad \\u001b[2Jtotal");
  expect(frames.map((frame) => /http:.*?a\.ts:\d+/.exec(frame)?.[0])).toEqual(
    [4, 6].map((line) => `${origin.url}/p/a.ts:${line}`),
  );
  expect([facts, forged, odd]).toEqual([[true, "below"], false, "text"]);
  expect(clock).toMatchObject({
    code: "CAPABILITY_DENIED",
    message: expect.stringContaining('in the "sandbox" of'),
  });
});

test("its imports and requests go through the gate, and none of its denials ends the app", async () => {
  const api = await startOrigin({
    "/v1/rate": async (request) => ({
      body: `${request.method} ${request.headers["x-a"]} ${await new Response(request).text()}`,
    }),
    "/v1/away": redirect("/private"),
    "/v1/huge": { body: Buffer.alloc(9 << 20) },
    "/private": "secret",
  });
  const { ask, project, origin } = await sandboxApp(
    { fetch: [`${api.url}/v1/`, "O/p/"], timeout: 30_000 },
    {
      "a.mjs": `export const get = async (url, init) => (await (await fetch(url, init)).text()).slice(0, 100);
        export const load = async (name) => Object.keys(await import(name));
        export const asset = () => fetch("O/p/x.wasm");`,
      "lazy.mjs": "export const lazy = 1;",
      "x.wasm": "changed",
    },
    {
      entry: { dependencies: { "./": true, "node:path": true, react: true } },
      policy: { onerror: "exit", resources: { "O/p/x.wasm": { deny: true } } },
    },
  );
  const got = await ask(`
    const plugin = await sandbox("O/p/a.mjs");
    const all = [["get", "${api.url}/v1/rate", { method: "POST", headers: { "x-a": "1" }, body: "order" }],
      ["get", "${api.url}/v1/away"], ["get", "${api.url}/v1/huge"], ["asset"],
      ["load", "./lazy.mjs"], ["load", "node:path"], ["load", "node:fs"], ["load", "react"], ["load", "${api.url}/v1/rate"]];
    const results = [];
    for (const call of all) results.push(await outcome(() => plugin.call(...call)));
    return results.map(({ value, code }) => code ?? value);`);
  expect(got).toEqual([
    ...["POST 1 order", "CAPABILITY_DENIED", "LIMIT_EXCEEDED", "NOT_ALLOWED"],
    ...[
      ["lazy"],
      expect.arrayContaining(["join"]),
      "DEPENDENCY_DENIED",
      "DEPENDENCY_DENIED",
      "DEPENDENCY_DENIED",
    ],
  ]);
  expect(api.requests.map(({ url }) => url)).toEqual(["/v1/rate", "/v1/away", "/v1/huge"]);
  const logged = project.records.map(({ decision, kind, url }) => `${decision} ${kind} ${url}`);
  expect(logged).toEqual(
    expect.arrayContaining([
      `allow fetch ${api.url}/v1/rate`,
      `deny fetch ${api.url}/private`,
      `allow module ${origin.url}/p/lazy.mjs`,
    ]),
  );
});

test("only sandbox() loads such a module, it loads no other, and bad options are named", async () => {
  const { ask, session, fill } = await sandboxApp(
    true,
    { "a.mjs": "globalThis.ran = true;" },
    { scopes: { open: {} } },
  );
  expect((await session.load(fill("O/p/a.mjs"))).error).toMatchObject({
    code: "CAPABILITY_DENIED",
    hint: expect.stringContaining("sandbox("),
  });
  const got = await ask(`
    const options = [{ timeout: 0 }, { memoryMb: "64" }, { host: { rates: {} } }, { accept: true }, { signal: AbortSignal.abort() }];
    return Promise.all([outcome(() => api.live("O/p/a.mjs")), outcome(() => sandbox("O/open/a.mjs")),
      ...options.map((each) => outcome(() => sandbox("O/p/a.mjs", each))), globalThis.ran]);`);
  expect(got).toMatchObject([
    { code: "CAPABILITY_DENIED" },
    { code: "CAPABILITY_DENIED", message: expect.stringContaining('Add "sandbox": true') },
    ...["timeout", "memoryMb", "host.rates", "accept"].map((name) => ({
      message: expect.stringContaining(`"${name}" must be`),
    })),
    { name: "AbortError" },
    null,
  ]);
});
