// Each package must answer its probe alike when it is isolated, and in a process with no isolation at all.
import { fileURLToPath, pathToFileURL } from "node:url";
import { expect, onTestFinished, test } from "vitest";
import { requireTool } from "../helpers/process.mjs";
import { createProject } from "../helpers/project.mjs";
import { HOW_TO_INSTALL, IS_INSTALLED, PACKAGES, servePackages } from "./packages.mjs";

const APP = fileURLToPath(new URL("answers.mjs", import.meta.url));
const containing = (text) => expect.stringContaining(text);

/** Some answers that are known without running the package, so that two wrong runs cannot agree. */
const KNOWN = {
  ms: { parsed: { "2 days": 172_800_000, "-1.5h": -5_400_000 } },
  marked: {
    comments: containing("<!-- a comment -->"),
    code: containing("await import(&quot;./x.js&quot;); // &lt;!-- a --&gt;"),
  },
  yaml: {
    anchors: { isShared: true, value: { test: { host: "db", port: 2 } } },
    errors: { duplicate: { code: "DUPLICATE_KEY" } },
  },
  preact: { hooks: '<p class="dark" title="count 3">3 6 10 ref</p>' },
  "lodash-es": { arrays: { chunk: [[1, 2], [3, 4], [5]] }, templates: { escaped: "&lt;b&gt; has 1;2;" } },
  "date-fns": {
    formats: { iso: "2024-02-29T13:45:30+01:00" },
    locales: { de: containing("29. Februar 2024") },
  },
  zod: { formats: { url: [true, false] }, objects: { good: { data: { id: 7, role: "user" } } } },
  nanoid: { givenBytes: { hex: "3210" }, random: { distinct: 1000, areShaped: true } },
  // These two are the test vectors of RFC 9562.
  uuid: { named: { v3: "5df41881-3aed-3515-88a7-2f4a814cf09e", v5: "2ed6657d-e927-568b-95e1-2665a8aea6a2" } },
  immer: { patches: { forward: expect.arrayContaining([{ op: "replace", path: ["a", "b"], value: 2 }]) } },
  three: { matrices: { determinant: expect.closeTo(24) }, geometries: { Box: { vertices: 24 } } },
  rxjs: { timers: { interval: [0, 10, 20], timeout: ["TimeoutError"] } },
};

async function serve(context, names) {
  requireTool(context, IS_INSTALLED, `the tests of real packages need: ${HOW_TO_INSTALL}`);
  const origin = await servePackages(names);
  onTestFinished(origin.stop);
  return origin;
}

async function ask(origin, name, isolate) {
  const project = createProject(null, { ".extmod.json": origin.policy(isolate) });
  // A zone with daylight saving time, and the same on every machine.
  const env = { TZ: "Europe/Berlin" };
  const result = await project.extmod(["run", APP, `${origin.url}/probes/${name}.js`], { env });
  expect(result).toMatchObject({ status: 0, stderr: "" });
  return { ...JSON.parse(result.stdout), records: project.records.filter(({ decision }) => decision) };
}

const urlsOf = (records) => new Set(records.map(({ url }) => url));

test.for(Object.keys(PACKAGES))("%s gives the same answers when it is isolated", async (name, context) => {
  const origin = await serve(context, [name]);
  const [plain, isolated] = await Promise.all([ask(origin, name), ask(origin, name, PACKAGES[name].isolate)]);

  expect(plain.errors).toEqual({});
  expect(plain.answers).toMatchObject(KNOWN[name]);
  for (const [question, answer] of Object.entries(plain.answers))
    expect(Object.keys(answer), question).not.toEqual([]);
  expect(isolated.errors).toEqual({});
  expect(isolated.answers).toEqual(plain.answers);

  expect([plain.isLockedDown, isolated.isLockedDown]).toEqual([false, true]);
  expect(plain.records.filter((record) => record.isolated)).toEqual([]);
  expect(isolated.records.filter((record) => !record.isolated || record.decision !== "allow")).toEqual([]);
  expect(urlsOf(isolated.records)).toEqual(urlsOf(plain.records));
  expect(urlsOf(isolated.records)).toContain(origin.imports[name]);
});

test.for(["lodash-es", "date-fns", "uuid"])(
  "%s gives the same answers when it is prelinked",
  async (name, context) => {
    const origin = await serve(context, [name]);
    const app = `import "${name}"; await import("${pathToFileURL(APP)}");`;
    const project = createProject(null, { ".extmod.json": origin.policy(), "app.mjs": app });
    await project.ok(`policy pin ${name}`, `policy prelink ${name}`);
    const env = { TZ: "Europe/Berlin" };
    const { stdout } = await project.extmod(["run", "app.mjs", `${origin.url}/probes/${name}.js`], { env });
    expect(JSON.parse(stdout)).toMatchObject({ answers: KNOWN[name], errors: {} });
    expect(JSON.parse(stdout).answers).toEqual((await ask(origin, name)).answers);
    expect(project.records.filter(({ prelinked }) => prelinked).length).toBeGreaterThan(10);
  },
);

test("the known differences are errors, and not other answers", async (context) => {
  const origin = await serve(context, ["immer", "lodash-es"]);
  const grants = { ...PACKAGES.immer.isolate, ...PACKAGES["lodash-es"].isolate };
  const [plain, isolated] = await Promise.all([
    ask(origin, "differences"),
    ask(origin, "differences", grants),
  ]);
  expect(plain.answers).toEqual({ sloppyTemplate: "1", inheritedKey: { valueOf: 2 } });
  expect(isolated.errors).toEqual({
    sloppyTemplate: containing("Strict mode code may not include a with statement"),
    inheritedKey: containing("cannot be used on an Immer draft"),
  });
});
