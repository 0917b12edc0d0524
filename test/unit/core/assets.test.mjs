import { describe, expect, test } from "vitest";
import { runAsync } from "../../../src/common/async/steps.ts";
import { Fetcher } from "../../../src/fetcher/fetcher.ts";
import { Builds } from "../../../src/plugins/builds.ts";
import { OPEN } from "../../helpers/folder.mjs";
import { createLab, KEYS, O, OTHER, SIGNERS } from "../../helpers/lab.mjs";
import { sri } from "../../helpers/origin.mjs";
import { Host } from "../../helpers/site.mjs";
import { LOADER, servedWasm, wasmReturning } from "../../helpers/wasm.mjs";

const LIB = `${O}/v1/lib.js`;
const WASM = `${O}/v1/lib_bg.wasm`;
const DATA = `${O}/v1/words.json`;
const APP = { "app.mjs": `import init from "${LIB}";` };
const BOTH = `${LOADER}\nexport const words = () => fetch(new URL("./words.json", import.meta.url));`;
const routesFor = (code) => ({
  "/v1/lib.js": code,
  "/v1/lib_bg.wasm": servedWasm(1),
  "/v1/words.json": "[]",
});
const pinsOf = (lab) => Object.keys(lab.policy.policy.resources);

async function pinned(code = LOADER, policy = {}) {
  const lab = createLab(policy, routesFor(code), APP);
  await lab.ok("pin", [LIB]);
  return lab;
}

/** A project whose pin was made before `pin` took assets. */
async function pinnedWithoutAssets(policy = {}) {
  const resources = { [LIB]: { integrity: sri(BOTH), dependencies: {} }, ...policy.resources };
  const lab = createLab({ ...policy, resources }, routesFor(BOTH), APP);
  await lab.import(LIB);
  return lab;
}

/** What becomes of one `fetch`: a code, "network", or the bytes. */
async function fetched(lab, url, { isNamed = true, parent = LIB, ...options } = {}) {
  const program = lab.start(options);
  expect(await program.codeOf(LIB)).toBeUndefined();
  const { denial, bytes } = await program.gate.call("asset", { url, parent: parent ?? undefined, isNamed });
  program.gate.close();
  return denial?.code ?? (bytes ? Buffer.from(bytes) : "network");
}

