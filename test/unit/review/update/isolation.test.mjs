import { expect, test } from "vitest";
import { OPEN } from "../../../helpers/folder.mjs";
import { DEP, entryAt, namesAt, ROOT, terminal } from "../../../helpers/isolation.mjs";
import { BODY, createLab, O } from "../../../helpers/lab.mjs";
import { redirect } from "../../../helpers/origin.mjs";

const GRANTS = { globals: ["Date"] };
const [OLD, NEW] = [`${O}/v1/a.mjs`, `${O}/v2/a.mjs`];
const filesIn = (folder, more = "") => ({
  [`${folder}/a.mjs`]: `import './dep.mjs'; Date.now(); ${more}`,
  [`${folder}/dep.mjs`]: `import 'node:os'; Buffer.from(a); ${more}`,
});

/** The graph has node:os, and no Buffer. Every later question gets a yes. */
async function pinned(routes, url, policy = {}) {
  const lab = createLab(policy, routes);
  const questions = terminal((question) => (question.includes("Buffer") ? "n" : "y"));
  await lab.ok("pin", [url], { isolate: true });
  questions.length = 0;
  lab.messages.length = 0;
  return Object.assign(lab, { questions });
}

async function compartmentsOf(lab, url) {
  const { nodes, violations } = await lab.dryRun(url);
  expect(violations).toEqual([]);
  return nodes.map(({ compartment }) => compartment?.grants.globals);
}

test("an update keeps the isolation and the root's names, and shows only the powers that are new", async () => {
  const lab = await pinned(filesIn(""), ROOT);
  Object.assign(lab.routes, filesIn("", "new URL(a);"));
  const text = (await lab.ok("update", [], { yes: true })).join("\n");
  expect([entryAt(lab, ROOT).isolate, namesAt(lab, ROOT)]).toEqual([GRANTS, ["./dep.mjs", "node:os"]]);
  expect(await compartmentsOf(lab, ROOT)).toEqual([["Date"], ["Date"]]);
  expect(text).toMatch(/Isolated:\n.*globals Date\n.*NOT GRANTED.*\n {2}the global URL, for/s);
  expect(text).not.toContain("host's own");
  expect([text.includes("the global Buffer"), lab.messages]).toEqual([false, []]);
});

test.for([
  [true, ["node:os"]],
  [false, ["node:fs", "node:os"]],
])("a new built-in is granted only by its own yes (--yes: %s)", async ([yes, names]) => {
  const lab = await pinned(filesIn(""), ROOT);
  Object.assign(lab.routes, filesIn("", "import 'node:fs';"));
  const [{ isolation }] = await lab.ok("update", [], { yes, json: true });
  expect(isolation.leftOut).toMatchObject([{ kind: "import", name: "node:fs", by: [ROOT, DEP] }]);
  expect([namesAt(lab, DEP), namesAt(lab, ROOT).slice(1), lab.questions.length]).toEqual([
    names,
    names,
    yes ? 0 : 2,
  ]);
});

test("a redirect that moves takes the isolation to its new target", async () => {
  const lab = await pinned({ "/latest": redirect(OLD), ...filesIn("/v1"), ...filesIn("/v2") }, `${O}/latest`);
  lab.routes["/latest"] = redirect(NEW);
  await lab.ok("update", [], { yes: true });
  expect([await compartmentsOf(lab, `${O}/latest`), lab.messages]).toEqual([[["Date"], ["Date"]], []]);
});

test("a pin that turns into a redirect keeps its isolation and its built-ins", async () => {
  const lab = await pinned({ ...filesIn(""), ...filesIn("/v2") }, ROOT);
  lab.routes["/a.mjs"] = redirect(NEW);
  await lab.ok("update", [], { yes: true });
  expect(await compartmentsOf(lab, ROOT)).toEqual([["Date"], ["Date"]]);
});

test("a new client module in an isolated graph gets a warning", async () => {
  const lab = await pinned(filesIn(""), ROOT);
  lab.routes["/dep.mjs"] = "'use client';";
  await lab.ok("update", [], { yes: true });
  expect(lab.messages.join()).toContain("dep.mjs is a client module");
});

test.for([
  ["the resource", {}],
  ["a scope", { [`${O}/v1/`]: { ...OPEN, isolate: GRANTS } }],
  ["a scope, to one that ends it", { [O]: { ...OPEN, isolate: GRANTS }, [`${O}/v2/`]: { isolate: false } }],
  [
    "the resource, below a scope that grants more",
    { [O]: { ...OPEN, isolate: { globals: ["Date", "Intl"] } } },
    GRANTS,
  ],
])("--to carries isolation from %s", async ([, scopes, own]) => {
  const resources = own && { [OLD]: { isolate: own } };
  const lab = await pinned({ ...filesIn("/v1"), ...filesIn("/v2", "a;") }, OLD, { scopes, resources });
  const [{ lost, carried, isolation }] = await lab.ok("update", [OLD], { to: NEW, yes: true, json: true });
  expect([lost, isolation.leftOut, carried[0].fields.isolate]).toEqual([[], [], GRANTS]);
  expect(await compartmentsOf(lab, NEW)).toEqual([["Date"], ["Date"]]);
});

test("--to lists no new built-in, and says what a scope that was set for the new URL adds", async () => {
  const scopes = { [`${O}/v2/`]: { ...OPEN, isolate: { globals: ["Date", "URL"] } } };
  const routes = { "/v1/a.mjs": `${BODY} Date.now();`, "/v2/a.mjs": "import 'node:fs';" };
  const lab = await pinned(routes, OLD, { scopes });
  const [{ lost }] = await lab.ok("update", [OLD], { to: NEW, yes: true, json: true });
  expect([namesAt(lab, NEW), lost]).toEqual([[], [`${NEW} is granted globals URL`]]);
});
