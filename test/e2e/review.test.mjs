import { describe, expect, test } from "vitest";
import { redirect, sha256Hex, sri, startOrigin } from "../helpers/origin.mjs";
import { BIN, NODE, onPath, requireTool, start } from "../helpers/process.mjs";
import { createProject, OPEN, projectFor } from "../helpers/project.mjs";

const UI = "https://cdn.example.com/ui/";
const BODY = "export const ok = true;";
const pinnedPaths = (project, origin) =>
  Object.keys(project.policy.policy.resources).map((url) => url.replace(origin.url, ""));

test("explain shows the entries, where each field came from, and both verdicts", async () => {
  const project = createProject({
    scopes: { "https://cdn.example.com/": { dependencies: true }, [UI]: { integrity: false } },
    resources: { [`${UI}a.mjs`]: { integrity: sri(BODY) } },
  });
  expect(JSON.parse(await project.ok(`policy explain ${UI}a.mjs --json`))).toMatchObject({
    matches: [{ key: `${UI}a.mjs` }, { key: UI }, { key: "https://cdn.example.com/" }],
    fields: [
      { field: "integrity", from: `${UI}a.mjs` },
      { field: "dependencies", value: true, from: "https://cdn.example.com/" },
    ],
    normal: { decision: "allow" },
    strict: { decision: "deny", code: "UNSIGNED" },
  });
  expect(await project.ok(`policy explain ./b.mjs --from ${UI}a.mjs`)).toMatch(
    /Without strict mode \(in force\): deny, UNPINNED/,
  );
  expect(await project.ok(`policy explain fs --from ${UI}a.mjs`)).toMatch(
    /in force\): allow\n.*\nWith strict mode: deny, DEPENDENCY_DENIED/,
  );
  expect(await project.ok("policy explain https://other.example.com/a.mjs")).toContain("No entry matches.");
});

