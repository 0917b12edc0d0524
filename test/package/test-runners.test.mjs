import { readdirSync } from "node:fs";
import path from "node:path";
import { describe, expect, test } from "vitest";
import { BIN, NODE } from "../helpers/process.mjs";
import { TOOLS, toolProject } from "../helpers/tools.mjs";

const REMOTE = {
  pinned: {
    "/price.ts": `import ms from "ms"; import { sep } from "node:path"; import { rate } from "./rate.mjs"; import data from "./data.json" with { type: "json" };
      export const price = (): string => [rate * data.amount, ms("1s")].join(sep);
      export const optional = () => import("./absent.mjs").catch(() => "fallback");
      export const reach = (name: string) => import(name);
      export const hasRequire = typeof require !== "undefined";`,
    "/rate.mjs": "export const rate = 2;",
    "/data.json": '{ "amount": 21 }',
    "/widget.mjs":
      '"use client"; import "./widget.css"; export const make = () => document.createElement("b");',
    "/widget.css": "b { color: red }",
  },
  live: {
    "/live/flag.mjs": 'export default "on";',
    "/live/code.json": {
      body: "throw new Error('ran as code');",
      headers: { "content-type": "text/javascript" },
    },
  },
  policy: { imports: { "shop/": "$O/" } },
};
const SOURCES = {
  "src/app.js": `export * from "shop/price.ts"; export { default as flag } from "$O/live/flag.mjs";
    export { default as data } from "$O/data.json" with { type: "json" };`,
  "src/denied.js": '\nimport { x } from "$O/unlisted.mjs";\nexport const y = x;',
  "src/not-json.js": 'import data from "$O/live/code.json" with { type: "json" }; export default data;',
};

const RUNNERS = {
  "Jest, on ES modules": {
    files: { "jest.config.json": { preset: "extmod" } },
    header:
      'import { jest } from "@jest/globals"; const mock = (url, made) => jest.unstable_mockModule(url, made);',
    args: ["--experimental-vm-modules", path.join(TOOLS, "jest/bin/jest.js")],
  },
  "Jest, on Babel's CommonJS": {
    files: {
      "package.json": { jest: { preset: "extmod", transform: { "\\.[cm]?js$": "babel-jest" } } },
      "babel.config.json": { presets: [["@babel/preset-env", { targets: { node: "current" } }]] },
    },
    header: "const mock = (url, made) => jest.doMock(url, () => ({ __esModule: true, ...made() }));",
    args: [path.join(TOOLS, "jest/bin/jest.js"), "--maxWorkers=2"],
  },
  ...Object.fromEntries(
    ["forks", "vmThreads"].map((pool) => [
      `vitest, with ${pool}`,
      {
        files: {
          "vitest.config.js":
            'import extmod from "extmod/vite"; export default { plugins: [extmod()], test: { globals: true } };',
        },
        header: "const mock = (url, made) => vi.doMock(url, made);",
        args: [path.join(TOOLS, "vitest/vitest.mjs"), "run", `--pool=${pool}`],
      },
    ]),
  ),
};

async function runTests(context, runner, tests) {
  const { files, header, args } = RUNNERS[runner];
  const written = Object.entries(tests).map(([name, code]) => [
    `test/${name}.test.js`,
    code.replace("HEADER", header),
  ]);
  const made = await toolProject(context, {
    ...REMOTE,
    files: { ...SOURCES, ...files, ...Object.fromEntries(written), "tmp/.keep": "" },
  });
  made.project.link("babel-jest", path.join(TOOLS, "babel-jest"));
  const run = async () => {
    const result = await made.project.node(args, {
      env: { NO_COLOR: "1", TMPDIR: made.project.path("tmp") },
    });
    return { status: result.status, output: result.stdout + result.stderr };
  };
  return { ...made, run };
}

const passed = (count) => ({
  status: 0,
  output: expect.stringMatching(new RegExp(`Tests:? +${count} passed`)),
});