describe("pin", () => {
  test.for([
    LOADER,
    'export default()=>fetch(new Request(new URL("./lib_bg.wasm",import.meta.url).href))',
    "export const url = new URL(`lib_bg.wasm`, import.meta.url);",
    'export default () => globalThis.fetch(import.meta.resolve("./lib_bg.wasm"));',
    'export default new URL(/* @vite-ignore */ "../v1/lib_bg.wasm#x", import.meta.url);',
    "export default () => fetch(import.meta.url.replace(/\\.js$/, '_bg.wasm'));",
    'var dir=new URL(".",import.meta.url).href,locateFile=f=>dir+f;export default()=>fetch(locateFile("lib_bg.wasm"))',
    `export default () => fetch("${WASM}");`,
  ])("takes the file of %s", async (code) => {
    const lab = await pinned(code);
    expect(lab.policy.policy.resources[WASM]).toMatchObject({
      integrity: sri(wasmReturning(1)),
      format: "data",
    });
    expect(Object.keys(lab.policy.policy.resources[LIB].dependencies)).toHaveLength(1);
    expect(lab.messages).toEqual([]);
  });

  test.for([
    '// new URL("lib_bg.wasm", import.meta.url)\nexport {};',
    'export default () => fetch(new URL("./api/users", import.meta.url));',
    'export const name = "lib_bg.wasm";',
    'fetch("/"); const url = new URL("lazy.js", import.meta.url); export default () => import(url);',
    'export default () => import(import.meta.resolve("./lib_bg.wasm"));',
  ])("requests nothing more for %s", async (code) => {
    expect((await pinned(code)).requests).toEqual(["/v1/lib.js"]);
  });

  test.for([
    [1, `export default (name) => fetch(new URL(\`./\${name}.json\`, import.meta.url));`],
    [1, 'export default (name) => fetch(import.meta.resolve("./" + name));'],
    [1, 'const folder = new URL("./", import.meta.url); export default (name) => fetch(folder + name);'],
    [1, 'export default (load, name) => load(new URL(name + ".wasm", import.meta.url));'],
    [1, "export default (url) => WebAssembly.instantiateStreaming(fetch(url));"],
    [0, 'export default () => fetch(new URL("./api/users", import.meta.url));'],
    [0, "export default (url) => fetch(url, { referrer: import.meta.url });"],
    [0, "export default (bytes) => WebAssembly.instantiate(bytes);"],
  ])("gives %i note on a computed name for %s", async ([count, code]) => {
    expect((await pinned(code)).messages).toHaveLength(count);
  });

  test("adds the assets to a pin that lacks them", async () => {
    const lab = await pinnedWithoutAssets();
    await lab.ok("pin", [LIB]);
    expect(pinsOf(lab)).toEqual([LIB, WASM, DATA]);
    expect(await lab.codeOf(DATA, { type: "json" })).toBeUndefined();
    expect(lab.policy.policy.resources[LIB].dependencies).toEqual({
      "./lib_bg.wasm": true,
      "./words.json": true,
    });
  });

  test("warns of a file that is not there, and lists none", async () => {
    const lab = await pinned('export default new URL("gone.png", import.meta.url);');
    expect(lab.messages.join()).toContain("gone.png");
    expect(lab.policy.policy.resources).toEqual({
      [LIB]: { integrity: expect.any(String), dependencies: {} },
    });
  });

  const COMPUTED = 'export default (name) => fetch(new URL(name + ".wasm", import.meta.url));';

  test("says that a computed name cannot be followed, as validate does, and takes the file by its URL", async () => {
    const lab = await pinned(COMPUTED);
    expect(lab.messages.join()).toContain("by a name that it computes");
    for (const entries of [[], ["app.mjs"]])
      expect(await lab.validate({ entries })).toMatchObject([{ level: "note", id: "unchecked-fetch" }]);
    lab.routes["/v1/lib_bg.wasm"] = servedWasm(1, "./lib_bg.js");
    await lab.ok("pin", [WASM]);
    expect(lab.policy.policy.resources[WASM].format).toBe("data");
    expect(await fetched(lab, WASM, { isNamed: false })).toEqual(wasmReturning(1, "./lib_bg.js"));
  });

  test("--from-audit lists a computed file with its module, and update then follows it", async () => {
    const lab = await pinned(COMPUTED, { scopes: { [`${O}/`]: { integrity: false } } });
    expect(await fetched(lab, WASM, { isNamed: false })).toBe("UNPINNED");
    await lab.ok("pin", [], { fromAudit: true });
    expect(lab.policy.policy.resources[LIB].dependencies).toEqual({ [WASM]: true });
    lab.routes["/v1/lib_bg.wasm"] = servedWasm(2);
    await lab.ok("update", [], { yes: true });
    expect(await fetched(lab, WASM, { isNamed: false })).toEqual(wasmReturning(2));
  });
});

