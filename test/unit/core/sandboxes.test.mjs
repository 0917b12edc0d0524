// A module under `sandbox` loads only by `sandbox()`, and `sandbox()` loads no other.
import { expect, test } from "vitest";
import { runAsync } from "../../../src/common/async/steps.ts";
import { Fetcher } from "../../../src/fetcher/fetcher.ts";
import { Builds } from "../../../src/plugins/builds.ts";
import { OPEN } from "../../helpers/folder.mjs";
import { BODY, createLab, labFor, O, OTHER, SIGNERS } from "../../helpers/lab.mjs";
import { redirect } from "../../helpers/origin.mjs";

const BOX = `${O}/box/`;
const [PLUGIN, LIB, MAIN] = [`${BOX}a.mjs`, `${O}/lib.mjs`, `${O}/main.mjs`];
const DENIED = "CAPABILITY_DENIED";
const DEFAULTS = { timeout: 1000, memoryMb: 128 };
const ROUTES = {
  "/box/a.mjs": 'import "../lib.mjs";',
  "/lib.mjs": BODY,
  "/main.mjs": 'import "./box/a.mjs";',
};

const boxed = (sandbox = true, routes = {}, { scopes, ...rest } = {}) =>
  labFor({ ...ROUTES, ...routes }, { scopes: { [BOX]: { sandbox }, ...scopes }, ...rest });

/** Gives the `code` and the `reason` of a denial, or the `sandbox` and the `grants` of each module that was admitted. */
async function ask(lab, request, options) {
  lab.remove(".extmod/audit");
  const { gate } = lab.start(options);
  const { denial } = await gate.call("link", request);
  gate.close();
  const modules = lab.records.filter(({ kind, decision }) => kind === "module" && decision === "allow");
  return { ...denial, modules, sandbox: modules[0]?.sandbox, grants: modules[0]?.grants };
}
const load = (lab, specifier, options) => ask(lab, { specifier, mode: "poll", isSandbox: true }, options);
const plain = (lab, specifier, options) => ask(lab, { specifier, mode: "dynamic" }, options);

test("only sandbox() loads it, with all that it imports", async () => {
  const lab = boxed({ timeout: 5000, globals: ["Date"] });
  const { modules } = await load(lab, PLUGIN);
  const limits = { timeout: 5000, memoryMb: 128 };
  expect(modules.map(({ url, sandbox, grants }) => [url, sandbox, grants.globals])).toEqual([
    [PLUGIN, limits, ["Date"]],
    [LIB, limits, ["Date"]],
  ]);
  for (const mode of ["static", "dynamic", "poll", "require", "worker", "entry"])
    expect((await ask(lab, { specifier: PLUGIN, mode })).code, mode).toBe(DENIED);
});

test.for([
  LIB,
  `${BOX}out.mjs`,
  `${O}/isolated.mjs`,
  "node:fs",
  "acorn",
  "data:text/javascript,1",
  "file:///a.mjs",
])("sandbox() refuses %s, which has no sandbox", async (specifier) => {
  const resources = { [`${BOX}out.mjs`]: { sandbox: false }, [`${O}/isolated.mjs`]: { isolate: true } };
  const lab = boxed(true, { "/box/out.mjs": BODY, "/isolated.mjs": BODY }, { resources });
  expect(await load(lab, specifier)).toMatchObject({
    code: DENIED,
    reason: expect.stringContaining("sandbox() was called"),
  });
});

test.for([
  ["into", "the server", { "/go.mjs": redirect(PLUGIN) }, {}, `${O}/go.mjs`],
  ["out of", "the server", { "/box/go.mjs": redirect(LIB) }, {}, `${BOX}go.mjs`],
  ["into", "the policy", {}, { [`${O}/go.mjs`]: { redirect: PLUGIN } }, `${O}/go.mjs`],
  ["out of", "the policy", {}, { [`${BOX}go.mjs`]: { redirect: LIB } }, `${BOX}go.mjs`],
])("a redirect %s a sandbox by %s keeps it", async ([, , routes, resources, url]) => {
  const lab = boxed({ memoryMb: 32 }, routes, { resources });
  expect((await plain(lab, url)).code).toBe(DENIED);
  expect((await load(lab, url)).sandbox).toEqual({ timeout: 1000, memoryMb: 32 });
});

