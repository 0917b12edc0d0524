import { existsSync, readdirSync, readFileSync } from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { asUrlLike, ImportMap } from "../../../../src/core/policy/import-map.ts";
import { CHECKOUT } from "../../../helpers/folder.mjs";
import { createLab, labFor, O } from "../../../helpers/lab.mjs";
import { CDN } from "../../../helpers/urls.mjs";

const CASES = process.env.IMPORT_MAP_CASES ?? path.join(CHECKOUT, "../shared/import-maps");

test("an import map takes the longest key, and reads relative keys and targets against the policy", () => {
  const imports = {
    "ui/deep/": `${CDN}/deep/`,
    "ui/": `${CDN}/ui/`,
    "ui/deep/er/": `${CDN}/er/`,
    "ui/a.mjs": "./a.mjs",
    "./old.mjs": "ms",
    name: `${CDN}/name`,
    [`${CDN}/t@%5E1`]: "t",
  };
  const mapped = (specifier) =>
    new ImportMap({ imports }, "file:///project/").find(specifier, "file:///project/src/app.mjs")?.specifier;
  expect(
    ["ui/b.mjs", "ui/deep/b.mjs", "ui/deep/er/b", "ui/a.mjs", "../old.mjs", `${CDN}/t@^1`].map(mapped),
  ).toEqual([`${CDN}/ui/b.mjs`, `${CDN}/deep/b.mjs`, `${CDN}/er/b`, "file:///project/a.mjs", "ms", "t"]);
  expect(["./old.mjs", "names", "x/ui/a"].map(mapped)).toEqual(Array(3).fill(undefined));
});

test.for([
  [{ ".": `${CDN}/dot.mjs` }, ".", `${CDN}/dot.mjs`],
  [{ ".": `${CDN}/dot.mjs` }, "./a.mjs", undefined],
  [{ "..": `${CDN}/dot.mjs` }, "../a.mjs", undefined],
  [{ "data:text/": `${CDN}/lib/` }, "data:text/a", undefined],
  [{ "data:text/": `${CDN}/lib/` }, "data:text/", `${CDN}/lib/`],
  [{ "ui/": `${CDN}/ui/` }, "ui/a/../b.mjs", `${CDN}/ui/b.mjs`],
  ...["ui/.\t./x", "ui/..%2fx", "ui//x", "ui///other.test/x", "ui/https://other.test/"].map((name) => [
    { "ui/": `${CDN}/ui/` },
    name,
    null,
  ]),
  [{ "x/": "npm:pkg@2/" }, "x/a.js", "npm:pkg@2/a.js"],
  [{ "x/": "pkg/lib/" }, "x/../../other", null],
  [{ "x/": "pkg/lib/" }, "x/a.js", "pkg/lib/a.js"],
  [{ "http://h/": null }, "http://h/a.js", null],
  [{ "blob:https://h/": null }, "blob:https://h/a", undefined],
  [{ x: "https://:no:/" }, "x", null],
])("%j makes %j into %s", ([imports, specifier, expected]) => {
  expect(new ImportMap({ imports }, "file:///project/").find(specifier)?.specifier).toBe(expected);
});

test("each of the standard's own cases resolves as it says, once policy import has read its map", async (context) => {
  if (!existsSync(CASES)) context.skip("IMPORT_MAP_CASES names no folder of the cases from WICG/import-maps");
  const leavesOf = ({ tests, ...own }, above) =>
    tests
      ? Object.values(tests).flatMap((below) => leavesOf(below, { ...above, ...own }))
      : [{ ...above, ...own }];
  const leaves = readdirSync(CASES)
    .filter((name) => name.endsWith(".json"))
    .flatMap((name) => leavesOf(JSON.parse(readFileSync(path.join(CASES, name), "utf8"))));
  let checked = 0;
  for (const { importMap, importMapBaseURL: base, baseURL, expectedResults } of leaves) {
    // The cases are for a map that lies on a server.
    const absolute = (text) => (text === null ? null : (asUrlLike(text, base) ?? text));
    const placed = (map = {}) => Object.fromEntries(Object.entries(map).map((pair) => pair.map(absolute)));
    const scopes = Object.entries(importMap.scopes ?? {}).map(([scope, map]) => [
      new URL(scope, base).href,
      placed(map),
    ]);
    const lab = createLab(
      {},
      {},
      { "map.json": { imports: placed(importMap.imports), scopes: Object.fromEntries(scopes) } },
    );
    await lab.ok("import", [lab.path("map.json")]);
    const map = new ImportMap(lab.policy, lab.urlOf("./"));
    for (const [specifier, expected] of Object.entries(expectedResults)) {
      const mapping = map.find(specifier, baseURL);
      const resolved = mapping ? mapping.specifier : (asUrlLike(specifier, baseURL) ?? null);
      expect(resolved, `${specifier} from ${baseURL} under ${JSON.stringify(importMap)}`).toBe(expected);
      checked++;
    }
  }
  expect(checked).toBeGreaterThan(100);
});

test("a scope holds for the remote modules below it, and null blocks a name whatever their dependencies say", async () => {
  const lab = labFor(
    { "/old/a.mjs": 'import "dep";', "/new/a.mjs": 'import "dep";', "/no/a.mjs": 'import "dep";', "*": "" },
    {
      imports: { dep: `${O}/2.mjs` },
      importScopes: { [`${O}/old/`]: { dep: `${O}/1.mjs` }, [`${O}/no/a.mjs`]: { dep: null } },
    },
  );
  expect((await lab.import(`${O}/old/a.mjs`)).imports.dep.url).toBe(`${O}/1.mjs`);
  expect((await lab.import(`${O}/new/a.mjs`)).imports.dep.url).toBe(`${O}/2.mjs`);
  expect((await lab.import(`${O}/no/a.mjs`)).denial).toMatchObject({
    code: "DEPENDENCY_DENIED",
    reason: expect.stringContaining(`"dep" in the import scope "${O}/no/a.mjs" blocks`),
  });
  expect(lab.denials).toHaveLength(1);
});

test("validate notes a key that looks like a prefix and is none", async () => {
  const lab = createLab({ imports: { "npm:ms@2/": "./", "ms/": "./" } });
  expect(await lab.validate()).toMatchObject([{ level: "note", id: "no-prefix" }]);
});

test("a scope is a path from the policy's folder, and a prefix only with its last slash", () => {
  const map = new ImportMap(
    { importScopes: { "./a": { x: "exact" }, "b/": { x: "below" } } },
    "file:///project/",
  );
  const from = (file) => map.find("x", `file:///project/${file}`)?.specifier;
  expect(["a", "a/m.js", "ab", "b/c/m.js", "bc/m.js"].map(from)).toEqual([
    "exact",
    undefined,
    undefined,
    "below",
    undefined,
  ]);
});
