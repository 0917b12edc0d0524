// A sandbox under new releases, revocations and a policy that changes.

import { beforeEach, expect, test } from "vitest";
import { baselineWith } from "../helpers/folder.mjs";
import { sri } from "../helpers/origin.mjs";
import { eventually } from "../helpers/process.mjs";
import { startHost } from "../helpers/release-project.mjs";
import { appIn, processesBelow, requireProc, sandboxApp } from "../helpers/sandbox.mjs";
import { keyPair } from "../helpers/signing.mjs";

beforeEach(requireProc);

const version = (name, more = "") => `export const name = () => "${name}";
  export const held = async () => { await host.hold(); return "${name}"; };
  export function loop() { for (;;); } ${more}`;

async function released(first, policy = {}, flags = []) {
  const { host, consumer, url, origin } = await startHost();
  await host.publish(first);
  const scope = {
    integrity: "release",
    releases: true,
    signers: ["k"],
    dependencies: { "./": true },
    sandbox: { timeout: 600_000 },
  };
  const project = consumer({}, { strict: true, scopes: { [host.base]: scope }, ...policy });
  const open = async (interval = 50) => {
    const app = appIn(project, flags);
    await app.ask(`globalThis.told = [];
      globalThis.plugin = await sandbox("${url}", { interval: ${interval}, onError: (error) => told.push(error.code ?? error.message),
        host: { hold: () => new Promise((resolve) => (globalThis.release = resolve)) },
        accept: async (version) => (globalThis.tried = version).exports.includes("name") && (await version.call("name")) !== "wrong" });`);
    const becomes = (outcome) =>
      eventually(async () => expect(await app.call("name")).toMatchObject(outcome));
    return { ...app, becomes, sandboxes: () => processesBelow(app.session.child.pid).sandboxes };
  };
  return { host, project, origin, url, open };
}

test("in strict mode it takes each signed release between calls, and keeps the last good one", async () => {
  const { host, open, project } = await released({ "m.js": version("one") });
  const { ask, call, becomes, sandboxes, session } = await open();
  await ask(`globalThis.open = plugin.call("held");`);
  await host.publish({ "m.js": version("two") });
  await becomes({ value: "two" });
  expect(await ask("release(); return [await open, plugin.status.sequence];")).toEqual(["one", 2]);
  await eventually(() => expect(sandboxes()).toHaveLength(1));

  const bad = [
    version("wrong"),
    "export {};",
    'throw new Error("broken");',
    version("late", "Promise.reject(1);"),
  ];
  for (const code of bad) {
    await ask("told.length = 0;");
    await host.publish({ "m.js": version("two") });
    await eventually(async () => expect(await ask("return plugin.error?.message")).toBe(null));
    await host.publish({ "m.js": code });
    await eventually(async () => expect(await ask("return told")).toHaveLength(1));
    expect(await call("name")).toEqual({ value: "two" });
  }
  await eventually(() => expect(sandboxes()).toHaveLength(1));
  await session.end();
  expect(await (await open()).call("name")).toEqual({ value: "two" });
  expect(
    project.records
      .filter(({ kind }) => kind === "module")
      .every(({ strict, signer }) => strict && signer === "k"),
  ).toBe(true);
});

test("a revocation ends a call that is running, and the app goes on with an earlier version", async () => {
  const { host, open, project, url } = await released({ "m.js": version("one") }, { onrevoked: "exit" }, [
    "--watch-policy",
  ]);
  const { ask, becomes, sandboxes, session } = await open();
  await host.publish({ "m.js": version("two") });
  await becomes({ value: "two" });
  await eventually(() => expect(sandboxes()).toHaveLength(1));
  const [running] = sandboxes();
  await ask(`globalThis.calls = ["loop", "name"].map((name) => outcome(() => plugin.call(name)));`);
  project.editPolicy((policy) =>
    Object.assign(policy, { revoked: [{ integrity: sri(version("two")), reason: "INC-7" }] }),
  );
  const revoked = { code: "REVOKED", message: expect.stringContaining("INC-7") };
  expect(await ask(`return [...(await Promise.all(calls)), await plugin.call("name")];`)).toMatchObject([
    revoked,
    revoked,
    "one",
  ]);
  await eventually(() => expect(sandboxes()).not.toContain(running));

  project.editPolicy((policy) => Object.assign(policy, { revoked: [{ url }] }));
  await becomes({ code: "REVOKED" });
  expect(await ask(`return outcome(() => tried.call("name"));`)).toMatchObject({ name: "TypeError" });
  await eventually(() => expect(sandboxes()).toEqual([]));
  project.editPolicy((policy) => Object.assign(policy, { revoked: [] }));
  await becomes({ value: "two" });
  const { status, stderr } = await session.end();
  expect([status, stderr.includes("only a restart")]).toEqual([0, false]);
  expect(project.denials).toContainEqual(expect.objectContaining({ code: "REVOKED", loaded: true }));
});