describe("a pinned asset", () => {
  test("comes from the store with a record, and a changed one is refused", async () => {
    const lab = await pinned();
    lab.routes["/v1/lib_bg.wasm"] = servedWasm(2);
    lab.takeRequests();
    expect(await fetched(lab, WASM, { cachedOnly: true })).toEqual(wasmReturning(1));
    expect(lab.records.at(-1)).toMatchObject({ url: WASM, parent: LIB, kind: "asset", pinned: true });
    expect((await lab.ok("audit", [], { integrity: [sri(wasmReturning(1))] }))[0]).toContain("ran in 1 run");
    expect(lab.requests).toEqual([]);
    lab.remove(".extmod/store");
    expect(await fetched(lab, WASM)).toBe("INTEGRITY_MISMATCH");
    expect(await fetched(lab, WASM, { isNamed: false, parent: null })).toBe("INTEGRITY_MISMATCH");
    expect(await fetched(lab, WASM, { cachedOnly: true })).toBe("NOT_CACHED");
    expect(await lab.validate({ online: true })).toContainEqual(
      expect.objectContaining({ level: "error", id: "INTEGRITY_MISMATCH" }),
    );
  });

  test("is signed and vendored with the pins, and needs its signature", async () => {
    const lab = await pinned(LOADER, {
      signers: SIGNERS,
      scopes: { [`${O}/`]: { signers: ["me"], bundle: "pins.json" } },
    });
    await lab.signPins();
    await lab.ok("vendor");
    lab.remove(".extmod/store");
    lab.isDown = true;
    expect(await lab.validate({ strict: true, entries: ["app.mjs"] })).toEqual([]);
    expect(await fetched(lab, WASM, { strict: true, cachedOnly: true })).toEqual(wasmReturning(1));
    lab.isDown = false;
    lab.routes["/v1/lib_bg.wasm"] = servedWasm(2);
    lab.editPolicy(({ policy }) =>
      Object.assign(policy.resources[WASM], { integrity: sri(wasmReturning(2)) }),
    );
    expect(await fetched(lab, WASM, { strict: true })).toBe("SIGNATURE_INVALID");
  });

  test.for([
    ["REVOKED", { revoked: [{ integrity: sri(wasmReturning(1)) }] }],
    ["NOT_ALLOWED", { scopes: { [`${O}/`]: OPEN }, resources: { [WASM]: { deny: true } } }],
  ])("is %s under a baseline", async ([code, company]) => {
    expect(await fetched(await pinned(), WASM, { layers: { company } })).toBe(code);
  });

  test("belongs to the graph for prune, fetch, sbom and update", async () => {
    const lab = await pinned();
    await lab.ok("prune", [lab.path("app.mjs")], { yes: true });
    expect(pinsOf(lab)).toEqual([LIB, WASM]);
    lab.remove(".extmod/store");
    await lab.ok("fetch", [lab.path("app.mjs")]);
    expect(await fetched(lab, WASM, { cachedOnly: true })).toEqual(wasmReturning(1));
    expect(JSON.stringify(await lab.ok("sbom", [lab.path("app.mjs")]))).toContain("lib_bg.wasm");

    lab.routes["/v1/lib_bg.wasm"] = servedWasm(2);
    expect((await lab.command("update", [LIB], { check: true })).passed).toBe(false);
    await lab.ok("update", [LIB], { yes: true });
    expect(await fetched(lab, WASM)).toEqual(wasmReturning(2));

    Object.assign(lab.routes, { "/v2/lib.js": LOADER, "/v2/lib_bg.wasm": servedWasm(3) });
    lab.write("app.mjs", "");
    await lab.ok("update", [`${O}/v1/`], { to: `${O}/v2/`, yes: true });
    expect(lab.policy.policy.resources).toEqual({
      [`${O}/v2/lib.js`]: { integrity: sri(LOADER), dependencies: { "./lib_bg.wasm": true } },
      [`${O}/v2/lib_bg.wasm`]: expect.objectContaining({ integrity: sri(wasmReturning(3)), format: "data" }),
    });

    lab.routes["/v2/lib.js"] = "export {};";
    await lab.ok("update", [], { yes: true });
    expect(pinsOf(lab)).toEqual([`${O}/v2/lib.js`]);
  });

  test("keeps its module out of a server's bundle, and a browser's build is warned", async () => {
    const lab = await pinned();
    const resolve = (platform) => {
      const openFetcher = (setup) => (job) => new Fetcher(setup).fill(job);
      const builds = Object.assign(new Builds({}, openFetcher), { root: lab.folder, purpose: "build" });
      return runAsync(
        builds.current.resolve({ specifier: LIB, importer: lab.path("app.mjs"), platform, form: {} }),
      );
    };
    expect(await resolve("server")).toMatchObject({ external: LIB });
    expect(await resolve("browser")).toHaveProperty("id");
    expect(lab.messages.at(-1)).toContain("no pin is checked");
  });
});