describe("update", () => {
  async function changedGraph() {
    const other = await startOrigin({ "/x.mjs": "export {};" });
    const origin = await startOrigin({
      "/a.mjs": "import './old.mjs';\nimport './same.mjs';\nimport 'node:os';\nexport default 1;\n",
      "/old.mjs": "export {};",
      "/same.mjs": "export {};",
    });
    const project = createProject(
      { scopes: { [other.url]: { integrity: false } } },
      { "node_modules/tiny/index.js": "" },
    );
    await project.ok(`policy pin ${origin.url}/a.mjs`);
    Object.assign(origin.routes, {
      "/a.mjs":
        "import './new.mjs';\nimport './same.mjs';\nimport 'node:os';\nexport default 2; // \u001b[2J\n",
      "/new.mjs": `import "node:child_process"; import "tiny"; import "${other.url}/x.mjs";`,
      "/old.mjs": { status: 404 },
    });
    return { origin, other, project };
  }

  test("shows the diff, the modules and the new reach, and writes only with --yes", async () => {
    const { origin, other, project } = await changedGraph();
    const before = project.read(".extmod.json");
    const { status, stdout, stderr } = await project.extmod("policy update");
    expect([status, project.read(".extmod.json")]).toEqual([1, before]);
    expect(stderr).toContain("--yes");
    expect(stdout).toContain("-export default 1;\n+export default 2; // \\u001b[2J");
    expect(stdout).toMatch(/new built-in +node:child_process .*\n +new package +tiny .*\n +new origin/);
    expect(JSON.parse((await project.extmod("policy update --check --json")).stdout)).toMatchObject({
      reach: [{ name: "node:child_process" }, { name: "tiny" }, { name: other.url }],
      changed: [{ url: `${origin.url}/a.mjs` }],
      added: [{ url: `${origin.url}/new.mjs` }, { url: `${other.url}/x.mjs` }],
      removed: [`${origin.url}/old.mjs`],
    });
    expect((await project.extmod("policy update --check --yes")).status).toBe(1);
    expect(await project.import(`${origin.url}/a.mjs`)).toEqual({ default: 1 });

    await project.ok("policy update --yes", "policy update --check");
    expect(project.policy.policy.resources[`${origin.url}/a.mjs`].dependencies).toEqual({
      "./new.mjs": true,
      "./same.mjs": true,
      "node:os": true,
    });
    expect(pinnedPaths(project, origin)).not.toContain("/old.mjs");
    expect(await project.import(`${origin.url}/a.mjs`, { flags: ["--cached-only"] })).toEqual({ default: 2 });
  });

  test("asks on a terminal", async (context) => {
    requireTool(
      context,
      process.platform === "linux" && onPath("script"),
      "the terminal tests need script(1) from util-linux",
    );
    const { project } = await changedGraph();
    for (const [answer, status] of [
      ["n", 1],
      ["y", 0],
    ]) {
      const before = project.read(".extmod.json");
      const terminal = start("script", ["-qec", `'${NODE}' '${BIN}' policy update`, "/dev/null"], {
        cwd: project.folder,
      });
      await terminal.until(/\[y\/N\]/);
      terminal.child.stdin.write(`${answer}\r`);
      expect([(await terminal.done).status, project.read(".extmod.json") === before]).toEqual([
        status,
        answer === "n",
      ]);
    }
  });

  test("an origin that the policy does not allow is shown, never visited, and stops the update", async () => {
    const { other, project } = await changedGraph();
    await project.ok(`config delete-remote ${other.url}`);
    const before = project.read(".extmod.json");
    expect(await project.extmod("policy update --yes")).toMatchObject({
      status: 1,
      stdout: expect.stringContaining(other.url),
      stderr: expect.stringContaining("add-scope"),
    });
    expect([other.requests, project.read(".extmod.json")]).toEqual([[], before]);
  });

  test("a moved redirect compares the old version with the new, and says that the pins need signing", async () => {
    const version = (n) => ({
      [`/${n}/a.mjs`]: "import 'node:os'; export { default } from './b.mjs';",
      [`/${n}/b.mjs`]: `export default ${n};\n`,
    });
    const origin = await startOrigin({ "/latest": redirect("/1/a.mjs"), ...version(1), ...version(2) });
    const project = createProject();
    await project.ok(
      "keygen me",
      "policy add-signer me --key me.pub",
      `policy add-scope ${origin.url} --signer me --bundle pins.json`,
      `policy pin ${origin.url}/latest`,
    );
    origin.routes["/latest"] = redirect("/2/a.mjs");
    const output = await project.ok(`policy update ${origin.url}/latest --yes`);
    for (const part of [
      "-export default 1;\n+export default 2;",
      "no new built-in",
      "extmod sign --pins --key KEY --out pins.json",
    ])
      expect(output).toContain(part);
    expect(pinnedPaths(project, origin)).toEqual(["/2/a.mjs", "/2/b.mjs", "/latest"]);
  });

  test("a pin that the project imports itself stays, and a scope's refusal of dependencies holds", async () => {
    const origin = await startOrigin({
      "/a.mjs": "import './b.mjs';",
      "/b.mjs": BODY,
      "/closed/c.mjs": BODY,
    });
    const app = ["a.mjs", "b.mjs", "closed/c.mjs"].map((name) => `import "${origin.url}/${name}";`).join("");
    const project = projectFor(
      origin,
      { "app.mjs": app },
      { scopes: { [`${origin.url}/closed/`]: { dependencies: false } } },
    );
    await project.ok("policy pin app.mjs");
    origin.routes["/a.mjs"] = BODY;
    await project.ok("policy update --yes");
    expect(pinnedPaths(project, origin)).toContain("/b.mjs");
    origin.routes["/closed/c.mjs"] = "import 'node:fs';";
    expect(await project.extmod("policy update --yes")).toMatchObject({
      status: 1,
      stderr: expect.stringContaining("DEPENDENCY_DENIED"),
    });
  });

  test("new reach includes getBuiltinModule, and a redirect that moves to a module that is pinned already", async () => {
    const origin = await startOrigin({
      "/latest": redirect("/1.mjs"),
      "/1.mjs": BODY,
      "/2.mjs": "import 'node:net';",
      "/a.mjs": BODY,
    });
    const project = createProject();
    await project.ok(`policy pin ${origin.url}/latest ${origin.url}/2.mjs ${origin.url}/a.mjs`);
    Object.assign(origin.routes, {
      "/latest": redirect("/2.mjs"),
      "/a.mjs": "process.getBuiltinModule('child_process');",
    });
    expect(JSON.parse(await project.ok("policy update --yes --json")).reach.map(({ name }) => name)).toEqual([
      "node:child_process",
      "node:net",
    ]);
    await project.ok("policy update --check");
  });

  test("a named URL moves alone, a live import stays live, and a refusal in a map still holds", async () => {
    const a = "import './live.mjs';";
    const origin = await startOrigin({ "/a.mjs": a, "/b.mjs": BODY, "/live.mjs": BODY });
    const resources = {
      [`${origin.url}/a.mjs`]: { integrity: sri(a), dependencies: { "./live.mjs": true, fs: false } },
      [`${origin.url}/b.mjs`]: { integrity: sri(BODY) },
    };
    const project = projectFor(origin, {}, { resources });
    Object.assign(origin.routes, { "/a.mjs": `${a} // 2`, "/b.mjs": "// 2" });
    await project.ok(`policy update ${origin.url}/a.mjs --yes`);
    resources[`${origin.url}/a.mjs`].integrity = sri(`${a} // 2`);
    expect(project.policy.policy.resources).toEqual(resources);
    origin.routes["/a.mjs"] = "import 'node:fs';";
    expect(await project.extmod(`policy update ${origin.url}/a.mjs --yes`)).toMatchObject({
      status: 1,
      stderr: expect.stringContaining("DEPENDENCY_DENIED"),
    });
  });
});

