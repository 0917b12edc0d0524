import { describe, expect, test } from "vitest";
import { redirect, sri, startOrigin } from "../helpers/origin.mjs";
import { createProject, projectFor } from "../helpers/project.mjs";

describe("pin", () => {
  const A =
    "import './b.mjs'; import 'node:os'; export const later = () => import('./lazy.mjs'); globalThis.ran();";
  const graph = () =>
    startOrigin({
      "/latest": redirect("/1/a.mjs"),
      "/1/a.mjs": A,
      "/1/b.mjs": "export {};",
      "/1/lazy.mjs": "export {};",
      "/api.json": "1",
    });

  test("records hashes, redirects and dependencies, and runs nothing", async () => {
    const origin = await graph();
    const project = createProject();
    expect(await project.ok(`policy pin ${origin.url}/latest`)).toContain("node:os");
    const leaf = { integrity: sri("export {};"), dependencies: {} };
    expect(project.policy.policy).toEqual({
      scopes: {},
      resources: {
        [`${origin.url}/latest`]: { redirect: `${origin.url}/1/a.mjs` },
        [`${origin.url}/1/a.mjs`]: {
          integrity: sri(A),
          dependencies: { "./b.mjs": true, "./lazy.mjs": true, "node:os": true },
        },
        [`${origin.url}/1/b.mjs`]: leaf,
        [`${origin.url}/1/lazy.mjs`]: leaf,
      },
    });
    const before = project.read(".extmod.json");
    await project.ok(`policy pin ${origin.url}/latest`);
    expect(project.read(".extmod.json")).toBe(before);
  });

  test("follows entry files through local imports, require, JSX and extmod() calls, to origins that have a rule", async () => {
    const origin = await graph();
    const files = {
      "app.mjs": "import './view'; import './old.cjs'; throw new Error('ran');",
      "view.tsx": `import { extmod } from "extmod"; export const view = <p>it's {await extmod("${origin.url}/api.json", "json")}</p>;`,
      "old.cjs": "require('./older.cjs');",
      "older.cjs": `import("${origin.url}/1/b.mjs");`,
    };
    const project = createProject({}, files);
    expect(await project.extmod("policy pin app.mjs")).toMatchObject({
      status: 1,
      stderr: expect.stringContaining("NOT_ALLOWED"),
    });
    expect(origin.requests).toEqual([]);
    await project.ok(`policy add-scope ${origin.url} --require-pin`, "policy pin app.mjs");
    expect(Object.keys(project.policy.policy.resources)).toEqual([
      `${origin.url}/1/b.mjs`,
      `${origin.url}/api.json`,
    ]);
  });

  test("visits no other origin, and deny wins over a named one", async () => {
    const other = await startOrigin({ "*": "export {};" });
    const origin = await startOrigin({
      "/out.mjs": `import "${other.url}/x.mjs";`,
      "/in.mjs": "import './secret/x.mjs';",
    });
    const project = createProject({ scopes: { [`${origin.url}/secret/`]: { deny: true } } });
    for (const name of ["out", "in"])
      expect(await project.extmod(`policy pin ${origin.url}/${name}.mjs`)).toMatchObject({
        status: 1,
        stderr: expect.stringContaining("NOT_ALLOWED"),
      });
    expect([other.paths(), origin.paths(), project.policy.policy.resources]).toEqual([
      [],
      ["/out.mjs", "/in.mjs"],
      {},
    ]);
  });

  test("never replaces a pin that differs, nor widens dependencies that are set", async () => {
    const origin = await graph();
    const project = projectFor(
      origin,
      {},
      { resources: { [`${origin.url}/1/b.mjs`]: { integrity: sri("other") } } },
    );
    const before = project.read(".extmod.json");
    expect(await project.extmod(`policy pin ${origin.url}/latest`)).toMatchObject({
      status: 1,
      stderr: expect.stringContaining("extmod policy update"),
    });
    expect(project.read(".extmod.json")).toBe(before);
    project.setPolicy({ scopes: { [origin.url]: { dependencies: { [`${origin.url}/`]: true } } } });
    expect(await project.extmod(`policy pin ${origin.url}/latest`)).toMatchObject({
      status: 1,
      stderr: expect.stringContaining("DEPENDENCY_DENIED"),
    });
  });

  test("unpin drops one pin, a redirect with its target, or all below a URL", async () => {
    const origin = await graph();
    const project = createProject();
    const left = () =>
      Object.keys(project.policy.policy.resources).map((url) => url.slice(origin.url.length));
    await project.ok(
      `policy pin ${origin.url}/latest ${origin.url}/api.json`,
      `policy unpin ${origin.url}/api.json`,
      `policy unpin ${origin.url}/latest`,
    );
    expect(left()).toEqual(["/1/b.mjs", "/1/lazy.mjs"]);
    await project.ok(`policy unpin ${origin.url}/1`);
    expect(left()).toEqual([]);
    expect((await project.extmod(`policy unpin ${origin.url}/1`)).status).toBe(1);
  });

  test("fetch fills the store with everything pinned, runs nothing, and fails on a mismatch", async () => {
    const origin = await graph();
    const project = createProject();
    await project.ok(`policy pin ${origin.url}/latest`);
    project.remove(".extmod");
    expect(JSON.parse(await project.ok("fetch --json"))).toEqual({ modules: 3, downloaded: 3, errors: [] });
    expect(JSON.parse(await project.ok("fetch --json")).downloaded).toBe(0);
    origin.routes["/1/lazy.mjs"] = "changed";
    expect(await project.extmod("fetch --reload")).toMatchObject({
      status: 1,
      stderr: expect.stringContaining("INTEGRITY_MISMATCH"),
    });
  });
});
