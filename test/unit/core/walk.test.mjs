import { expect, onTestFinished, test } from "vitest";
import { refuse } from "../../../src/common/messages/refusal.ts";
import { DEFAULT_LIMITS } from "../../../src/core/policy/document.ts";
import { createGate } from "../../../src/service/create-gate.ts";
import { loadSetup } from "../../../src/settings/setup.ts";
import { Attempt } from "../../../src/sources/attempt.ts";
import { OPEN } from "../../helpers/folder.mjs";
import { BODY, labFor, O, OTHER } from "../../helpers/lab.mjs";

const A = `${O}/a.mjs`;

/** One round of a dry run. */
const walk = (gate, requests, attempt = new Attempt()) =>
  gate.decide(requests, gate.sources.forWalk(attempt), { isDryRun: true }).graph;
const PACKAGE = {
  "node_modules/tiny/package.json": { version: "1.0.0", exports: { ".": "./a.js" } },
  "node_modules/tiny/a.js": "",
};

test("a graph is admitted whole or not at all, and the denial says how its module was reached", async () => {
  const lab = labFor({
    "/a.mjs": 'import "./ok.mjs"; import "./b.mjs";',
    "/ok.mjs": BODY,
    "/b.mjs": `import "${OTHER}/c.mjs?token=secret"; import "./later.mjs";`,
  });
  const { denial } = await lab.import(A);
  expect(denial).toEqual({
    code: "NOT_ALLOWED",
    url: `${OTHER}/c.mjs?token=REDACTED`,
    reason: expect.any(String),
    hint: expect.any(String),
    chain: [lab.urlOf("app.mjs"), A, `${O}/b.mjs`, `${OTHER}/c.mjs?token=REDACTED`],
  });
  expect([lab.files(".extmod/store"), lab.records.length]).toEqual([[], 1]);
});

test("an import() is judged when it is made, and not with its module", async () => {
  const lab = labFor({ "/a.mjs": `import("${OTHER}/no.mjs"); import(name);` });
  const program = lab.start();
  expect(await program.codeOf(A)).toBe(undefined);
  expect(await program.codeOf(`${OTHER}/no.mjs`, { parent: A })).toBe("NOT_ALLOWED");
});

test("each spelling, fragment and attribute of an import gets its own link", async () => {
  const body =
    'import "./b.mjs"; import "/b.mjs"; import "./b.mjs#x"; import "./b.mjs#extmod-2"; import "./c.mjs"; import "./d.json" with { type: "json" };';
  const lab = labFor({
    "/a.mjs": body,
    "/b.mjs": BODY,
    "/c.mjs": 'import "./b.mjs";',
    "/d.json": "1",
    "/e.mjs": 'import "./a.mjs"; import "./d.json" with { type: "json" }; import "./d.json";',
  });
  const program = lab.start();
  await program.import(A);
  const [{ links }] = await program.gate.call("loadables", A);
  expect([...links.values()].map((url) => url.replace(O, ""))).toEqual([
    "/b.mjs",
    "/b.mjs",
    "/b.mjs#x",
    "/b.mjs",
    "/c.mjs",
    "/d.json",
  ]);
  expect(await lab.codeOf(`${O}/e.mjs`)).toBe("UNSUPPORTED_TYPE");
});

test("a built-in or a package must be there, and a local file's package is left to Node", async () => {
  const program = labFor({ "/a.mjs": BODY }, {}, PACKAGE).start();
  await program.import(A);
  const outcomes = [];
  for (const name of ["os", "node:absent", "tiny", "tiny/hidden.js", "absent"]) {
    const { local, denial } = await program.import(name, { parent: A });
    outcomes.push(local ?? denial.code);
  }
  expect(outcomes).toEqual([
    "node:os",
    "DEPENDENCY_NOT_FOUND",
    "tiny",
    "DEPENDENCY_NOT_FOUND",
    "DEPENDENCY_NOT_FOUND",
  ]);
  expect(await program.import("absent")).toEqual({ local: "absent" });
});

