import { describe, expect, test } from "vitest";
import { CHECKED_BUILTINS, CHECKED_GLOBALS } from "../../../src/core/policy/isolation/powers.js";
import { explore } from "../../helpers/explorer.mjs";
import { isolatedProject, OUTCOME } from "../../helpers/isolated.mjs";
import { redirect, startOrigin } from "../../helpers/origin.mjs";

const ENV = { env: { SHOP_SECRET: "hunter2", MODE: "test" } };
const denied = (message) =>
  expect.objectContaining({ code: "CAPABILITY_DENIED", message: expect.stringMatching(message) });

/** A module whose default export runs each of `tries`, and gives the outcomes by name. */
const trying = (tries, lead = "") => `${lead}\n${OUTCOME}
  export default async (given) => ({ ${Object.entries(tries).map(([name, code]) => `"${name}": await outcome(async () => ${code})`)} });`;

describe("with no grant", () => {
  test("a module has no way to the environment, the network, the clock or Node", async () => {
    const { run, origin, project } = await isolatedProject(
      { guest: { isolate: true } },
      {
        "m.js": trying({
          types:
            "[typeof process, typeof fetch, typeof require, typeof Buffer, typeof setTimeout, typeof console, typeof Compartment, typeof globalThis.process]",
          runtime:
            'Object.getOwnPropertySymbols(globalThis).map(String).filter((name) => name.includes("extmod"))',
          evaluated:
            '[Function("return typeof process")(), (0, eval)("typeof process"), Function("return this")()]',
          env: "process.env.SHOP_SECRET",
          fetch: 'fetch("O/api/x")',
          clock: "Date.now()",
          today: "new Date()",
          random: "Math.random()",
          url: 'new URL("http://a/")',
          lent: 'atob("")',
          buffer: "Buffer.allocUnsafe(9)",
          builtin: 'import("node:fs")',
          ticket: 'import("extmod:admitted/" + encodeURIComponent(JSON.stringify({ specifier: "node:fs" })))',
          inline: 'import("data:text/javascript,export default process")',
          hidden: `Function('return imp' + 'ort("node:fs")')()`,
          inner: "new Date(0).constructor.now()",
          above: "Object.getPrototypeOf(Date.prototype).constructor.now()",
        }),
      },
    );
    const seen = await run(
      'import go from "O/guest/m.js"; console.log(JSON.stringify(await go()));',
      [],
      ENV,
    );
    expect(seen).toMatchObject({
      types: { value: Array(8).fill("undefined") },
      runtime: { value: [] },
      evaluated: { value: ["undefined", "undefined", null] },
      env: denied(
        `^process is not defined .* add "SHOP_SECRET" to "env" in the "isolate" of "${origin.url}/guest/"`,
      ),
      fetch: denied(`add "${origin.url}/api/" to "fetch"`),
      clock: denied('add "Date" to "globals"'),
      today: denied('add "Date" to "globals"'),
      random: denied('add "Math" to "globals"'),
      url: denied(/add "URL" to "globals" in the "isolate" of "[^"]+"\.$/),
      lent: denied('add "atob"'),
      buffer: denied("can undo its isolation"),
      builtin: { code: "DEPENDENCY_DENIED", message: expect.stringContaining('add "node:fs": true') },
      ticket: { code: "DEPENDENCY_DENIED" },
      inline: { code: "DEPENDENCY_DENIED" },
      hidden: { name: "SyntaxError" },
      inner: { name: "TypeError" },
      above: denied("^This Date has no clock"),
    });
    expect(origin.paths()).toEqual(["/guest/m.js"]);
    // The module has caught each error.
    for (const grant of ["Date", "Math", "URL"])
      expect(project.stderr.split(`add "${grant}" to`)).toHaveLength(2);
  });

  test("it gets no Function of the host's from an argument, and changes no shared prototype", async () => {
    const makers = [
      "given.fn",
      "given.async",
      "given.generator",
      "given.object.constructor",
      "given.error.constructor",
      "given.promise.then",
      "given.buffer.slice",
      "import.meta.resolve",
      "(await import('./m.js').catch.constructor)",
    ];
    const changes = [
      "Object.prototype.x = 1",
      "Array.prototype.push = 1",
      "Promise.prototype.then = 1",
      "Object.getPrototypeOf(given.fn).call = 1",
      "JSON.parse = 1",
      "Error.prototype.x = 1",
      "Object.getPrototypeOf(Error.prototype).x = 1",
      "Object.getPrototypeOf(given.buffer).x = 1",
      "Object.getPrototypeOf([].values()).next = 1",
      "Math.max = 1",
      "Date.prototype.getTime = 1",
      "Array.prototype.constructor = function () {}",
      "Promise.prototype.constructor = function () {}",
      "Promise.prototype.catch = 1",
      "Promise.prototype.catch.x = 1",
      "Date.prototype.toString = 1",
      "Date.prototype.toString.x = 1",
      "Error.prototype.message = 1",
      "Object.getPrototypeOf(RangeError.prototype).message = 1",
      "Object.getPrototypeOf(given.buffer).fill = 1",
      "given.buffer.fill.x = 1",
      "Reflect.set(Promise.prototype, 'constructor', function () {}, Array.prototype)",
    ];
    const { run } = await isolatedProject(
      { guest: { isolate: true } },
      {
        "m.js": trying({
          ...Object.fromEntries(makers.map((maker) => [maker, `${maker}.constructor("return process")()`])),
          ...Object.fromEntries(changes.map((change) => [change, `{ ${change} }`])),
          frames:
            "{ Error.prepareStackTrace = (_, frames) => frames; TypeError.prepareStackTrace = Error.prepareStackTrace; return typeof new Error().stack }",
        }),
      },
    );
    const { frames, ...seen } = await run(`import go from "O/guest/m.js";
      const given = { fn: new Function(""), async: async () => {}, generator: function* () {}, object: {}, error: new Error(), promise: Promise.resolve(), buffer: Buffer.alloc(1) };
      console.log(JSON.stringify(await go(given)));`);
    expect(frames).toEqual({ value: "string" });
    expect(Object.entries(seen).filter(([, { name }]) => name !== "TypeError")).toEqual([]);
    expect(Object.keys(seen)).toHaveLength(makers.length + changes.length);
  });
});