test("a resource's sandbox holds for another query, unless that URL's own resource ends it", async () => {
  const resources = {
    [LIB]: { sandbox: { timeout: 50 } },
    [`${LIB}?free`]: { sandbox: false },
    [`${LIB}?i`]: { isolate: false },
  };
  const lab = labFor({ "*": () => ({ body: BODY }) }, { resources });
  for (const query of ["?v=1", "?i"]) expect((await plain(lab, LIB + query)).code).toBe(DENIED);
  expect((await load(lab, `${LIB}?v=1`)).sandbox.timeout).toBe(50);
  expect((await plain(lab, `${LIB}?free`)).modules).toHaveLength(1);
});

test.for([{}, { isolate: true }])("a module with %j cannot import a sandboxed one", async (entry) => {
  const lab = boxed(true, {}, { resources: { [MAIN]: entry } });
  expect(await plain(lab, MAIN)).toMatchObject({ code: DENIED, url: PLUGIN, modules: [] });
});

test("an import with a sandbox of its own gets the lower limits and the common grants", async () => {
  const resources = { [MAIN]: { sandbox: { timeout: 5000, memoryMb: 16, globals: ["Date", "URL"] } } };
  const lab = boxed({ timeout: 9000, memoryMb: 8, globals: ["URL", "Math"] }, {}, { resources });
  const [, { sandbox, grants }] = (await load(lab, MAIN)).modules;
  expect([sandbox, grants.globals]).toEqual([{ timeout: 5000, memoryMb: 8 }, ["URL"]]);
});

test("under isolate and sandbox, a module gets what both grant, and its own map names its built-ins", async () => {
  const resources = { [LIB]: { sandbox: { globals: ["Date", "URL"] }, dependencies: { os: true } } };
  const lab = labFor(
    { "/lib.mjs": 'import "node:os";' },
    { scopes: { [O]: { ...OPEN, isolate: { globals: ["URL"] } } }, resources },
  );
  expect(await load(lab, LIB)).toMatchObject({ sandbox: DEFAULTS, grants: { globals: ["URL"] } });
});

test.for(["json", "text", "bytes", "client"])(
  "the type %s is no way around it, and inside only client is refused",
  async (type) => {
    const file = type === "json" ? "data.json" : "leaf.mjs";
    const lab = boxed(true, {
      "/box/data.json": { body: "{}", headers: { "content-type": "application/json" } },
      "/box/leaf.mjs": BODY,
      "/box/a.mjs": `import x from "./${file}" with { type: "${type}" };`,
    });
    expect((await ask(lab, { specifier: BOX + file, type, mode: "dynamic" })).code).toBe(DENIED);
    expect((await load(lab, PLUGIN)).code).toBe(type === "client" ? DENIED : undefined);
  },
);

test.for([
  ["node:os", { os: true }, undefined, undefined],
  ["node:os", true, "DEPENDENCY_DENIED", "runs in a sandbox"],
  ["acorn", { acorn: true }, "DEPENDENCY_DENIED", "no installed package"],
  ["own", { own: "./own.mjs" }, "DEPENDENCY_DENIED", "no local file"],
])("an import of %s under the dependencies %j gives %s", async ([name, dependencies, code, reason]) => {
  const lab = boxed(
    true,
    { "/box/a.mjs": `import "${name}";` },
    { scopes: { [BOX]: { sandbox: true, dependencies } } },
  );
  const found = await load(lab, PLUGIN);
  expect([found.code, found.reason]).toEqual([code, reason && expect.stringContaining(reason)]);
});

test("CommonJS and a remote worker cannot run in one", async () => {
  const routes = {
    "/box/c.cjs": "exports.a = 1;",
    "/box/a.mjs": 'new Worker(new URL("../lib.mjs", import.meta.url));',
  };
  const lab = boxed(true, routes, { resources: { [`${BOX}c.cjs`]: { format: "commonjs" } } });
  expect(await load(lab, `${BOX}c.cjs`)).toMatchObject({
    code: DENIED,
    reason: expect.stringContaining("CommonJS"),
  });
  await lab.command("fetch", [PLUGIN]);
  expect(lab.messages.join()).toMatch(/CAPABILITY_DENIED.*remote worker/);
});

