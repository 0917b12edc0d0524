import { expect, test } from "vitest";
import { catchRefusal } from "../../../../src/common/messages/refusal.ts";
import { Importer } from "../../../../src/core/policy/dependencies.ts";
import { ImportMap } from "../../../../src/core/policy/import-map.ts";
import { judgeUrl } from "../../../../src/core/policy/route.ts";
import { forAll, textOf } from "../../../helpers/properties.mjs";
import { CDN, importsUnder, isBelow, PIECES, PROJECT, policyOf, readingsOf } from "../../../helpers/urls.mjs";

test("a prefix in a dependencies map or an import map covers nothing outside it", () => {
  const url = "https://cdn.example.com/a.mjs";
  const policy = policyOf({}, { [url]: { dependencies: { "./icons/": true } } });
  const importer = Importer.remote(policy, judgeUrl(policy, url));
  let allowed = 0;
  forAll(textOf(PIECES), (rest) => {
    const judged = catchRefusal(() => importer.judge(`./icons/${rest}`));
    const mapped = new ImportMap(
      { imports: { "icons/": "https://cdn.example.com/icons/" } },
      "file:///",
    ).find(`icons/${rest}`)?.specifier;
    for (const target of [judged.target?.url, mapped].filter(Boolean)) {
      allowed++;
      expect(readingsOf(new URL(target)).every(isBelow("/icons")), target).toBe(true);
    }
  });
  expect(allowed).toBeGreaterThan(500);
});

const DENIED = "DEPENDENCY_DENIED";

test("a map allows, refuses and replaces, by the longest key", () => {
  const leads = importsUnder({
    "./b.mjs": true,
    "./icons/": true,
    "./icons/bad.mjs": null,
    "./icons/no/": false,
    "./icons/no/yes.mjs": true,
    os: true,
    "fs/": true,
    "node:net": false,
    "./old/": `${CDN}/new/`,
    "./old/kept/": true,
    shim: "./shim.mjs",
    "npm:ms@2": true,
    "pkg/": true,
    "data:text/javascript,1": true,
  });
  const expected = {
    "./b.mjs": "/lib/b.mjs",
    "/lib/%62.mjs#x": "/lib/b.mjs#x",
    "./b.mjs?x": DENIED,
    "./c.mjs": DENIED,
    "./icons/x.mjs?v=1": "/lib/icons/x.mjs?v=1",
    "./icons/bad.mjs": DENIED,
    "./icons/no/x.mjs": DENIED,
    "./icons/no/yes.mjs": "/lib/icons/no/yes.mjs",
    "node:os": "node:os",
    "node:fs/promises": "node:fs/promises",
    fs: DENIED,
    net: DENIED,
    "./old/a/b.mjs": "/new/a/b.mjs",
    "./old/kept/a.mjs": "/lib/old/kept/a.mjs",
    shim: `${PROJECT}/shim.mjs`,
    ms: "npm:ms",
    "ms/x": DENIED,
    "npm:pkg@1/a.js": "npm:pkg/a.js",
    pkg: DENIED,
    "data:text/javascript,1#x": "data:text/javascript,1#x",
    "data:text/javascript,2": DENIED,
  };
  expect(Object.fromEntries(Object.keys(expected).map((specifier) => [specifier, leads(specifier)]))).toEqual(
    expected,
  );
});

test("no spelling gets around a refusal or a replacement below a prefix", () => {
  const leads = importsUnder({
    "pkg/": true,
    "pkg/internal/": false,
    "pkg/admin.js": false,
    "pkg/old.js": "./shim.mjs",
    "pkg/%78.js": false,
    "./": true,
    "./no/": false,
    "./a.mjs?v=1": false,
    "./moved/": `${CDN}/new/`,
    "./moved/no.mjs": null,
    [`${PROJECT}/`]: true,
    [`${PROJECT}/no.mjs`]: false,
  });
  const dodges = [
    "pkg/./internal/x.js",
    "pkg//internal/x.js",
    "pkg/%69nternal/x.js",
    "pkg/internal%2Fx.js",
    "npm:pkg@1/./internal/x.js",
    "pkg/admin.js?x",
    "pkg/admin.js#x",
    "pkg/admin.js ",
    "pkg/./old.js",
    "pkg/x.js",
    ".//no/x.mjs",
    "./no%2fx.mjs",
    "./no;x/y.mjs",
    "./%256eo/x.mjs",
    ".//a.mjs?v=1",
    "./moved//no.mjs",
    "./moved/no.mjs?x",
    `${PROJECT}//no.mjs`,
    `${PROJECT}/no.mjs?x`,
  ];
  expect(dodges.filter((specifier) => leads(specifier) !== DENIED)).toEqual([]);
  const harmless = [
    "pkg/./other.js",
    "pkg/internals.js?x",
    ".//yes/x.mjs",
    "./a.mjs",
    "./a.mjs?v=2",
    "./no.mjs",
    "./moved//yes.mjs",
    `${PROJECT}/yes.mjs`,
  ];
  expect(harmless.filter((specifier) => leads(specifier) === DENIED)).toEqual([]);
});

test("where two keys are one target, the stricter holds in either order, and a whole key holds as it is spelled", () => {
  for (const [weak, strong, outcome] of [
    [true, false, DENIED],
    ["path", null, DENIED],
    [true, "path", "node:path"],
  ]) {
    expect(importsUnder({ fs: weak, "node:fs": strong })("fs")).toBe(outcome);
    expect(importsUnder({ fs: strong, "node:fs": weak })("fs")).toBe(outcome);
  }
  expect(importsUnder({ "./a.mjs": false, "./a.mjs?ok": true })("./a.mjs?ok")).toBe("/lib/a.mjs?ok");
  expect(importsUnder({ "./": true, "./x/": true, "./y": false })(".//x/a.mjs")).toBe("/lib//x/a.mjs");
});

test("a package's whole key has no other spelling, and a prefix may lie in a query or on plain http", () => {
  const leads = importsUnder({
    "pkg/a.js": true,
    "/load?path=/": true,
    "./old/": `${CDN}/new/`,
    "./old/kept/": true,
    "http://h/": true,
    "http://h/no/": false,
  });
  expect(
    ["pkg/a.js?x", "pkg/a.js#x", "/load?path=/a.js", "./old//kept/a.mjs", "http://h//no/a.mjs"].map(leads),
  ).toEqual([DENIED, DENIED, "/load?path=/a.js", "/new//kept/a.mjs", DENIED]);
});
