// Env files, child processes, watch mode and broken installs.
import { cpSync, readdirSync, readFileSync } from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { live, startOrigin } from "../helpers/origin.mjs";
import { CHECKOUT, HAS_SYNC_HOOKS, requirePosix } from "../helpers/process.mjs";
import { createProject, projectFor } from "../helpers/project.mjs";

const BODY = "export const ok = true;";
const guarded = ({ headers }) => (headers.authorization === "Bearer t0k3n" ? BODY : { status: 401 });

test("the origin gets the token of an env file, and a confined program gets only the rest", async () => {
  const origin = await startOrigin({ "*": guarded });
  const url = `${origin.url}/a.mjs`;
  const secret = `EXTMOD_AUTH_TOKENS=t0k3n@${origin.host}`;
  const project = projectFor(
    origin,
    {
      "app.mjs": `import "${url}"; console.log(JSON.stringify([process.env, process.execArgv]));`,
      "../a.env": `${secret}\r\nA=1\r\nB=1\r\nC=1`,
      "b.env": Buffer.from("# \xe9\rB=2", "latin1"),
    },
    { permissions: { read: ["."] } },
  );
  const env = {
    C: "3",
    RDS_PROXY: "postgres://app:own@db/x",
    npm_config_https_proxy: "http://me:pa55@127.0.0.1:1",
    npm_lifecycle_script: `${secret} extmod run`,
    npm_config_proxy: "http://127.0.0.1:1",
  };
  const { status, stdout, stderr } = await project.extmod(
    "run --env-file=../a.env --env-file b.env --env-file-if-exists=none app.mjs",
    { env },
  );
  expect([status, JSON.parse(stdout)[0]]).toMatchObject([
    0,
    { A: "1", B: "2", C: "3", RDS_PROXY: env.RDS_PROXY, npm_config_proxy: env.npm_config_proxy },
  ]);
  expect(stdout + stderr).not.toMatch(/t0k3n|pa55|a\.env/);

  project.write("b.env", `${secret}\nEXTMOD_STRICT=1`);
  const readable = await project.extmod("run --env-file=b.env app.mjs");
  expect([readable.status, readable.stderr]).toEqual([
    1,
    expect.stringMatching(/b\.env holds EXTMOD_AUTH_TOKENS.*(UNPINNED|Strict mode)/s),
  ]);
  expect((await project.extmod(`fetch -r ${url}`)).stderr).toContain("401");
  await project.ok(`fetch -r --env-file ../a.env ${url}`, `policy pin --env-file=../a.env ${url}`);
});

test("a granted child process imports URLs however it is started, and each decision is logged", async () => {
  const origin = await startOrigin({ "*": live(BODY) });
  const child = `const { ok } = await import("${origin.url}/" + process.argv[2]); import "${origin.url}/static.mjs";
    console.log(process.argv[2], ok, (await import("https://denied.example.com/")).__EXTMOD_ERROR.code);`;
  const app = `import { execFileSync, execSync, fork, spawn } from "node:child_process"; import { once } from "node:events";
    const stdio = "inherit";
    await once(fork("child.mjs", ["fork"]), "exit");
    await once(spawn(process.execPath, ["child.mjs", "spawn"], { stdio, env: {} }), "exit");
    execFileSync(process.execPath, ["child.mjs", "blocking"], { stdio });
    execSync(\`"\${process.execPath}" child.mjs shell\`, { stdio });`;
  const project = projectFor(
    origin,
    { "app.mjs": app, "child.mjs": child, "../tmp/kept": "" },
    { permissions: { read: ["."], childProcess: true } },
  );
  const ways = ["fork", "spawn", "blocking", "shell"];
  const tmp = project.path("../tmp");
  expect(await project.extmod("run app.mjs", { env: { TMPDIR: tmp, TEMP: tmp } })).toMatchObject({
    status: 0,
    stdout: ways.map((way) => `${way} true NOT_ALLOWED\n`).join(""),
  });
  expect(project.records.map(({ url }) => url)).toEqual(
    expect.arrayContaining(ways.map((way) => `${origin.url}/${way}`)),
  );
  expect([project.denials.length, readdirSync(tmp)]).toEqual([4, ["kept"]]);
});

