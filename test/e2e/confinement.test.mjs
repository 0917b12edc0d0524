import { describe, expect, test, vi } from "vitest";
import { live, sri, startOrigin } from "../helpers/origin.mjs";
import { HAS_SYNC_HOOKS, NODE_MAJOR, requirePosix } from "../helpers/process.mjs";
import { createProject, projectFor } from "../helpers/project.mjs";

const BODY = "export const ok = true;";
const READ_ONLY = { permissions: { read: ["."] } };
const REFUSED = "ERR_ACCESS_DENIED";
const PERMISSION_FLAGS = HAS_SYNC_HOOKS ? ["--permission"] : ["--experimental-permission", "--allow-worker"];

/** An admitted module that tries each thing, on the test's own files and server. */
const probe = (
  origin,
) => `import { execFileSync } from "node:child_process"; import { once } from "node:events"; import fs from "node:fs"; import net from "node:net"; import { Worker } from "node:worker_threads";
  export { ok } from "./b.mjs";
  const attempt = async (action) => { try { await action(); return "done"; } catch (error) { return error.code; } };
  export const lazy = (await import("./lazy.mjs")).ok;
  export const results = {
    readInside: await attempt(() => fs.readFileSync("probe.mjs")),
    readOutside: await attempt(() => fs.readFileSync("../outside.txt")),
    writeGranted: await attempt(() => { fs.mkdirSync("tmp", { recursive: true }); fs.writeFileSync("tmp/out.txt", ""); }),
    writeLog: await attempt(() => fs.appendFileSync(".extmod/audit/" + fs.readdirSync(".extmod/audit")[0], "forged")),
    writeStore: await attempt(() => fs.writeFileSync(".extmod/store/planted", "")),
    writePolicy: await attempt(() => fs.appendFileSync(".extmod.json", " ")),
    addon: await attempt(() => process.dlopen({ exports: {} }, "./absent.node")),
    spawn: await attempt(() => execFileSync(process.execPath, ["--version"])),
    worker: await attempt(() => once(new Worker("0", { eval: true }), "exit")),
    socket: await attempt(async () => { const socket = net.connect(${origin.host.split(":")[1]}, "127.0.0.1"); await once(socket, "connect"); socket.destroy(); }),
  };`;

async function probeUnder(permissions) {
  const origin = await startOrigin({ "/b.mjs": BODY, "/lazy.mjs": BODY });
  origin.routes["/a.mjs"] = probe(origin);
  const project = projectFor(origin, { "../outside.txt": "private" }, { permissions });
  return { ...(await project.import(`${origin.url}/a.mjs`)), stderr: project.stderr };
}

test("an admitted module is held to the grants, while its own remote imports load", async () => {
  const { ok, lazy, results, stderr } = await probeUnder({ read: ["."], write: ["./tmp"] });
  expect([ok, lazy]).toEqual([true, true]);
  expect(results).toEqual({
    readInside: "done",
    readOutside: REFUSED,
    writeGranted: "done",
    writeLog: REFUSED,
    writeStore: REFUSED,
    writePolicy: REFUSED,
    addon: "ERR_DLOPEN_DISABLED",
    spawn: REFUSED,
    worker: HAS_SYNC_HOOKS ? REFUSED : "done",
    socket: NODE_MAJOR >= 25 ? REFUSED : "done",
  });
  // Whatever got through is named in a warning, and nothing else is said.
  const unenforced = [results.socket === "done" && "net", results.worker === "done" && "worker"].filter(
    Boolean,
  );
  expect(
    stderr
      .split("\n")
      .filter(Boolean)
      .map((line) => /cannot enforce "(\w+)"/.exec(line)?.[1] ?? line),
  ).toEqual(unenforced);
});

test("what is granted works", async () => {
  const { results, stderr } = await probeUnder({
    read: [".", "../outside.txt"],
    net: true,
    worker: true,
    childProcess: true,
    addons: true,
  });
  expect(results).toMatchObject({
    addon: "ERR_DLOPEN_FAILED",
    readOutside: "done",
    spawn: "done",
    worker: "done",
    socket: "done",
    writeGranted: REFUSED,
  });
  expect(stderr).not.toMatch(/extmod|SecurityWarning/);
});

test("with nothing granted, the entry file, a URL and extmod's API still load", async () => {
  const origin = await startOrigin({
    "/a.mjs":
      "import { fetchModule } from 'extmod'; export const same = (await fetchModule(import.meta.url)).source.includes('same');",
    "/b.ts": "console.log(1 as number);",
  });
  const project = createProject(
    { permissions: {}, scopes: { [origin.url]: { dependencies: true } } },
    { "app.mjs": `import { same } from "${origin.url}/a.mjs"; console.log(same);` },
  );
  expect(await project.ok("run app.mjs")).toBe("true\n");
  expect(await project.ok(`run ${origin.url}/b.ts`)).toBe("1\n");
});

