import { cpSync, existsSync, readFileSync } from "node:fs";
import path from "node:path";
import { text } from "node:stream/consumers";
import { expect, test } from "vitest";
import { sha256Hex, startOrigin } from "../helpers/origin.mjs";
import { CHECKOUT, eventually, requirePosix, requireTool } from "../helpers/process.mjs";
import { OPEN, projectFor } from "../helpers/project.mjs";

const DENIED = "https://denied.example.com/a.mjs";
const BODY = "export const v = 1;";
const CONFINED = { permissions: { read: ["./"] } };

/** A project whose program imports one allowed and one denied URL, and a server that keeps what is posted to it. */
async function setUp(context, transport, { ending = "", policy = {}, scope = {} } = {}) {
  const posts = [];
  const origin = await startOrigin({ "/a.mjs": BODY });
  const receiver = await startOrigin({
    "*": async (request) => {
      posts.push(await text(request));
      return { body: "{}", headers: { "content-type": "application/json" } };
    },
  });
  const app = `import { v } from "${origin.url}/a.mjs"; console.log(v, (await import("${DENIED}")).__EXTMOD_ERROR.code); ${ending}`;
  const project = projectFor(
    origin,
    { "app.mjs": app },
    { ...policy, scopes: { [`${origin.url}/`]: { ...OPEN, ...scope } } },
  );
  if (transport) {
    const folder = path.join(CHECKOUT, "test/tools/node_modules", transport);
    requireTool(context, existsSync(folder), "the transports are not installed: npm ci --prefix test/tools");
    project.link(transport, folder);
  }
  return { project, receiver, posts };
}

const viaLoki = ({ url }) => [
  "--audit-transport",
  "pino-loki",
  "--audit-transport-options",
  JSON.stringify({ host: url, basicAuth: { username: "u", password: "hunter2" } }),
];
const lokiLines = (posts) =>
  posts.flatMap((post) => JSON.parse(post).streams.map(({ values }) => JSON.parse(values[0][1])));

test.for([
  ["ends", {}, 0],
  ["calls process.exit", { ending: "process.exit(7);" }, 7],
  ["throws", { ending: "throw new Error('boom');" }, 1],
  [
    "is confined",
    { policy: CONFINED, ending: "console.error(JSON.stringify([process.env, process.argv]));" },
    0,
  ],
  ["has an isolated module", { scope: { isolate: true } }, 0],
])("pino-loki has every record once a program that %s has exited", async ([, options, status], context) => {
  const { project, receiver, posts } = await setUp(context, "pino-loki", options);
  const result = await project.extmod(["run", ...viaLoki(receiver), "app.mjs"]);
  expect(result).toMatchObject({
    status,
    stdout: "1 NOT_ALLOWED\n",
    stderr: expect.not.stringMatching(/hunter2|audit transport/),
  });
  expect(lokiLines(posts)).toMatchObject(
    project.records.map(({ time, level, ...fields }) => ({
      ...fields,
      time: Date.parse(time),
      level: level === "info" ? 30 : 40,
    })),
  );
  expect(receiver.requests[0].headers.authorization).toBe(`Basic ${btoa("u:hunter2")}`);
  expect((await project.extmod("audit verify -", { input: posts.join("\n") })).stdout).toBe(
    await project.ok("audit verify"),
  );
});

test("it is flushed too after a static denial, and when a signal ends a confined program", async (context) => {
  requirePosix(context, "signals");
  for (const options of [
    { policy: { onerror: "exit" }, ending: `import "${DENIED}";` },
    { policy: CONFINED, ending: 'process.kill(process.pid, "SIGKILL");' },
  ]) {
    const { project, receiver, posts } = await setUp(context, "pino-loki", options);
    expect((await project.extmod(["run", ...viaLoki(receiver), "app.mjs"])).status).not.toBe(0);
    expect([lokiLines(posts).length, lokiLines(posts).some(({ code }) => code === "NOT_ALLOWED")]).toEqual([
      project.records.length,
      true,
    ]);
  }
});

