import { spawnSync } from "node:child_process";
import { chmodSync, cpSync, lstatSync, renameSync, statSync, symlinkSync } from "node:fs";
import { expect, test } from "vitest";
import { snapshotOf } from "../helpers/dependencies.mjs";
import { esmSh } from "../helpers/esm-sh.mjs";
import { startOrigin } from "../helpers/origin.mjs";
import { BIN, NODE, onPath, requirePosix, requireTool, start } from "../helpers/process.mjs";
import { createProject } from "../helpers/project.mjs";
import { advisory, nameRegistry, startRegistry } from "../helpers/registry.mjs";

const PACKAGES = { a: { "1.0.0": "export default 1;", "2.0.0": 'import "node:os"; export default 2;' } };

/** Only a program's own process gets the preload. `AT` counts its changes to the disk, and `THEN` says what happens there. */
const FAULT = `const fs = require("node:fs");
let count = 0;
for (const name of ["renameSync", "unlinkSync", "copyFileSync", "rmSync"]) {
  const real = fs[name];
  fs[name] = (...words) => {
    if (!/\\.extmod[/\\\\]|[/\\\\]dist[/\\\\]/.test(String(words)) && ++count === Number(process.env.AT)) {
      fs.writeSync(1, "FAULT");
      if (process.env.THEN === "fail") throw Object.assign(new Error("ENOSPC: no space left"), { code: "ENOSPC", syscall: name });
      process.kill(-process.pid, "SIGKILL");
    }
    return real(...words);
  };
}
if (process.env.THEN === "crash") require("node:child_process").spawn = () => ({ on() {}, kill() {} });`;

async function strictApp() {
  const cdn = await startOrigin(esmSh(PACKAGES));
  const project = createProject(null, {
    "app.mjs": `import a from "${cdn.url}/a@1.0.0"; console.log(a);`,
    "lib/b.mjs": `export * from "${cdn.url}/a@1.0.0";`,
  });
  await project.ok("init --strict", `add ${cdn.url}/a@1.0.0`);
  return { cdn, project };
}

function copyOf(project) {
  const copy = createProject(null);
  cpSync(project.folder, copy.folder, {
    recursive: true,
    filter: (file) => !/node_modules|\.extmod$/.test(file),
  });
  return copy;
}

test("three commands give a strict app that starts offline from a fresh clone", async (context) => {
  requireTool(context, onPath("git"), "git is not installed");
  const { cdn, project } = await strictApp();
  await cdn.stop();
  const git = (...words) => expect(spawnSync("git", words, { cwd: project.folder }).status).toBe(0);
  git("init", "-q");
  git("add", "--", ".", ":!node_modules");
  git("-c", "user.name=t", "-c", "user.email=t@example.com", "commit", "-qm", "first");
  git("clone", "-q", ".", "clone");
  const run = () => project.extmod("run app.mjs", { cwd: project.path("clone") });
  expect([await run(), project.has("clone/maintainer.key")]).toMatchObject([
    { status: 0, stdout: "1\n", stderr: "" },
    false,
  ]);
  project.remove("clone/pins.sigstore.json");
  expect(await run()).toMatchObject({ status: 1, stderr: expect.stringContaining("UNSIGNED") });
});

test("add writes a policy where there is none, and leaves none if it fails", async () => {
  const cdn = await startOrigin(esmSh(PACKAGES));
  const project = createProject(null, { "app.mjs": 'import a from "a"; console.log(a);' });
  expect([(await project.extmod(`add ${cdn.url}/gone@1.0.0`)).status, project.has(".extmod.json")]).toEqual([
    1,
    false,
  ]);
  await project.ok(`add ${cdn.url}/a@1.0.0 --as a`);
  await cdn.stop();
  expect(await copyOf(project).ok("run app.mjs")).toBe("1\n");
});

test.for([
  ["is killed with its process group", "kill"],
  ["is killed and nothing survives it", "crash"],
  ["meets a full disk", "fail"],
])("an upgrade that %s does all or none, at whichever write", async ([, THEN], context) => {
  requirePosix(context, "process groups");
  const { cdn, project } = await strictApp();
  await project.ok("policy prelink app.mjs", "sign --pins --key maintainer.key --out pins.sigstore.json");
  project.write("fault.cjs", FAULT);
  const upgrade = ["upgrade", "a", "--to", `${cdn.url}/a@2.0.0`, "--yes"];
  // A signature is random, and the lock of a killed process counts as abandoned.
  const stateOf = (copy) => ({
    ...snapshotOf(copy),
    "pins.sigstore.json": copy.read("pins.sigstore.json") === project.read("pins.sigstore.json"),
    ".extmod.json.editing": undefined,
  });
  const upgraded = copyOf(project);
  await upgraded.ok(upgrade);
  const states = [stateOf(project), stateOf(upgraded)];
  const outcomes = [];
  for (let AT = 1, isReached = true; isReached; AT++) {
    const copy = copyOf(project);
    isReached = (
      await copy.node(["-r", "./fault.cjs", BIN, ...upgrade], { env: { AT, THEN } })
    ).stdout.includes("FAULT");
    // After an error, only the working folder may be left.
    if (THEN === "fail" && !copy.has(".extmod.json.pending/journal.json"))
      copy.remove(".extmod.json.pending");
    const atOnce = stateOf(copy);
    const { stdout } = await copy.extmod("run --cached-only app.mjs");
    expect(THEN === "crash" ? stateOf(copy) : atOnce, `at write ${AT}`).toEqual(states[Number(stdout) - 1]);
    outcomes.push(stdout.trim());
  }
  expect(outcomes.join("")).toMatch(/1{12}2+$/);
});

