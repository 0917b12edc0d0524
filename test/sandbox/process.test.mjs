// What a sandbox's process has and lacks. Most tests here grant the global `process`, which undoes the compartment,
// so that they show the other guard by itself.
import { readdirSync, readFileSync, readlinkSync } from "node:fs";
import { beforeEach, expect, test } from "vitest";
import { isolatedProject } from "../helpers/isolated.mjs";
import { BIN, eventually, NODE, NODE_MAJOR, start } from "../helpers/process.mjs";
import {
  describe,
  HOSTILE,
  HOSTILE_GLOBALS,
  processesBelow,
  requireProc,
  sandboxApp,
} from "../helpers/sandbox.mjs";

beforeEach(requireProc);

const PROBES = `const load = (name) => process.getBuiltinModule(name);
const attempt = async (work) => { try { await work(); return "allowed"; } catch (error) { return error.code; } };
export const signals = () => ["kill", "_kill", "_debugProcess"].filter((name) => name in process);
export const env = () => ({ ...process.env });
export const tries = async (folder, port) => ({
  read: await attempt(() => load("fs").readFileSync(folder + "/.extmod.json")),
  appEnvironment: await attempt(() => load("fs").readFileSync("/proc/" + process.ppid + "/environ")),
  write: await attempt(() => load("fs").writeFileSync(folder + "/planted", "")),
  spawn: await attempt(() => load("child_process").execFileSync(process.execPath, ["-v"])),
  worker: await attempt(() => new (load("worker_threads").Worker)("", { eval: true })),
  net: await attempt(() => new Promise((resolve, reject) => load("net").connect(port, "127.0.0.1", resolve).on("error", reject))),
});`;
const GRANT_ALL = { read: ["*"], write: ["*"], childProcess: true, worker: true, net: true };

test.for([
  ["extmod run", {}],
  ["--import", { nodeArgs: ["--import", "extmod/register"] }],
  ["a program with every permission", { policy: { permissions: GRANT_ALL } }],
])("under %s, Node's permission model grants it nothing, and it has no variable", async ([, options]) => {
  const env = { SECRET: "s3cret", EXTMOD_AUTH_TOKENS: "t0ken@example.com", NODE_OPTIONS: "--no-deprecation" };
  const { ask, project, origin } = await sandboxApp(
    { globals: ["process"], timeout: 30_000 },
    { "a.mjs": PROBES },
    { env, ...options },
  );
  const got = await ask(`const plugin = await sandbox("O/p/a.mjs");
    return [await plugin.call("signals"), await plugin.call("env"), await plugin.call("tries", ${JSON.stringify(project.folder)}, ${origin.host.split(":")[1]})];`);
  const denied = "ERR_ACCESS_DENIED";
  const net = NODE_MAJOR >= 25 ? denied : "allowed";
  expect(got).toEqual([
    [],
    {},
    { read: denied, appEnvironment: denied, write: denied, spawn: denied, worker: denied, net },
  ]);
});

test("the compartment by itself has no way to Node, and gives only the granted variables", async () => {
  const { ask } = await sandboxApp(
    { env: ["REGION"] },
    {
      "a.mjs": `const attempt = (work) => { try { return typeof work(); } catch (error) { return error.name; } };
        export async function look(given) {
          const error = await host.fail().catch((thrown) => thrown);
          const ways = [given, given.bytes, given.map, error, host.fail, host.fail().catch(() => {})];
          return [Object.keys(process), { ...process.env }, typeof require, typeof Buffer, Object.isFrozen(host),
            ways.map((way) => attempt(() => way.constructor.constructor("return process")()))];
        }`,
    },
    { env: { REGION: "eu", SECRET: "s3cret" } },
  );
  const got =
    await ask(`const plugin = await sandbox("O/p/a.mjs", { host: { fail() { throw new TypeError("no"); } } });
    return plugin.call("look", { bytes: Buffer.of(1), map: new Map() });`);
  expect(got).toEqual([
    ["env"],
    { REGION: "eu" },
    "undefined",
    "undefined",
    true,
    Array(6).fill("TypeError"),
  ]);
});