test("a granted child that is given stricter options is held to them", async () => {
  const origin = await startOrigin({ "*": BODY });
  const app =
    'import { fork } from "node:child_process"; fork("child.mjs", { env: { ...process.env, EXTMOD_STRICT: "1" } });';
  const child = `console.log((await import("${origin.url}/a.mjs")).__EXTMOD_ERROR?.code);`;
  const project = projectFor(
    origin,
    { "app.mjs": app, "child.mjs": child },
    { permissions: { read: ["."], childProcess: true } },
  );
  expect(await project.ok("run app.mjs")).toBe("UNPINNED\n");
  project.write("app.mjs", app.replace("STRICT", "RELOAD"));
  if (HAS_SYNC_HOOKS) expect((await project.extmod("run app.mjs")).stderr).toContain('Grant "worker"');
});

test("a child that is granted all that a gate needs can outlive the program", async () => {
  const origin = await startOrigin({ "*": BODY });
  const app =
    'import { fork } from "node:child_process"; const child = fork("child.mjs", [process.ppid], { detached: true }); child.disconnect(); child.unref();';
  const child = `const isUp = () => { try { return process.kill(Number(process.argv[2]), 0); } catch { return false; } };
    while (isUp()) await new Promise((resolve) => setTimeout(resolve, 20));
    console.log((await import("${origin.url}/a.mjs")).ok);`;
  const permissions = { read: ["."], write: ["."], childProcess: true, worker: true, net: true };
  expect(
    await projectFor(origin, { "app.mjs": app, "child.mjs": child }, { permissions }).ok("run app.mjs"),
  ).toBe("true\n");
});

test("--watch-path restarts for the project's files, and not for what extmod writes", async (context) => {
  requirePosix(context, "signals");
  const origin = await startOrigin({ "*": live(BODY) });
  // It outlasts the watcher's delay, so a restart for its own records would come before its line.
  const app = (word) =>
    `import "${origin.url}/${word}.mjs"; console.log("start"); setTimeout(() => console.log("${word}"), 1500);`;
  const project = projectFor(origin, { "app.mjs": app("first") });
  const running = project.start("run --lock --watch-path=. --watch-preserve-output app.mjs");
  await running.until(/^first$|(^start$.*){2}/ms);
  project.write("app.mjs", app("second"));
  await running.until(/^second$|(^start$.*){3}/ms);
  expect(running.output.stdout.match(/^(start|first|second)$/gm)).toEqual([
    "start",
    "first",
    "start",
    "second",
  ]);
  running.child.kill();
  await running.done;
});

test("a helper thread that cannot start gives an error, and nothing hangs", async () => {
  const origin = await startOrigin({ "*": "export const ok: boolean = true;" });
  const project = projectFor(origin, {
    "static.mjs": `import "${origin.url}/a.ts";`,
    "dynamic.mjs": `await import("${origin.url}/a.ts");`,
  });
  for (const name of ["bin", "dist", "package.json"])
    cpSync(path.join(CHECKOUT, name), project.path(`broken/${name}`), { recursive: true });
  project.write(
    "broken/node_modules/esbuild/index.js",
    `if (require("node:worker_threads").workerData?.esbuildVersion) throw new Error("no binary");\n${readFileSync(path.join(CHECKOUT, "node_modules/esbuild/lib/main.js"), "utf8")}`,
  );
  const failsWith = async (cause) => {
    for (const script of ["static.mjs", "dynamic.mjs"])
      expect(await project.node(["broken/bin/extmod.js", "run", script]), script).toMatchObject({
        status: 1,
        stderr: expect.stringMatching(cause),
      });
  };
  await failsWith(/compiles TypeScript and JSX cannot start: no binary/);
  if (!HAS_SYNC_HOOKS) return;
  project.remove("broken/dist/fetch-thread.cjs");
  await failsWith(/fetches modules cannot start: Cannot find module/);
});

test("validate names each file from the repository's root, for GitHub and in SARIF", async () => {
  const project = createProject(
    null,
    { "../.git": "gitdir: elsewhere", "app.mjs": 'import "https://denied.example.com/";' },
    "web app",
  );
  project.setPolicy({});
  expect((await project.extmod("validate --format github app.mjs")).stdout).toContain(
    "::error file=web app/app.mjs,",
  );
  expect((await project.extmod("validate --format sarif app.mjs")).stdout).toContain(
    '"uri": "web%20app/app.mjs"',
  );
  expect((await project.extmod("validate app.mjs")).stdout).toMatch(/^app\.mjs:1/);
  project.remove("../.git");
  const env = { GITHUB_WORKSPACE: project.path("..") };
  expect((await project.extmod("validate --format github app.mjs", { env })).stdout).toContain(
    "::error file=web app/app.mjs,",
  );
});