test("the OpenTelemetry transport works from variables alone, and audit answers from what it sent", async (context) => {
  const { project, receiver, posts } = await setUp(context, "pino-opentelemetry-transport");
  const env = {
    EXTMOD_AUDIT_TRANSPORT: "pino-opentelemetry-transport",
    OTEL_EXPORTER_OTLP_LOGS_PROTOCOL: "http",
    OTEL_EXPORTER_OTLP_LOGS_ENDPOINT: `${receiver.url}/v1/logs`,
    OTEL_SERVICE_NAME: "checkout",
  };
  expect(await project.node(["--import", "extmod/register", "app.mjs"], { env })).toMatchObject({
    status: 0,
    stderr: expect.not.stringContaining("transport"),
  });
  const sent = posts.flatMap((post) => JSON.parse(post).resourceLogs[0].scopeLogs[0].logRecords);
  expect(sent).toMatchObject([
    { severityText: "info" },
    { severityText: "warn", body: { stringValue: `extmod denied ${DENIED} with NOT_ALLOWED` } },
  ]);
  const input = posts.join("\n");
  expect((await project.extmod(`audit - --integrity ${sha256Hex(BODY)}`, { input })).stdout).toMatch(
    /^This content ran in 1 run.*checkout(?!.*incomplete)/s,
  );
  expect((await project.extmod("audit - --fail-on-deny", { input })).status).toBe(1);
});

const STREAM = 'import { Writable } from "node:stream"; export default () => new Writable';

test.for([
  ["throws as it loads", "throw new Error('boom');", /has failed \(boom\)/],
  ["throws at a record", `${STREAM}({ write() { throw new Error("boom"); } });`, /has failed|did not finish/],
  ["exits", `${STREAM}({ write() { process.exit(3); } });`, /has failed|did not finish/],
  [
    "fills its heap",
    `${STREAM}({ write() { for (const all = []; ; ) all.push(Array(1e5).fill(0.5)); } });`,
    /has failed|did not finish/,
  ],
  ["loops", `${STREAM}({ write() { for (;;); } });`, /did not finish within 5 s/],
  [
    "never starts",
    "export default () => new Promise(() => setInterval(() => {}, 1000));",
    /did not finish within 5 s/,
  ],
])("a transport that %s changes no verdict and no exit status", async ([, code, warning], context) => {
  const { project } = await setUp(context);
  project.write("bad.mjs", code);
  expect(await project.extmod("run --audit-transport ./bad.mjs app.mjs")).toMatchObject({
    status: 0,
    stdout: "1 NOT_ALLOWED\n",
    stderr: expect.stringMatching(warning),
  });
  expect(project.records).toHaveLength(2);
});

test("a transport that stalls is sent a bounded amount, and the log has everything", async (context) => {
  const ending = `const { fetchModule } = await import("extmod"); for (let at = 0; at < 2500; at++) await fetchModule("${DENIED}?" + at + "a".repeat(4000)).catch(() => {});`;
  const { project } = await setUp(context, undefined, { ending });
  project.write("stalled.mjs", `${STREAM}({ write() {} });`);
  const { status, stderr } = await project.extmod("run --audit-transport stalled.mjs app.mjs");
  expect([status, stderr, project.records.length]).toEqual([
    0,
    expect.stringMatching(/is not keeping up.*missed at least \d+ records/s),
    2502,
  ]);
});

test("a transport that has died is started again, gets what waited, and can print", async (context) => {
  const { project } = await setUp(context);
  project.write(
    "flaky.mjs",
    `import { existsSync, writeFileSync } from "node:fs"; import { Writable } from "node:stream";
    export default ({ word }) => {
      if (!existsSync("tried")) { writeFileSync("tried", ""); throw new Error("boom"); }
      return new Writable({ write(chunk, _, done) { console.log(word, String(chunk)); done(); } });
    };`,
  );
  project.write("options.json", { word: "shipped" });
  const session = project.session([
    "--audit-transport",
    "./flaky.mjs",
    "--audit-transport-options",
    "options.json",
  ]);
  await session.load(`${DENIED}?first`);
  await eventually(() => expect(session.output.stdout).toMatch(/shipped .*\?first/));
  await session.load(`${DENIED}?last`);
  expect(await session.end()).toMatchObject({ status: 0, stdout: expect.stringMatching(/shipped .*\?last/) });
});

