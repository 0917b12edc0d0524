import { describe, expect, test } from "vitest";
import { live, startOrigin } from "../helpers/origin.mjs";
import { CHECKOUT, eventually } from "../helpers/process.mjs";
import { OPEN, projectFor } from "../helpers/project.mjs";

const DENIED = "https://denied.example.com/a.mjs";
const HEAD = `import { subscribe } from "node:diagnostics_channel"; import { Writable } from "node:stream"; import pino from "pino";
  import { fetchModule, live, logTo } from "extmod";
  const logger = pino(pino.destination({ dest: 1, sync: true }));\n`;
const CONFINED = { permissions: { read: ["./", CHECKOUT] } };

async function projectWith(app, policy = {}, scope = {}) {
  const origin = await startOrigin({ "*": live("export const v = 1;") });
  const scopes = { [`${origin.url}/`]: { ...OPEN, ...scope } };
  const project = projectFor(
    origin,
    { "app.mjs": HEAD + app.replaceAll("ORIGIN", origin.url) },
    { ...policy, scopes },
  );
  project.link("pino", `${CHECKOUT}/node_modules/pino`);
  return { origin, project };
}

const linesOf = (text) =>
  text
    .trimEnd()
    .split("\n")
    .map((line) => JSON.parse(line));

describe.for([
  ["plainly", {}, {}],
  ["confined", CONFINED, {}],
  ["with isolated modules", {}, { isolate: true }],
])("a program that runs %s", ([, policy, scope]) => {
  test("gets each record and message, from before its first line to its exit, and throwing changes nothing", async () => {
    const { project } = await projectWith(
      `import "ORIGIN/static.mjs";
      const heard = [];
      const fail = () => { throw new Error("boom"); };
      subscribe("extmod:decision", fail);
      subscribe("extmod:decision", (record) => heard.push(record));
      logTo({ debug: fail, info: fail, warn: async () => fail(), error: fail });
      logTo(logger);
      const { v } = await import("ORIGIN/dynamic.mjs");
      const denied = await import("${DENIED}");
      const soon = heard.length;
      await new Promise(setImmediate);
      await fetchModule("ORIGIN/read.mjs");
      const flags = await live("ORIGIN/flags.mjs", { interval: 1 });
      for (const first = +flags.status.checkedAt; +flags.status.checkedAt === first; ) await new Promise((done) => setTimeout(done, 5));
      process.on("exit", () => console.error("heard " + JSON.stringify({ heard: heard.slice(0, 6), soon, v, code: denied.__EXTMOD_ERROR.code })));
      process.exit(7);`,
      policy,
      scope,
    );
    const { status, stdout, stderr } = await project.extmod("run --log-level error app.mjs");
    // A poll that is under way at the exit may add a seventh.
    const { records } = project;
    expect(
      [
        status,
        records.map(({ url, repeats }) => `${url.split("/").pop()}${repeats ? " again" : ""}`).slice(0, 6),
      ],
      stderr,
    ).toEqual([7, ["static.mjs", "dynamic.mjs", "a.mjs", "read.mjs", "flags.mjs", "flags.mjs again"]]);
    expect(JSON.parse(/^heard (.*)/m.exec(stderr)[1])).toEqual({
      heard: records.slice(0, 6),
      soon: 3,
      v: 1,
      code: "NOT_ALLOWED",
    });
    const logged = linesOf(stdout);
    expect(logged.filter(({ decision }) => decision).slice(0, 6)).toMatchObject(
      records.slice(0, 6).map(({ time, level, ...fields }) => ({
        ...fields,
        level: level === "info" ? 30 : 40,
        decidedAt: time,
        time: expect.any(Number),
      })),
    );
    expect(logged.filter(({ decision, code }) => code && !decision)).toMatchObject([
      { level: 40, code: "NOT_ALLOWED", msg: expect.stringContaining("To fix it") },
    ]);
    expect(stderr.match(/logTo\(\) threw: boom|subscriber of extmod:decision threw: boom/g)).toHaveLength(2);
    expect((await project.extmod("audit verify -", { input: stdout })).stdout).toMatch(/^ok .* [67] records/);
  });
});

test.for([
  ["plainly", {}],
  ["confined", CONFINED],
])(
  'the denial that ends a program under "onerror": "exit" reaches its logger, when it runs %s',
  async ([, policy]) => {
    const { project } = await projectWith('logTo(logger); await import("./part.mjs");', {
      ...policy,
      onerror: "exit",
    });
    project.write("part.mjs", `import "${DENIED}";`);
    const { status, stdout } = await project.extmod("run app.mjs");
    expect([status, linesOf(stdout).filter(({ code }) => code)]).toMatchObject([
      1,
      [{ decision: "deny" }, { level: 50, code: "NOT_ALLOWED" }],
    ]);
  },
);

test.for([
  ["plainly", {}],
  ["confined", CONFINED],
])(
  "a late subscriber, and a revocation in the background, need no further import, when it runs %s",
  async ([, policy]) => {
    const { origin, project } = await projectWith(
      `import "ORIGIN/a.mjs"; subscribe("extmod:decision", ({ decision, code }) => console.log(decision, code)); process.stdin.resume();`,
      policy,
    );
    const running = project.start("run --watch-policy app.mjs");
    await running.until(/allow null/);
    await project.ok(`policy revoke ${origin.url}/a.mjs`);
    await running.until(/deny REVOKED/);
    expect(running.output.stdout).toBe("allow null\ndeny REVOKED\n");
  },
);

