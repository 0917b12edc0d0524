// Baselines and revocations in real processes: what reaches a worker, a child, a running program and its exit.
import { expect, test } from "vitest";
import { startCompany } from "../helpers/company.mjs";
import { baselineWith } from "../helpers/folder.mjs";
import { sri, startOrigin } from "../helpers/origin.mjs";
import { eventually, requirePosix } from "../helpers/process.mjs";
import { createProject, OPEN, projectFor } from "../helpers/project.mjs";
import { HEAD } from "../helpers/site.mjs";

const code = (version) => `export const v = ${version};`;
const revoking = (...versions) => ({
  revoked: versions.map((version) => ({ integrity: sri(code(version), "sha256") })),
});
const CONFINED = { permissions: { read: ["./", "*"], net: true, worker: true } };
const CURRENT = "(() => { try { return flags.current.v; } catch (error) { return error.code; } })()";

test("a baseline from outside holds in a worker and a child, even one that is given its own variables", async () => {
  const origin = await startOrigin({ "/m.js": code(1) });
  const project = projectFor(origin, {
    "company.json": baselineWith({ revoked: [{ url: origin.url }] }),
    "empty.json": baselineWith(),
    "leaf.mjs": `console.log((await import("${origin.url}/m.js")).__EXTMOD_ERROR?.code);`,
    "app.mjs": `import { execFileSync, fork } from "node:child_process";
      import { Worker } from "node:worker_threads";
      for (const own of [{}, { EXTMOD_BASELINE: "" }, { EXTMOD_BASELINE: "empty.json" }])
        execFileSync(process.execPath, ["leaf.mjs"], { env: { ...process.env, ...own }, stdio: "inherit" });
      await new Promise((resolve) => fork("leaf.mjs", { env: {} }).on("exit", resolve));
      new Worker("./leaf.mjs", { env: {} });`,
  });
  expect(await project.ok("run --baseline company.json app.mjs")).toBe("REVOKED\n".repeat(5));
  const env = { EXTMOD_BASELINE: "company.json" };
  expect((await project.extmod("run --baseline empty.json leaf.mjs", { env })).stdout).toBe("REVOKED\n");
  expect(origin.paths()).toEqual([]);
});

test.for([
  ["plainly", {}],
  ["confined", CONFINED],
])("a program that runs %s is not kept alive by a poll, even one that hangs", async ([, policy]) => {
  const { flags, service, url } = await startCompany({ interval: 3_600_000 });
  await flags.publish({ "m.js": code(1) });
  const app = `import { live } from "extmod"; const flags = await live("${url}"); flags.stop(); console.log(flags.current.v);`;
  expect(await service({ "app.mjs": app }, policy).ok("run app.mjs")).toBe("1\n");

  const polled = await startCompany();
  await polled.flags.publish({ "m.js": code(1) });
  const session = polled.service({}, policy).session();
  await session.load(polled.url);
  const hanging = new Promise((resolve) => polled.baselines.files.set(HEAD, () => void resolve()));
  await hanging;
  expect((await session.end()).status).toBe(0);
});

test("a host that hangs holds up a start only briefly, when a baseline is stored", async () => {
  const { baselines, flags, service, url } = await startCompany();
  await flags.publish({ "m.js": code(1) });
  const project = service();
  await project.import(url);
  baselines.files.set(HEAD, () => undefined);
  expect(
    await project.import(url, { flags: ["--resolverTimeoutMs", "600000", "--loaderTimeoutMs", "600000"] }),
  ).toEqual({ v: 1 });
  expect(project.stderr).toMatch(/Release 1 of the baseline .* stays in force. TIMEOUT/);
});

test.for([
  ["plainly", {}],
  ["confined", CONFINED],
  ["isolated", { scope: { isolate: true } }],
])(
  "live() leaves a revoked version for the newest good one, and with none, current throws: %s",
  async ([, policy]) => {
    const { flags, publish, service, url } = await startCompany();
    const project = service({}, policy);
    const session = project.session();
    const becomes = (value) => eventually(async () => expect(await session.ask(CURRENT)).toBe(value));
    for (const version of [1, 2]) {
      await flags.publish({ "m.js": code(version) });
      if (version === 1)
        await session.ask(
          `api.live("${url}", { interval: 50 }).then((made) => void (globalThis.flags = made))`,
        );
      await becomes(version);
    }
    await publish(revoking(2));
    await becomes(1);
    expect([await session.ask("flags.error.code"), (await session.load(url)).error.code]).toEqual([
      "REVOKED",
      "REVOKED",
    ]);
    await publish(revoking(1, 2));
    await becomes("REVOKED");
    await flags.publish({ "m.js": code(3) });
    await becomes(3);
    expect(session.output.stderr).toContain("This process holds revoked code");
    expect(project.records.filter(({ loaded }) => loaded)).toHaveLength(2);
  },
);

test("live() hears of a revocation between its own polls, and after stop()", async () => {
  const { flags, publish, service, url } = await startCompany();
  await flags.publish({ "m.js": code(1) });
  const session = service().session();
  await session.ask(
    `api.live("${url}", { interval: 3600000 }).then((made) => void (globalThis.flags = made))`,
  );
  await flags.publish({ "m.js": code(2) });
  await publish(revoking(1));
  await eventually(async () => expect(await session.ask(CURRENT)).toBe(2));
  await session.ask("flags.stop()");
  await publish(revoking(1, 2));
  await eventually(async () => expect(await session.ask(CURRENT)).toBe("REVOKED"));
});