test("a mistake in the flags stops the start, and no message quotes the options", async (context) => {
  const { project } = await setUp(context);
  const file = ["--audit-transport", "pino/file", "--audit-transport-options"];
  for (const [flags, message] of [
    [["--audit-transport", "pino-absent"], "the package pino-absent is not installed"],
    [["--audit-transport", "./absent.mjs"], "there is no module at absent.mjs"],
    [["--audit-transport", "https://cdn.example.com/t.mjs"], "takes a pino transport"],
    [["--audit-transport-options", "{}"], "needs --audit-transport"],
    [[...file, "{password: hunter2}"], "must be one JSON object"],
    [[...file, "password=hunter2"], "neither a JSON object nor a file"],
  ]) {
    const { status, stdout, stderr } = await project.extmod(["run", ...flags, "app.mjs"]);
    expect([status, stdout, stderr, stderr.includes("hunter2")]).toEqual([
      2,
      "",
      expect.stringContaining(message),
      false,
    ]);
  }
  await project.ok(["run", ...file, '{"destination":"copy.log"}', "app.mjs"]);
  expect(await project.ok("audit copy.log --json")).toBe(await project.ok("audit --json"));
});

test("a confined program can neither change the transport nor close it", async (context) => {
  const closing = `const { Worker } = await import("node:worker_threads");
    await new Promise((done) => new Worker('const stop = new AbortController(); stop.abort(); require("extmod").watch("${DENIED}", { signal: stop.signal }).next()', { eval: true }).on("exit", done));
    await import("${DENIED}?last");`;
  const permissions = { read: ["./", CHECKOUT], write: ["./out/"], worker: true };
  const { project } = await setUp(context, undefined, { policy: { permissions }, ending: closing });
  for (const file of ["out/t.mjs", "out/options.json", "options.json"])
    project.write(file, { destination: "copy.log" });
  const run = (target, options) =>
    project.extmod(`run --audit-transport ${target} --audit-transport-options ${options} app.mjs`);
  for (const result of [await run("./out/t.mjs", "{}"), await run("pino/file", "out/options.json")])
    expect(result).toMatchObject({
      status: 1,
      stdout: "",
      stderr: expect.stringContaining("lets the program change out"),
    });
  expect(await run("pino/file", "options.json")).toMatchObject({
    status: 0,
    stderr: expect.stringContaining("lets the program read options.json"),
  });
  expect(project.read("copy.log")).toContain("?last");
});

test("a build plugin ships its records, and only warns of a transport that is not installed", async (context) => {
  const { project, receiver, posts } = await setUp(context, "pino-loki");
  project.link("esbuild", path.join(CHECKOUT, "node_modules/esbuild"));
  project.write("entry.mjs", project.read("app.mjs").split(";")[0]);
  project.write(
    "build.mjs",
    `import { build } from "esbuild";
    import extmod from "extmod/esbuild";
    const options = { freezeLive: true, auditTransport: process.argv[2], auditTransportOptions: '{"host": "${receiver.url}"}' };
    await build({ entryPoints: ["entry.mjs"], bundle: true, outfile: "out.js", plugins: [extmod(options)] });`,
  );
  expect(await project.node(["build.mjs", "pino-loki"])).toMatchObject({ status: 0, stderr: "" });
  expect(lokiLines(posts)).toMatchObject([{ decision: "allow", build: true, sha256: sha256Hex(BODY) }]);
  expect(await project.node(["build.mjs", "pino-lokki"])).toMatchObject({
    status: 0,
    stderr: expect.stringContaining("the package pino-lokki is not installed"),
  });
  expect(project.records).toHaveLength(2);
});

test("a program that asks for no pino loads none", async (context) => {
  const { project } = await setUp(context);
  const hasPino = (file) =>
    file.endsWith("js") && readFileSync(file, "utf8").includes('"pino.stream"') && !file.includes("deliver");
  for (const name of ["bin", "dist", "package.json"])
    cpSync(path.join(CHECKOUT, name), project.path(`bare/${name}`), {
      recursive: true,
      filter: (file) => path.basename(file) !== "compiled" && !hasPino(file),
    });
  const run = (...flags) => project.node(["bare/bin/extmod.js", "run", ...flags, "app.mjs"]);
  expect(await run()).toMatchObject({ status: 0, stdout: "1 NOT_ALLOWED\n" });
  expect((await run("--log-output", "json")).stderr).toContain("json-line");
  expect(await run("--audit-transport", "pino/file")).toMatchObject({
    status: 0,
    stderr: expect.stringContaining("Cannot find module 'pino'"),
  });
});