test("logTo works before extmod has started, in a worker, and until it is stopped, and the app's own errors still end it", async () => {
  const { project } =
    await projectWith(`import { Worker, isMainThread } from "node:worker_threads"; import { extmod } from "extmod";
    const stop = logTo(logger.child({ isMainThread }));
    subscribe("extmod:decision", () => {});
    await extmod("ORIGIN/" + isMainThread);
    stop();
    await extmod("ORIGIN/unheard");
    if (isMainThread) new Worker(new URL(import.meta.url)).on("exit", () => { throw new Error("the app's own"); });`);
  const { status, stdout, stderr } = await project.node(["app.mjs"]);
  expect(linesOf(stdout).map(({ url, isMainThread }) => [url.split("/").pop(), isMainThread])).toEqual([
    ["true", true],
    ["false", false],
  ]);
  expect([status, stderr, project.records.length]).toEqual([1, expect.stringContaining("the app's own"), 4]);
});

test("a logger that stalls, or that comes late, holds a bounded amount", async () => {
  const { project } =
    await projectWith(`const flood = async () => { for (let at = 0; at < 300; at++) await fetchModule("${DENIED}?" + at + "a".repeat(4000)).catch(() => {}); };
    await flood();
    const stalled = new Writable({ write() {} });
    logTo(pino(stalled).child({}));
    for (let round = 0; round < 4; round++) await flood();
    console.log(stalled.writableLength);`);
  const { stdout, stderr } = await project.extmod("run app.mjs");
  const written = project.files(".extmod/audit").reduce((sum, file) => sum + project.read(file).length, 0);
  expect([Number(stdout) >> 20, written >> 20 > 20]).toEqual([16, true]);
  expect(stderr).toMatch(/missed some of extmod's oldest records.*is not keeping up/s);
});

test("a stalled pino.destination inside a multistream is bounded too", async () => {
  const { project } =
    await projectWith(`const stalled = pino.destination({ dest: 1, sync: false, minLength: 2 ** 30, maxWrite: 2 ** 31 });
    logTo(pino({}, pino.multistream([{ stream: stalled }])));
    for (let at = 0; at < 1000; at++) await fetchModule("${DENIED}?" + at + "a".repeat(4000)).catch(() => {});
    stalled.flushSync = stalled.flush = stalled.end = () => {};`);
  expect((await project.extmod("run app.mjs")).stderr).toContain("is not keeping up");
});

test("when the log cannot be written, listeners hear of what took effect, and of nothing else", async () => {
  const { project } = await projectWith('logTo(logger); await import("ORIGIN/a.mjs");');
  project.write("blocked", "a file");
  const decisions = async (flags) =>
    linesOf((await project.extmod(`run --audit-dir blocked ${flags}app.mjs`)).stdout).flatMap(
      ({ decision, code }) => (decision ? (code ?? decision) : []),
    );
  expect(await decisions("")).toEqual(["allow"]);
  await project.ok("keygen me", "policy add-signer me --key me.pub");
  project.editPolicy(({ policy }) =>
    Object.assign(Object.values(policy.scopes)[0], { signers: ["me"], bundle: "pins.json" }),
  );
  await project.ok("policy pin app.mjs", "sign --pins --key me.key --out pins.json");
  expect(await decisions("--strict ")).toEqual(["AUDIT_FAILED"]);
});

test("labels from flags and from the variable add up, and reach a child process", async () => {
  const { project } =
    await projectWith(`import { execFileSync } from "node:child_process"; import "ORIGIN/a.mjs";
    if (!process.argv[2]) execFileSync(process.execPath, ["app.mjs", "child"]);`);
  const env = { EXTMOD_AUDIT_LABEL: "env=prod, team=a%2Cb,service=old" };
  await project.extmod(
    [
      "run",
      "--audit-label",
      "service=pay",
      "--audit-label",
      "note= 1,2 %41 ",
      "--audit-label=host=",
      "app.mjs",
    ],
    { env },
  );
  expect(project.records.map(({ labels }) => labels)).toEqual(
    Array(2).fill({ service: "pay", env: "prod", team: "a,b", note: " 1,2 %41 " }),
  );
  expect(await project.extmod("run --audit-label pay app.mjs")).toMatchObject({
    status: 2,
    stderr: expect.stringContaining("KEY=VALUE"),
  });
});

test("--audit-retention prunes a running program's own chain, which still verifies", async () => {
  const { project } = await projectWith("", { limits: { auditFileBytes: 1 } });
  const session = project.session(["--audit-retention", "1ms"]);
  for (const name of ["a", "b", "c"]) await session.load(`${DENIED}?${name}`);
  await eventually(() =>
    expect(project.files(".extmod/audit").filter((file) => /\.000[12]\./.test(file))).toEqual([]),
  );
  // Only Linux shows that the last file is open.
  if (process.platform === "linux")
    expect(await project.ok("audit verify")).toContain("after 2 pruned records");
  expect((await project.extmod("run --audit-retention 90 app.mjs")).stderr).toContain("takes a span");
});
