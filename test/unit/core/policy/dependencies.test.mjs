import { describe, expect, test } from "vitest";
import { catchRefusal } from "../../../../src/common/messages/refusal.ts";
import { Importer } from "../../../../src/core/policy/dependencies.ts";
import { judgeUrl } from "../../../../src/core/policy/route.ts";
import { sri } from "../../../helpers/origin.mjs";
import { CDN, importsUnder, outcomeOf, PROJECT, policyOf } from "../../../helpers/urls.mjs";

const DENIED = "DEPENDENCY_DENIED";
const HTTP = "http://cdn.example.com/b.mjs";
const KINDS = ["./b.mjs", "os", "ms", HTTP, "file:///a.mjs", "data:text/javascript,1", "ftp://h/a", "#own"];
const PIN = { integrity: sri("a") };

test.for([
  [undefined, {}, Array(8).fill(DENIED)],
  [false, {}, Array(8).fill(DENIED)],
  [true, {}, ["/lib/b.mjs", "node:os", "npm:ms", ...Array(5).fill(DENIED)]],
  [true, { strict: true }, ["/lib/b.mjs", ...Array(7).fill(DENIED)]],
  [
    Object.fromEntries(KINDS.map((key) => [key, true])),
    { strict: true },
    ["/lib/b.mjs", "node:os", "npm:ms", ...KINDS.slice(3, 6), DENIED, DENIED],
  ],
])("what a remote module reaches (%#)", ([dependencies, rest, expected]) => {
  expect(KINDS.map(importsUnder(dependencies, rest))).toEqual(expected);
});

test("a module on plain http may import from there", () => {
  expect(importsUnder(true, {}, "http://cdn.example.com/a.mjs")("./b.mjs")).toBe(HTTP);
});

test("a local file imports anything, unless a rule restricts it", () => {
  const policy = policyOf(
    { [CDN]: { dependencies: false } },
    { "./closed.mjs": { dependencies: false }, "./some.mjs": { dependencies: { os: true } } },
    { strict: true },
  );
  const allowed = (url) =>
    KINDS.filter((specifier) => outcomeOf(() => Importer.local(policy, url).judge(specifier)) !== DENIED);
  expect(
    [undefined, `${PROJECT}/a.mjs`, "data:text/javascript,"].map(allowed).map(({ length }) => length),
  ).toEqual([8, 8, 8]);
  expect([allowed(`${PROJECT}/closed.mjs`), allowed(`${PROJECT}/some.mjs`)]).toEqual([[], ["os"]]);
  expect(Importer.local(policy, undefined).judge("./a.mjs")).toEqual({
    target: { kind: "local", url: `${PROJECT}/a.mjs` },
    rule: undefined,
    listed: false,
    isMapped: false,
    isReplaced: false,
  });
  expect(Importer.local(policy, `${PROJECT}/some.mjs`).judge("os")).toMatchObject({
    rule: "./some.mjs",
    listed: true,
  });
});

test("a map may list a name or what the import map makes of it, and require() has no import map", () => {
  const rest = { imports: { ui: `${CDN}/ui.mjs` } };
  const maps = [
    { ui: true },
    { ui: true, os: false },
    { "/ui.mjs": true },
    { ui: false, "/ui.mjs": true },
    {},
  ];
  expect(maps.map((map) => importsUnder(map, rest)("ui"))).toEqual([
    "/ui.mjs",
    "/ui.mjs",
    "/ui.mjs",
    DENIED,
    DENIED,
  ]);
  const importer = Importer.local(policyOf({}, {}, rest), `${PROJECT}/a.mjs`);
  expect([importer.judge("ui").target.kind, importer.judge("ui", false).target.kind]).toEqual([
    "remote",
    "package",
  ]);
  expect(importsUnder({})("constructor")).toBe(DENIED);
});