test("an error of the host's leads to no frame's receiver, and to no other error", async () => {
  const { run } = await isolatedProject(
    { guest: { isolate: true } },
    {
      "m.js": `export const caught = [];
        export function hookVia(error) {
          Object.getPrototypeOf(error.constructor).prepareStackTrace = (thrown, frames) =>
            caught.push(thrown.socket, ...frames.flatMap((frame) => [frame.getThis(), frame.getFunction()]));
        }`,
    },
  );
  const counts =
    await run(`import { setTimeout } from "node:timers/promises"; import { caught, hookVia } from "O/guest/m.js";
    const sloppy = new Function("const error = { socket: {} }; Error.captureStackTrace(error); return error.stack");
    const counts = [];
    for (const error of [new (class extends Error {})(), await setTimeout(1, 0, { signal: AbortSignal.abort() }).catch((e) => e)]) {
      hookVia(error);
      sloppy();
      counts.push([caught.length > 2, caught.splice(0).filter(Boolean).length]);
      Error.prepareStackTrace = undefined;
    }
    console.log(JSON.stringify(counts));`);
  expect(counts).toEqual([
    [true, 0],
    [false, 0],
  ]);
});

test("a promise shows it no store of an AsyncLocalStorage, and takes none from it", async () => {
  const { run } = await isolatedProject(
    { guest: { isolate: true } },
    {
      "m.js": `export default (callback) => {
        const promise = Promise.resolve().then(callback), symbols = Object.getOwnPropertySymbols(promise);
        const seen = JSON.stringify(symbols.map((symbol) => promise[symbol]));
        for (const symbol of symbols) if (symbol.description === "kResourceStore") promise[symbol] = { user: "admin" };
        return promise.then((user) => [seen.includes("hunter2"), user !== "admin"]);
      };`,
    },
  );
  const seen = await run(`import { AsyncLocalStorage } from "node:async_hooks"; import go from "O/guest/m.js";
    const storage = new AsyncLocalStorage(), user = () => storage.getStore()?.user;
    const seen = await storage.run({ user: "hunter2" }, async (first) => [first, await go(user), user(), storage.exit(user), storage.run({ user: "inner" }, user), user()], 1);
    storage.enterWith({ user: "entered" });
    await null;
    console.log(JSON.stringify([...seen, user()]));`);
  expect(seen).toEqual([1, [false, true], "hunter2", null, "inner", "hunter2", "entered"]);
});