test("two sandboxes under one scope share nothing, even of one module", async () => {
  const { ask } = await sandboxApp(true, {
    "a.mjs":
      'export const keep = (value) => { globalThis.kept = value; }; export const read = () => globalThis.kept ?? "nothing";',
    "b.mjs": 'export * from "./a.mjs";',
  });
  const got =
    await ask(`const all = await Promise.all(["a", "a", "b"].map((name) => sandbox("O/p/" + name + ".mjs")));
    await all[0].call("keep", "order 1");
    return Promise.all(all.map((plugin) => plugin.call("read")));`);
  expect(got).toEqual(["order 1", "nothing", "nothing"]);
});

test("it inherits no open file, not even one that the app's own parent left open", async () => {
  const { project, fill } = await isolatedProject({ p: { sandbox: true } }, { "a.mjs": "export {};" });
  project.write("secret.txt", "s3cret");
  project.write(
    "app.mjs",
    fill(`import { openSync } from "node:fs"; import { sandbox } from "extmod";
    openSync("secret.txt"); await sandbox("O/p/a.mjs"); console.log("ready"); process.stdin.resume();`),
  );
  const app = start("bash", ["-c", 'exec 200<secret.txt; exec "$0" "$1" run app.mjs', NODE, BIN], {
    cwd: project.folder,
  });
  await app.until(/ready/);
  const filesOf = (pid) =>
    readdirSync(`/proc/${pid}/fd`).map((name) => readlinkSync(`/proc/${pid}/fd/${name}`));
  const [pid] = processesBelow(app.child.pid).sandboxes;
  expect(filesOf(app.child.pid).filter((file) => file.endsWith("secret.txt"))).toHaveLength(2);
  expect(filesOf(pid).filter((file) => file.startsWith("/") && file !== "/dev/null")).toEqual([]);
  expect([readFileSync(`/proc/${pid}/environ`, "utf8"), readlinkSync(`/proc/${pid}/cwd`)]).toEqual(["", "/"]);
});

const hostile = async (options) => {
  const app = await sandboxApp({ globals: HOSTILE_GLOBALS, timeout: 600_000 }, { "a.mjs": HOSTILE }, options);
  await app.ask(
    `globalThis.open = () => sandbox("O/p/a.mjs", { host: { note: (value) => (globalThis.noted = value) } }); globalThis.plugin = await open();`,
  );
  return { ...app, processes: () => processesBelow(app.session.child.pid) };
};
const CONFINED = { policy: { permissions: { read: ["."] } } };
const NEVER_IDLE = { limits: { sandboxIdleMs: 3_600_000 } };
const allEnd = (pids) => eventually(() => expect(pids.filter(describe)).toEqual([]));

test.for([
  ["SIGKILL", {}, ({ child }) => child.kill("SIGKILL")],
  ["SIGKILL to its whole group", {}, ({ child }) => process.kill(-child.pid, "SIGKILL")],
  ["process.exit()", {}, ({ child }) => child.stdin.write('"process.exit()"\n')],
  ["SIGKILL to the supervisor", CONFINED, ({ child }) => child.kill("SIGKILL")],
  [
    "SIGKILL to the confined program",
    CONFINED,
    ({ child }) => child.stdin.write('"process.kill(process.pid, 9)"\n'),
  ],
])("no process outlives the app, though one is in a loop: %s", async ([, options, end]) => {
  const { ask, session, processes } = await hostile(options);
  await ask(`await open(); void plugin.call("loop");`);
  const { sandboxes, watchdogs } = processes();
  expect([sandboxes.length, watchdogs.length]).toEqual([2, 1]);
  const isRunning = (pid) => /\) R /.test(readFileSync(`/proc/${pid}/stat`, "utf8"));
  await eventually(() => expect(sandboxes.some(isRunning)).toBe(true));
  end(session);
  await allEnd([...sandboxes, ...watchdogs]);
});

test.for([
  ["plain", { policy: NEVER_IDLE }],
  ["confined", { policy: { ...CONFINED.policy, ...NEVER_IDLE } }],
])(
  "a %s app that never closes its sandbox ends by itself, and close() ends a call at once",
  async ([, options]) => {
    const { ask, session, processes } = await hostile(options);
    const first = processes();
    expect(
      await ask(
        `const call = outcome(() => plugin.call("loop")); await plugin.close(); return (await call).code;`,
      ),
    ).toBe("SANDBOX_CLOSED");
    expect(processes().sandboxes).toEqual([]);
    await allEnd(first.watchdogs);
    await ask(`for (let n = 0; n < 4; n++) await (await open()).call("count");`);
    const { sandboxes, watchdogs } = processes();
    expect(await session.end()).toMatchObject({ status: 0 });
    await allEnd([...sandboxes, ...watchdogs]);
  },
);

