import { symlinkSync } from "node:fs";
import fc from "fast-check";
import { expect, test } from "vitest";
import { catchRefusal } from "../../../../src/common/messages/refusal.ts";
import { addressOf } from "../../../../src/common/url/address.ts";
import { emptyDocument } from "../../../../src/core/policy/document.ts";
import { judgeUrl } from "../../../../src/core/policy/route.ts";
import { decidingKey } from "../../../../src/core/policy/rule.ts";
import { diagnosePolicy } from "../../../../src/policy/diagnose.ts";
import { openPolicy } from "../../../../src/policy/open.ts";
import { createLab } from "../../../helpers/lab.mjs";
import { forAll, textOf } from "../../../helpers/properties.mjs";
import { CDN, isAllowed, isBelow, PIECES, policyOf, readingsOf, urls } from "../../../helpers/urls.mjs";

test("no URL outside a scope ever matches it, however a server reads the path", () => {
  const policy = policyOf({ "https://cdn.example.com/ui/": {} });
  let allowed = 0;
  forAll(urls, (url) => {
    if (!isAllowed(policy, url)) return;
    allowed++;
    expect([url.origin, url.username]).toEqual(["https://cdn.example.com", ""]);
    expect(
      readingsOf(url)
        .map((reading) => reading.replace("/%75i", "/ui"))
        .every(isBelow("/ui")),
      url.href,
    ).toBe(true);
  });
  expect(allowed).toBeGreaterThan(200);
});

test("no spelling of a path gets around a deny", () => {
  const policy = policyOf({
    "https://cdn.example.com/": {},
    "https://cdn.example.com/ui/beta/": { deny: true },
  });
  let reaching = 0;
  forAll(
    textOf(["/", "\\", "%2f", "./", "%2e/", "x/../", "x%2f..%2f"], 3),
    fc.constantFrom("beta", "%62eta", "%2562eta", "beta;x"),
    textOf(PIECES, 3),
    (before, name, after) => {
      const url = new URL(`https://cdn.example.com/ui/${before}${name}/${after}`);
      if (!readingsOf(url).some(isBelow("/ui/beta"))) return;
      reaching++;
      expect(isAllowed(policy, url), url.href).toBe(false);
    },
  );
  expect(reaching).toBeGreaterThan(1000);
});

test("every plain path below a scope matches it", () => {
  const policy = policyOf({ "https://cdn.example.com/ui": {} });
  forAll(
    fc.array(fc.constantFrom("a", "b.mjs", "@scope", "x@1.0.0", "é", "a b", "..a", "%C3%A9"), {
      maxLength: 5,
    }),
    (segments) => {
      expect(isAllowed(policy, new URL(`https://cdn.example.com/ui/${segments.join("/")}?q=../..`))).toBe(
        true,
      );
    },
  );
});

test("each field comes from the nearest entry that sets it, and any deny wins", () => {
  const policy = policyOf(
    {
      [CDN]: { integrity: false, dependencies: true },
      [`${CDN}/ui/`]: { dependencies: false },
      [`${CDN}/no/`]: { deny: true },
      [`${CDN}/no/yes/`]: { deny: false },
    },
    { [`${CDN}/ui/a.mjs`]: { integrity: true }, [`${CDN}/no/a.mjs`]: { deny: false } },
  );
  const rule = policy.ruleFor(`${CDN}/ui/a.mjs#x`);
  expect(rule).toMatchObject({ integrity: true, dependencies: false, deny: false });
  expect(["integrity", "dependencies", "signers"].map((field) => decidingKey(rule, field))).toEqual([
    `${CDN}/ui/a.mjs`,
    `${CDN}/ui/`,
    `${CDN}/ui/a.mjs`,
  ]);
  expect(policy.ruleFor(`${CDN}/ui/a.mjs?v=2`).integrity).toBe(false);
  for (const path of ["/no/a.mjs", "/no/yes/a.mjs", "/no"]) {
    expect(catchRefusal(() => judgeUrl(policy, CDN + path))).toMatchObject({
      code: "NOT_ALLOWED",
      rule: `${CDN}/no/`,
    });
  }
});

test("a scope from the command line fills in only what the file leaves unset", () => {
  const under = (scopes, resources = {}) =>
    openPolicy({ ...policyOf(scopes, resources).source, extraScopes: [`${CDN}/ui/`] }).ruleFor(
      `${CDN}/ui/a.mjs`,
    );
  expect(under({}).dependencies).toBe(true);
  expect(under({}, { [`${CDN}/ui/a.mjs`]: {} }).dependencies).toBe(true);
  expect(under({ [CDN]: { dependencies: false } }).dependencies).toBe(false);
  expect(
    openPolicy({ ...policyOf({}).source, extraScopes: [CDN] }).ruleFor("https://other.example.com/"),
  ).toBe(undefined);
});

test("strict mode is on if the file or the caller says so", () => {
  const strict = (inFile, outside) =>
    openPolicy({ ...policyOf({}, {}, { strict: inFile }).source, strict: outside }).strict;
  expect([strict(), strict(false, false), strict(true, false), strict(false, true)]).toEqual([
    false,
    false,
    true,
    true,
  ]);
});