test("pin --from-audit adds computed imports, but no denied built-in and no URL without a rule", async () => {
  const origin = await startOrigin({
    "/a.mjs": "export const load = (name) => import(name);",
    "/b.mjs": "export { ok } from './c.mjs';",
    "/c.mjs": BODY,
  });
  const app = `import { load } from "${origin.url}/a.mjs";
    for (const name of ["./b.mjs", "node:fs", "${UI}x.mjs"]) console.log((await load(name)).__EXTMOD_ERROR?.code);`;
  const project = createProject(
    { scopes: { [origin.url]: { integrity: false, dependencies: true } } },
    { "app.mjs": app },
  );
  expect(await project.ok("policy pin app.mjs", "run app.mjs")).toBe("DEPENDENCY_DENIED\n".repeat(3));
  expect(await project.ok("policy pin --from-audit", "run app.mjs")).toBe(
    "undefined\nDEPENDENCY_DENIED\nDEPENDENCY_DENIED\n",
  );
  expect(await project.ok("policy prune app.mjs")).toContain("Dropped 0 pins");
});

test("prune lists and drops what the entry files no longer reach, offline", async () => {
  const origin = await startOrigin({
    "/latest": redirect("/a.mjs"),
    "/a.mjs": "import './shared.mjs';",
    "/b.mjs": "import './shared.mjs'; import './own.mjs';",
    "*": BODY,
  });
  const project = createProject(
    { resources: { [`${origin.url}/z.mjs`]: { deny: true } } },
    { "app.mjs": `await import("${origin.url}/latest");` },
  );
  await project.ok(`policy pin ${origin.url}/latest ${origin.url}/b.mjs`);
  await origin.stop();
  project.remove(".extmod");
  const listing = `- ${origin.url}/b.mjs\n- ${origin.url}/own.mjs\n`;
  expect(await project.ok("policy prune app.mjs --dry-run")).toContain(listing);
  expect((await project.extmod("policy prune absent.mjs")).status).toBe(1);
  expect(await project.ok("policy prune app.mjs")).toContain(listing);
  expect(pinnedPaths(project, origin)).toEqual(["/a.mjs", "/latest", "/shared.mjs", "/z.mjs"]);
});

