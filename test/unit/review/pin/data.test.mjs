// Pinning what is no import of code: text, bytes and workers.
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { BODY, createLab, labFor, O } from "../../../helpers/lab.mjs";
import { sri, typed } from "../../../helpers/origin.mjs";

const FILES = {
  "/page": typed("text/html; charset=windows-1252", "<p>"),
  "/logo.gz": typed("application/gzip", gzipSync("logo")),
  "/sample.js": 'import "./absent.mjs";',
};
const LIB = `${Object.keys(FILES)
  .map((path) => `import ".${path}" with { type: "bytes" };`)
  .join("")} import "./both.mjs"; import "./both.mjs" with { type: "text" };`;
const problemsOf = async (lab, options) =>
  (await lab.validate(options)).map(({ level, id }) => `${level} ${id}`);

test("a file that is only read is pinned as data, which every command takes and which never runs", async () => {
  const lab = createLab({}, { ...FILES, "/lib.mjs": LIB, "/both.mjs": BODY });
  await lab.ok("pin", [`${O}/lib.mjs`]);
  const { resources } = lab.policy.policy;
  for (const path of Object.keys(FILES))
    expect(resources[O + path], path).toEqual({
      integrity: expect.any(String),
      dependencies: {},
      format: "data",
    });
  expect(resources[`${O}/both.mjs`].format).toBeUndefined();
  expect([await problemsOf(lab, { online: true }), lab.messages]).toEqual([[], []]);

  lab.routes["/logo.gz"] = gzipSync("new logo");
  expect(await lab.codeOf(`${O}/lib.mjs`, { reload: true })).toBe("INTEGRITY_MISMATCH");
  expect((await lab.ok("update", [], { yes: true })).join()).toContain("This is not text");
  await lab.ok("vendor");
  lab.remove(".extmod");
  lab.isDown = true;
  expect(await lab.codeOf(`${O}/lib.mjs`)).toBeUndefined();
  expect(lab.records.find(({ url }) => url.endsWith("/page"))).toMatchObject({
    decision: "allow",
    kind: "source",
    pinned: true,
  });
  expect((await lab.import(`${O}/sample.js`)).denial).toMatchObject({
    code: "UNSUPPORTED_TYPE",
    reason: expect.stringContaining("never runs"),
  });
});

test("reading a module that is pinned already leaves it a module", async () => {
  const app = ["a", "b.mjs"].map((name) => `import "${O}/${name}" with { type: "text" };`).join("");
  const lab = labFor(
    { "*": BODY },
    { resources: { [`${O}/b.mjs`]: { integrity: sri(BODY) } } },
    { "app.mjs": app },
  );
  await lab.ok("pin", [`${O}/a`]);
  await lab.ok("pin", [lab.path("app.mjs")]);
  for (const name of ["a", "b.mjs"]) expect((await lab.import(`${O}/${name}`)).code).toBe(BODY);
});

const starting = (file) =>
  `import { Worker } from "node:worker_threads"; export const start = () => new Worker(${file});`;
const POOL = `${starting('new URL("job.js", import.meta.url)')} // new Worker(new URL("old.js", import.meta.url))`;

test("a worker is pinned with its imports, kept by prune, and followed by update", async () => {
  const routes = { "/pool.mjs": POOL, "/job.js": 'import "./step.js";', "/step.js": "" };
  const lab = createLab({}, routes, { "app.mjs": `import "${O}/pool.mjs";` });
  await lab.ok("pin", [`${O}/pool.mjs`]);
  expect(lab.requests).not.toContain("/old.js");
  await lab.ok("prune", [lab.path("app.mjs")]);
  routes["/step.js"] = BODY;
  await lab.ok("update", [], { yes: true });
  expect(lab.policy.policy.resources).toMatchObject({
    [`${O}/pool.mjs`]: { dependencies: { "./job.js": true } },
    [`${O}/step.js`]: { integrity: sri(BODY) },
  });
});

test("a pin that does not list its worker gets a note, and fails no check", async () => {
  const resources = {
    [`${O}/pool.mjs`]: { integrity: sri(POOL), dependencies: { "node:worker_threads": true } },
  };
  const lab = createLab({ resources }, { "/pool.mjs": POOL, "/job.js": "" });
  expect(await problemsOf(lab, { online: true })).toEqual(["note DEPENDENCY_DENIED"]);
  await lab.ok("update", [], { check: true });
});

test("a worker that cannot be followed is not skipped in silence", async () => {
  const lab = createLab({}, { "/pool.mjs": starting("new URL(name, import.meta.url)") });
  await lab.ok("pin", [`${O}/pool.mjs`]);
  expect(lab.messages).toEqual([expect.stringContaining("starts a worker that cannot be followed")]);
});
