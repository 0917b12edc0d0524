import { readFileSync } from "node:fs";
import path from "node:path";
import { describe, expect, test } from "vitest";
import { CHECKOUT, OPEN } from "../../../helpers/folder.mjs";
import { DEP, entryAt, namesAt, ROOT, terminal } from "../../../helpers/isolation.mjs";
import { BODY, createLab, O } from "../../../helpers/lab.mjs";
import { redirect } from "../../../helpers/origin.mjs";

const API = "https://api.example.com/v1/";
const GREEDY = {
  "/a.mjs": "import './dep.mjs'; new URL(process.env.NODE_ENV);",
  "/dep.mjs": `import 'node:os'; Buffer.from(process.env.API_TOKEN); fetch("${API}");`,
};
const isolate = async (lab, words = [ROOT]) =>
  (await lab.ok("pin", words, { isolate: true, json: true }))[0].isolation;
const leftOutOf = ({ leftOut }) => leftOut.map(({ name }) => name);

describe("pin --isolate", () => {
  test("grants what the whole graph needs, on the home of each module that the app imports", async () => {
    const routes = {
      "/latest": redirect("/a.mjs"),
      "/a.mjs": "new URL(a); export const later = () => import('./dep.mjs');",
      "/dep.mjs": "Date.now(process.env.NODE_ENV);",
      "*": BODY,
    };
    const app = `import "${O}/latest"; import "${O}/plain.mjs"; import t from "${O}/t.mjs" with { type: "text" };`;
    const lab = createLab({ scopes: { [O]: OPEN } }, routes, { "app.mjs": app });
    const text = (await lab.ok("pin", [lab.path("app.mjs")], { isolate: true })).join("\n");
    const isolated = Object.entries(lab.policy.policy.resources).filter(([, entry]) => "isolate" in entry);
    expect(isolated.map(([url, entry]) => [url, entry.isolate])).toEqual([
      [ROOT, { globals: ["Date", "URL"], env: ["NODE_ENV"] }],
      [`${O}/plain.mjs`, true],
    ]);
    expect(text).toMatch(/the global Date +for \S+dep\.mjs/);
    expect(lab.messages).toEqual([]);
    const written = lab.read(".extmod.json");
    await isolate(lab, [lab.path("app.mjs")]);
    expect(lab.read(".extmod.json")).toBe(written);
  });

  test("lodash-es needs its global object, the clock and chance, and ms nothing", async () => {
    const read = (file) => readFileSync(path.join(CHECKOUT, "node_modules", file), "utf8");
    const ms = read("ms/index.js").replace("module.exports =", "export default");
    const lab = createLab({}, { "/ms.js": ms, "*": ({ url }) => read(url) });
    const urls = [`${O}/lodash-es/lodash.js`, `${O}/ms.js`];
    expect(leftOutOf(await isolate(lab, urls))).toEqual([]);
    expect(urls.map((url) => entryAt(lab, url).isolate)).toEqual([
      { globals: expect.arrayContaining(["Date", "Math", "global"]) },
      true,
    ]);
  });

  test("with no terminal it leaves out what is risky, and says what would grant it", async () => {
    const lab = createLab({}, GREEDY);
    const text = (await lab.ok("pin", [ROOT], { isolate: true })).join("\n");
    expect(entryAt(lab, ROOT).isolate).toEqual({ globals: ["URL"], env: ["NODE_ENV"] });
    expect([namesAt(lab, ROOT), namesAt(lab, DEP)]).toEqual([["./dep.mjs"], []]);
    expect(text).toContain(`set "isolate": {"globals":["URL"],"env":["API_TOKEN","NODE_ENV"]} on "${ROOT}"`);
    for (const url of [ROOT, DEP])
      expect(text).toContain(`add "node:os": true to the "dependencies" of "${url}"`);
    expect(await lab.codeOf(ROOT)).toBe("DEPENDENCY_DENIED");
    expect(leftOutOf(await isolate(lab))).toEqual(["API_TOKEN", API, "Buffer", "node:os"]);
  });

  test("on a terminal it asks for each, also of what was left out before", async () => {
    const lab = createLab({}, GREEDY);
    await isolate(lab);
    const questions = terminal((question) => (question.includes("Buffer") ? "" : "y"));
    expect([leftOutOf(await isolate(lab)), questions.length]).toEqual([["Buffer"], 4]);
    expect(entryAt(lab, ROOT).isolate).toEqual({
      globals: ["URL"],
      env: ["API_TOKEN", "NODE_ENV"],
      fetch: [API],
    });
    expect([namesAt(lab, ROOT), namesAt(lab, DEP)]).toEqual([["./dep.mjs", "node:os"], ["node:os"]]);
    expect(await lab.codeOf(ROOT)).toBeUndefined();
  });

  test("a computed URL is asked for until it is one, and input that ends writes nothing", async () => {
    const lab = createLab({}, { "/a.mjs": "export default (url) => fetch(url);" });
    const answers = [undefined, "y", `${API}?a=1`];
    terminal(() => answers.shift());
    expect((await lab.command("pin", [ROOT], { isolate: true })).problem).toContain("unchanged");
    expect(entryAt(lab, ROOT)).toBeUndefined();
    await isolate(lab);
    expect(entryAt(lab, ROOT).isolate).toEqual({ fetch: [API] });
  });

  test("what a plain pin listed does not become a grant, and packages are like built-ins", async () => {
    const lab = createLab({}, { "/a.mjs": "import 'fs'; import 'ms';" });
    lab.link("ms");
    await lab.ok("pin", [ROOT]);
    expect(namesAt(lab, ROOT)).toEqual(["fs", "ms"]);
    expect([leftOutOf(await isolate(lab)), namesAt(lab, ROOT)]).toEqual([["node:fs", "npm:ms"], []]);
  });

  test("it keeps the grants that are there, and says what it adds", async () => {
    const entry = { isolate: { globals: ["Intl"], fetch: [API] }, dependencies: { "node:os": true } };
    const lab = createLab({ resources: { [ROOT]: entry } }, { "/a.mjs": "import 'node:os'; Date.now();" });
    const { entries, leftOut } = await isolate(lab);
    expect([entries[0].added, leftOut]).toEqual([{ globals: ["Date"], env: [], fetch: [] }, []]);
    expect(entryAt(lab, ROOT)).toMatchObject({
      ...entry,
      isolate: { globals: ["Date", "Intl"], fetch: [API] },
    });
    expect(lab.messages).toEqual([expect.stringContaining("is granted globals Date")]);
  });

  test.for([
    ["new URL(a)", BODY, undefined, ["URL"]],
    ["Date.now()", BODY, { globals: ["Date", "URL"] }, ["URL"]],
    ["", "Date.now()", undefined, ["Date", "URL"]],
  ])("below an isolated scope, %j that imports %j", async ([root, dep, own, scope]) => {
    const scopes = { [O]: { ...OPEN, isolate: { globals: ["URL"] } } };
    const lab = createLab({ scopes }, { "/a.mjs": `import './dep.mjs'; ${root}`, "/dep.mjs": dep });
    await isolate(lab);
    expect([entryAt(lab, ROOT).isolate, lab.policy.policy.scopes[O].isolate.globals]).toEqual([own, scope]);
    expect((await lab.validate()).filter(({ id }) => id === "not-granted")).toEqual([]);
  });

  test("a built-in from outside a scope with no map goes through the root's, and validate agrees", async () => {
    const [root, middle] = [`${O}/in/a.mjs`, `${O}/in/b.mjs`];
    const routes = {
      "/in/a.mjs": "import '../dep.mjs';",
      "/in/b.mjs": "import '../dep.mjs';",
      "/dep.mjs": "import 'node:path';",
    };
    const lab = createLab({ scopes: { [`${O}/in/`]: { ...OPEN, isolate: true } } }, routes);
    terminal(() => "y");
    await isolate(lab, [root]);
    expect([await lab.codeOf(root), await lab.codeOf(middle)]).toEqual([undefined, "DEPENDENCY_DENIED"]);
    expect((await lab.validate({ online: true })).map(({ id }) => id)).toEqual(["open-imports"]);
  });

  test.for([
    ["'use client';", "client module"],
    ["new Worker(new URL('./w.mjs', import.meta.url));", "remote worker"],
  ])("%s cannot be isolated", async ([dep, what]) => {
    const lab = createLab({}, { "/a.mjs": "import './dep.mjs';", "/dep.mjs": dep, "/w.mjs": BODY });
    expect((await lab.command("pin", [ROOT], { isolate: true })).problem).toContain(what);
    expect(lab.policy.policy.resources).toEqual({});
    lab.setPolicy({ resources: { [ROOT]: { isolate: true } } });
    await lab.ok("pin", [ROOT]);
    expect(lab.messages.join()).toContain("will be denied");
  });

  test("code that cannot be parsed gets a warning, and a log names no roots", async () => {
    const lab = createLab({}, { "/a.mjs": "export const a = ;" });
    await isolate(lab);
    expect(lab.messages.join()).toContain("what it needs is not known");
    expect((await lab.command("pin", [], { isolate: true, fromAudit: true })).problem).toContain(
      "--from-audit first",
    );
  });
});