test("prune drops nothing when it cannot tell what a module imports", async () => {
  const origin = await startOrigin();
  const project = projectFor(
    origin,
    { "app.mjs": `import "${origin.url}/live.mjs";` },
    { resources: { [`${origin.url}/b.mjs`]: { integrity: sri(BODY) } } },
  );
  expect((await project.extmod("policy prune app.mjs")).status).toBe(1);
  expect(pinnedPaths(project, origin)).toEqual(["/b.mjs"]);
});

describe("import", () => {
  test("a deno.lock becomes pins that run, and what is left out or widened is said", async () => {
    const a = "export { ok } from './b.mjs';";
    const origin = await startOrigin({ "/a.mjs": a, "/b.mjs": BODY });
    const remote = {
      [`${origin.url}/a.mjs`]: sha256Hex(a),
      [`${origin.url}/b.mjs`]: sha256Hex(BODY),
      [`${UI}kept.mjs`]: sha256Hex("new"),
      [`${UI}no/x.mjs`]: sha256Hex(""),
    };
    const lock = {
      version: "5",
      npm: { "ms@2.1.3": {} },
      jsr: { "@std/fs@1.0.0": {} },
      redirects: { [`${origin.url}/latest`]: `${origin.url}/a.mjs` },
      remote,
    };
    const project = createProject(
      {
        scopes: { [`${UI}no/`]: { deny: true } },
        resources: { [`${UI}kept.mjs`]: { integrity: sri("old") } },
      },
      { "deno.lock": lock },
    );
    const output = await project.ok("policy import deno.lock");
    for (const part of [
      "3 entries",
      "ms@2.1.3",
      "@std/fs",
      '"dependencies": true',
      "kept.mjs keeps the entry",
      "x.mjs is left out",
    ])
      expect(output).toContain(part);
    expect(await project.import(`${origin.url}/latest`)).toEqual({ ok: true });
    await project.ok(`policy pin ${origin.url}/latest`);
    expect(project.policy.policy.resources[`${origin.url}/a.mjs`]).toEqual({
      integrity: sri(a, "sha256"),
      dependencies: { "./b.mjs": true },
    });
    expect(await project.import(`${origin.url}/latest`, { flags: ["--cached-only"] })).toEqual({ ok: true });
  });

  test("a Node manifest keeps its refusals", async () => {
    const app = 'import "./lib.mjs"; import "node:os"; console.log("ran");';
    const manifest = {
      onerror: "log",
      resources: {
        "../src/app.mjs": {
          integrity: sri(app),
          dependencies: { "../src/lib.mjs": true, os: true, http: { import: true } },
        },
        "../src/lib.mjs": { integrity: true },
        "../src/weak.mjs": { integrity: sri("", "sha1") },
      },
      scopes: { "data:": { integrity: true } },
    };
    const project = createProject(
      {},
      { "config/policy.json": manifest, "src/app.mjs": app, "src/lib.mjs": "", "other.mjs": "" },
    );
    const output = await project.ok("policy import config/policy.json");
    for (const part of ['"onerror": "log"', "conditional", "too weak", '"data:" is left out'])
      expect(output).toContain(part);
    expect(project.policy.policy).toEqual({
      scopes: { "file:": { integrity: false, dependencies: false } },
      resources: {
        "./src/app.mjs": { integrity: sri(app), dependencies: { "./lib.mjs": true, os: true, http: false } },
        "./src/lib.mjs": { integrity: true, dependencies: false },
        "./src/weak.mjs": { integrity: false, dependencies: false },
      },
    });
    expect(await project.ok("run src/app.mjs")).toBe("ran\n");
    expect(await project.extmod("run other.mjs")).toMatchObject({
      status: 1,
      stderr: expect.stringContaining("UNPINNED"),
    });
    project.write("package.json", { name: "x", version: "1.0.0" });
    expect(await project.extmod("policy import package.json")).toMatchObject({
      status: 1,
      stderr: expect.stringContaining("neither"),
    });
  });
});

