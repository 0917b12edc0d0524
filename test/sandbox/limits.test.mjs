import { expect, test } from "vitest";
import { eventually } from "../helpers/process.mjs";
import { HOSTILE, HOSTILE_GLOBALS, sandboxApp } from "../helpers/sandbox.mjs";

async function hostile(limits, options = "{}") {
  const app = await sandboxApp({ globals: HOSTILE_GLOBALS, ...limits }, { "a.mjs": HOSTILE });
  await app.ask(`globalThis.told = [];
    globalThis.open = () => sandbox("O/p/a.mjs", { host: { note() {} }, onError: ({ code }) => told.push(code), ...${options} });
    globalThis.plugin = await open();`);
  return app;
}

/** Each is tried on a sandbox of its own, which must then answer from a new process. */
const eachFails = (ask, calls) =>
  ask(`const results = [];
    for (const call of ${JSON.stringify(calls)}) {
      const own = await open();
      await own.call("count");
      results.push([(await outcome(() => own.call(...[call].flat()))).code, await own.call("count")]);
      await own.close();
    }
    return results;`);

test("a call that passes its time fails, and the next gets a new process", async () => {
  const { ask, project } = await hostile({ timeout: 700 });
  const names = ["loop", "microtasks", "regexp", "hang", "floodInTurn"];
  expect(await eachFails(ask, names)).toEqual(names.map(() => ["SANDBOX_TIMEOUT", 1]));
  expect(project.denials).toMatchObject(names.map(() => ({ kind: "sandbox", code: "SANDBOX_TIMEOUT" })));
});

test("a process that passes its memory fails: in the heap, in buffers and in WebAssembly", async () => {
  const { ask } = await hostile({ timeout: 60_000, memoryMb: 48 });
  const names = ["objects", "array", "buffers", "wasm", "floodHost"];
  expect(await eachFails(ask, names)).toEqual(names.map(() => ["SANDBOX_MEMORY", 1]));
});

test("garbage does not count against the memory", async () => {
  const { ask } = await sandboxApp(
    { timeout: 60_000, memoryMb: 64 },
    {
      "a.mjs": `export function churn() {
        let kept;
        for (let round = 0; round < 100; round++) kept = [Array.from({ length: 1e5 }, (_, n) => ({ n })), new Uint8Array(1 << 20).fill(1)];
        return kept.length;
      }`,
    },
  );
  expect(await ask(`return outcome(async () => (await sandbox("O/p/a.mjs")).call("churn"));`)).toEqual({
    value: 2,
  });
});

test("memory is watched while the app's own thread is blocked", async () => {
  const { ask } = await hostile({ timeout: 60_000, memoryMb: 48 });
  const got = await ask(`
    const { readFileSync } = process.getBuiltinModule("node:fs");
    const pid = readFileSync("/proc/self/task/" + process.pid + "/children", "utf8").split(" ")[0];
    const result = outcome(() => plugin.call("buffers"));
    let most = 0;
    for (let status = ""; !/State:\\s+Z/.test(status) && most < 1e6; status = readFileSync("/proc/" + pid + "/status", "utf8"))
      most = Math.max(most, Number(/RssAnon:\\s+(\\d+)/.exec(status)?.[1] ?? 0));
    return [(await result).code, most < 1e6];`);
  expect(got).toEqual(["SANDBOX_MEMORY", true]);
});

test("an answer that came while the app was blocked is not taken for late", async () => {
  const { ask } = await hostile({ timeout: 300 });
  const got = await ask(`await new Promise(setImmediate);
    const result = outcome(() => plugin.call("echo", 1));
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1500);
    return result;`);
  expect(got).toEqual({ value: 1 });
});

test.for([
  ["loop", "SANDBOX_TIMEOUT"],
  ["slices", "SANDBOX_TIMEOUT"],
  ["buffers", "SANDBOX_MEMORY"],
])("work left running between calls is ended with no further call: %s", async ([name, code]) => {
  const { ask, call } = await hostile({ timeout: code === "SANDBOX_MEMORY" ? 60_000 : 600, memoryMb: 48 });
  await call("count");
  expect(await call("later", name)).toEqual({ value: "returned" });
  await eventually(async () => expect(await ask("return told")).toEqual([code]));
  expect(await call("count")).toEqual({ value: 1 });
});

