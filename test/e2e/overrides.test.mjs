import { expect, test } from "vitest";
import { sri, startOrigin } from "../helpers/origin.mjs";
import { HAS_SYNC_HOOKS } from "../helpers/process.mjs";
import { createProject } from "../helpers/project.mjs";

const DENIED = 'await import("https://denied.example.com/");';
const WARNING = "--policy-integrity covers only the policy file";

test.for([
  ["--allow-import", [], {}],
  ["--allow-import", ["--no-deprecation"], {}],
  ["--allow-import", [], { permissions: { read: ["."], worker: true, childProcess: true } }],
  ["EXTMOD_ALLOW_IMPORT", [], {}],
])("each record names %s, in workers and children too (%j, %j)", async ([name, nodeFlags, policy]) => {
  const origin = await startOrigin({ "*": "export {};" });
  const scope = `${origin.url}/`;
  const project = createProject(policy, {
    "inner.mjs": `await import("${scope}" + process.argv[2] + ".mjs"); ${DENIED}`,
    "app.mjs": `import { fork } from "node:child_process"; import { once } from "node:events"; import { Worker } from "node:worker_threads";
      import "${scope}main.mjs";
      await once(new Worker("./inner.mjs", { argv: ["worker"] }), "exit");
      fork("./inner.mjs", ["child"], { env: {} });`,
  });
  const [flags, env] = name.startsWith("--") ? [[name, scope], {}] : [[], { [name]: scope }];
  const hash = sri(project.read(".extmod.json"));
  const words = ["run", "--policy-integrity", hash, ...flags, ...nodeFlags, "app.mjs"];
  const { status, stderr } = await project.extmod(words, { env });
  expect([status, stderr]).toEqual([0, expect.stringMatching(`${WARNING}.*${name}=${scope}`)]);
  expect(project.records.map(({ overrides }) => overrides)).toEqual(Array(5).fill([`${name}=${scope}`]));
});

test("overrides are redacted, need no --policy-integrity, and are absent from a run that has none", async () => {
  const project = createProject({}, { "app.mjs": DENIED });
  const env = { EXTMOD_ALLOW_IMPORT: "a.example.com,https://b.example.com/x;token=s3cret" };
  expect((await project.extmod("run app.mjs", { env })).stderr).not.toContain(WARNING);
  const hash = sri(project.read(".extmod.json"));
  expect((await project.extmod(`run --policy-integrity ${hash} app.mjs`)).stderr).not.toContain(WARNING);
  const [widened, plain] = project.records.sort((a, b) => a.time.localeCompare(b.time));
  expect(widened.overrides).toEqual([
    "EXTMOD_ALLOW_IMPORT=https://a.example.com/",
    "EXTMOD_ALLOW_IMPORT=https://b.example.com/x;token=REDACTED",
  ]);
  expect(plain).not.toHaveProperty("overrides");
});

test("a build's records name the variable", async () => {
  const origin = await startOrigin({ "*": "export {};" });
  const project = createProject(
    {},
    {
      "app.mjs": `import "${origin.url}/a.mjs";`,
      "build.mjs": `import { build } from "${import.meta.resolve("esbuild")}"; import extmod from "extmod/esbuild";
        await build({ entryPoints: ["app.mjs"], bundle: true, write: false, plugins: [extmod({ freezeLive: true })] });`,
    },
  );
  const env = { EXTMOD_ALLOW_IMPORT: origin.url, EXTMOD_POLICY_INTEGRITY: sri(project.read(".extmod.json")) };
  expect(await project.node(["build.mjs"], { env })).toMatchObject({
    status: 0,
    stderr: expect.stringContaining(WARNING),
  });
  expect(project.records).toMatchObject([{ overrides: [`EXTMOD_ALLOW_IMPORT=${origin.url}/`] }]);
});

test("EXTMOD_HOOKS=thread counts where it takes require() out of the rules for local files", async () => {
  const project = createProject({ resources: { "./other.cjs": { deny: true } } }, { "app.mjs": DENIED });
  await project.extmod("run app.mjs", { env: { EXTMOD_HOOKS: "thread" } });
  expect(project.records.map(({ overrides }) => overrides)).toEqual([
    HAS_SYNC_HOOKS ? ["EXTMOD_HOOKS=thread"] : undefined,
  ]);
});
