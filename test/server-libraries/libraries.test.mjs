// An app must get the same answers from its libraries whether its policy has an `isolate` or not.
import { existsSync, readFileSync } from "node:fs";
import path from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import { expect, test } from "vitest";
import { isolatedProject } from "../helpers/isolated.mjs";
import { requireTool } from "../helpers/process.mjs";
import { createProject } from "../helpers/project.mjs";
import { PROBES } from "./probes/all.mjs";

const HERE = fileURLToPath(new URL(".", import.meta.url));
const installed = (name) => path.join(HERE, "node_modules", name);
const { devDependencies } = JSON.parse(readFileSync(path.join(HERE, "package.json"), "utf8"));

/** Those that change a built-in as they load, with the property that each fails to add. */
const BROKEN = {
  bluebird: "__BluebirdErrorTypes__",
  nestjs: "decorate",
  "reflect-metadata": "decorate",
  typeorm: "decorate",
};
const NOTE = /^extmod note: The policy has "isolate".* Use "sandbox" in place of "isolate"/m;

const containing = (text) => expect.stringContaining(text);
const AT = "2024-02-29T12:00:00.000Z";
const served = (status) => ({
  order: [status, `{"id":"7","tag":["a","b"],"count":2,"at":"${AT}"}`],
  malformed: { 0: 400 },
  thrown: { 0: 500 },
  missing: { 0: 404 },
});
const ROWS = [{ id: 7, at: AT, tags: ["a", "b"] }];

/** Some answers that are known without running the library, so that two wrong runs cannot agree. */
const KNOWN = {
  express: served(200),
  fastify: { ...served(200), invalid: { message: "body/count must be integer" } },
  koa: served(200),
  hapi: served(200),
  nestjs: served(201),
  axios: { posted: { body: `{"at":"${AT}"}` }, redirected: { url: "/new" } },
  got: { redirected: { url: "/new" }, failed: ["HTTPError", 418] },
  ws: { echoed: ["cba", [2, 1]] },
  "socket.io": { polling: { bytes: { data: [2, 1] } }, websocket: { at: AT } },
  mongoose: {
    cast: { email: "a@b.example", at: AT, lines: [{ count: 2 }], prices: { a: 1.5 } },
    kinds: [true, true, true],
    modified: ["bytes", "days", "gift.count", "lines", "prices.b"],
    errors: { at: "CastError date", "lines.0.sku": "ValidatorError required" },
  },
  pg: { rows: ROWS, failed: { code: "42P01" } },
  mysql2: { rows: [{ id: 7, at: AT, sql: containing("'it\\'s'") }] },
  ioredis: { piped: { 1: [null, "one"] }, failed: { name: "ReplyError" } },
  knex: { rows: ROWS, failed: { code: "42P01" } },
  sequelize: { order: { id: 7, at: AT }, changed: ["tags", "email"] },
  typeorm: { sql: [containing('WHERE "o"."at" > $1'), [AT]] },
  graphql: { answered: { data: { order: { id: "7" }, fail: null } } },
  winston: { entries: [{ message: "sold 2" }, { stack: "RangeError: no" }] },
  pino: { entries: [{ user: { password: "[Redacted]" } }, { err: { type: "RangeError" } }] },
  jsonwebtoken: { claims: { exp: 4600 }, forged: { message: "invalid signature" } },
  zod: { good: { at: AT, tags: [] }, thrown: { name: "ZodError" } },
  joi: { bad: [{ type: "string.pattern.base" }, { type: "date.min" }, { type: "array.unique" }] },
  bluebird: { doubled: [2, 4] },
  "reflect-metadata": { inherited: "admin" },
  opentelemetry: { names: ["pay", "order"], isNested: true },
  rxjs: { doubled: [2, 4], empty: { name: "EmptyError" } },
  "redux-toolkit": { state: ["a"], seen: ["cart/add", "cart/add"] },
};

function requireLibraries(context) {
  const isInstalled = Object.keys(devDependencies).every((name) => existsSync(installed(name)));
  const how = "npm ci --prefix test/server-libraries --ignore-scripts";
  requireTool(context, isInstalled, `the tests of server libraries need: ${how}`);
}

/** Nothing is imported from the scope. That it is in the policy is enough to lock the app down. */
const projectWith = (isolate, files) =>
  createProject({ scopes: { "https://unused.example.com/": { isolate } } }, files);

const runApp = (isolate, names) => projectWith(isolate).extmod(["run", path.join(HERE, "app.mjs"), ...names]);

test("each library that loads gives the same answers beside isolate", async (context) => {
  requireLibraries(context);
  const all = Object.keys(PROBES);
  const working = all.filter((name) => !(name in BROKEN));
  const results = await Promise.all([runApp(false, all), runApp(true, working)]);
  for (const result of results) expect(result).toMatchObject({ status: 0, stderr: "" });
  const [plain, isolated] = results.map(({ stdout }) => JSON.parse(stdout));

  expect(Object.keys(KNOWN)).toEqual(all);
  expect(plain).toMatchObject({ answers: KNOWN, isLockedDown: false });
  const answers = Object.fromEntries(working.map((name) => [name, plain.answers[name]]));
  expect(isolated).toEqual({ answers, isLockedDown: true });
});

test.for(Object.keys(BROKEN))(
  "%s cannot load beside isolate, and a note names sandbox",
  async (name, context) => {
    requireLibraries(context);
    const result = await runApp(true, [name]);
    expect(result).toMatchObject({ status: 1, stdout: "", stderr: expect.stringMatching(NOTE) });
    expect(result.stderr).toContain(`Cannot define property ${BROKEN[name]}, object is not extensible`);
  },
);

test.for(["bluebird", "reflect-metadata"])("the note appears however %s is loaded", async (name, context) => {
  requireLibraries(context);
  const files = {
    "import.mjs": `import "${name}";`,
    "require.cjs": `require("${name}");`,
    "awaited.mjs": `await import("${name}");`,
    "in-function.cjs": `(async () => { await import("${name}"); })();`,
  };
  const project = projectWith(true, files);
  project.link(name, installed(name));
  for (const file of Object.keys(files))
    expect(await project.extmod(["run", file]), file).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(NOTE),
    });
});

test("Redux Toolkit 1.9, with its ES5 subclasses of Array, works as an isolated module", async (context) => {
  requireLibraries(context);
  const { outputFiles } = await build({
    absWorkingDir: HERE,
    entryPoints: ["@reduxjs/toolkit"],
    bundle: true,
    format: "esm",
    write: false,
  });
  const { run } = await isolatedProject(
    { guest: { isolate: { globals: ["Date", "Math", "setTimeout"] } } },
    { "toolkit.js": { body: outputFiles[0].text, headers: { "content-type": "text/javascript" } } },
  );
  const seen =
    await run(`import { configureStore, getDefaultMiddleware, MiddlewareArray } from "O/guest/toolkit.js";
    const middleware = getDefaultMiddleware().prepend(() => (next) => (action) => next({ ...action, by: 2 }));
    const store = configureStore({ reducer: (count = 0, { by = 0 }) => count + by, middleware });
    store.dispatch({ type: "add" });
    console.log(JSON.stringify([store.getState(), middleware.constructor === MiddlewareArray, middleware.slice(1) instanceof MiddlewareArray]));`);
  expect(seen).toEqual([2, true, true]);
});