test("a rejection that nothing handles ends the process, and a call that had not begun goes to the next", async () => {
  const { ask, call, origin } = await hostile({ timeout: 30_000 });
  const failed = await call("rejectAndHang");
  expect(failed).toMatchObject({ code: "SANDBOX_CRASHED", message: expect.stringContaining("too late") });
  expect(failed.stack).toContain(`rejectAndHang (${origin.url}/p/a.mjs:`);
  expect(
    await ask(`return Promise.all(["count", "rejectLate", "count"].map((name) => plugin.call(name)));`),
  ).toEqual([1, "returned", expect.any(Number)]);
  expect(await ask(`await plugin.call("rejectLate"); return plugin.call("count");`)).toBe(1);
});

test("calls that wait run side by side. Those fail with their process, and those in the queue do not", async () => {
  const { ask } = await hostile({ timeout: 60_000, memoryMb: 48 });
  const got = await ask(`
    const calls = [["hang"], ["count"], ["raw", "nonsense"], ["count"]];
    return Promise.all(calls.map((call) => outcome(() => plugin.call(...call))));`);
  expect(got).toMatchObject([
    { code: "SANDBOX_CRASHED" },
    { value: 1 },
    { code: "SANDBOX_CRASHED" },
    { value: 1 },
  ]);
});

test("only the call that took too long is told so", async () => {
  const { ask } = await hostile({ timeout: 1500 });
  const got = await ask(`const first = outcome(() => plugin.call("hang"));
    await plugin.call("wait", 300);
    return Promise.all([first, outcome(() => plugin.call("hang"))]);`);
  expect(got).toMatchObject([
    { code: "SANDBOX_TIMEOUT" },
    { code: "SANDBOX_CRASHED", message: expect.stringContaining("Another call") },
  ]);
});

test("a call's time starts when it begins, so a burst fails none, and a host function may call back", async () => {
  const { ask } = await sandboxApp(
    { timeout: 1000, globals: ["performance"] },
    {
      "a.mjs": `export function work(n) { for (const end = performance.now() + 10; performance.now() < end; ); return n; }
        export const outer = (n) => host.again(n);
        export const many = async () => (await Promise.all(Array.from({ length: 200 }, (_, n) => host.same(n)))).length;`,
    },
  );
  const got = await ask(`
    const plugin = await sandbox("O/p/a.mjs", { host: { again: (n) => plugin.call("work", n), same: (n) => n } });
    const all = await Promise.all(Array.from({ length: 200 }, (_, n) => plugin.call("work", n)));
    return [all.every((value, n) => value === n), await plugin.call("outer", 7), await plugin.call("many")];`);
  expect(got).toEqual([true, 7, 200]);
});

test("the options can lower the limits, and cannot raise them", async () => {
  const { ask } = await hostile({ timeout: 400, memoryMb: 32 });
  const got = await ask(`const messages = [];
    for (const timeout of [200, 60_000]) messages.push(await outcome(async () => (await sandbox("O/p/a.mjs", { timeout })).call("hang")));
    return messages;`);
  expect(got.map(({ message }) => /(\d+) ms/.exec(message)[1])).toEqual(["200", "400"]);
});

test("a module that it imports with lower limits lowers those of the process", async () => {
  const { ask } = await sandboxApp(
    { timeout: 60_000, memoryMb: 512 },
    {
      "a.mjs": `export const run = async () => (await import("O/low/b.mjs")).fill();`,
      "b.mjs":
        "export const fill = () => Array.from({ length: 300 }, () => new Uint8Array(1e6).fill(1)).length;",
    },
    { scopes: { low: { sandbox: { memoryMb: 24 } } } },
  );
  const { message } = await ask(`return outcome(async () => (await sandbox("O/p/a.mjs")).call("run"));`);
  expect(message).toContain("more than 24 MB");
});

test("one that keeps dying gets a pause, in which calls fail at once and no process starts", async () => {
  const { ask, project } = await hostile({ timeout: 30_000 });
  const got = await ask(`const messages = [];
    for (let n = 0; n < 10; n++) messages.push((await outcome(() => plugin.call("rejectAndHang"))).message);
    return messages;`);
  expect(got.map((message) => message.includes("gets no new process"))).toEqual([
    ...Array(6).fill(false),
    ...Array(4).fill(true),
  ]);
  expect(project.denials).toHaveLength(6);
});