describe("a plain pin", () => {
  test("lists no built-in in a graph that the policy isolates, and adds no grant", async () => {
    const lab = createLab({ scopes: { [O]: { ...OPEN, isolate: true } } }, GREEDY);
    const [{ isolation }] = await lab.ok("pin", [ROOT], { json: true });
    expect([leftOutOf(isolation), namesAt(lab, DEP), entryAt(lab, ROOT).isolate]).toEqual([
      ["node:os"],
      [],
      undefined,
    ]);
    terminal(() => "yes");
    await lab.ok("pin", [ROOT]);
    expect(await lab.codeOf(ROOT)).toBeUndefined();
  });

  test.for([
    [{ "./dep.mjs": true }, ["node:os"]],
    [{ "./dep.mjs": true, "node:os": true }, []],
  ])(
    "a module that also runs outside keeps its built-in only if the root's map %j keeps it out",
    async ([dependencies, names]) => {
      const lab = createLab(
        { resources: { [ROOT]: { isolate: true, dependencies } } },
        { ...GREEDY, "/plain.mjs": "import './dep.mjs';" },
      );
      await lab.ok("pin", [ROOT, `${O}/plain.mjs`]);
      expect([namesAt(lab, DEP), await lab.codeOf(ROOT)]).toEqual([names, "DEPENDENCY_DENIED"]);
    },
  );

  test("isolation holds when a moving URL is pinned as a redirect to the exact one", async () => {
    const moving = `${O}/dep@^1`;
    const answer = { body: "import 'node:path';", headers: { "x-esm-path": "/dep@1.2.0/es2022/dep.mjs" } };
    const lab = createLab({ resources: { [moving]: { isolate: true } } }, { "*": answer });
    terminal(() => "y");
    await lab.ok("pin", [moving]);
    const { nodes, violations } = await lab.dryRun(moving);
    expect([nodes[0].url, nodes[0].compartment.entries[0].key, violations]).toEqual([
      `${O}/dep@1.2.0`,
      moving,
      [],
    ]);
  });

  test("a refusal by name, and a map that is not isolated, still stop it", async () => {
    const resources = {
      [ROOT]: { isolate: true },
      [DEP]: { dependencies: { "node:os": false } },
      [`${O}/plain.mjs`]: { dependencies: {} },
    };
    const lab = createLab({ resources }, { ...GREEDY, "/plain.mjs": "import 'node:os';" });
    for (const url of [ROOT, `${O}/plain.mjs`]) expect((await lab.command("pin", [url])).passed).toBe(false);
  });

  test("--from-audit lists no built-in for an isolated module, nor for what that imported", async () => {
    const routes = { "/a.mjs": "export default (a) => import(a);", "/dep.mjs": "import 'node:os';" };
    const lab = createLab({ scopes: { [O]: OPEN } }, routes);
    const program = lab.start();
    await program.import(ROOT);
    for (const specifier of [DEP, "node:fs"]) await program.import(specifier, { parent: ROOT });
    lab.setPolicy({ scopes: { [O]: OPEN }, resources: { [ROOT]: { isolate: true } } });
    const text = (await lab.ok("pin", [], { fromAudit: true })).join("\n");
    expect([namesAt(lab, ROOT), namesAt(lab, DEP)]).toEqual([[DEP], []]);
    expect(text).not.toContain("may now import node:fs");
  });
});
