import { describe, expect, test } from "vitest";
import { BODY, createLab, labFor, O } from "../../../helpers/lab.mjs";
import { redirect, sha256Hex, sri } from "../../../helpers/origin.mjs";

const A = `${O}/a.mjs`;
const HEX = sha256Hex(BODY);
const errorsOf = async (lab, options) =>
  (await lab.validate(options)).filter(({ level }) => level === "error");

async function imported(name, files, policy = {}, routes = { "*": BODY }) {
  const lab = createLab(policy, routes, files);
  const said = (await lab.ok("import", [lab.path(name)])).join("\n");
  expect(await errorsOf(lab)).toEqual([]);
  return { lab, said, policy: lab.policy, ...lab.policy.policy };
}

describe("the kind of a file", () => {
  test.for([
    ["x.json", { imports: {}, scopes: { [`${O}/`]: { a: A } } }, { importScopes: { [`${O}/`]: { a: A } } }],
    [
      "x.json",
      { scopes: { "./lib/": { dependencies: A, integrity: "./i.js" } } },
      { importScopes: { "./lib/": { dependencies: A, integrity: "./i.js" } } },
    ],
    ["deno.json", { version: "1.2.0", imports: { a: A } }, { imports: { a: A } }],
    [
      "deno.jsonc",
      `// mine\n{ "name": "@me/x", "version": "5", "imports": { "a": "${A}", }, }`,
      { imports: { a: A } },
    ],
    ["deno.json", { version: "5", tasks: {} }, {}],
  ])("%s with %j is a map", async ([name, content, expected]) => {
    const { policy, scopes } = await imported(name, { [name]: content });
    expect([policy, scopes]).toEqual([expect.objectContaining(expected), {}]);
  });

  test.for([
    ["package.json", { name: "x", imports: { "#a": "./a.js" } }, "is neither"],
    ["package-lock.json", { version: "1", lockfileVersion: 3, packages: {} }, "is neither"],
    [
      "other.json",
      { version: "1.0", aliases: {}, imports: {}, policy: { scopes: {}, resources: {} } },
      "is neither",
    ],
    ["x.json", { resources: { en: { translation: {} } } }, "is neither"],
    ["x.json", { scopes: { "./": {} } }, "is neither"],
    ["x.json", [], "is neither"],
    ["x.json", "", "The file is empty"],
    [
      "x.json",
      { imports: {}, resources: { "./a.js": { integrity: true } } },
      "both an import map and a manifest",
    ],
    ["x.json", { imports: { a: A }, scopes: { "./": 1 } }, "must be an object"],
    ["x.json", "```json\n{}\n```", "line 1. This is a Markdown code fence"],
    ["deno.lock", { version: "9", remote: {} }, 'has version "9"'],
    ["deno.json", { importMap: `${O}/map.json` }, "Save that map as a file"],
  ])("%s with %j is refused", async ([name, content, cause]) => {
    const lab = createLab({}, {}, { [name]: content });
    const before = lab.read(".extmod.json");
    expect((await lab.command("import", [lab.path(name)])).problem).toContain(cause);
    expect(lab.read(".extmod.json")).toBe(before);
  });
});