test("a remote importer that another hook loaded has the rights of its URL", async () => {
  const program = labFor({}, { scopes: { [`${O}/closed/`]: { dependencies: false } } }).start();
  const codes = [];
  for (const parent of [A, `${O}/closed/a.mjs`, `${OTHER}/a.mjs`])
    codes.push(await program.codeOf("os", { parent }));
  expect(codes).toEqual([undefined, "DEPENDENCY_DENIED", "NOT_ALLOWED"]);
});

test.for([
  [{ graphModules: 3 }, undefined],
  [{ graphModules: 2 }, "LIMIT_EXCEEDED"],
  [{ graphBytes: 40 }, undefined],
  [{ graphBytes: 39 }, "LIMIT_EXCEEDED"],
])(
  "the limits hold for one import, cold and warm, in validate as in a program (%#)",
  async ([limits, code]) => {
    const routes = {
      "/a.mjs": 'import "./b.mjs"; import "./c.mjs";',
      "/b.mjs": "//",
      "/c.mjs": "///",
      "/lazy.mjs": 'import("./a.mjs");',
      "*": "//",
    };
    const app = ["x", "y", "z"].map((name) => `import "${O}/${name}.mjs";`).join("");
    const lab = labFor(
      routes,
      { limits },
      { "app.mjs": `${app}\nimport "${A}";`, "lazy.mjs": `import "${O}/lazy.mjs";` },
    );
    expect(await lab.codeOf(A)).toBe(code);
    for (const [file, line] of [
      ["app.mjs", 2],
      ["lazy.mjs", 1],
    ])
      expect(await lab.validate({ online: true, entries: [file] })).toMatchObject(
        code ? [{ id: code, line }] : [],
      );
    lab.setPolicy({ scopes: { [O]: OPEN } });
    await lab.import(A);
    lab.setPolicy({ scopes: { [O]: OPEN }, limits });
    expect(await lab.codeOf(A, { cachedOnly: true })).toBe(code);
  },
);

test("a command goes on after a violation, and follows each literal import()", async () => {
  const routes = {
    "/a.mjs": 'import("./lazy.mjs"); import("./gone.mjs"); import(name); import "./b.mjs";',
    "/b.mjs": 'import "absent";',
    "/lazy.mjs": 'import "./lost.mjs"; import "./b.mjs"; import "./c.mjs";',
    "/c.mjs": BODY,
  };
  const graph = await labFor(routes).dryRun(`${OTHER}/a`, A);
  expect(
    graph.violations.map(({ refusal, lazy, request }) => [refusal.url.replace(O, ""), lazy, request]),
  ).toEqual([
    [`${OTHER}/a`, false, 0],
    ["npm:absent", false, 1],
    ["/lost.mjs", true, 1],
    ["/gone.mjs", true, 1],
  ]);
  expect(graph.nodes.map(({ url, lazy }) => [url.replace(O, ""), lazy])).toEqual([
    ["/a.mjs", false],
    ["/b.mjs", false],
    ["/lazy.mjs", true],
    ["/c.mjs", true],
  ]);
});

test("a command stops at a limit, which no import() excuses", async () => {
  const lab = labFor({
    "/a.mjs": 'import("./b.mjs"); import("./absent.mjs");',
    "/b.mjs": 'import "./c.mjs"; import "./absent.mjs";',
    "/c.mjs": BODY,
  });
  await lab.ok("fetch", [A]);
  const { graphModules } = DEFAULT_LIMITS;
  onTestFinished(() => Object.assign(DEFAULT_LIMITS, { graphModules }));
  DEFAULT_LIMITS.graphModules = 2;
  const gate = createGate(loadSetup({ path: lab.path(".extmod.json"), cachedOnly: true }));
  expect(walk(gate, [{ specifier: A }]).violations).toMatchObject([
    { refusal: { code: "LIMIT_EXCEEDED" }, lazy: false },
  ]);
});

