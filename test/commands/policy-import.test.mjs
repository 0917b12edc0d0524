import { existsSync } from "node:fs";
import path from "node:path";
import { describe, expect, test } from "vitest";
import { redirect, sha256Hex, sri, startOrigin, typed } from "../helpers/origin.mjs";
import { requireTool } from "../helpers/process.mjs";
import { createProject } from "../helpers/project.mjs";
import { TOOLS } from "../helpers/tools.mjs";

const UI = "https://cdn.example.com/ui/";
const BODY = "export const ok = true;";

describe("import", () => {
  test("the lock file that real webpack writes becomes pins that run", async (context) => {
    requireTool(context, existsSync(TOOLS), "the tests of build tools need: npm ci --prefix test/tools");
    const origin = await startOrigin({
      "/latest": redirect("/1/a.mjs"),
      "/1/a.mjs": "export { ok } from './b'; export const logo = new URL('./logo.png', import.meta.url);",
      "/1/b": BODY,
      "/1/logo.png": typed("image/png", "PNG"),
      "/live.mjs": { body: BODY, headers: { "cache-control": "no-cache" } },
    });
    const project = createProject(
      {},
      {
        "app.mjs": `import { ok } from "${origin.url}/latest"; console.log(ok);`,
        "other.mjs": `import "${origin.url}/live.mjs";`,
        "build.cjs": `require("webpack")({ mode: "none", entry: ["./app.mjs", "./other.mjs"],
        experiments: { buildHttp: { allowedUris: ["${origin.url}/"], frozen: false, proxy: "" } } },
        (error, stats) => console.log(error ?? stats.toString("errors-only")));`,
      },
    );
    project.link("webpack", path.join(TOOLS, "webpack"));
    expect((await project.node(["build.cjs"])).stdout.trim()).toBe("");
    expect(await project.ok("policy import webpack.lock")).toMatch(
      /Imported 4 entries.*live.mjs is left out/s,
    );
    expect(await project.ok("validate --online app.mjs", "run app.mjs")).toBe("true\n");
    origin.routes["/1/b"] += " // changed";
    project.remove(".extmod");
    expect(await project.codeOf(`${origin.url}/latest`)).toBe("INTEGRITY_MISMATCH");
  });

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
