import { execFileSync } from "node:child_process";
import { symlinkSync, unlinkSync } from "node:fs";
import { expect, test } from "vitest";
import { baselineWith, policyWith } from "../helpers/folder.mjs";
import { onPath, requirePosix, requireTool } from "../helpers/process.mjs";
import { createProject } from "../helpers/project.mjs";
import { keyPair } from "../helpers/signing.mjs";

const CDN = "https://cdn.example.com/";

function commitAll(project) {
  for (const words of [
    "init -q",
    "add -A",
    "-c user.name=test -c user.email=test@example.com commit -qm first",
  ])
    execFileSync("git", words.split(" "), { cwd: project.folder });
}

test("init in a service's folder keeps the baseline above, and says what else no longer applies", async () => {
  const published = { url: `${CDN}company/baseline.json`, signers: ["security"] };
  const signers = { security: { publicKey: "keys/security.pub" }, other: { publicKey: "other.pub" } };
  for (const [baseline, written] of [
    ["company.json", { baseline: "../../company.json" }],
    [published, { baseline: published, signers: { security: { publicKey: "../../keys/security.pub" } } }],
  ]) {
    const project = createProject(
      { baseline, signers, strict: true, scopes: { [CDN]: { deny: true } } },
      { "services/a/app.mjs": "" },
    );
    const { status, stderr } = await project.extmod("init", { cwd: project.path("services/a") });
    expect([status, JSON.parse(project.read("services/a/.extmod.json"))]).toEqual([0, policyWith(written)]);
    expect(stderr).toContain('"strict" and 1 "deny" entry no longer apply here');
  }
});

test("a baseline is made from its template, checked by itself, and named by a new policy", async () => {
  const project = createProject(null);
  expect(await project.extmod("init --baseline baseline.json")).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("no such file"),
  });
  await project.ok(
    "init --template baseline",
    "validate -p baseline.json --max-warnings 0",
    "init --baseline baseline.json --template pinned-cdn",
  );
  expect((await project.extmod("init --baseline baseline.json")).stderr).toContain(
    'add "baseline": "baseline.json" to it',
  );
  expect(await project.ok("ls")).toMatch(/The baseline .*baseline.json \(sha384-.*report only/);
  expect((await project.extmod("validate -p baseline.json --strict")).status).toBe(2);
});

test("diff --base reads the old policy, its baseline and its keys from git", async (context) => {
  requireTool(context, onPath("git"), "git is not installed");
  const policy = policyWith({
    baseline: "../company.json",
    signers: { me: { publicKey: "me.pub" } },
    scopes: { [CDN]: { signers: ["me"] } },
  });
  const project = createProject(null, {
    ".gitignore": "node_modules",
    "company.json": baselineWith({ strict: true }),
    "service/.extmod.json": policy,
    "service/me.pub": keyPair().publicKey,
  });
  const diff = (words) => project.extmod(`policy diff ${words}`, { cwd: project.path("service") });
  expect((await diff("--base HEAD")).stderr).toContain("needs a git repository");
  commitAll(project);
  expect(await diff("--base HEAD --fail-on-widen")).toMatchObject({
    status: 0,
    stdout: "The two policies are the same.\n",
  });

  project.write("service/me.pub", keyPair().publicKey);
  project.write("company.json", baselineWith());
  const { status, stdout } = await diff("--base HEAD --fail-on-widen --format github");
  expect(status).toBe(1);
  expect(stdout).toMatch(/^::error file=company.json,.*Strict mode is turned off/m);
  expect(stdout).toMatch(/^::error file=service\/.extmod.json,.*The signer "me" is now the key/m);
  expect((await diff("--base HEAD")).status).toBe(0);

  project.write("new/.extmod.json", policyWith({ scopes: { [CDN]: {} } }));
  expect((await diff("--base HEAD ../new")).stdout).toContain("may now load with any content");
  for (const ref of ["nowhere", "--output=x"])
    expect((await diff(`--base=${ref}`)).stderr).toContain("git knows no commit");
  expect((await diff("--base HEAD a b")).status).toBe(2);
});

test("diff --base follows the commit's own links, and sees a new policy that hides the one above it", async (context) => {
  requireTool(context, onPath("git"), "git is not installed");
  requirePosix(context, "symbolic links");
  const project = createProject(null, {
    ".gitignore": "node_modules",
    ".extmod.json": policyWith({ baseline: "company/b.json" }),
    "tight/b.json": baselineWith({ strict: true }),
    "loose/b.json": baselineWith(),
    "installed/.extmod.json": policyWith({ baseline: "../node_modules/rules/b.json" }),
    "node_modules/rules/b.json": baselineWith(),
    "linked/.extmod.json": policyWith({ baseline: "../node_modules/tight/b.json" }),
  });
  symlinkSync("tight", project.path("company"));
  symlinkSync("../tight", project.path("node_modules/tight"));
  commitAll(project);
  const diff = (folder) => project.extmod(`policy diff --base HEAD --fail-on-widen ${folder}`);
  const STRICT_OFF = { status: 1, stdout: expect.stringContaining("Strict mode is turned off") };
  expect(await diff(".")).toMatchObject({ status: 0, stdout: "The two policies are the same.\n" });
  expect(await diff("installed")).toMatchObject({
    status: 0,
    stderr: expect.stringContaining("git ignores"),
  });

  project.write("installed/.extmod.json", policyWith({}));
  expect((await diff(".")).stderr).toMatch(/^[^\n]*installed.\.extmod\.json has changed too[^\n]*\n$/);
  project.write("service/.extmod.json", policyWith({}));
  expect(await diff("service")).toMatchObject(STRICT_OFF);
  unlinkSync(project.path("company"));
  symlinkSync("loose", project.path("company"));
  expect(await diff(".")).toMatchObject(STRICT_OFF);
  project.write("tight/b.json", baselineWith());
  expect(await diff("linked")).toMatchObject(STRICT_OFF);
});
