import { chmodSync, mkdirSync, symlinkSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { live, sri, startOrigin } from "../helpers/origin.mjs";
import { BIN, NODE, onPath, requirePosix, requireTool, start } from "../helpers/process.mjs";
import { createProject, OPEN, projectFor } from "../helpers/project.mjs";

const BODY = "export const ok = true;";

// A Node flag makes `run` start Node again, and permissions make it supervise a child.
describe.for([
  ["in its own process", [], {}],
  ["with a Node flag", ["--max-old-space-size=256"], {}],
  ["confined", [], { permissions: { read: ["."] } }],
])("run %s", ([, flags, policy]) => {
  const run = (...words) => ["run", "--ignoreWarnings", ...flags, ...words];

  test("passes on arguments, standard input and the exit status", async () => {
    const app = `let input = ""; for await (const chunk of process.stdin) input += chunk; console.log(JSON.stringify([process.argv.slice(2), input])); process.exitCode = 7;`;
    const args = ["--strict", "-p", "a b", "", "--", "--help"];
    const result = await createProject(policy, { "app.mjs": app }).extmod(run("app.mjs", ...args), {
      input: "typed",
    });
    expect(result).toMatchObject({ status: 7, stderr: "", stdout: `${JSON.stringify([args, "typed"])}\n` });
  });

  test.for(["SIGINT", "SIGTERM", "SIGHUP"])(
    "passes on %s once, and ends as the program ends",
    async (signal, context) => {
      requirePosix(context, "signals");
      const wait = 'console.log("ready"); setInterval(() => {}, 1000);';
      const handler = `let seen = 0; process.on("${signal}", () => { seen++; setTimeout(() => process.exit(40 + seen), 100); });`;
      const project = createProject(policy, { "handles.mjs": handler + wait, "dies.mjs": wait });
      for (const [script, end] of [
        ["handles.mjs", { status: 41 }],
        ["dies.mjs", { signal }],
      ]) {
        const running = project.start(run(script));
        await running.until(/ready/);
        running.child.kill(signal);
        expect(await running.done).toMatchObject(end);
      }
    },
  );

  test("keeps an IPC channel", async () => {
    const project = createProject(policy, {
      "app.mjs": 'process.once("message", (n) => process.send(n + 1, () => process.disconnect()));',
    });
    const { child, done } = project.start(run("app.mjs"), { stdio: ["pipe", "pipe", "pipe", "ipc"] });
    child.send(1);
    expect(await new Promise((resolve) => child.once("message", resolve))).toBe(2);
    expect((await done).status).toBe(0);
  });

  test("takes a URL as the entry point", async () => {
    const origin = await startOrigin({
      "/cli.mjs":
        "#!/usr/bin/env node\nconsole.log(import.meta.main, import.meta.url, process.argv.slice(1).join());",
    });
    const project = projectFor(origin, {}, policy);
    const url = `${origin.url}/cli.mjs`;
    expect(await project.ok(run(url, "x"))).toBe(`true ${url} ${url},x\n`);
    expect(await project.extmod(run(`${origin.url}/gone.mjs`))).toMatchObject({
      status: 1,
      stderr: expect.stringContaining("ExtmodError: HTTP_STATUS"),
    });
  });
});

test("Node's flags reach Node, with their values", async () => {
  const project = createProject(
    {},
    {
      "pre.cjs": "globalThis.pre = 1;",
      "app.mjs": "console.log(typeof gc, globalThis.pre, process.execArgv.join(' '));",
    },
  );
  expect(await project.ok("run --expose-gc -ll error --require ./pre.cjs app.mjs")).toBe(
    "function 1 --expose-gc --require ./pre.cjs\n",
  );
  const inline =
    'import * as all from "https://denied.example.com/a.mjs"; console.log(all.__EXTMOD_ERROR.code);';
  expect(await project.ok(["run", "--input-type=module", "-e", inline])).toBe("NOT_ALLOWED\n");
});

test("an uncaught error and an unsettled await end as in Node", async () => {
  const project = createProject(
    {},
    { "throws.cjs": "throw new Error('own');", "hangs.mjs": "await new Promise(() => {});" },
  );
  expect(await project.extmod("run throws.cjs")).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("Error: own"),
  });
  expect((await project.extmod("run hangs.mjs")).status).toBe(13);
});

test("an installed package's binary runs under the policy", async () => {
  const origin = await startOrigin({ "/a.mjs": BODY });
  const project = projectFor(origin, {
    "node_modules/tool/cli": `#!/usr/bin/env node\nimport("${origin.url}/a.mjs").then(({ ok }) => console.log(ok, process.argv[2]));`,
  });
  mkdirSync(project.path("node_modules/.bin"));
  symlinkSync("../tool/cli", project.path("node_modules/.bin/tool"));
  project.write("node_modules/.bin/shimmed", '#!/bin/sh\nexec node  "$basedir/../tool/cli" "$@"\n');
  chmodSync(project.path("node_modules/tool/cli"), 0o755);
  expect(await project.ok("run tool dev")).toBe("true dev\n");
  expect(await project.ok("run shimmed dev")).toBe("true dev\n");
});

test.for([
  ["run", 2, "Name a script"],
  ["run -ll loud app.mjs", 2, "must be one of error, warn, info, debug"],
  ["run --resolverTimeoutMs soon app.mjs", 2, "whole number"],
  ["run --reload --cached-only app.mjs", 2, "Drop one"],
  ["run --cacheDir", 2, "needs a value"],
  ["run absent.mjs", 1, "is not a file"],
  ["run -p absent.json app.mjs", 1, "no such file"],
])("%s fails with status %i", async ([command, status, message]) => {
  const result = await createProject({}, { "app.mjs": "console.log('ran');" }).extmod(command);
  expect(result).toMatchObject({ status, stdout: "", stderr: expect.stringContaining(message) });
});