test.for([
  ["/t@^1?target=node", "/t@%5E1?target=node", true],
  ["/t@%5e1?target=node", "/t@^1?target=node", true],
  ["/@a/b+c.mjs", "/%40a/%62%2Bc.mjs", true],
  ["/a|b.mjs?v=1", "/a%7Cb.mjs?v=1", false],
  ["/a%7Cb.mjs", "/a|b.mjs", false],
  ["/a/b.mjs?v=1", "/a//b.mjs?v=1", false],
  ["/a/b.mjs", "/a//b.mjs?v=1", false],
  ["/a/b.mjs", "/a/b.mjs/;x", false],
])("the resource %s is not passed by as %s", ([key, spelled, matches]) => {
  const policy = policyOf({ [CDN]: {} }, { [CDN + key]: { integrity: false } });
  expect(policy.ruleFor(addressOf(CDN + spelled))?.integrity).toBe(matches ? false : undefined);
  expect(isAllowed(policy, new URL(CDN + spelled))).toBe(matches);
  expect(isAllowed(policy, new URL(`${CDN}/other%20file.mjs`))).toBe(true);
  expect(isAllowed(policy, new URL(`${CDN}/other.mjs`))).toBe(true);
});

test("a scope that has an escape holds without it too, and a resource is never ambiguous", () => {
  const policy = policyOf(
    { [CDN]: {}, [`${CDN}/a%7Cb/`]: { deny: true }, [`${CDN}/x/`]: {}, [`${CDN}/p%2Fq/`]: {} },
    { [`${CDN}//x/a.mjs`]: {} },
  );
  const allows = (path) => isAllowed(policy, new URL(CDN + path));
  expect(["/a|b/c.mjs", "//x/b.mjs", "//x/a.mjs", "/p%2Fq/a.mjs", "/x/y.mjs"].map(allows)).toEqual([
    false,
    false,
    true,
    true,
    true,
  ]);
  expect(isAllowed(policyOf({ [`${CDN}/ui/`]: {} }), { href: `${CDN}/ui/.x/../../a.mjs` })).toBe(false);
});

test("a local entry holds whatever the query, and for the file that its link leads to", () => {
  const lab = createLab({}, {}, { "real/a.mjs": "", "real/b.mjs": "", "c d.mjs": "" });
  symlinkSync(lab.path("real"), lab.path("link"));
  const resources = {
    "./link/a.mjs": { deny: true },
    "./real/a.mjs": {},
    "./link/b.mjs": { integrity: true },
    "./real/b.mjs": { integrity: false },
    "./absent.mjs": {},
    "./c d.mjs": { deny: true },
  };
  const policy = openPolicy({
    ...policyOf({ "./link/": { dependencies: false } }, resources).source,
    folder: lab.folder,
  });
  expect(policy.ruleFor(`${lab.urlOf("real/a.mjs")}?x`)).toMatchObject({ deny: true, dependencies: false });
  expect(policy.ruleFor(lab.urlOf("real/b.mjs")).integrity).toBe(false);
  expect(policy.ruleFor(lab.urlOf("link/a.mjs")).deny).toBe(true);
  expect(policy.ruleFor(lab.urlOf("c d.mjs")).deny).toBe(true);
  expect(policy.ruleFor(`${lab.urlOf("real")}/x%2F..%2Fy`)).toBeDefined();
  expect(policy.ruleFor(lab.urlOf("other.mjs"))).toBe(undefined);
  expect(policy.resources.get(lab.urlOf("real/a.mjs")).entry).toEqual({});
});

test("a key that is not plain is found, and makes no plain URL ambiguous but its own", () => {
  const policy = policyOf(
    { " HTTP://h/": {} },
    { "http://h/a.mjs": {}, "http://h/@b%20c.mjs": { deny: true } },
  );
  expect([
    policy.ruleFor("http://h/a.mjs?v=2").deny,
    policy.resourceAt("http://h/%40b%20c.mjs").entry.deny,
  ]).toEqual([false, true]);
  expect(
    openPolicy({ ...policyOf({ [`${CDN}/a%7Cb/`]: { deny: true } }).source, extraScopes: [CDN] }).ruleFor(
      `${CDN}/a|b/c`,
    ),
  ).toBe(undefined);
});

test("each of several links passes on its entry", () => {
  const lab = createLab({}, {}, { "real/a.mjs": "", "real/b.mjs": "" });
  symlinkSync(lab.path("real"), lab.path("link"));
  const policy = openPolicy({
    ...policyOf({}, { "./link/a.mjs": { deny: true }, "./link/b.mjs": { deny: true } }).source,
    folder: lab.folder,
  });
  expect(["a", "b"].map((name) => policy.ruleFor(lab.urlOf(`real/${name}.mjs`))?.deny)).toEqual([true, true]);
});

test("a new policy is valid, and allows nothing", () => {
  const { value, diagnostics } = diagnosePolicy(JSON.stringify(emptyDocument()), "file:///project/");
  expect([diagnostics, openPolicy({ document: value, folder: "/project" }).ruleFor(`${CDN}/a.mjs`)]).toEqual([
    [],
    undefined,
  ]);
});
