// What programs and modules do that a loader can trip over.
import { transformSync } from "esbuild";
import { expect, test } from "vitest";
import { sha256Hex, startOrigin } from "../helpers/origin.mjs";
import { createProject, OPEN, projectFor } from "../helpers/project.mjs";

const BODY = "export const ok = true;";

test.for([
  ["extmod run", (project) => project.extmod("run --ignoreWarnings -p rules.json app.mjs")],
  [
    "--import",
    (project) =>
      project.node(["--import", "extmod/register", "app.mjs"], {
        env: { EXTMOD_PATH: "rules.json", EXTMOD_LOG_LEVEL: "error" },
      }),
  ],
])("under %s, a Worker, a fork and a spawned node get the same policy, and so do theirs", async ([, run]) => {
  const origin = await startOrigin({ "/ok/a.mjs": BODY, "/no/a.mjs": BODY });
  const app = `import { fork, spawn } from "node:child_process"; import { once } from "node:events"; import { writeSync } from "node:fs"; import { SHARE_ENV, Worker, workerData } from "node:worker_threads";
    import { ok } from "${origin.url}/ok/a.mjs";
    const name = workerData ?? process.argv[2] ?? "main";
    writeSync(1, [name, ok, (await import("${origin.url}/no/a.mjs")).__EXTMOD_ERROR.code].join(" ") + "\\n");
    const file = import.meta.filename;
    if (name === "main") {
      await once(new Worker(file, { workerData: "worker" }), "exit");
      await once(new Worker(file, { workerData: "bare-worker", env: {}, execArgv: [] }), "exit");
      await once(new Worker(file, { workerData: "shared-worker", env: SHARE_ENV }), "exit");
      await once(fork(file, ["fork"], { cwd: "node_modules", env: {} }), "exit");
      await once(spawn(process.execPath, [file, "spawn"], { stdio: "inherit" }), "exit");
    } else if (name === "worker" || name === "fork") await once(new Worker(file, { workerData: name + "-worker" }), "exit");`;
  const project = createProject({ scopes: { [`${origin.url}/ok/`]: OPEN } }, { "app.mjs": app });
  project.write("rules.json", project.policy);
  project.remove(".extmod.json");
  const names = [
    "main",
    "worker",
    "worker-worker",
    "bare-worker",
    "shared-worker",
    "fork",
    "fork-worker",
    "spawn",
  ];
  expect(await run(project)).toMatchObject({
    status: 0,
    stderr: "",
    stdout: names.map((name) => `${name} true NOT_ALLOWED\n`).join(""),
  });
  expect(project.files(".extmod/audit")).toHaveLength(names.length);
});

test("a worker that shares the environment keeps Node's flags", async () => {
  const project = createProject(
    {},
    {
      "package.json": { imports: { "#mode": { dev: "./dev.mjs", default: "./absent.mjs" } } },
      "dev.mjs": "console.log('dev');",
      "worker.mjs": "import '#mode';",
      "app.mjs":
        'import { SHARE_ENV, Worker } from "node:worker_threads"; new Worker("./worker.mjs", { env: SHARE_ENV });',
    },
  );
  expect(await project.ok("run --max-old-space-size=256 --conditions=dev app.mjs")).toBe("dev\n");
});

test("createRequire(import.meta.url) works under --local-meta, with line numbers unchanged", async () => {
  const origin = await startOrigin({
    "/a.mjs":
      "#!/usr/bin/env node\nimport { createRequire } from 'node:module';\nexport const value = createRequire(import.meta.url)('local');\nexport const frame = new Error().stack.split('\\n')[1];\nexport { ok } from './b.mjs';",
    "/b.mjs": BODY,
  });
  const project = projectFor(origin, { "node_modules/local/index.js": "module.exports = 5;" });
  expect(
    await project.import(`${origin.url}/a.mjs`, { flags: ["--local-meta", "--cacheDir", "../elsewhere"] }),
  ).toEqual({ value: 5, ok: true, frame: expect.stringContaining("/a.mjs:4:") });
});

test("a linked source map is fetched under the policy, and a missing one is no error", async () => {
  const { code, map } = transformSync(
    "\n\n\n\nexport const frame: string = new Error().stack!.split('\\n')[1];",
    { loader: "ts", minify: true, sourcemap: true, sourcefile: "../src/a.ts" },
  );
  const other = await startOrigin({ "*": map });
  const linking = (target) => `${code}//# sourceMappingURL=${target}\n`;
  const origin = await startOrigin({
    "/a.mjs": linking("maps/a.map"),
    "/maps/a.map": map,
    "/missing.mjs": linking("absent.map"),
    "/foreign.mjs": linking(`${other.url}/a.map`),
  });
  const project = projectFor(origin);
  const frameOf = async (path, flags = ["--enable-source-maps"]) =>
    (await project.import(origin.url + path, { flags })).frame;
  expect(await frameOf("/a.mjs", [])).toContain("/a.mjs:1:");
  expect(origin.paths()).toEqual(["/a.mjs"]);
  expect(await frameOf("/a.mjs")).toContain(`${origin.url}/src/a.ts:5:`);
  expect(await frameOf("/missing.mjs")).toContain("/missing.mjs:1:");
  expect(await frameOf("/foreign.mjs")).toContain("/foreign.mjs:1:");
  expect(other.requests).toEqual([]);
  await origin.stop();
  expect(await frameOf("/a.mjs")).toContain("/src/a.ts:5:");
});

test("a computed import() is judged, locked and logged at run time, and pin warns of its line", async () => {
  const origin = await startOrigin({
    "/a.mjs": "const name = 'b';\n\nexport const { ok } = await import('./' + name + '.mjs');",
    "/b.mjs": BODY,
  });
  const project = projectFor(origin);
  expect(await project.import(`${origin.url}/a.mjs`, { flags: ["--lock"] })).toEqual({ ok: true });
  expect(JSON.parse(project.read("deno.lock")).remote[`${origin.url}/b.mjs`]).toBe(sha256Hex(BODY));
  expect(project.records[1]).toMatchObject({
    url: `${origin.url}/b.mjs`,
    parent: `${origin.url}/a.mjs`,
    dynamic: true,
  });
  expect(await project.extmod(`policy pin ${origin.url}/a.mjs`)).toMatchObject({
    status: 0,
    stderr: expect.stringContaining(`${origin.url}/a.mjs:3: a computed import()`),
  });
});

test("a package that is named like a scheme is left alone", async () => {
  const origin = await startOrigin({ "/a.mjs": "export { default } from 'http-errors';" });
  const project = projectFor(origin, { "node_modules/http-errors/index.js": "module.exports = 'local';" });
  expect(await project.import("http-errors")).toMatchObject({ default: "local" });
  expect(await project.import(`${origin.url}/a.mjs`)).toEqual({ default: "local" });
});
