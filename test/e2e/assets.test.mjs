import { expect, test } from "vitest";
import { startOrigin } from "../helpers/origin.mjs";
import { createProject } from "../helpers/project.mjs";
import { LOADER, servedWasm } from "../helpers/wasm.mjs";

/** A project that has pinned `code`, whose origin has changed the WebAssembly since. */
async function pinned(code, app, routes = {}) {
  const origin = await startOrigin({ "/lib.js": code, "/lib_bg.wasm": servedWasm(1), ...routes });
  const [LIB, WASM] = ["lib.js", "lib_bg.wasm"].map((name) => `${origin.url}/${name}`);
  const project = createProject(
    {},
    { "app.mjs": `import init from "${LIB}"; const WASM = "${WASM}"; ${app}` },
  );
  await project.ok(`policy pin ${LIB}`);
  origin.routes["/lib_bg.wasm"] = servedWasm(2);
  origin.requests.length = 0;
  return { origin, project, LIB, WASM };
}

test("WebAssembly that a module fetches is the pinned one, however it is asked for", async () => {
  const app = `const inputs = [undefined, WASM, new Request(WASM), fetch(WASM + "#x", { credentials: "same-origin" })];
    const failure = (options) => fetch(WASM, options).then(() => "none", (error) => error.name);
    const { url, ok } = await fetch(WASM, { method: "HEAD" });
    console.log(...(await Promise.all(inputs.map(init))), url === WASM, ok);
    console.log(await failure({ signal: AbortSignal.abort() }), await failure({ integrity: "sha256-AAAA" }));
    console.log(await (await fetch(new URL("api/users.json", WASM))).text());`;
  const { origin, project } = await pinned(LOADER, app, { "/api/users.json": "[]" });
  expect(await project.ok("run --cached-only app.mjs")).toBe("1 1 1 1 true true\nAbortError TypeError\n[]\n");
  expect(origin.paths()).toEqual(["/api/users.json"]);

  project.remove(".extmod/store");
  const { status, stdout, stderr } = await project.node(["--loader", "extmod/loader", "app.mjs"]);
  expect([status, stdout]).toEqual([1, ""]);
  expect(stderr).toContain("INTEGRITY_MISMATCH");
});

test("the same holds in a prelinked graph, a worker, a confined program and a compartment", async () => {
  const code = `import { get } from "./helper.js";
    export default async () => {
      const bytes = await (await get(new URL("lib_bg.wasm", import.meta.url))).arrayBuffer();
      return (await WebAssembly.instantiate(bytes)).instance.exports.answer();
    };`;
  const helper = { "/helper.js": "export const get = fetch;" };
  const { origin, project, LIB, WASM } = await pinned(code, "console.log(await init());", helper);
  project.write("starter.mjs", 'import { Worker } from "node:worker_threads"; new Worker("./app.mjs");');
  expect(await project.ok("policy prelink app.mjs", "run starter.mjs")).toBe("1\n");
  expect(project.records).toContainEqual(
    expect.objectContaining({ url: LIB, prelinked: expect.any(String) }),
  );
  expect(project.records).toContainEqual(expect.objectContaining({ url: WASM, parent: LIB, kind: "asset" }));

  project.editPolicy((policy) => Object.assign(policy, { permissions: { read: ["."] } }));
  expect(await project.ok("run app.mjs")).toBe("1\n");

  project.editPolicy((policy) => {
    delete policy.permissions;
    policy.policy.resources[LIB].isolate = { globals: ["URL", "WebAssembly"], fetch: [`${origin.url}/`] };
  });
  expect(await project.ok("run app.mjs")).toBe("1\n");
  expect(origin.paths()).toEqual([]);
});

test("a scope that needs pins denies WebAssembly whose name is computed, and no other program's fetch is touched", async () => {
  const code = `export default (name) => WebAssembly.compileStreaming(fetch(new URL(name + ".wasm", import.meta.url)));`;
  const app = 'console.log(await init("lib_bg").catch(({ code }) => code), (await fetch(WASM)).status);';
  const { origin, project } = await pinned(code, app, { "/plain.js": "export default import.meta.url;" });
  project.editPolicy(({ policy }) =>
    Object.assign(policy.scopes, { [`${origin.url}/`]: { integrity: false } }),
  );
  expect(await project.ok("run app.mjs")).toBe("UNPINNED 200\n");

  project.write(
    "plain.mjs",
    `const before = fetch; await import("${origin.url}/plain.js"); console.log(before === fetch);`,
  );
  expect(await project.ok("policy pin plain.mjs", "run plain.mjs")).toBe("true\n");
});

test("a helper that keeps fetch before the file is named gets the pinned file too", async () => {
  const code = `import { get } from "./helper.js"; import { url } from "./names.js";
    export default async () => (await get(url)).arrayBuffer();`;
  const { project } = await pinned(code, "console.log(Buffer.from(await init()).at(-2));", {
    "/helper.js": "export const get = fetch;",
    "/names.js": 'export const url = new URL("lib_bg.wasm", import.meta.url);',
  });
  expect(await project.ok("run app.mjs")).toBe("1\n");
});

test("pinned WebAssembly is checked whoever fetches it, however early, with any query, and with Error frozen", async () => {
  const app = `const run = async (response) => (await WebAssembly.instantiateStreaming(response)).instance.exports.answer();
    Object.freeze(Error);
    const part = await fetch(WASM, { headers: { Range: "bytes=1-3" } });
    console.log(await run(globalThis.early), await run(saved(WASM + "?v=2")), part.status, await part.text(), await (await fetch(new URL("a.json", WASM))).text());`;
  const { origin, project, WASM } = await pinned(LOADER, app, { "/a.json": "[]" });
  project.write("first.mjs", `globalThis.saved = fetch; globalThis.early = fetch("${WASM}");`);
  project.write(
    "app.mjs",
    `import "./first.mjs"; ${project.read("app.mjs").replace(/import init from "[^"]*";/, "")}`,
  );
  project.write("starter.mjs", 'import { Worker } from "node:worker_threads"; new Worker("./app.mjs");');
  for (const entry of ["app.mjs", "starter.mjs"])
    expect(await project.ok(`run ${entry}`)).toBe("1 1 206 asm []\n");
  expect(origin.paths()).toEqual(["/a.json", "/a.json"]);
});

test("WebAssembly with no pin is judged when a helper fetches a name that its importer computes", async () => {
  const code = `import { get } from "./helper.js"; export default () => get(import.meta.url.slice(0, -3) + "_other.wasm");`;
  const routes = {
    "/helper.js": "export const get = (url) => fetch(url);",
    "/lib_other.wasm": servedWasm(2),
  };
  const { origin, project } = await pinned(
    code,
    "console.log(await init().catch(({ code }) => code));",
    routes,
  );
  project.editPolicy(({ policy }) =>
    Object.assign(policy.scopes, { [`${origin.url}/`]: { integrity: false } }),
  );
  expect([await project.ok("run app.mjs"), await project.ok("validate app.mjs")]).toEqual([
    "UNPINNED\n",
    expect.stringContaining("by a name that it computes"),
  ]);
});