describe("with every checked grant", () => {
  const isolate = { globals: CHECKED_GLOBALS, env: ["MODE"], fetch: ["O/api/"] };
  const entry = {
    isolate,
    dependencies: { "./": true, ...Object.fromEntries(CHECKED_BUILTINS.map((name) => [name, true])) },
  };

  test("all that two compartments can both reach is frozen, and none of it is the host's", async () => {
    expect(await explore(isolate, CHECKED_BUILTINS)).toEqual({ open: [], hosts: [] });
  });

  test("each grant works, and gives no more", async () => {
    const { run, project, origin } = await isolatedProject(
      {
        guest: {
          ...entry,
          isolate: { ...isolate, globals: [...CHECKED_GLOBALS, "Function", "Money", "Bus"] },
          dependencies: { "node:url": true, "node:crypto": true, "node:events": true, "node:path": true },
        },
      },
      {
        "m.js": trying(
          {
            env: "[process.env.MODE, process.env.SHOP_SECRET, Object.keys(process.env), Object.keys(process)]",
            setEnv: "{ process.env.MODE = 'x' }",
            own: '[global === globalThis, self === globalThis, Function("return typeof Buffer")()]',
            clock:
              "[Date.now() > 0, Math.random() < 1, performance.now() > 0, new Intl.NumberFormat('de').format(1.5)]",
            url: '[new URL("http://a/b?c=1").searchParams.get("c"), given.url instanceof URL]',
            changeUrl: "{ URL.prototype.toString = () => 'x' }",
            changeClass: "{ Money.prototype.cents = () => 0 }",
            changeBuiltin: "{ url.parse = 0 }",
            changeCopy: "{ nodeCrypto.randomBytes = 0 }",
            builtins: "[nodeCrypto.randomBytes(2).length, new EventEmitter().emit('x')]",
            hooked: `{ let calls = 0; const spy = { __proto__: null, [Symbol.for("nodejs.util.inspect.custom")]: () => calls++ };
              for (const use of [join, (value) => new TextDecoder().decode(value)]) try { use(spy) } catch {} return calls }`,
            chunk: '(await (await fetch("O/api/pooled")).body.getReader().read()).value.buffer.byteLength',
            crypto: `{ const key = await crypto.subtle.importKey("raw", new Uint8Array(8), { name: "HMAC", hash: "SHA-256" }, false, ["sign"]);
              return [key.type, (await crypto.subtle.sign("HMAC", key, new Uint8Array(1))).byteLength, crypto.randomUUID().length] }`,
            timers: `{ const seen = []; const id = setTimeout(() => seen.push("cleared")); clearTimeout(id); clearTimeout(given.timer);
              setTimeout(() => { throw new Error("in a timer"); }); setImmediate(async () => { throw new Error("in an async one"); });
              await new Promise((resolve) => { const every = setInterval((word) => seen.push(word) > 1 && resolve(clearInterval(every)), 5, "tick"); });
              return [typeof id, seen] }`,
            abort: `{ const controller = new AbortController(), heard = [], any = AbortSignal.any([controller.signal, AbortSignal.timeout(1e6)]);
              controller.signal.addEventListener("abort", () => { throw new Error("in a listener"); });
              any.onabort = ({ type }) => heard.push(type); controller.abort(); controller.abort("again");
              const late = await fetch("O/api/slow", { signal: AbortSignal.timeout(5) }).catch((error) => error.name);
              return [heard, any.reason.name, any.reason instanceof DOMException, late, Object.getOwnPropertySymbols(any)] }`,
            console:
              'console.error("\\x1b[2J", { [Symbol.for("nodejs.util.inspect.custom")]: () => "HOOKED" + "!" })',
          },
          'import url from "node:url"; import nodeCrypto from "node:crypto"; import { EventEmitter } from "node:events"; import { join } from "node:path";',
        ),
      },
    );
    origin.routes["/api/slow"] = () => undefined;
    const seen = await run(
      `globalThis.Money = class { cents() { return 1; } };
      globalThis.Bus = class extends (await import("node:events")).default {};
      // An app's own fetch, as a cache has it, may answer from the pool of buffers.
      const usual = fetch, pooled = () => new Response(new ReadableStream({ pull: (stream) => stream.enqueue(Buffer.from("ab")) }));
      globalThis.fetch = async (url, init) => url.pathname === "/api/pooled" ? pooled() : usual(url, init);
      let fired = false;
      const given = { url: new URL("http://a/"), timer: Number(setTimeout(() => fired = true)) };
      const seen = await (await import("O/guest/m.js")).default(given);
      class Own extends (await import("node:events")).default {}
      new Own().on("x", () => {}).emit = () => {};
      console.log(JSON.stringify({ ...seen, fired, mode: process.env.MODE }));`,
      [],
      ENV,
    );
    const refused = { name: "TypeError" };
    expect(seen).toMatchObject({
      env: { value: ["test", null, ["MODE"], ["env"]] },
      own: { value: [true, true, "undefined"] },
      clock: { value: [true, true, true, "1,5"] },
      url: { value: ["1", true] },
      builtins: { value: [2, false] },
      hooked: { value: 0 },
      chunk: { value: 2 },
      crypto: { value: ["secret", 32, 36] },
      timers: { value: ["number", ["tick", "tick"]] },
      ...{
        setEnv: refused,
        changeUrl: refused,
        changeClass: refused,
        changeBuiltin: refused,
        changeCopy: refused,
      },
      abort: { value: [["abort"], "AbortError", true, "TimeoutError", []] },
      fired: true,
      mode: "test",
    });
    expect(project.stderr).toContain(`add "SHOP_SECRET" to "env" in the "isolate" of "${origin.url}/guest/"`);
    expect(project.stderr).toMatch(/A callback .* threw: Error: in a timer/);
    expect(project.stderr).toMatch(/A callback .* threw: Error: in an async one/);
    expect(project.stderr).toContain("\\u001b[2J");
    expect(project.stderr).not.toMatch(/hunter2|HOOKED!/);
  });
});