test("a build plugin refuses it", async () => {
  const lab = boxed();
  await lab.ok("pin", [PLUGIN]);
  const openFetcher = (setup) => (job) => new Fetcher(setup).fill(job);
  const builds = Object.assign(new Builds({}, openFetcher), { root: lab.folder, purpose: "dev" });
  const question = { specifier: PLUGIN, importer: lab.path("app.mjs"), platform: "server", form: {} };
  await expect(runAsync(builds.current.resolve(question))).rejects.toThrow(
    /CAPABILITY_DENIED.*only in a sandbox/,
  );
});

test("a graph that was prelinked before is no way around it", async () => {
  const lab = labFor(ROUTES);
  await lab.ok("pin", [MAIN]);
  await lab.ok("prelink", [MAIN]);
  expect((await plain(lab, MAIN)).modules[0].prelinked).toBeDefined();
  lab.editPolicy(({ policy }) => Object.assign(policy.resources[LIB], { sandbox: true }));
  expect(await plain(lab, MAIN)).toMatchObject({ code: DENIED, url: LIB });
  lab.editPolicy(({ policy }) => Object.assign(policy.resources[MAIN], { sandbox: true }));
  const { modules } = await load(lab, MAIN);
  expect(modules.map(({ prelinked, sandbox }) => [prelinked, sandbox])).toEqual(
    Array(3).fill([undefined, DEFAULTS]),
  );
});

test("a mirror keeps it, and cannot bring code out of a baseline's sandbox", async () => {
  const routes = { [`${OTHER}/box/a.mjs`]: BODY, [`${OTHER}/lib.mjs`]: BODY };
  const lab = boxed(true, routes, { network: { mirrors: { [O]: OTHER } } });
  expect((await plain(lab, PLUGIN)).code).toBe(DENIED);
  expect((await load(lab, PLUGIN)).sandbox).toEqual(DEFAULTS);
  const layers = { company: { scopes: { [O]: OPEN, [OTHER]: { ...OPEN, sandbox: true } } } };
  expect((await plain(lab, LIB, { layers })).reason).toContain('"sandbox"');
});

test("an override keeps it", async () => {
  const local = "https://127.0.0.1:3/a.mjs";
  const lab = boxed({ timeout: 70 }, { [local]: BODY });
  const options = { override: [[PLUGIN, local]] };
  expect((await plain(lab, PLUGIN, options)).code).toBe(DENIED);
  expect((await load(lab, PLUGIN, options)).modules).toMatchObject([
    { url: local, sandbox: { timeout: 70 } },
  ]);
});

test.for([
  [undefined, true, DEFAULTS, []],
  [undefined, { timeout: 9000, memoryMb: 16 }, { timeout: 1000, memoryMb: 16 }, []],
  [{ timeout: 5000, globals: ["Date"] }, true, { timeout: 5000, memoryMb: 128 }, []],
  [
    { timeout: 5000, globals: ["Date", "URL"] },
    { timeout: 2000, globals: ["URL"] },
    { timeout: 2000, memoryMb: 128 },
    ["URL"],
  ],
  [false, true, DEFAULTS, []],
  [true, false, DEFAULTS, []],
])("a project's %j under a baseline's %j has %j", async ([own, demanded, sandbox, globals]) => {
  const lab = labFor(ROUTES, { resources: { [LIB]: { sandbox: own } } });
  const layers = { company: { scopes: { [O]: { ...OPEN, sandbox: demanded } } } };
  expect((await plain(lab, LIB, { layers })).code).toBe(DENIED);
  expect(await load(lab, LIB, { layers })).toMatchObject({ sandbox, grants: { globals } });
});

test("a report-only baseline reports an import, and neither makes a sandbox nor lowers one", async () => {
  const lab = boxed();
  const layers = { company: { reportOnly: true, scopes: { [O]: { ...OPEN, sandbox: { timeout: 5 } } } } };
  expect((await plain(lab, LIB, { layers })).modules).toMatchObject([{ violations: [{ code: DENIED }] }]);
  expect((await load(lab, LIB, { layers })).code).toBe(DENIED);
  const { modules } = await load(lab, PLUGIN, { layers });
  expect(modules.map(({ sandbox, violations }) => [sandbox, violations])).toEqual(
    Array(2).fill([DEFAULTS, undefined]),
  );
});