test("the policy is found from a folder below it, or named with -p", async () => {
  const origin = await startOrigin({ "/a.mjs": BODY });
  const project = projectFor(origin, {
    "deep/app.mjs": `import { ok } from "${origin.url}/a.mjs"; console.log(ok);`,
  });
  expect((await project.extmod("run app.mjs", { cwd: project.path("deep") })).stdout).toBe("true\n");
  expect(
    (await project.extmod("-p project run project/deep/app.mjs", { cwd: project.path("..") })).stdout,
  ).toBe("true\n");
  expect(project.records).toHaveLength(2);
  expect(await project.extmod("run project/deep/app.mjs", { cwd: project.path("..") })).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("extmod init"),
  });
});

test("log options choose what is said, and how", async () => {
  const origin = await startOrigin();
  const project = projectFor(origin);
  const stderrWith = async (...flags) =>
    (await project.import(`${origin.url}/a.mjs`, { flags })) && project.stderr;
  expect(await stderrWith("-ll", "error")).toBe("");
  expect(await stderrWith("--ignoreWarnings")).toBe("");
  const lines = (await stderrWith("-ll", "debug", "-lo", "json"))
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  expect(lines).toMatchObject([{ level: "debug" }, { level: "warn", code: "HTTP_STATUS" }]);
});

test("--allow-import needs no policy, and never overrides one", async () => {
  const origin = await startOrigin({ "*": BODY });
  const flags = ["--allow-import", `${origin.url}/ui/`];
  const bare = createProject(null);
  expect(await bare.import(`${origin.url}/ui/a.mjs`, { flags })).toEqual({ ok: true });
  expect(await bare.codeOf(`${origin.url}/a.mjs`, { flags })).toBe("NOT_ALLOWED");
  expect(bare.has(".extmod.json")).toBe(false);
  expect(
    await createProject({ scopes: { [origin.url]: { deny: true } } }).codeOf(`${origin.url}/ui/a.mjs`, {
      flags,
    }),
  ).toBe("NOT_ALLOWED");
  expect(
    await createProject({ scopes: { [origin.url]: { integrity: false } } }).codeOf(`${origin.url}/ui/a.mjs`, {
      flags,
    }),
  ).toBe("UNPINNED");
});

test("--reload, --cached-only and --clear-cache steer the store, and leave the audit log", async () => {
  const origin = await startOrigin({ "/a.mjs": "export default 1;" });
  const project = projectFor(origin);
  const url = `${origin.url}/a.mjs`;
  expect(await project.codeOf(url, { flags: ["--cached-only"] })).toBe("NOT_CACHED");
  expect(await project.import(url)).toEqual({ default: 1 });
  origin.routes["/a.mjs"] = live("export default 2;");
  expect(await project.import(url)).toEqual({ default: 1 });
  expect(await project.import(url, { flags: ["-r"] })).toEqual({ default: 2 });
  expect(await project.import(url, { flags: ["--cached-only"] })).toEqual({ default: 2 });
  expect(origin.requests).toHaveLength(2);
  expect(await project.codeOf(url, { flags: ["--clear-cache", "--cached-only"] })).toBe("NOT_CACHED");
  await project.import(url);
  await project.ok("run --clear-cache");
  expect([project.records.length, project.files(".extmod/store")]).toEqual([7, []]);
});

test("--cacheDir moves the store and --audit-dir the log, each alone", async () => {
  const origin = await startOrigin({ "/a.mjs": BODY });
  const project = projectFor(origin, { "cache/mine.txt": "kept" });
  await project.import(`${origin.url}/a.mjs`, { flags: ["--cache-dir", "cache", "--clear-cache"] });
  expect([
    project.files("cache/store").length,
    project.files(".extmod/store").length,
    project.records.length,
    project.read("cache/mine.txt"),
  ]).toEqual([2, 0, 1, "kept"]);
  await project.import(`${origin.url}/a.mjs`, { flags: ["--audit-dir", "logs"] });
  expect([project.files("logs").length, project.records.length]).toEqual([1, 1]);
  await project.import(`${origin.url}/a.mjs`, { flags: ["--audit-dir", "-"] });
  expect(JSON.parse(project.stderr)).toMatchObject({ decision: "allow", source: "cache" });
});

test("--policy-integrity stops a changed policy", async () => {
  const project = createProject({}, { "app.mjs": "console.log('ran');" });
  const command = `run --policy-integrity ${sri(project.read(".extmod.json"), "sha256")} app.mjs`;
  expect(await project.ok(command)).toBe("ran\n");
  project.setPolicy({ scopes: { "https://evil.example.com/": OPEN } });
  expect(await project.extmod(command)).toMatchObject({
    status: 1,
    stdout: "",
    stderr: expect.stringContaining("INTEGRITY_MISMATCH"),
  });
});

test("a progress bar is drawn on a terminal only", async (context) => {
  requireTool(
    context,
    process.platform === "linux" && onPath("script"),
    "the terminal tests need script(1) from util-linux",
  );
  const origin = await startOrigin({ "/a.mjs": BODY });
  const project = projectFor(origin, { "app.mjs": `import "${origin.url}/a.mjs";` });
  for (const command of ["run -r app.mjs", "policy pin app.mjs", "fetch -r"]) {
    const { stdout } = await start("script", ["-qec", `'${NODE}' '${BIN}' ${command}`, "/dev/null"], {
      cwd: project.folder,
      env: { TERM: "xterm" },
    }).done;
    expect(stdout, command).toContain("Downloading [");
    expect((await project.extmod(command)).stderr).toBe("");
  }
});