test("types lets the real tsc check URL imports", async () => {
  const origin = await startOrigin({
    "/typed.ts":
      "import type { Size } from './size.ts'; import { unit } from './unit.ts'; export type { Size }; export const area = (size: Size) => size.side * unit;",
    "/size.ts": "export interface Size { side: number }",
    "/unit.ts": "export const unit = 2;",
    "/headed.js": {
      body: "export default (name) => name;",
      headers: { "x-typescript-types": "./types/headed.d.ts" },
    },
    "/types/headed.d.ts":
      'import type { Name } from "./name.js";\ndeclare function greet(name: Name): string;\nexport default greet;',
    "/types/name.d.ts": "export declare type Name = string;",
    "/plain.mjs": 'export * from "./more.mjs"; const a = 1; export { a as "odd\\"name", a as default };',
    "/more.mjs": "export const more = 1;",
    "/flags.json": '{ "on": true }',
  });
  const app = `import { area, type Size } from "${origin.url}/typed.ts"; import greet from "cdn/headed.js"; import * as plain from "${origin.url}/plain.mjs";
    import flags from "${origin.url}/flags.json" with { type: "json" }; import { EXTMOD_ERROR } from "extmod";
    const size: Size = { side: 1 }; const all: [number, string, boolean, string | undefined] = [area(size), greet("x"), flags.on, plain[EXTMOD_ERROR]?.code];
    export default [all, plain.more, plain.default];
    // @ts-expect-error
    area(size).length;
    // @ts-expect-error
    greet(1);
    // @ts-expect-error
    plain.absent;`;
  const tsconfig = {
    compilerOptions: { strict: true, noEmit: true, module: "nodenext", target: "esnext", types: [] },
  };
  const project = projectFor(
    origin,
    { "src/app.mts": app, "tsconfig.json": tsconfig },
    { imports: { "cdn/": `${origin.url}/` } },
  );
  project.link("typescript");
  const tsc = () => project.node(["node_modules/typescript/bin/tsc"]);
  expect((await tsc()).stdout).toContain("Cannot find module");
  await project.ok("policy pin src/app.mts", "types");
  expect(await tsc()).toMatchObject({ stdout: "", status: 0 });
  expect((await project.extmod("types --out tsconfig.json")).status).toBe(1);
});

test("a store that is baked with fetch serves a read-only image under --cached-only", async () => {
  const origin = await startOrigin({
    "/latest": redirect("/a.mjs"),
    "/a.mjs": "export { ok } from './b.mjs';",
    "/b.mjs": BODY,
    "/live.mjs": { body: BODY, headers: { "cache-control": "no-cache" } },
  });
  const app = `import { ok } from "${origin.url}/latest"; console.log(ok, (await import("${origin.url}/live.mjs")).ok);`;
  const project = createProject({ scopes: { [origin.url]: OPEN } }, { "app.mjs": app });
  await project.ok(`policy pin ${origin.url}/latest`);
  project.remove(".extmod");
  await project.ok("fetch app.mjs");
  origin.requests.length = 0;
  // Node's permission model makes every path read-only, even for root.
  const flags =
    (await project.node(["--permission", "-e", "0"])).status === 0
      ? ["--permission"]
      : ["--experimental-permission", "--allow-worker"];
  const result = await project.node([
    ...flags,
    "--no-warnings",
    "--allow-fs-read=*",
    BIN,
    "run",
    "--cached-only",
    "--audit-dir",
    "-",
    "app.mjs",
  ]);
  expect([result.stdout, origin.requests]).toEqual(["true true\n", []]);
  expect(
    result.stderr
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line).decision),
  ).toEqual(Array(4).fill("allow"));
});