describe("an asset with no pin", () => {
  test("comes from the network outside strict mode, with a record and a warning", async () => {
    const lab = await pinnedWithoutAssets();
    expect([await fetched(lab, DATA), lab.messages]).toEqual(["network", []]);
    expect(await fetched(lab, WASM)).toBe("network");
    expect(lab.messages).toEqual([expect.stringContaining(`extmod policy pin ${LIB}`)]);
    expect(lab.records.at(-1)).toMatchObject({ url: WASM, kind: "asset", wouldDeny: "NOT_ALLOWED" });
    for (const entries of [[], ["app.mjs"]])
      expect((await lab.validate({ entries })).map(({ level, url }) => [level, url])).toEqual([
        ["note", WASM],
        ["note", DATA],
      ]);
    await lab.ok("update", [], { check: true });
  });

  test("is denied in strict mode, unless it is not the module's", async () => {
    const lab = await pinnedWithoutAssets({
      signers: SIGNERS,
      scopes: { [`${O}/`]: { signers: ["me"], bundle: "pins.json" } },
    });
    await lab.signPins();
    const strict = true;
    expect(await fetched(lab, WASM, { strict })).toBe("UNPINNED");
    expect(lab.records.at(-1)).toMatchObject({
      decision: "deny",
      kind: "asset",
      hint: `extmod policy pin ${LIB}`,
    });
    expect(await fetched(lab, DATA, { strict })).toBe("UNPINNED");
    expect(await fetched(lab, `${OTHER}/x.wasm`, { strict, isNamed: false })).toBe("NOT_ALLOWED");
    expect(await fetched(lab, `${O}/api/users.json`, { strict, isNamed: false })).toBe("network");
    expect(await fetched(lab, `${OTHER}/x.wasm`, { strict, isNamed: false, parent: null })).toBe("network");
    expect((await lab.validate({ strict })).map(({ level, id }) => `${level} ${id}`)).toEqual([
      "note UNPINNED",
      "note UNPINNED",
    ]);
  });

  test.for([
    ["a scope that needs pins", { scopes: { [`${O}/`]: { integrity: false } } }, {}, "UNPINNED", "network"],
    ["an open scope", { scopes: { [`${O}/`]: OPEN } }, {}, wasmReturning(1), "network"],
    ["--cached-only", {}, { cachedOnly: true }, "NOT_CACHED", "network"],
    [
      "a deny",
      { resources: { [WASM]: { deny: true }, [DATA]: { deny: true } } },
      {},
      "NOT_ALLOWED",
      "NOT_ALLOWED",
    ],
    ["a revocation", { revoked: [{ url: WASM }, { url: DATA }] }, {}, "REVOKED", "REVOKED"],
    [
      "a baseline that needs pins",
      {},
      { layers: { company: { scopes: { [`${O}/`]: { integrity: false } } } } },
      "NOT_ALLOWED",
      "network",
    ],
    ["an open baseline", {}, { layers: { company: { scopes: { [`${O}/`]: OPEN } } } }, "network", "network"],
  ])("under %s", async ([, policy, options, wasm, data]) => {
    const lab = await pinnedWithoutAssets(policy);
    expect([await fetched(lab, WASM, options), await fetched(lab, DATA, options)]).toEqual([wasm, data]);
  });
});

test("a module of a release gets the asset of its own release", async () => {
  const host = new Host(`${O}/v1/`, KEYS);
  const scopes = { [`${O}/v1/`]: { signers: ["me"], releases: true } };
  const lab = createLab({ signers: SIGNERS, scopes }, { "*": (request) => host.route(request) });
  await host.publish({ "lib.js": BOTH, "lib_bg.wasm": wasmReturning(1) });
  const program = lab.start();
  const first = await program.import(LIB);
  await host.publish({ "lib.js": BOTH, "lib_bg.wasm": wasmReturning(2) });
  const second = await program.import(LIB, { mode: "poll" });
  const ask = ({ url: parent }, url = WASM) => program.gate.call("asset", { url, parent, isNamed: true });
  expect(Buffer.from((await ask(second)).bytes)).toEqual(wasmReturning(2));
  expect(Buffer.from((await ask(first)).bytes)).toEqual(wasmReturning(1));
  expect(await ask(first, DATA)).toEqual({});
  expect((await ask(first, `${O}/v1/other.wasm`)).denial.code).toBe("UNSIGNED");
});

test("publish does not look for the imports of WebAssembly that a module fetches", async () => {
  const lab = createLab(
    {},
    {},
    { "me.key": KEYS.privateKey, "src/lib_bg.wasm": wasmReturning(1, "./lib_bg.js") },
  );
  const flags = { baseUrl: `${O}/v1/`, key: lab.path("me.key"), out: lab.path("site") };
  expect((await lab.command("publish", [lab.path("src")], flags)).passed).toBe(false);
  lab.write("src/lib.js", LOADER);
  await lab.ok("publish", [lab.path("src")], flags);
});