test("a signal closes it, and Ctrl-C for the app leaves it to finish", async () => {
  const { ask, session, processes } = await hostile();
  await ask(
    `globalThis.interrupted = new Promise((resolve) => process.on("SIGINT", resolve)); await plugin.call("count"); await 0;`,
  );
  process.kill(-session.child.pid, "SIGINT");
  expect(
    await ask(
      `await interrupted; const count = await plugin.call("count"); await plugin.close(); return count;`,
    ),
  ).toBe(2);
  const got = await ask(`const stop = new AbortController();
    const call = (await sandbox("O/p/a.mjs", { signal: stop.signal })).call("loop").catch(String);
    stop.abort("shutting down");
    return call;`);
  expect(got).toBe("shutting down");
  await eventually(() => expect(processes()).toEqual({ sandboxes: [], watchdogs: [] }));
});

test.for(["sandboxes", "watchdogs"])(
  "when someone kills one of the %s, the call fails and the next one works",
  async (role) => {
    const { ask, call, processes } = await hostile();
    await ask(`globalThis.failed = outcome(() => plugin.call("loop"));`);
    process.kill(processes()[role][0], "SIGKILL");
    expect(await ask("return failed")).toMatchObject({ code: "SANDBOX_CRASHED" });
    expect(await call("count")).toEqual({ value: 1 });
    await eventually(() => expect(processes().watchdogs).toHaveLength(1));
  },
);

const forged = (name, value, id = 1e6) => JSON.stringify(["call", id, name, value]);
const list = (...items) => ["array", items];
const note = (value) => forged("host", list("note", list(value)));
/** Thirty levels that each hold the one below twice. The message's own two lists come first among its objects. */
const doubling = (level = 0) => (level === 30 ? list() : list(doubling(level + 1), ["again", level + 3]));

test.for([
  ["plain", {}],
  ["confined", CONFINED],
])("a message that breaks a rule ends the sandbox of a %s app, and reaches nothing", async ([, options]) => {
  const { ask, origin } = await hostile(options);
  const request = (parent) => ["object", ["parent", parent, "specifier", `${origin.url}/p/a.mjs`]];
  const messages = [
    ["it is not JSON", "{"],
    ["the limit is", "", 1, 2 ** 31],
    ["it answers no call", '["value",99999,"",1]'],
    ["was not given", '["waiting",99999,"",null]'],
    ["no known call", forged("clearCache", null)],
    ["not a known name", forged("host", list("constructor", list()))],
    ["has not loaded", forged("import", request("file:///app.mjs"))],
    ["bytes at most", note(["sparse", [], 3e7])],
    ["bytes at most", note(doubling())],
    ["no known kind", note(["view", "", "Function"])],
    ["requests open", forged("print", list("debug", "")), 1000],
  ];
  const got = await ask(`const results = [];
    for (const [, ...given] of ${JSON.stringify(messages)}) {
      const own = await open();
      results.push(await outcome(() => own.call("raw", ...given)));
      await own.close();
    }
    return [results, globalThis.noted ?? null];`);
  expect(got).toMatchObject([
    messages.map(([cause]) => ({ code: "SANDBOX_CRASHED", message: expect.stringContaining(cause) })),
    null,
  ]);
});

test("a sandbox that leaves too many bytes open in its requests is ended", async () => {
  const { ask } = await sandboxApp(
    { globals: ["process"], timeout: 60_000, memoryMb: 512 },
    {
      "a.mjs": `${HOSTILE} export const many = () => raw('["call",1,"host",["array",["hang",["array",["' + "x".repeat(4e6) + '"]]]]]', 9);`,
    },
  );
  const got = await ask(
    `return outcome(async () => (await sandbox("O/p/a.mjs", { host: { hang: () => new Promise(() => {}) } })).call("many"));`,
  );
  expect(got).toMatchObject({ code: "SANDBOX_CRASHED", message: expect.stringContaining("bytes in them") });
});

