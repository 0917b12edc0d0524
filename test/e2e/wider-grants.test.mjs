// Node's flags and configuration files must not give a program more than the policy's `permissions`.
import { execFileSync } from "node:child_process";
import { expect, test } from "vitest";
import { CHECKOUT, NODE, NODE_MAJOR } from "../helpers/process.mjs";
import { createProject } from "../helpers/project.mjs";

const HELP = execFileSync(NODE, ["--help"], { encoding: "utf8" });
const PERMISSION = NODE_MAJOR >= 22 ? "--permission" : "--experimental-permission";
const APP = { "app.mjs": "console.log('ran');", "../outside/secret.txt": "" };
/** Every Node can enforce this, so strict mode starts. */
const PERMISSIONS = { read: ["."], write: ["./tmp"], worker: true, net: true };
const RAN = { status: 0, stdout: "ran\n" };

const refused = (cause, status = 1) => ({ status, stdout: "", stderr: expect.stringContaining(cause) });
const confined = (rest) => createProject({ permissions: PERMISSIONS, ...rest }, APP);
const needsFlag = (context, flag) => context.skip(!HELP.includes(` ${flag}`), `this Node has no ${flag}`);

function register(project, flags, options) {
  const reads = [project.folder, CHECKOUT].map((folder) => `--allow-fs-read=${folder}`);
  return project.node(
    [PERMISSION, "--allow-worker", ...reads, ...flags, "--import", "extmod/register", "app.mjs"],
    options,
  );
}

test("--import starts in strict mode with no more than the policy grants", async () => {
  const project = confined({ strict: true });
  const result = await register(project, [`--allow-fs-write=${project.path("tmp/part")}`]);
  expect(result).toMatchObject(RAN);
  expect(result.stderr).not.toContain("extmod");
});

test.for([
  "--permission-audit",
  "--allow-addons",
  "--allow-ffi",
  "--allow-fs-vfs",
  "--allow-inspector",
  "--allow-openssl-store",
  "--allow-wasi",
])("--import refuses %s outside strict mode too", async (flag, context) => {
  needsFlag(context, flag);
  expect(await register(confined(), [flag])).toMatchObject(refused(`as with ${flag}.`));
});

test.for(["--permission-audit", "--allow-wasi", "--allow-inspector", "--allow-fs-write"])(
  "the process is asked, so %s is found when no flag shows it",
  async (flag, context) => {
    needsFlag(context, flag);
    const project = confined({ strict: true });
    project.write("hide.cjs", "process.execArgv = [];");
    const given = flag === "--allow-fs-write" ? `${flag}=${project.folder}` : flag;
    expect(await register(project, [given, "--require", "./hide.cjs"])).toMatchObject(refused(flag));
  },
);

test.for([
  ["read", "../outside"],
  ["read", "../outside/secret.txt"],
  ["write", "../outside/*"],
  ["write", "tmp*"],
])(
  "--import with %s access to %s is refused in strict mode, and otherwise recorded",
  async ([kind, name]) => {
    const project = confined({ strict: true });
    const flag = `--allow-fs-${kind}=${project.path(name)}`;
    const cause = `more than the policy's "${kind}" does: ${flag}`;
    expect(await register(project, [flag])).toMatchObject(refused(cause));
    const quoted = `--allow_fs-"${flag.slice("--allow-fs-".length).replaceAll("\\", "\\\\")}"`;
    const hidden = await register(project, [], { env: { NODE_OPTIONS: `${PERMISSION} ${quoted}` } });
    expect(hidden).toMatchObject(refused(cause));

    project.setPolicy({ permissions: PERMISSIONS });
    project.write("app.mjs", 'await import("https://denied.example.com/"); console.log("ran");');
    const { stderr, ...result } = await register(project, [flag], { env: { EXTMOD_AUDIT_DIR: "-" } });
    expect(result).toMatchObject(RAN);
    expect(stderr).toContain(cause);
    expect(JSON.parse(/^\{"level".*/m.exec(stderr)[0]).overrides).toEqual([flag]);
  },
);

test.for([
  ["nodeOptions", { "allow-child-process": true }, "--allow-child-process"],
  ["nodeOptions", { "allow-fs-read": ["../outside"] }, "--allow-fs-read="],
  ["nodeOptions", { "permission-audit": true }, "--permission-audit"],
  ["permission", { "allow-fs-write": "*" }, "--allow-fs-write=*"],
])("a configuration file with the %s %j is refused", async ([section, options, cause], context) => {
  needsFlag(context, "--config-file");
  const project = confined({ strict: true });
  project.write("node.config.json", JSON.stringify({ [section]: options }));
  for (const flag of ["--config-file=node.config.json", "--config-file", "--config_file=node.config.json"])
    expect(await project.extmod(`run ${flag} app.mjs`), flag).toMatchObject(refused(cause, 2));
  expect(await register(project, ["--config-file=node.config.json"])).toMatchObject(refused(cause));
});

test("a configuration file that widens nothing works, and one that cannot be read is refused", async (context) => {
  needsFlag(context, "--config-file");
  const project = confined({ strict: true });
  const nodeOptions = { "max-http-header-size": 20_000, "allow-worker": true, "allow-addons": false };
  project.write("node.config.json", JSON.stringify({ nodeOptions }));
  expect(await project.extmod("run --config-file=node.config.json app.mjs")).toMatchObject(RAN);
  expect(await project.extmod("run --config-file=absent.json app.mjs")).toMatchObject(
    refused("cannot be read", 2),
  );
  project.write("../outside/node.json", "{}");
  expect(await register(project, ["--config-file=../outside/node.json"])).toMatchObject(
    refused("cannot read it to check"),
  );
});

test("run's child checks itself, whatever got a grant past the supervisor", async () => {
  const project = confined();
  // This stands for a source of flags that extmod does not know.
  project.write(
    "widen.cjs",
    `const processes = require("node:child_process"); const { spawn } = processes;
    processes.spawn = (file, args, options) => {
      options.env.NODE_OPTIONS += " ${PERMISSION} --allow-wasi";
      return spawn(file, args, options);
    };`,
  );
  const result = await project.node([
    "--require",
    "./widen.cjs",
    `${CHECKOUT}/bin/extmod.js`,
    "run",
    "app.mjs",
  ]);
  expect(result).toMatchObject(refused("as with --allow-wasi."));
});

test("validate --strict and explain say so exactly when run would not start on this Node", async () => {
  for (const permissions of [{ read: ["."] }, { net: true }, PERMISSIONS]) {
    const project = createProject({ permissions }, APP);
    const options = { env: { EXTMOD_HOOKS: "thread" } };
    const run = await project.extmod("run --strict app.mjs", options);
    const validate = await project.extmod("validate --strict --format json", options);
    const notes = JSON.parse(validate.stdout).findings.filter(({ id }) => id === "depends-on-node");
    const cause = run.stderr.replace("extmod error: ", "").trim().replaceAll("\n", " ");
    const explained = await project.extmod("policy explain app.mjs --json", options);
    expect(JSON.parse(explained.stdout).strictStartRefused?.replaceAll("\n", " ")).toBe(
      run.status === 0 ? undefined : cause,
    );
    expect([validate.status, notes]).toMatchObject([
      0,
      run.status === 0 ? [] : [{ level: "note", message: expect.stringContaining(cause) }],
    ]);
  }
});
