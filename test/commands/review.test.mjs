import { expect, test } from "vitest";
import { redirect, sri, startOrigin } from "../helpers/origin.mjs";
import { BIN } from "../helpers/process.mjs";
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