test("a revocation of what it has loaded with import() ends it too, and so does that of a replaced version", async () => {
  const lazy = 'export const lazy = async () => (await import("./lib.js")).loop();';
  const { host, open, project } = await released(
    { "m.js": version("one", lazy), "lib.js": version("lib") },
    {},
    ["--watch-policy"],
  );
  const { ask, call, becomes } = await open();
  await ask(`globalThis.running = outcome(() => plugin.call("lazy"));`);
  await eventually(() => expect(project.records.map(({ url }) => url)).toContain(`${host.base}lib.js`));
  project.editPolicy((policy) => Object.assign(policy, { revoked: [{ url: `${host.base}lib.js` }] }));
  expect([await ask("return running"), await call("lazy"), await call("name")]).toMatchObject([
    { code: "REVOKED" },
    { code: "REVOKED" },
    { value: "one" },
  ]);

  await ask(`globalThis.running = outcome(() => plugin.call("loop"));`);
  await host.publish({ "m.js": version("two") });
  await eventually(async () => expect(await ask("return plugin.status.sequence")).toBe(2));
  project.editPolicy((policy) =>
    Object.assign(policy, { revoked: [{ integrity: sri(version("one", lazy)) }] }),
  );
  expect(await ask("return running")).toMatchObject({ code: "REVOKED" });
  await becomes({ value: "two" });
});

test("with the origin down, a policy that narrows a sandbox or drops its signer holds at once", async () => {
  const clock = "export const now = () => typeof Date.now();";
  const { host, open, project, origin } = await released({ "m.js": version("one", clock) }, {}, [
    "--watch-policy",
  ]);
  const edit = (change) =>
    project.editPolicy(({ policy }) => Object.assign(policy.scopes[host.base], change));
  edit({ sandbox: { globals: ["Date"] } });
  const { call, becomes, sandboxes } = await open(600_000);
  expect(await call("now")).toEqual({ value: "number" });
  await origin.stop();
  edit({ sandbox: true });
  await eventually(async () => expect(await call("now")).toMatchObject({ code: "CAPABILITY_DENIED" }));
  expect(await call("name")).toEqual({ value: "one" });
  edit({ deny: true });
  await becomes({ code: "NOT_ALLOWED" });
  await eventually(() => expect(sandboxes()).toEqual([]));
});

test("with --watch-policy a customer is added with no restart, and the others keep their processes", async () => {
  const counter = "let calls = 0; export const count = () => ++calls;";
  const { ask, call, project, origin } = await sandboxApp(
    true,
    { "a.ts": counter },
    { flags: ["--watch-policy"], policy: { limits: { sandboxIdleMs: 600_000 } } },
  );
  origin.routes["/new/a.mjs"] = counter;
  const added = () => ask(`return outcome(async () => (await sandbox("O/new/a.mjs")).call("count"));`);
  await ask(
    `globalThis.plugin = await sandbox("O/p/a.ts", { interval: 600_000, accept: () => (globalThis.accepted = (globalThis.accepted ?? 0) + 1) }); await plugin.call("count");`,
  );
  expect(await added()).toMatchObject({
    code: "NOT_ALLOWED",
    message: expect.stringContaining("/new/ --sandbox"),
  });
  project.editPolicy(({ policy }) =>
    Object.assign(policy.scopes, { [`${origin.url}/new/`]: { sandbox: true } }),
  );
  await eventually(async () => expect(await added()).toEqual({ value: 1 }));
  await ask("await new Promise((resolve) => setTimeout(resolve, 600));");
  expect([await call("count"), await ask("return accepted")]).toEqual([{ value: 2 }, 1]);
  expect(origin.requests.filter(({ url }) => url === "/p/a.ts")).toHaveLength(1);
});

