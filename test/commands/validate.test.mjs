import { expect, test } from "vitest";
import { sri, startOrigin } from "../helpers/origin.mjs";
import { createProject, OPEN } from "../helpers/project.mjs";

const UI = "https://cdn.example.com/ui/";
const BODY = "export const ok = true;";

async function findings(project, flags = "") {
  const { status, stdout } = await project.extmod(`validate --format json ${flags}`.trim());
  const report = JSON.parse(stdout);
  expect(status).toBe(report.valid ? 0 : 1);
  return report.findings;
}

const idsOf = async (project, flags) =>
  (await findings(project, flags)).map(({ level, id }) => `${level} ${id}`);

test.for([
  ["error unknown-signer", { scopes: { [UI]: { signers: ["nobody"] } } }],
  ["error unreadable-key", { signers: { me: { publicKey: "absent.pub" } } }],
  ["error dangling-alias", { aliases: { ui: UI } }],
  ["error redirect-loop", { resources: { [`${UI}a.mjs`]: { redirect: `${UI}a.mjs` } } }],
  ["error NOT_ALLOWED", { resources: { [`${UI}a.mjs`]: { redirect: `${UI}b.mjs` } } }],
  ["error invalid-integrity", { resources: { [`${UI}a.mjs`]: { integrity: sri(BODY, "sha1") } } }],
  ["error invalid-integrity", { resources: { [`${UI}a.mjs`]: { integrity: "sha384-short" } } }],
  ["warning plain-http", { scopes: { "http://cdn.example.com/": OPEN } }],
  ["warning never-matches", { scopes: { [UI]: { deny: true } }, resources: { [`${UI}a.mjs`]: OPEN } }],
  ["warning never-matches", { scopes: { [`${UI}*`]: OPEN } }],
  ["warning never-matches", { imports: { ui: `${UI}a.mjs` } }],
  ["warning weak-confinement", { permissions: { worker: true } }],
  ["warning weak-confinement", { permissions: { childProcess: true } }],
  ["warning weak-confinement", { permissions: { addons: true } }],
  ["warning weak-confinement", { permissions: { write: ["."] } }],
  ["warning weak-confinement", { permissions: { write: [".extmod/store/blobs"] } }],
  [
    undefined,
    {
      permissions: { read: ["."], write: ["tmp"] },
      scopes: { "http://cdn.example.com/": { integrity: false } },
    },
  ],
])("it finds %s (%#)", async ([expected, policy]) => {
  expect(await idsOf(createProject(policy))).toEqual(expected ? [expected] : []);
});

test("--max-warnings turns warnings into a failure", async () => {
  const project = createProject({ scopes: { "http://cdn.example.com/": OPEN } });
  expect((await project.extmod("validate --max-warnings 1")).status).toBe(0);
  expect((await project.extmod("validate --max-warnings 0")).status).toBe(1);
  expect((await project.extmod("validate --max-warnings some")).status).toBe(2);
});

test("--strict judges pins and their signatures in a fresh clone, with no request", async () => {
  const origin = await startOrigin({ "/a.mjs": "import './b.mjs';", "/b.mjs": BODY, "/c.mjs": BODY });
  const project = createProject({}, { "app.mjs": `import "${origin.url}/a.mjs";` });
  await project.ok(`policy pin ${origin.url}/a.mjs`);
  expect(await idsOf(project, "--strict")).toEqual(["error UNSIGNED", "error UNSIGNED"]);
  await project.ok(
    "keygen me",
    "policy add-signer me --key me.pub",
    `policy add-scope ${origin.url} --require-pin --signer me --bundle pins.json`,
    "sign --pins --key me.key --out pins.json",
  );
  project.remove(".extmod");
  origin.requests.length = 0;
  expect(await idsOf(project, "--strict --max-warnings 0 app.mjs")).toEqual(["note not-checked"]);
  project.editPolicy(({ policy }) => {
    policy.resources[`${origin.url}/b.mjs`].integrity = sri("other");
    policy.resources[`${origin.url}/c.mjs`] = { integrity: sri(BODY) };
    policy.resources[`${origin.url}/d.mjs`] = { deny: true };
    policy.resources[`${origin.url}/e.mjs`] = { dependencies: false };
  });
  expect(await idsOf(project, "--strict")).toEqual([
    "note open-pin",
    "error SIGNATURE_INVALID",
    "error UNSIGNED",
    "error UNPINNED",
    "note not-checked",
  ]);
  const { stdout, stderr } = await project.extmod("validate --strict");
  expect(stdout + stderr).toContain(`The pin of ${origin.url}/c.mjs may let the origin affect what runs`);
  expect(origin.requests).toEqual([]);
});