describe("a module that its server sent from elsewhere", () => {
  const moved = (from, to, resources = {}, own = {}) => {
    const policy = policyOf(
      { [`${CDN}/from/`]: { dependencies: true, ...from }, [`${CDN}/to/`]: to },
      { [`${CDN}/from/a.mjs`]: own, ...resources },
    );
    const importer = Importer.remote(policy, judgeUrl(policy, `${CDN}/from/a.mjs`), `${CDN}/to/a.mjs`);
    return (specifier = "./b.mjs") => outcomeOf(() => importer.judge(specifier).target.url.replace(CDN, ""));
  };

  test("keeps its pinned neighbours", () => {
    const leads = moved(
      {},
      {},
      { [`${CDN}/from/b.mjs`]: PIN, [`${CDN}/from/c.mjs`]: { redirect: "/x" }, [`${CDN}/from/d.mjs`]: {} },
    );
    expect(["./b.mjs", "./c.mjs", "./d.mjs", "./e.mjs"].map(leads)).toEqual([
      "/from/b.mjs",
      "/from/c.mjs",
      "/to/d.mjs",
      "/to/e.mjs",
    ]);
  });

  test.for([
    [{ integrity: false }, {}, DENIED],
    [{ integrity: false }, { integrity: false }, "/to/b.mjs"],
    [{ signers: ["a"] }, {}, DENIED],
    [{ signers: ["a"] }, { signers: ["a", "b"] }, DENIED],
    [{ signers: ["a", "b"] }, { signers: ["a"] }, "/to/b.mjs"],
    [{}, { signers: ["a"] }, "/to/b.mjs"],
  ])("has no import moved to where less is demanded (%#)", ([from, to, outcome]) => {
    expect(moved(from, to)()).toBe(outcome);
    expect(moved(from, to)(`${CDN}/to/b.mjs`)).toBe("/to/b.mjs");
    expect(moved(from, to, { [`${CDN}/to/b.mjs`]: PIN })()).toBe("/to/b.mjs");
    expect(moved(from, to)("../other.mjs")).toBe("/other.mjs");
  });

  test("may still be led by its own map, from where pins are demanded to where they are not", () => {
    const from = { integrity: false, dependencies: { [`${CDN}/from/b.mjs`]: `${CDN}/to/b.mjs` } };
    expect(moved(from, {})(`${CDN}/from/b.mjs`)).toBe("/to/b.mjs");
    const unmoved = policyOf({ [`${CDN}/from/`]: from, [`${CDN}/to/`]: {} }, { [`${CDN}/from/a.mjs`]: PIN });
    const importer = Importer.remote(unmoved, judgeUrl(unmoved, `${CDN}/from/a.mjs`));
    expect(importer.judge("./b.mjs").target.url).toBe(`${CDN}/to/b.mjs`);
  });

  test("lies where its base says", () => {
    expect(moved({ integrity: false }, {}, {}, { base: "../to/x/a.mjs" })()).toBe("/to/x/b.mjs");
  });
});

test("a denial's hint names the entry to edit, and a long data: URL is cut", () => {
  const refusal = (scope, specifier = "os") => {
    const policy = policyOf({ [CDN]: scope });
    return catchRefusal(() => Importer.remote(policy, judgeUrl(policy, `${CDN}/a.mjs`)).judge(specifier));
  };
  expect(refusal({ dependencies: {} })).toMatchObject({
    url: "node:os",
    rule: CDN,
    hint: expect.stringContaining(`of "${CDN}" in`),
  });
  expect(refusal({}).hint).toContain(`of "${CDN}/a.mjs" in`);
  expect(refusal({}, `data:,${"x".repeat(500)}`).url).toHaveLength(81);
});

test("a moved module's import is left to its own rule where either folder has none", () => {
  for (const folder of ["from", "to"]) {
    const policy = policyOf(
      { [`${CDN}/${folder}/`]: { integrity: false } },
      { [`${CDN}/from/a.mjs`]: { dependencies: true } },
    );
    const importer = Importer.remote(policy, judgeUrl(policy, `${CDN}/from/a.mjs`), `${CDN}/to/a.mjs`);
    expect(importer.judge("./b.mjs").target.url).toBe(`${CDN}/to/b.mjs`);
  }
});

test("a target is found whether or not it is allowed", () => {
  const importer = Importer.local(
    policyOf({}, { "./a.mjs": { dependencies: { fs: "os" } } }),
    `${PROJECT}/a.mjs`,
  );
  expect(["fs", "net"].map((specifier) => importer.targetOf(specifier).url)).toEqual(["node:os", "node:net"]);
});