test("a file that was edited after a crash is kept, and a journal from elsewhere is not used", async (context) => {
  requirePosix(context, "process groups");
  const { cdn, project } = await strictApp();
  project.write(
    "fault.cjs",
    FAULT.replace("++count === Number(process.env.AT)", 'String(words[1]).endsWith("pins.sigstore.json")'),
  );
  const before = project.read(".extmod.json");
  await project.node(["-r", "./fault.cjs", BIN, "upgrade", "a", "--to", `${cdn.url}/a@2.0.0`, "--yes"], {
    env: { THEN: "crash" },
  });
  const copy = copyOf(project);
  const copied = snapshotOf(copy);
  expect([(await copy.extmod("ls")).stderr, copy.read("app.mjs")]).toEqual([
    expect.stringContaining("copied from elsewhere"),
    copied["app.mjs"],
  ]);
  project.write("app.mjs", "// mine");
  expect((await project.extmod("validate")).stderr).toContain("was interrupted");
  expect([project.read("app.mjs"), project.read("lib/b.mjs"), project.read(".extmod.json")]).toEqual([
    "// mine",
    expect.stringContaining("a@1.0.0"),
    before,
  ]);
});

test("upgrade keeps a file's mode, and a link", async (context) => {
  requirePosix(context, "modes and links");
  const { cdn, project } = await strictApp();
  chmodSync(project.path("app.mjs"), 0o751);
  renameSync(project.path(".extmod.json"), project.path("policy.json"));
  symlinkSync("policy.json", project.path(".extmod.json"));
  await project.ok(`upgrade a --to ${cdn.url}/a@2.0.0 --yes`);
  expect([
    statSync(project.path("app.mjs")).mode & 0o777,
    lstatSync(project.path(".extmod.json")).isSymbolicLink(),
    await project.ok("run app.mjs"),
  ]).toEqual([0o751, true, "2\n"]);
});

test("outdated asks the registry of the project's .npmrc, and shows what it says as text", async () => {
  const { cdn, project } = await strictApp();
  const registry = await startRegistry(
    { a: { "1.0.0": 9, "2.0.0": 9 } },
    { a: [advisory("<2", "Bad\x1b[2J\nChecked")] },
  );
  nameRegistry(project, registry);
  await project.ok(`policy add-scope ${cdn.url}/ --package * -f`);
  expect(await project.extmod("outdated", { cwd: project.path("lib") })).toMatchObject({
    status: 1,
    stdout: expect.stringContaining("Bad\\u001b[2J\\u000aChecked"),
  });
  await project.ok("upgrade --yes", "outdated");
  await registry.stop();
  const { status, stdout } = await project.extmod("outdated --json");
  expect([status, JSON.parse(stdout).errors.length]).toEqual([2, 2]);
});

test("on a terminal, add shows progress, and asks before it adds code that reaches for something", async (context) => {
  requireTool(context, process.platform === "linux" && onPath("script"), "script is not installed");
  const { cdn, project } = await strictApp();
  const before = snapshotOf(project);
  const answer = async (line) => {
    const running = start("script", ["-qec", `${NODE} ${BIN} add ${cdn.url}/a@2.0.0`, "/dev/null"], {
      cwd: project.folder,
      env: { TERM: "xterm" },
    });
    await running.until(/node:os.*Add it\? \[y\/N\]/s);
    running.child.stdin.write(`${line}\n`);
    return running.done;
  };
  expect([(await answer("n")).status, snapshotOf(project)]).toEqual([1, before]);
  expect(await answer("y")).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/Vendoring….*Signing….*Signed 4 pins/s),
  });
  expect((await project.extmod(`remove ${cdn.url}/a@2.0.0`)).stderr).toBe("");
});

test("two branches that add and upgrade merge clean, and the result starts with no key", async (context) => {
  requirePosix(context, "a POSIX shell");
  requireTool(context, onPath("git"), "git is not installed");
  const cdn = await startOrigin(esmSh({ ...PACKAGES, b: PACKAGES.a, c: PACKAGES.a }));
  const project = createProject(null, {
    ".gitignore": "node_modules\n",
    "app.mjs": 'import a from "a"; import b from "b"; import c from "c"; console.log(a, b, c);',
  });
  const git = (words) =>
    expect(
      spawnSync("git", ["-c", "user.name=t", "-c", "user.email=t@example.com", ...words.split(" ")], {
        cwd: project.folder,
        encoding: "utf8",
      }),
      words,
    ).toMatchObject({ status: 0 });
  const commit = async (...commands) => [
    await project.ok(...commands),
    git("add -A"),
    git("commit -qm next"),
  ];
  git("init -q -b main");
  await commit("init --strict", `add ${cdn.url}/a@1.0.0 --as a`);
  git("switch -qc other");
  await commit(`add ${cdn.url}/b@1.0.0 --as b`, `upgrade a --to ${cdn.url}/a@2.0.0 --yes`);
  git("switch -q main");
  await commit(`add ${cdn.url}/c@1.0.0 --as c`);
  git("merge --no-edit other");
  git("clone -q . ../clone");
  expect(await project.extmod("run --cached-only app.mjs", { cwd: project.path("../clone") })).toMatchObject({
    stdout: "2 1 1\n",
    stderr: "",
  });
  expect(await project.ok("remove c")).toMatch(/Signed 4 pins/);
  expect(project.read("pins.sigstore.json").trim().split("\n")).toHaveLength(1);
});