test("--online fetches afresh, even what the store holds", async () => {
  const origin = await startOrigin({ "/a.mjs": BODY });
  const project = createProject();
  await project.ok(`policy pin ${origin.url}/a.mjs`);
  expect(await idsOf(project, "--online")).toEqual([]);
  origin.routes["/a.mjs"] = "changed";
  expect(await idsOf(project)).toEqual([]);
  expect(await idsOf(project, "--online")).toEqual(["error INTEGRITY_MISMATCH"]);
});

test("entry files are walked without running, and each denial has its file and line, in every format", async () => {
  const origin = await startOrigin({ "/a.mjs": "\nimport 'node:fs';" });
  const project = createProject(
    { resources: { [`${origin.url}/a.mjs`]: { integrity: sri("\nimport 'node:fs';") } } },
    {
      "app.mjs": `import "./src/my, lib.mjs";\nimport "${origin.url}/a.mjs";\nprocess.exit(9);`,
      "src/my, lib.mjs": `\n\n  await import("${UI}100%25.mjs");`,
    },
  );
  expect(await findings(project, "--online app.mjs")).toMatchObject([
    { id: "DEPENDENCY_DENIED", file: ".extmod.json" },
    { id: "NOT_ALLOWED", file: "src/my, lib.mjs", line: 3, column: 9 },
    {
      id: "DEPENDENCY_DENIED",
      file: "app.mjs",
      line: 2,
      message: expect.stringContaining(`${origin.url}/a.mjs:2`),
    },
  ]);
  const output = async (format) => (await project.extmod(`validate --format ${format} app.mjs`)).stdout;
  expect(await output("text")).toContain("src/my, lib.mjs:3:9: error NOT_ALLOWED: ");
  expect(await output("github")).toContain(
    `::error file=src/my%2C lib.mjs,line=3,col=9,title=NOT_ALLOWED::No entry in the policy allows ${UI}100%2525.mjs`,
  );
  const { version, runs } = JSON.parse(await output("sarif"));
  expect([version, runs[0].tool.driver.rules[0].id]).toEqual(["2.1.0", "NOT_ALLOWED"]);
  expect(runs[0].results[0]).toMatchObject({
    level: "error",
    locations: [
      { physicalLocation: { artifactLocation: { uri: "src/my%2C%20lib.mjs" }, region: { startLine: 3 } } },
    ],
  });
});

test("it follows installed packages, workers and renamed API calls", async () => {
  const project = createProject(
    {},
    {
      "app.mjs": `import "dep"; import { extmod as load } from "extmod"; new Worker(new URL("./w.mjs", import.meta.url)); await load("${UI}api.mjs"); await load(name);`,
      "w.mjs": `import "${UI}worker.mjs";`,
      "node_modules/dep/package.json": { main: "a.mjs" },
      "node_modules/dep/a.mjs": `import "${UI}needed.mjs"; import("${UI}optional.mjs");`,
    },
  );
  expect(
    (await findings(project, "app.mjs")).map(
      ({ level, file, url = "" }) => `${level} ${file} ${url.replace(UI, "")}`,
    ),
  ).toEqual([
    "warning app.mjs ",
    "error app.mjs api.mjs",
    "error node_modules/dep/a.mjs needed.mjs",
    "warning node_modules/dep/a.mjs optional.mjs",
    "error w.mjs worker.mjs",
  ]);
});

test("what cannot be checked offline is said, not passed in silence", async () => {
  const project = createProject(
    { scopes: { [UI]: OPEN } },
    { "app.mjs": `import "${UI}a.mjs"; await import(process.argv[2]);` },
  );
  expect(await idsOf(project, "app.mjs")).toEqual(["warning not-followed", "warning not-checked"]);
});