describe("an import map", () => {
  test("is read against its own folder, its hashes become pins, and what the standard drops is null", async () => {
    const map = {
      imports: {
        a: A,
        "lib/": "../lib/",
        "./old.js": "./new.js",
        no: null,
        bare: "ms",
        "folder/": A,
        secret: "https://me:pw@h.test/a.js",
        "": A,
      },
      scopes: { "legacy/": { a: `${O}/old.mjs` } },
      integrity: { [A]: `md5-AA ${sri(BODY)}`, [`${O}/weak.mjs`]: sri(BODY, "sha1"), "./new.js": sri("") },
    };
    const { lab, said, policy, resources } = await imported("web/importmap.json", {
      "web/importmap.json": map,
    });
    expect(policy.imports).toEqual({
      a: A,
      "lib/": "./lib/",
      "./web/old.js": "./web/new.js",
      no: null,
      bare: null,
      "folder/": null,
      secret: null,
    });
    expect(policy.importScopes).toEqual({ "./web/legacy/": { a: `${O}/old.mjs` } });
    expect(resources).toEqual({ [A]: { integrity: sri(BODY), dependencies: true } });
    for (const part of [
      '"bare" is blocked',
      "weak.mjs is left out",
      "new.js is left out",
      "no hash and no rule",
      "maps to a path that is not there",
    ])
      expect(said).toContain(part);
    expect((await lab.import("a")).code).toBe(BODY);
    expect(await lab.start().codeOf("a", { parent: lab.urlOf("web/legacy/x.mjs") })).toBe("NOT_ALLOWED");
  });

  test("allows nothing by itself, and lets pin visit what it names", async () => {
    const { lab } = await imported("map.json", {
      "map.json": { imports: { a: A } },
      "app.mjs": 'import "a";',
    });
    expect(await lab.codeOf("a")).toBe("NOT_ALLOWED");
    await lab.ok("pin", [lab.path("app.mjs")]);
    expect((await lab.import("a")).code).toBe(BODY);
  });

  test("keeps the policy's entries, and takes none that would stop an import that works", async () => {
    const files = {
      "bin/cli": '#!/usr/bin/env node\nimport "ms";',
      "dist/built.js": 'import "ms/index.js";',
      "app.mjs": 'import "path"; import "./lib.mjs"; import "os"; import "new";',
      "lib.mjs": "",
      "map.json": {
        imports: {
          ms: `${O}/ms`,
          "ms/": "./nowhere/",
          path: "jsr:@std/path",
          "/": "./",
          os: A,
          new: `${O}/new`,
          mine: A,
        },
        integrity: { [A]: sri(BODY) },
      },
      "node_modules/ms/index.js": "",
    };
    const { policy, said } = await imported("map.json", files, { imports: { mine: "./lib.mjs" } });
    expect(policy.imports).toEqual({ mine: "./lib.mjs", os: A, new: `${O}/new` });
    expect(said).toMatch(/"mine" keeps.*\n.*"path" is left out.*"\/", "ms", "ms\/"/);
  });
});

test("a deno.json brings its lock file, its members, the paths inside its packages and its decorators", async () => {
  const config = {
    imports: { a: `${O}/a.ts`, ms: "npm:ms@2", "@std/fs": "jsr:@std/fs@^1" },
    workspace: ["./packages/*"],
    compilerOptions: {
      experimentalDecorators: true,
      jsxImportSource: "preact",
      jsxFactory: "h",
      strict: true,
    },
  };
  const { lab, policy, resources, said } = await imported("deno.json", {
    "deno.json": config,
    "deno.lock": { version: "5", remote: { [`${O}/a.ts`]: HEX } },
    "packages/ui/deno.jsonc": { name: "@me/ui", imports: { "@/": "./src/" } },
  });
  expect(policy.imports).toEqual({ ...config.imports, "ms/": "npm:ms@2/", "@std/fs/": "jsr:@std/fs@^1/" });
  expect(policy.importScopes).toEqual({ "./packages/ui/": { "@/": "./packages/ui/src/" } });
  expect(resources[`${O}/a.ts`].integrity).toBe(sri(BODY, "sha256"));
  expect(policy.compilerOptions).toEqual({ experimentalDecorators: true, jsxImportSource: "preact" });
  expect(said).toContain('"jsxFactory" is left out');
  expect(said).toMatch(/jsr:@std\/fs@\^1 is not installed.*npx jsr add/);
  expect(await lab.codeOf("a")).toBeUndefined();
  expect((await lab.import("@std/fs/walk")).denial).toMatchObject({
    code: "DEPENDENCY_NOT_FOUND",
    hint: "npx jsr add '@std/fs@^1'",
  });

  const named = await imported("deno.json", {
    "deno.json": { importMap: "maps/a.json", lock: false },
    "maps/a.json": { imports: { a: "./a.js" } },
    "deno.lock": "x",
  });
  expect(named.policy.imports).toEqual({ a: "./maps/a.js" });
});