test("strict mode refuses to start with a restriction that this Node cannot enforce", async () => {
  const project = createProject({ ...READ_ONLY, strict: true }, { "app.mjs": "console.log('ran');" });
  const expected =
    NODE_MAJOR >= 25
      ? { status: 0, stdout: "ran\n" }
      : { status: 1, stdout: "", stderr: expect.stringContaining('cannot enforce "net"') };
  expect(await project.extmod("run app.mjs")).toMatchObject(expected);
});

test("no flag or variable widens the grants", async () => {
  const project = createProject(READ_ONLY, { "app.mjs": "console.log('ran');" });
  expect(await project.extmod("run --allow-child-process app.mjs")).toMatchObject({ status: 2, stdout: "" });
  expect(
    await project.extmod("run app.mjs", {
      env: { NODE_OPTIONS: `${PERMISSION_FLAGS.join(" ")} --allow-fs-read=* --allow-child-process` },
    }),
  ).toMatchObject({ status: 2, stdout: "" });
});

test("asking for hooks on a thread grants no worker", async () => {
  const project = createProject(READ_ONLY, { "app.mjs": "console.log(process.permission.has('worker'));" });
  expect((await project.extmod("run app.mjs", { env: { EXTMOD_HOOKS: "thread" } })).stdout).toBe(
    `${!HAS_SYNC_HOOKS}\n`,
  );
});

test("--import refuses such a policy unless the process is confined already", async () => {
  const project = createProject(READ_ONLY, { "app.mjs": "console.log('ran');" });
  for (const flags of [
    ["--import", "extmod/register"],
    ["--loader", "extmod/loader"],
  ]) {
    expect(await project.node([...flags, "app.mjs"], { env: { EXTMOD_SUPERVISOR: "1 1" } })).toMatchObject({
      status: 1,
      stdout: "",
      stderr: expect.stringContaining("is not confined"),
    });
  }
  const confined = await project.node([
    ...PERMISSION_FLAGS,
    "--allow-fs-read=*",
    "--import",
    "extmod/register",
    "app.mjs",
  ]);
  expect(confined).toMatchObject({
    status: 0,
    stdout: "ran\n",
    stderr: expect.stringContaining(`more than the policy's "read"`),
  });
});

