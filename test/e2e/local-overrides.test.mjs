import { expect, test } from "vitest";
import { live, sri, startOrigin } from "../helpers/origin.mjs";
import { createProject } from "../helpers/project.mjs";

async function startSites(entry, policy, files) {
  const [origin, dev] = await Promise.all([
    startOrigin({ "/ui/a.js": 'export const from = "published";' }),
    startOrigin({
      "/a.js": live('export { from } from "./chunk.js";'),
      "/chunk.js": live('export const from = "local";'),
    }),
  ]);
  const url = `${origin.url}/ui/a.js`;
  const resources = { [url]: { integrity: sri('export const from = "published";'), ...entry } };
  const project = createProject({ resources, imports: { ui: url }, ...policy }, files?.(url));
  return { project, dev, url, pair: `${url}=${dev.url}/a.js` };
}

test.for([{}, { permissions: { read: ["."], worker: true, childProcess: true } }])(
  "an override holds in a program, its API, a worker and a child (%j)",
  async (policy) => {
    const { project, pair } = await startSites({}, policy, (url) => ({
      "inner.mjs": `console.log((await import("${url}")).from);`,
      "app.mjs": `import { fork } from "node:child_process"; import { once } from "node:events"; import { Worker } from "node:worker_threads";
        import { extmod } from "extmod"; import { from } from "ui";
        console.log(from, (await extmod("${url}")).from);
        await once(new Worker("./inner.mjs"), "exit");
        fork("./inner.mjs", { env: {} });`,
    }));
    const { stdout, stderr } = await project.extmod(["run", "--override", pair, "app.mjs"]);
    expect(stdout.split(/\s+/), stderr).toEqual([...Array(4).fill("local"), ""]);
    expect(stderr.match(/is overridden by/g)).toHaveLength(1);
    expect(new Set(project.records.map(({ overrides }) => String(overrides)))).toEqual(
      new Set([`--override=${pair}`]),
    );
    expect(await project.ok("run inner.mjs")).toBe("published\n");
  },
);

test("live() follows the dev server, and the module stays isolated", async () => {
  const { project, dev, url, pair } = await startSites({ isolate: true });
  const session = project.session([], { env: { EXTMOD_OVERRIDE: pair } });
  expect(
    await session.ask(`api.live("${url}", { interval: 20 }).then((ui) => (globalThis.ui = ui).current.from)`),
  ).toBe("local");
  dev.routes["/chunk.js"] = live("export const from = typeof process;");
  await expect.poll(() => session.ask("ui.current.from"), { timeout: 20_000 }).toBe("undefined");
  await session.ask("ui.stop()");
  await session.end();
});

test("EXTMOD_STRICT stops a start with an override", async () => {
  const { project, pair } = await startSites({}, {}, () => ({ "app.mjs": "console.log('ran');" }));
  const result = await project.extmod(["run", "--override", pair, "app.mjs"], {
    env: { EXTMOD_STRICT: "1" },
  });
  expect(result).toMatchObject({ status: 2, stdout: "", stderr: expect.stringContaining("separate policy") });
});