test("a baseline demands a sandbox, and caps its limits", async () => {
  const { project, origin, fill } = await sandboxApp(
    { timeout: 60_000 },
    { "a.mjs": version("one") },
    { scopes: { open: {} } },
  );
  project.write(
    "baseline.json",
    baselineWith({ scopes: { [`${origin.url}/`]: { sandbox: { timeout: 250 } } } }),
  );
  const { ask, session } = appIn(project, ["--baseline", "baseline.json"], {}, fill);
  expect((await session.load(fill("O/open/a.mjs"))).error).toMatchObject({
    code: "CAPABILITY_DENIED",
    baseline: expect.any(String),
  });
  const got = await ask(
    `return Promise.all(["p", "open"].map((folder) => outcome(async () => (await sandbox("O/" + folder + "/a.mjs")).call("loop"))));`,
  );
  expect(got).toMatchObject(
    Array(2).fill({ code: "SANDBOX_TIMEOUT", message: expect.stringContaining("250 ms") }),
  );
});

test("pinned and signed code runs in strict mode under permissions", async () => {
  const { project, fill } = await sandboxApp(true, {
    "a.mjs": 'import data from "./d.json" with { type: "json" }; export const rate = () => data.rate;',
    "d.json": '{ "rate": 3 }',
  });
  await project.ok(
    "keygen me",
    "policy add-signer me --key me.pub",
    fill("policy pin O/p/a.mjs"),
    "sign --pins --key me.key --out pins.json",
  );
  project.editPolicy((document) => {
    Object.assign(document, { strict: true, permissions: { net: true, worker: true } });
    Object.assign(document.policy.scopes[fill("O/p/")], { signers: ["me"], bundle: "pins.json" });
  });
  const { ask } = appIn(project, ["--cached-only"], {}, fill);
  expect(await ask(`return outcome(async () => (await sandbox("O/p/a.mjs")).call("rate"));`)).toEqual({
    value: 3,
  });
});

test("a version that is revoked while accept is looking at it takes no more calls", async () => {
  const { ask, project, origin } = await sandboxApp(
    { timeout: 600_000 },
    { "a.mjs": version("one") },
    { flags: ["--watch-policy"] },
  );
  await ask(`globalThis.codes = []; await new Promise((resolve) => {
    const accept = async ({ call }) => { resolve(); for (const name of ["loop", "name"]) codes.push((await outcome(() => call(name))).code); return true; };
    globalThis.opening = outcome(() => sandbox("O/p/a.mjs", { accept }));
  });`);
  project.editPolicy((policy) => Object.assign(policy, { revoked: [{ url: `${origin.url}/p/a.mjs` }] }));
  expect(await ask("return [(await opening).code, ...codes]")).toEqual(Array(3).fill("REVOKED"));
});

test("after a signer is revoked, the app still compiles none of a plugin's TypeScript itself", async () => {
  const { host, consumer } = await startHost();
  const other = keyPair();
  await host.publish({ "m.ts": "export const name = (): number => 1;" }, { cosigners: [other] });
  const signers = { k: { publicKey: "k.pub" }, other: { publicKey: "other.pub" } };
  const scopes = { [host.base]: { releases: true, signers: ["k", "other"], sandbox: true } };
  const project = consumer({ "other.pub": other.publicKey }, { signers, scopes });
  const { ask, call } = appIn(project, ["--watch-policy"]);
  await ask(`globalThis.plugin = await sandbox("${host.base}m.ts", { interval: 50 });`);
  const { length } = project.records;
  await project.ok("policy revoke k.pub");
  await eventually(() => expect(project.records.slice(length).at(-1)?.signer).toBe("other"));
  expect(await call("name")).toEqual({ value: 1 });
  const loaded = `Object.keys(process.getBuiltinModule("node:module")._cache).filter((file) => file.includes("esbuild"))`;
  expect(await ask(`return ${loaded};`)).toEqual([]);
});