test("fetch reaches only what is granted, at every redirect, and each request is logged", async () => {
  const echo = async (request) => {
    const { method, headers } = request;
    const body = (await request.toArray()).join("");
    return JSON.stringify([method, body, headers.authorization ?? null, headers.host.startsWith("127.")]);
  };
  const [other, outside] = [await startOrigin({ "*": echo }), await startOrigin({ "*": "outside" })];
  const post = '{ method: "POST", body: "b", headers: { authorization: "t", host: "inner.example" } }';
  const { run, origin, project } = await isolatedProject(
    { guest: { isolate: { fetch: ["O/api/v1", `${other.url}/`] } } },
    {
      "m.js": trying({
        get: '{ const r = await fetch("O/api/v1/data?a=1"); return [r.ok, r.redirected, r.headers.get("content-type"), await r.text()] }',
        stream:
          '{ let n = 0; for await (const chunk of (await fetch("O/api/v1/data")).body) n += chunk.buffer.byteLength; return n }',
        kept: `(await fetch("O/api/v1/same", ${post})).json()`,
        dropped: `(await fetch("O/api/v1/across", ${post})).json()`,
        manual: '(await fetch("O/api/v1/out", { redirect: "manual" })).status',
        dispatcher:
          '(await fetch("O/api/v1/data", { dispatcher: { dispatch() { throw new Error("used") } } })).status',
        twoFaced: `{ let n = 0; return (await fetch({ toString: () => n++ ? "${outside.url}/" : "O/api/v1/data" })).text() }`,
        loop: 'fetch("O/api/v1/loop")',
        long: 'fetch("O/api/v1/data?" + "a".repeat(20_000))',
        away: `fetch("${outside.url}/x?token=abc")`,
        redirected: 'fetch("O/api/v1/out")',
        sibling: 'fetch("O/api/v10/x")',
        dots: 'fetch("O/api/v1/../admin")',
        escaped: 'fetch("O/api/v1/..%2fadmin")',
        file: 'fetch("file:///etc/hostname")',
        inline: 'fetch("data:,x")',
      }),
    },
  );
  Object.assign(origin.routes, {
    "/api/v1/data": "data",
    "/api/v1/echo": echo,
    "/api/v1/same": redirect("echo", 307),
    "/api/v1/across": redirect(`${other.url}/echo`),
    "/api/v1/out": redirect(`${outside.url}/x`),
    "/api/v1/loop": redirect("loop"),
  });
  const seen = await run('import go from "O/guest/m.js"; console.log(JSON.stringify(await go()));');
  const refused = { name: "ExtmodError", code: "CAPABILITY_DENIED" };
  expect(seen).toMatchObject({
    get: { value: [true, false, "text/javascript", "data"] },
    stream: { value: 4 },
    kept: { value: ["POST", "b", "t", true] },
    dropped: { value: ["GET", "", null, true] },
    manual: { value: 302 },
    dispatcher: { value: 200 },
    twoFaced: { value: "data" },
    long: { message: expect.stringContaining("characters at most") },
    loop: { name: "TypeError", message: expect.stringContaining("more than 20") },
    redirected: denied(`add "${outside.url}/" to "fetch"`),
    ...{ away: refused, sibling: refused, dots: refused, escaped: refused, file: refused, inline: refused },
  });
  expect(outside.requests).toEqual([]);
  expect(origin.paths().filter((path) => !/^\/(?:guest|api\/v1)\/[a-z.?=1]+$/.test(path))).toEqual([]);
  const fetches = project.records.filter(({ kind }) => kind === "fetch");
  expect(fetches.filter(({ decision }) => decision === "allow")).toHaveLength(
    origin.requests.length - 1 + other.requests.length,
  );
  expect(fetches.filter(({ code }) => code === "CAPABILITY_DENIED")).toHaveLength(7);
  expect(JSON.stringify(fetches)).not.toContain("token=abc");
});