test("a loaded module that a new policy puts in a sandbox can import nothing more", async () => {
  const lab = labFor({ "/box/a.mjs": 'export const load = () => import("../lib.mjs");', "/lib.mjs": BODY });
  const program = lab.start();
  const { url: parent } = await program.import(PLUGIN);
  lab.editPolicy(({ policy }) => Object.assign(policy.scopes, { [BOX]: { sandbox: true } }));
  program.gate.replacePolicy(lab.setup().policy);
  expect(await program.codeOf(LIB, { parent })).toBe(DENIED);
  expect(await program.codeOf(PLUGIN)).toBe(DENIED);
});

test("a sandboxed module stays so when a new policy ends its sandbox, and sandbox() gets it no more", async () => {
  const lab = boxed({ timeout: 70 }, { "/box/a.mjs": 'export const load = () => import("../lib.mjs");' });
  const { gate } = lab.start();
  const request = { specifier: PLUGIN, mode: "poll", isSandbox: true };
  const { destination: parent } = await gate.call("link", request);
  lab.editPolicy(({ policy }) => delete policy.scopes[BOX]);
  gate.replacePolicy(lab.setup().policy);
  await gate.call("link", { specifier: LIB, parent, mode: "dynamic" });
  expect(lab.records.at(-1)).toMatchObject({ url: LIB, decision: "allow", sandbox: { timeout: 70 } });
  expect((await gate.call("link", request)).denial.code).toBe(DENIED);
});

test.for([
  "yes",
  { timeout: 0 },
  { timeout: 1.5 },
  { timeout: "1s" },
  { memoryMb: 7 },
  { memory: 64 },
  { globals: "Date" },
  { fetch: ["api.example.com"] },
])("the value %j is an error", async (sandbox) => {
  const findings = await boxed(sandbox).validate();
  expect(findings.map(({ level }) => level)).toEqual(["error"]);
});

test("a local entry cannot have one", async () => {
  const findings = await createLab({ scopes: { "./": { sandbox: true } } }).validate();
  expect(findings).toMatchObject([{ level: "error", message: expect.stringContaining("sandbox") }]);
});

const DATE = { globals: ["Date"] };

test.for([
  [{ sandbox: true }, { sandbox: true }, false],
  [{ sandbox: true }, { sandbox: { timeout: 1000 } }, false],
  [{ sandbox: { timeout: 50, ...DATE } }, { sandbox: { timeout: 20 } }, false],
  [{ isolate: DATE }, { sandbox: DATE }, false],
  [{}, { sandbox: DATE }, false],
  [{ sandbox: true }, {}, true],
  [{ sandbox: true }, { sandbox: false }, true],
  [{ sandbox: true }, { isolate: true }, true],
  [{ sandbox: true }, { sandbox: DATE }, true],
  [{ sandbox: { timeout: 50 } }, { sandbox: true }, true],
  [{ sandbox: true }, { sandbox: { memoryMb: 129 } }, true],
  [{ isolate: true }, { sandbox: DATE }, true],
])(
  "pins that were signed with %j, and now have %j, need signing again: %s",
  async ([signed, now, isOutdated]) => {
    const scope = { integrity: false, signers: ["me"], bundle: "pins.json" };
    const lab = createLab({ signers: SIGNERS, scopes: { [O]: { ...scope, ...signed } } }, ROUTES);
    await lab.ok("pin", [LIB]);
    await lab.signPins();
    // With no sandbox, the signed text is what earlier versions wrote.
    const statement = atob(/"payload": ?"(.*?)"/.exec(lab.read("pins.json"))[1]);
    expect(statement.includes('"sandbox"')).toBe("sandbox" in signed);
    lab.editPolicy(({ policy }) => Object.assign(policy.scopes, { [O]: { ...scope, ...now } }));
    const { reason } = await (now.sandbox ? load : plain)(lab, LIB);
    expect(reason).toEqual(
      isOutdated ? expect.stringContaining("has changed since the pins were signed") : undefined,
    );
  },
);