test("under permissions with no net, a granted fetch says what the app lacks", async (context) => {
  context.skip(NODE_MAJOR < 25, "only Node 25 and later restrict the network");
  const { ask, session } = await sandboxApp(
    { fetch: ["O/"], timeout: 30_000 },
    { "a.mjs": 'export const get = () => fetch("O/api");' },
    CONFINED,
  );
  expect(await ask(`return outcome(async () => (await sandbox("O/p/a.mjs")).call("get"));`)).toMatchObject({
    code: "CAPABILITY_DENIED",
  });
  expect((await session.end()).stderr).toContain('Add "net": true');
});

test("a sandbox that asks for much and reads none of it is ended", async () => {
  const { ask } = await sandboxApp(
    { globals: ["process"], timeout: 600_000 },
    { "a.mjs": "export function deaf() { for (let n = 0; n < 20; n++) host.large(); for (;;); }" },
  );
  const got = await ask(
    `return outcome(async () => (await sandbox("O/p/a.mjs", { host: { large: () => "x".repeat(2 ** 23) } })).call("deaf"));`,
  );
  expect(got).toMatchObject({
    code: "SANDBOX_CRASHED",
    message: expect.stringContaining("reads no answers"),
  });
});

test("a confined program has sandboxes with no grant for them: large values, limits and workers", async () => {
  const { ask, project, fill } = await hostile({ policy: { permissions: { read: ["."], worker: true } } });
  project.write(
    "worker.mjs",
    fill(`import { parentPort } from "node:worker_threads"; import { sandbox } from "extmod";
    parentPort.postMessage(await (await sandbox("O/p/a.mjs")).call("echo", "from a worker"));`),
  );
  const got = await ask(`const large = "é".repeat(2e6);
    const { Worker } = process.getBuiltinModule("node:worker_threads");
    const failure = async (limits, name) => (await outcome(async () => (await sandbox("O/p/a.mjs", limits)).call(name))).code;
    return [process.permission.has("child"), (await plugin.call("echo", large)) === large,
      (await outcome(() => plugin.call("echo", large.repeat(3)))).code, await plugin.call("count"),
      await failure({ timeout: 300 }, "loop"), await failure({ memoryMb: 32 }, "buffers"),
      await new Promise((resolve, reject) => new Worker("./worker.mjs").on("message", resolve).on("error", reject))];`);
  expect(got).toEqual([
    false,
    true,
    "LIMIT_EXCEEDED",
    1,
    "SANDBOX_TIMEOUT",
    "SANDBOX_MEMORY",
    "from a worker",
  ]);
});

test("a program that Node confines with no supervisor is told what it lacks", async () => {
  const flag = NODE_MAJOR >= 22 ? "--permission" : "--experimental-permission";
  const grants = [
    "--allow-fs-read=*",
    "--allow-fs-write=*",
    "--allow-worker",
    ...(NODE_MAJOR >= 25 ? ["--allow-net"] : []),
  ];
  const results = [];
  for (const more of [[], ["--allow-child-process"]]) {
    const nodeArgs = [flag, ...grants, ...more, "--import", "extmod/register"];
    const { ask } = await sandboxApp(
      { globals: ["process"] },
      { "a.mjs": 'export const may = () => process.permission.has("fs.write");' },
      { nodeArgs },
    );
    results.push(await ask(`return outcome(async () => (await sandbox("O/p/a.mjs")).call("may"));`));
  }
  expect(results).toMatchObject([
    { code: "SANDBOX_CRASHED", message: expect.stringContaining("extmod run") },
    { value: false },
  ]);
});

test("an app with isolate too has both, and only that locks it down", async () => {
  const { ask } = await sandboxApp(
    true,
    { "a.mjs": "export const twice = (list) => list.map((n) => n * 2);" },
    { scopes: { lib: { isolate: true } } },
  );
  const got = await ask(`return [Object.isFrozen(Array.prototype), (await import("O/lib/a.mjs")).twice([1]),
    await (await sandbox("O/p/a.mjs")).call("twice", [2]), (await outcome(async () => (await sandbox("O/p/a.mjs")).call("twice"))).name];`);
  expect(got).toEqual([true, [2], [4], "TypeError"]);
});