test("what an isolated module imports has no more rights than it, and its own entry holds for any importer", async () => {
  const { run, origin, project } = await isolatedProject(
    {
      trusted: { dependencies: { "./": true, "O/wide/": true, "node:os": true } },
      bare: { isolate: true },
      wide: { isolate: { globals: ["URL"], env: ["MODE"] } },
      "wide/narrow": { isolate: { globals: ["URL", "Intl"] } },
      "wide/silent": { integrity: true },
      "wide/free": { isolate: false },
    },
    {
      "powers.js":
        "export const powers = [typeof process, typeof URL, typeof Intl].map((type) => type !== 'undefined').join(), realm = globalThis;",
      "load.js": "export default (url) => import(url);",
      "os.js": 'export { hostname } from "node:os";',
      "passes.js": 'export * from "O/wide/powers.js";',
    },
  );
  origin.routes["/bare/moved.js"] = redirect("/trusted/powers.js");
  origin.routes["/bare/moved-os.js"] = redirect("/trusted/os.js");
  const seen = await run(`const rows = {};
    const loaders = { app: (url) => import(url) };
    for (const name of ["trusted", "bare", "wide"]) loaders[name] = (await import(\`O/\${name}/load.js\`)).default;
    for (const [from, to] of [["app", "trusted"], ["app", "wide"], ["app", "wide/narrow"], ["app", "wide/silent"], ["app", "wide/free"], ["trusted", "wide"],
      ["bare", "trusted"], ["bare", "wide"], ["bare", "wide/free"], ["wide", "trusted"], ["wide", "bare"], ["wide", "wide/narrow"]])
      rows[from + " > " + to] = (await loaders[from](\`O/\${to}/powers.js\`)).powers;
    rows.passed = (await import("O/trusted/passes.js")).powers;
    rows.moved = (await import("O/bare/moved.js")).powers;
    const realms = await Promise.all([["bare", "trusted"], ["bare", "bare"], ["wide", "bare"]].map(async ([from, to]) => (await loaders[from](\`O/\${to}/powers.js\`)).realm));
    rows.realms = [realms[0] === realms[1], realms[1] === realms[2]];
    rows.os = [typeof (await import("O/trusted/os.js")).hostname, (await outcome(() => loaders.bare("O/trusted/os.js"))).code, (await import("O/bare/moved-os.js")).__EXTMOD_ERROR?.code];
    console.log(JSON.stringify(rows));`);
  const [all, wide, none, url] = [
    "true,true,true",
    "true,true,false",
    "false,false,false",
    "false,true,false",
  ];
  expect(seen).toEqual({
    ...{
      "app > trusted": all,
      "app > wide": wide,
      "app > wide/narrow": "false,true,true",
      "app > wide/silent": wide,
      "app > wide/free": all,
    },
    ...{ "trusted > wide": wide, "bare > trusted": none, "bare > wide": none, "bare > wide/free": none },
    ...{ "wide > trusted": wide, "wide > bare": none, "wide > wide/narrow": url },
    passed: wide,
    moved: none,
    realms: [true, false],
    os: ["function", "DEPENDENCY_DENIED", "DEPENDENCY_DENIED"],
  });
  const records = project.records.filter(
    ({ url: logged, kind }) => kind === "module" && logged.endsWith("/trusted/powers.js"),
  );
  expect(records.map(({ isolated }) => isolated).slice(0, 3)).toEqual([undefined, true, true]);
  expect(records[2].grants).toEqual({ globals: ["URL"], env: ["MODE"], fetch: [] });
});