test.for([
  ["loops", "for (;;);", "SANDBOX_TIMEOUT"],
  ["never ends", "await new Promise(() => {});", "SANDBOX_TIMEOUT"],
  ["leaves a rejection", 'Promise.reject(new Error("late"));', "SANDBOX_CRASHED"],
  ["throws", 'throw Object.assign(new Error("early"), { code: "E_OWN" });', "E_OWN"],
  ["allocates", "export const all = []; for (;;) all.push(new Uint8Array(1e6).fill(1));", "SANDBOX_MEMORY"],
])("sandbox() rejects for a module whose top level %s", async ([, code, expected]) => {
  const { ask } = await sandboxApp({ timeout: 100, memoryMb: 32 }, { "a.mjs": code });
  expect(await ask(`return outcome(() => sandbox("O/p/a.mjs"));`)).toMatchObject({ code: expected });
});

test("what it prints is marked as its own, stays text, and is bounded", async () => {
  const { ask, session, origin } = await sandboxApp(
    { globals: ["console"], timeout: 60_000 },
    {
      "a.mjs": `export function say() { console.log("one\\n\\x1b[2Jtwo"); for (let n = 0; n < 900; n++) console.error("line", n); }
        export function flood() { for (let n = 0; n < 1e4; n++) console.warn("x".repeat(1e4)); }`,
    },
  );
  await ask(
    `const plugin = await sandbox("O/p/a.mjs"); await plugin.call("say"); await plugin.close(); await (await sandbox("O/p/a.mjs")).call("flood");`,
  );
  const { stdout, stderr } = await session.end();
  const label = `[${origin.url}/p/a.mjs]`;
  expect(stdout).toContain(`${label} one\n${label} \\u001b[2Jtwo\n`);
  expect(stderr).toContain(`${label} line 899\n`);
  expect(stderr).toContain("prints too much");
  expect(stderr.length).toBeLessThan(5e6);
});

test("many calls that wait for the host are let in no faster than their requests can be", async () => {
  const { ask } = await sandboxApp(
    { timeout: 3000 },
    { "a.mjs": "export const look = () => Promise.all(Array.from({ length: 8 }, () => host.slow()));" },
  );
  const got =
    await ask(`const plugin = await sandbox("O/p/a.mjs", { host: { slow: () => new Promise((resolve) => setTimeout(resolve, 700)) } });
    return Promise.all(Array.from({ length: 90 }, () => outcome(() => plugin.call("look"))));`);
  expect(got.filter(({ code }) => code)).toEqual([]);
});

test("large arguments for the host wait their turn, and do not count as a flood", async () => {
  const { ask } = await sandboxApp(
    { timeout: 60_000, memoryMb: 512 },
    {
      "a.mjs":
        'export const save = async () => (await Promise.all(Array.from({ length: 12 }, () => host.save("x".repeat(4e6))))).length;',
    },
  );
  const got =
    await ask(`const plugin = await sandbox("O/p/a.mjs", { host: { save: () => new Promise((resolve) => setTimeout(resolve, 300)) } });
    return outcome(() => plugin.call("save"));`);
  expect(got).toEqual({ value: 12 });
});

test("a crash that is read together with an answer is still told and logged", async () => {
  const { ask, project } = await hostile({ timeout: 30_000 });
  await ask(
    `const call = plugin.call("rejectLate"); Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 500); await call;`,
  );
  await eventually(async () => expect(await ask("return told")).toEqual(["SANDBOX_CRASHED"]));
  expect(project.denials).toHaveLength(1);
});

test.for([
  ["plain", {}],
  ["confined", { permissions: { read: ["."] } }],
])("a %s app that blocks its thread at every turn does not fail a large call", async ([, policy]) => {
  const { ask } = await sandboxApp({ timeout: 1500 }, { "a.mjs": HOSTILE }, { policy });
  const got = await ask(`const plugin = await sandbox("O/p/a.mjs");
    const blocking = setInterval(() => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 250));
    return outcome(async () => (await plugin.call("echo", "x".repeat(2e6))).length).finally(() => clearInterval(blocking));`);
  expect(got).toEqual({ value: 2e6 });
});