test("a version that is revoked while it waits for accept never becomes current", async () => {
  const { flags, publish, service, url } = await startCompany();
  await flags.publish({ "m.js": code(1) });
  const session = service().session();
  const accept = "({ v }) => v === 1 || new Promise((resolve) => { globalThis.accept = resolve; })";
  await session.ask(
    `api.live("${url}", { interval: 50, accept: ${accept} }).then((made) => void (globalThis.flags = made))`,
  );
  await flags.publish({ "m.js": code(2) });
  await eventually(async () => expect(await session.ask("typeof globalThis.accept")).toBe("function"));
  await publish(revoking(2));
  await session.until(/holds revoked code/, "stderr");
  const sampled = `(async () => { globalThis.accept(true); const seen = new Set();
    while (!flags.error) { seen.add(flags.current.v); await new Promise(setImmediate); } return [...seen]; })()`;
  expect(await session.ask(sampled)).toEqual([1]);
});

const HANDLERS = {
  "has no handler": ["", ""],
  "finishes its work and exits with 0": [
    'process.on("SIGTERM", () => setTimeout(() => { console.log("drained"); process.exit(0); }, 50));',
    "drained\n",
  ],
  "never ends": ['process.on("SIGTERM", () => console.log("ignored"));', "ignored\n"],
};

test.for([
  ...Object.keys(HANDLERS).map((handler) => [handler, "plainly"]),
  ...Object.keys(HANDLERS).map((handler) => [handler, "confined"]),
  ["finishes its work and exits with 0", "in a worker"],
])('under "exit", a program that %s ends with a failing status: %s', async ([handler, how], context) => {
  if (how === "confined") requirePosix(context, "signals");
  const { flags, publish, service, url } = await startCompany({ onrevoked: "exit" });
  await flags.publish({ "m.js": code(1) });
  const [listen, printed] = HANDLERS[handler];
  const start =
    how === "in a worker"
      ? 'new (await import("node:worker_threads")).Worker("./work.mjs");'
      : 'await import("./work.mjs");';
  const files = {
    "work.mjs": `import "${url}"; console.log("up"); setInterval(() => {}, 1000);`,
    "app.mjs": `${listen} ${start}`,
  };
  const timeout = handler === "never ends" ? 1500 : 600_000;
  const running = service(files, how === "confined" ? CONFINED : {}).start(
    `run --shutdown-timeout-ms ${timeout} app.mjs`,
  );
  await running.until(/up/);
  await publish(revoking(9));
  await running.until(/Release 2 of the baseline/, "stderr");
  expect(running.output.stderr).not.toContain("shutting down");
  await publish(revoking(1));
  expect(await running.done).toMatchObject({
    status: 1,
    stdout: `up\n${printed}`,
    stderr: expect.stringContaining("shutting down"),
  });
});

test("a published baseline isolates a module that the project does not", async () => {
  const { origin, flags, publish, service, url } = await startCompany();
  await flags.publish({ "m.js": "export const v = typeof process;" });
  await publish({ scopes: { [origin.url]: { isolate: true } } });
  expect(await service().import(url)).toEqual({ v: "undefined" });
});

test("--watch-policy follows the policy, and keeps the last valid one", async () => {
  const origin = await startOrigin({ "/m.js": code(1) });
  const url = `${origin.url}/m.js`;
  const project = createProject();
  const [watching, plain] = [project.session(["--watch-policy"]), project.session()];
  const outcomeIn = async (session) => (await session.load(url)).error?.code ?? "loaded";
  const becomes = (outcome) => eventually(async () => expect(await outcomeIn(watching)).toBe(outcome));
  expect([await outcomeIn(watching), await outcomeIn(plain)]).toEqual(["NOT_ALLOWED", "NOT_ALLOWED"]);
  project.setPolicy({ scopes: { [origin.url]: OPEN }, onerror: "throw" });
  await becomes("loaded");
  expect(await outcomeIn(plain)).toBe("NOT_ALLOWED");
  expect(watching.output.stderr).toContain('cannot change "policy.onerror"');
  const valid = project.read(".extmod.json");
  project.write(".extmod.json", "{ half");
  await watching.until(/policy file stays in force[\s\S]*\.extmod\.json:1:/, "stderr");
  expect(await outcomeIn(watching)).toBe("loaded");
  project.write(".extmod.json", valid);
  await project.ok(`policy revoke ${url}`);
  await becomes("REVOKED");
  expect(
    await project.extmod(`run --watch-policy --policy-integrity ${sri(valid)} session.mjs`),
  ).toMatchObject({
    status: 2,
    stderr: expect.stringContaining("Drop one of them"),
  });
});

test("a baseline file is followed with no flag, and stays in force when it is deleted", async () => {
  const origin = await startOrigin({ "/m.js": code(1) });
  const url = `${origin.url}/m.js`;
  const project = projectFor(origin, { "company.json": baselineWith() }, { baseline: "company.json" });
  const session = project.session();
  expect(await session.load(url)).toEqual({ v: 1 });
  await project.ok(`policy revoke ${url} -p company.json`);
  await session.until(/holds revoked code/, "stderr");
  project.remove("company.json");
  await session.until(/stays in force. Cannot read the baseline/, "stderr");
  expect((await session.load(url)).error.code).toBe("REVOKED");
});