describe.for(Object.keys(RUNNERS))("%s", (runner) => {
  test("runs remote modules through the gate", async (context) => {
    const { project, run, O } = await runTests(context, runner, {
      real: `import { price, optional, reach, hasRequire, flag, data } from "../src/app.js"; import { extmod } from "extmod";
        test("values", () => expect([price(), flag, data.amount, hasRequire]).toEqual(["42/1000", "on", 21, false]));
        test("a denied import() rejects", async () => expect(await optional()).toBe("fallback"));
        test("a computed import() reaches nothing", () => expect(reach("/src/app.js")).rejects.toThrow("DEPENDENCY_DENIED"));
        test("the API", async () => expect((await extmod("shop/rate.mjs")).rate).toBe(2));
        test("JSON never runs", () => expect(import("../src/not-json.js")).rejects.toThrow(/UNSUPPORTED_TYPE|is not of type "json"/));
        test("no client module on a server", () => expect(import("$O/widget.mjs")).rejects.toThrow("is a client module"));`,
      page: `/** @${runner.startsWith("Jest") ? "jest" : "vitest"}-environment jsdom */ import { make } from "$O/widget.mjs";
        test("a client module", () => expect(make().tagName).toBe("B"));`,
    });
    const result = await run();
    expect(result).toMatchObject(passed(7));
    if (runner === "Jest, on ES modules")
      expect(result.output).toContain("not-json.js:1:1: UNSUPPORTED_TYPE");
    expect(project.records).toContainEqual(
      expect.objectContaining({ url: `${O}/rate.mjs`, parent: `${O}/price.ts`, pinned: true }),
    );
    expect(readdirSync(project.path("tmp")).filter((name) => name.startsWith("extmod-jest"))).toEqual([]);
  });

  // The rest is slow, and shows nothing more about another Node.
  if (process.env.TEST_NODE) return;

  test("refuses to import an isolated module, which extmod() loads in its compartment", async (context) => {
    const { project, run, O } = await runTests(context, runner, {
      real: `import { extmod } from "extmod";
        test("import", () => expect(import("$O/rate.mjs")).rejects.toThrow("CAPABILITY_DENIED"));
        test("the API", async () => expect((await extmod("$O/rate.mjs")).rate).toBe(2));`,
    });
    project.editPolicy(({ policy }) => Object.assign(policy.resources[`${O}/rate.mjs`], { isolate: true }));
    expect(await run()).toMatchObject(passed(2));
    const allowed = project.records.filter(({ decision }) => decision === "allow");
    expect(allowed.map(({ isolated }) => isolated)).toEqual([true]);
  });

  test("mocks a module by its URL", async (context) => {
    const { run } = await runTests(context, runner, {
      mocked: `HEADER
        mock("$O/rate.mjs", () => ({ rate: 10 })); mock("$O/data.json", () => ({ default: { amount: 3 } })); mock("$O/unlisted.mjs", () => ({ x: 1 }));
        test("also for a remote importer", async () => expect((await import("../src/app.js")).price()).toBe("30/1000"));
        test("JSON", async () => expect((await import("../src/app.js")).data.amount).toBe(3));
        test("a URL that is denied", async () => expect((await import("../src/denied.js")).y).toBe(1));`,
    });
    expect(await run()).toMatchObject(passed(3));
  });

  test("a denial fails the test with the place and the fix, though the last run passed", async (context) => {
    const { project, run, O } = await runTests(context, runner, {
      real: 'import { price } from "../src/app.js"; test("price", () => expect(price()).toBe("42/1000"));',
    });
    expect(await run()).toMatchObject(passed(1));
    project.editPolicy(({ policy }) => Object.assign(policy.resources[`${O}/rate.mjs`], { deny: true }));
    expect(await run()).toMatchObject({
      status: 1,
      output: expect.stringMatching(/src\/app\.js:1:1: NOT_ALLOWED.*\n.*To fix it/),
    });
    project.write(".extmod.json", "{");
    expect(await run()).toMatchObject({
      status: 1,
      output: expect.stringContaining("The policy has 1 error"),
    });
  });
});

test.for([
  ["Jest, on Babel's CommonJS", "jest"],
  ["vitest, with forks", "vi"],
])(
  "%s: mock(URL) is hoisted, and can make the mock by itself, and spyOn works",
  async ([runner, api], context) => {
    const { run } = await runTests(context, runner, {
      auto: `import { price } from "../src/app.js"; ${api}.mock("$O/price.ts");
      test("price", () => { price.mockReturnValue("mocked"); expect(price()).toBe("mocked"); });`,
      spied: `import * as shop from "$O/price.ts";
      test("spy", () => { ${api}.spyOn(shop, "price").mockReturnValue("spied"); expect(shop.price()).toBe("spied"); });`,
    });
    expect(await run()).toMatchObject(passed(2));
  },
);

test("Jest names the fix for a top-level await in CommonJS, and for two types of one URL", async (context) => {
  const { run, origin } = await runTests(context, "Jest, on Babel's CommonJS", {
    waits: `test("await", () => expect(import("$O/live/flag.mjs")).rejects.toThrow("top-level await, which CommonJS lacks"));
      test("text", async () => expect((await import("$O/rate.mjs#text", { with: { type: "text" } })).default).toContain("const rate"));
      test("types", () => expect(import("$O/rate.mjs")).rejects.toThrow("Add a fragment"));
      const never = () => import("$O/rate.mjs", { with: { type: "text" } });`,
  });
  origin.routes["/live/flag.mjs"] = "export default await 1;";
  expect(await run()).toMatchObject(passed(3));
});

test.for([
  ["TypeScript", "/a.ts", []],
  ["an inline map", "/inline.mjs", []],
  ["a linked map", "/linked.mjs", ["--enable-source-maps"]],
  ["a string that looks like a link", "/string.mjs", []],
  ["a linked map that is not fetched", "/linked.mjs", []],
])("c8 gives the app's coverage when a remote module has %s", async ([, name, flags], context) => {
  const map = JSON.stringify({
    version: 3,
    names: [],
    sources: ["a.src.js"],
    sourcesContent: ["export const a = 1;"],
    mappings: "AAAA",
  });
  const { project } = await toolProject(context, {
    pinned: {
      "/a.ts": "export const a: number = 1;",
      "/inline.mjs": `export const a = 1;\n//# sourceMappingURL=data:application/json;base64,${btoa(map)}`,
      "/linked.mjs": "export const a = 1;\n//# sourceMappingURL=linked.mjs.map",
      "/string.mjs":
        'export const a = "//# sourceMappingURL=".length === 21 && !"//# sourceMappingURL=a ".includes("u0") ? 1 : 2;',
      "/linked.mjs.map": map,
    },
    files: { "app.js": `import { a } from "$O${name}";\nif (a === 2) {\n  console.log("never");\n}\n` },
  });
  const c8 = [path.join(TOOLS, "c8/bin/c8.js"), "--reporter=json-summary"];
  for (const command of [
    [BIN, "run", ...flags],
    [...flags, "--import", "extmod/register"],
  ]) {
    project.remove("coverage");
    expect(await project.node([...c8, NODE, ...command, "app.js"])).toMatchObject({ status: 0, stderr: "" });
    const summary = JSON.parse(project.read("coverage/coverage-summary.json"));
    expect(Object.keys(summary)).toEqual(["total", project.path("app.js")]);
    expect(summary.total.lines).toMatchObject({ total: 4, covered: 2 });
  }
});