describe("a lock file", () => {
  const lock = {
    version: "5",
    redirects: {
      [`${O}/latest`]: `${O}/v1`,
      [`${O}/v1`]: A,
      [`${O}/t.d.ts`]: `${O}/v1/t.d.ts`,
      [`${O}/loop`]: `${O}/loop`,
      [`${O}/s?token=REDACTED`]: A,
    },
    remote: { [A]: HEX, [`${O}/v1`]: HEX },
  };

  test("loses the redirects that end at no hash, and the rest can be fetched", async () => {
    const { lab, resources } = await imported("deno.lock", { "deno.lock": lock }, {}, { "/a.mjs": BODY });
    expect(Object.keys(resources)).toEqual([A, `${O}/latest`, `${O}/v1`]);
    await lab.ok("fetch");
    expect(await errorsOf(lab, { online: true })).toEqual([]);
    expect((await lab.import(`${O}/latest`, { cachedOnly: true })).code).toBe(BODY);
  });

  test("loses the redirects that lead to what the policy denies", async () => {
    const { resources, said } = await imported(
      "deno.lock",
      { "deno.lock": lock },
      { resources: { [A]: { deny: true } } },
    );
    expect([Object.keys(resources), said]).toEqual([
      [A],
      expect.stringContaining("lead to nothing that the policy allows"),
    ]);
  });

  test.for([{ [A]: HEX }, ...["2", "3", "4"].map((version) => ({ version, remote: { [A]: HEX } }))])(
    "%j is read",
    async (old) => {
      const { resources } = await imported("lock.json", { "lock.json": old });
      expect(resources[A].integrity).toBe(sri(BODY, "sha256"));
    },
  );

  test("with Deno's hash of a module that has a byte-order mark names that cause", async () => {
    const { lab } = await imported(
      "deno.lock",
      { "deno.lock": { version: "5", remote: { [A]: HEX } } },
      {},
      { "*": `\ufeff${BODY}` },
    );
    expect((await lab.import(A)).denial).toMatchObject({
      reason: expect.stringContaining("byte-order mark"),
      hint: expect.stringContaining("policy update"),
    });
  });

  test("of any size gets short notes", async () => {
    const many = (entryOf) => Object.fromEntries(Array.from({ length: 300 }, (_, index) => entryOf(index)));
    const { said } = await imported("deno.lock", {
      "deno.lock": {
        version: "2",
        npm: { specifiers: {}, packages: many((index) => [`package-${index}@1.0.0`, {}]) },
        redirects: many((index) => [`${O}/${index}.d.ts`, `${O}/v1/${index}.d.ts`]),
        remote: many((index) => [`https://esm.sh/package-${index}@1.0.0`, HEX]),
      },
    });
    expect(said).toMatch(/package-0@1.0.0 is left out.*and 295 more/);
    expect(said).toContain("built by User-Agent");
    expect(said.length).toBeLessThan(2000);
  });

  test.for(["2", "5"])("of version %s fills the store by itself, under --frozen", async (version) => {
    const stale = "https://127.0.0.1:2/gone.mjs";
    const lab = labFor(
      { "/a.mjs": BODY, "/latest": redirect("/v1") },
      {},
      { "deno.lock": { ...lock, version, remote: { [A]: HEX, [stale]: HEX } } },
    );
    await lab.ok("fetch", [], {}, { frozen: true });
    expect([lab.takeRequests(), lab.messages]).toEqual([["/a.mjs"], [expect.stringContaining(stale)]]);
    expect((await lab.import(`${O}/latest`, { cachedOnly: true, frozen: true })).code).toBe(BODY);
    lab.routes["/a.mjs"] = "changed";
    expect((await lab.command("fetch", [], {}, { frozen: true, reload: true })).passed).toBe(false);
  });
});

test("a manifest's hash that no longer fits its file refuses the file, and is no error in the policy", async () => {
  const { resources } = await imported("policy.json", {
    "policy.json": { resources: { "./a.js": { integrity: sri("old") } } },
    "a.js": "new",
  });
  expect(resources["./a.js"].integrity).toBe(false);
});