test("two imports of one URL share an edge only if load target, type and kind are the same", async () => {
  const routes = {
    "/a.mjs":
      'import "./b.mjs"; import "./client.mjs"; import "/client.mjs"; import "./d.json" with { type: "json" }; import "./c.mjs";',
    "/c.mjs": 'import "./d.json"; import("./b.mjs");',
    "/client.mjs": '"use client"; import "./b.mjs"; import "./inner.mjs";',
    "/inner.mjs": '"use client";',
    "/b.mjs": BODY,
    "/d.json": "1",
  };
  const { nodes, violations } = await labFor(routes).dryRun(A);
  const nameOf = ({ loadTarget, url }) => `${loadTarget} ${url.replace(O, "")}`;
  expect(violations.map(({ refusal }) => refusal.code)).toEqual(["UNSUPPORTED_TYPE"]);
  expect(nodes.map(nameOf).filter((name) => !name.startsWith("server"))).toEqual([
    "proxy /client.mjs",
    "client /client.mjs",
    "client /b.mjs",
    "client /inner.mjs",
  ]);
  expect(nodes.find(({ url }) => url.endsWith("/c.mjs")).edges).toMatchObject([{ site: { dynamic: true } }]);
});

test("an error that is no refusal is never taken for a pass", async () => {
  const gate = createGate(loadSetup({ path: labFor({}).path(".extmod.json") }));
  gate.verifier.environment.locatePackage = () => JSON.parse("{");
  expect(() => walk(gate, [{ specifier: "tiny", parent: A }])).toThrow(SyntaxError);
});

test("an import's type is judged, though the same specifier has passed with another", async () => {
  const lab = labFor({
    "/a.mjs": 'import "./d.json" with { type: "json" }; import "./b.mjs";',
    "/b.mjs": 'import "./d.json" with { type: "client" };',
    "/d.json": "1",
  });
  expect((await lab.import(A)).denial).toMatchObject({ code: "UNSUPPORTED_TYPE", url: `${O}/d.json` });
  expect(lab.records).toHaveLength(1);
});

test("a client module that imports the root gets its code, and not the server's proxy", async () => {
  const lab = labFor({ "/a.mjs": `"use client"; import "${A}";` });
  await lab.ok("fetch", [A]);
  const gate = createGate(loadSetup({ path: lab.path(".extmod.json"), cachedOnly: true }));
  const { nodes } = walk(gate, [{ specifier: A }]);
  const client = nodes.find(({ loadTarget }) => loadTarget === "client");
  expect(client.edges.map(({ node }) => node.loadTarget)).toEqual(["client"]);
});

test("a download over a graph limit ends a dry run, with one violation", () => {
  const lab = labFor({});
  const attempt = new Attempt();
  attempt.receive([], {
    outcomes: new Map(),
    overflow: refuse("LIMIT_EXCEEDED", A, "Too many.", "Raise it."),
  });
  const gate = createGate(loadSetup({ path: lab.path(".extmod.json") }));
  const { violations } = walk(
    gate,
    [A, `${O}/b.mjs`].map((specifier) => ({ specifier })),
    attempt,
  );
  expect(violations).toMatchObject([{ refusal: { code: "LIMIT_EXCEEDED" }, lazy: false }]);
});

test("a package is also looked for from the local file that asked, for a later import() too", async () => {
  const files = {
    "lib/node_modules/own/index.js": "",
    "lib/node_modules/own/package.json": { version: "2.0.0" },
    "node_modules/own/index.js": "",
    "node_modules/own/package.json": { version: "1.0.0" },
  };
  const lab = labFor({ "/a.mjs": BODY }, {}, files);
  const program = lab.start();
  const parent = lab.urlOf("lib/index.mjs");
  await program.import(`${O}/a.mjs`, { parent });
  const baseOf = async (specifier) => {
    await program.import(specifier, { parent: `${O}/a.mjs` });
    return program.last.destination.base;
  };
  expect([await baseOf("own"), await baseOf("npm:own@2"), lab.messages]).toEqual([
    lab.urlOf("package.json"),
    parent,
    [],
  ]);
});