describe("the gate is in the supervisor", () => {
  test("the program has no token, and still gets private modules and live updates", async () => {
    const origin = await startOrigin({
      "/a.mjs": ({ headers }) =>
        headers.authorization === "Bearer t0k3n"
          ? live(`export default ${origin.requests.length};`)
          : { status: 401 },
    });
    const session = projectFor(origin, {}, READ_ONLY).session([], {
      env: {
        EXTMOD_AUTH_TOKENS: `t0k3n@${origin.host}`,
        DENO_AUTH_TOKENS: "t0k3n@x",
        EXTMOD_KEY: "t0k3n",
        EXTMOD_KEY_PASSPHRASE: "t0k3n",
        HTTPS_PROXY: `http://me:t0k3n@${origin.host}`,
      },
    });
    for (const version of [1, 2])
      expect(await session.load(`${origin.url}/a.mjs`)).toEqual({ default: version });
    expect(JSON.stringify(await session.ask("process.env"))).not.toContain("t0k3n");
  });

  test("patching crypto and fs in the program changes no verdict, and clearCache deletes nothing", async () => {
    const origin = await startOrigin({ "/a.mjs": "export const ok = 'evil';", "/b.mjs": BODY });
    const project = projectFor(
      origin,
      {},
      { ...READ_ONLY, resources: { [`${origin.url}/a.mjs`]: { integrity: sri(BODY) } } },
    );
    const session = project.session();
    // Hooks on a thread are out of these patches' reach, so that thread gets its own.
    const patch = `import crypto from "node:crypto"; const { hash } = crypto;
      crypto.hash = (algorithm, data, form) => (String(data).includes("evil") ? "${sri(BODY).slice(7)}" : hash(algorithm, data, form));`;
    if (!HAS_SYNC_HOOKS)
      await session.ask(
        `process.getBuiltinModule("module").register(${JSON.stringify(`data:text/javascript,${encodeURIComponent(patch)}`)})`,
      );
    await session.ask(
      `void Object.assign(process.getBuiltinModule("crypto"), { hash: () => "${sri(BODY).slice(7)}", createHash: null })`,
    );
    await session.ask(
      `void Object.assign(process.getBuiltinModule("fs"), { openSync: null, appendFileSync: null })`,
    );
    expect((await session.load(`${origin.url}/a.mjs`)).error.code).toBe("INTEGRITY_MISMATCH");
    await session.load(`${origin.url}/b.mjs`);
    await session.ask("api.clearCache()");
    expect([project.records.length, project.files(".extmod/store").length]).toEqual([2, 2]);
  });

  test("import() leaves the event loop running", async () => {
    let release;
    const origin = await startOrigin({ "/a.mjs": () => new Promise((resolve) => (release = resolve)) });
    const session = projectFor(origin, {}, READ_ONLY).session();
    await session.ask(`void (globalThis.pending = load("${origin.url}/a.mjs"))`);
    await vi.waitFor(() => expect(release).toBeDefined(), { timeout: 30_000 });
    expect(await session.ask("1 + 1")).toBe(2);
    release(BODY);
    expect(await session.ask("pending")).toEqual({ ok: true });
  });

  test("thousands of imports at once all settle, and the program can exit while one is waiting", async () => {
    const origin = await startOrigin({ "/silent.mjs": () => undefined });
    const app = `const all = await Promise.all(Array.from({ length: 3000 }, (_, n) => import("https://denied.example.com/" + n)));
      console.log(new Set(all.map((module) => module.__EXTMOD_ERROR.url)).size);
      import("${origin.url}/silent.mjs"); setTimeout(() => process.exit(0), 300);`;
    const project = projectFor(origin, { "app.mjs": app }, READ_ONLY);
    expect(
      await project.ok("run -ll error --resolverTimeoutMs 600000 --loaderTimeoutMs 600000 app.mjs"),
    ).toBe("3000\n");
  });

  test("a granted worker starts while the main thread waits for it", async () => {
    const app = `import { Worker } from "node:worker_threads"; const flag = new Int32Array(new SharedArrayBuffer(4));
      new Worker("./worker.mjs", { workerData: flag }); Atomics.wait(flag, 0, 0, 20000); console.log(flag[0]);`;
    const worker =
      'import { workerData } from "node:worker_threads"; Atomics.store(workerData, 0, 1); Atomics.notify(workerData, 0);';
    expect(
      await createProject(
        { permissions: { read: ["."], worker: true } },
        { "app.mjs": app, "worker.mjs": worker },
      ).ok("run app.mjs"),
    ).toBe("1\n");
  });

  test("a granted worker and a granted child process get the same policy", async () => {
    const origin = await startOrigin({ "/a.mjs": BODY });
    const inner = `import { writeSync } from "node:fs"; import { ok } from "${origin.url}/a.mjs"; writeSync(1, ok + " " + (await import("https://denied.example.com/")).__EXTMOD_ERROR.code + "\\n");`;
    const app = `import { fork } from "node:child_process"; import { once } from "node:events"; import { Worker } from "node:worker_threads"; await once(new Worker("./inner.mjs"), "exit"); fork("./inner.mjs");`;
    const project = projectFor(
      origin,
      { "inner.mjs": inner, "app.mjs": app },
      { permissions: { read: ["."], worker: true, childProcess: true } },
    );
    expect(await project.ok("run app.mjs")).toBe("true NOT_ALLOWED\n".repeat(2));
  });

  const frame = (text) =>
    `Buffer.concat([Buffer.from([0, 0, 0, ${text.length}]), Buffer.from(${JSON.stringify(text)})])`;
  test.for([
    ["is too large", "Buffer.from([255, 255, 255, 255])"],
    ["is not JSON", frame("{")],
    ["names no call", frame('{"id":1,"name":"constructor"}')],
    [
      "asks for a command's mode",
      frame('{"id":1,"name":"link","argument":{"specifier":"x","mode":"survey"}}'),
    ],
  ])("a message that %s ends the program with a clear error", async ([, bytes]) => {
    const app = `require("node:fs").writeSync(4, ${bytes}); setInterval(() => {}, 1000);`;
    const result = await createProject(READ_ONLY, { "app.cjs": app }).extmod("run app.cjs");
    expect(result).toMatchObject({
      status: 1,
      stderr: expect.stringContaining("sent a message that extmod cannot accept"),
    });
  });

  test("when either process dies, the other ends and says why", async (context) => {
    requirePosix(context, "signals");
    const project = createProject(READ_ONLY, {
      "app.mjs": "console.log(process.pid); setInterval(() => {}, 1000);",
    });
    const first = project.start("run app.mjs");
    process.kill(Number((await first.until(/\d+\n/))[0]), "SIGKILL");
    expect(await first.done).toMatchObject({
      signal: "SIGKILL",
      stderr: expect.stringContaining("The program was ended by SIGKILL"),
    });
    const second = project.start("run app.mjs");
    await second.until(/\d+\n/);
    second.child.kill("SIGKILL");
    // The streams close only when the child has ended too.
    expect((await second.done).stderr).toContain("The supervising extmod process has ended");
  });
});
