import path from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { catchRefusal, isRefusal } from "../../src/common/messages/refusal.ts";
import { folderOf, isPlainUrl, resolvePlain } from "../../src/common/url/address.ts";
import { lookupKey } from "../../src/common/url/matching.ts";
import { Importer } from "../../src/policy/dependencies.ts";
import { Policy } from "../../src/policy/policy.ts";
import { judgeUrl } from "../../src/policy/route.ts";
import { applyImportMap, parseSpecifier } from "../../src/policy/specifiers.ts";
import { forAll, textOf } from "../helpers/properties.mjs";

const policyOf = (scopes, resources = {}) =>
  new Policy({
    folder: "/project",
    document: { version: "1.0", aliases: {}, policy: { scopes, resources } },
  });
const PIECES = [
  "ui",
  "beta",
  "ui-evil",
  "/",
  "/",
  "/",
  "\\",
  ".",
  "..",
  "%2e",
  "%2E%2e",
  "%2f",
  "%5c",
  "%252e",
  "%252f",
  "%75i",
  "%62eta",
  ";",
  "?",
  "#",
  "@",
  " ",
  "\t",
  "é",
  "%00",
  "a.mjs",
];
const HOSTS = [
  "cdn.example.com",
  "CDN.example.com:443",
  "cdn.example.com:444",
  "cdn.example.com.evil.test",
  "cdn.example.com@evil.test",
  "me@cdn.example.com",
  "evil.test",
];
const urls = fc
  .tuple(
    fc.constantFrom("https://", "https://", "https://", "http://"),
    fc.oneof(fc.constant(HOSTS[0]), fc.constantFrom(...HOSTS)),
    fc.constantFrom("/", "/ui/", "/ui/", "/ui"),
    textOf(PIECES),
  )
  .map((parts) => new URL(parts.join("")));

/** The paths that servers of every kind might take a URL's path for. */
function readingsOf({ pathname }) {
  const decode = (text) =>
    text.replace(/%([\da-f]{2})/gi, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16)));
  const decoded = [pathname, decode(pathname), decode(decode(pathname))];
  return decoded
    .flatMap((text) => [text, text.replaceAll("\\", "/"), text.replace(/;[^/]*/g, "")])
    .map((text) => path.posix.normalize(text));
}

const isBelow = (folder) => (reading) => reading === folder || reading.startsWith(`${folder}/`);
const isAllowed = (policy, url) =>
  !isRefusal(catchRefusal(() => judgeUrl(policy, url.href.replace(/#.*/, ""))));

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

test("the shortcuts around the URL parser agree with it", () => {
  const names = textOf(
    ["a", "B", ".", "..", "/", "-", "@", "~", "+", "%41", "%2f", "\\", "?", "#", " ", "\n", ":", "é"],
    5,
  );
  let plain = 0;
  forAll(
    fc.constantFrom(
      "https://cdn.example.com/",
      "https://CDN.example.com/",
      "https://cdn.example.com:443/x/",
      "https://u@cdn.example.com/",
      "https://",
      "file:///",
    ),
    names,
    (start, name) => {
      const text = start + name;
      if (!isPlainUrl(text)) return;
      plain++;
      expect([new URL(text).href, lookupKey(text), new URL(text).username]).toEqual([text, text, ""]);
    },
  );
  forAll(urls, names, (base, name) => {
    const resolved = resolvePlain(`./${name}`, folderOf(base.href));
    if (resolved === undefined) return;
    plain++;
    expect(resolved).toBe(new URL(`./${name}`, base).href);
  });
  expect(plain).toBeGreaterThan(100);
});

test("a package specifier never leaves its package", () => {
  let packages = 0;
  forAll(
    fc.constantFrom("pkg/", "npm:pkg@1/", "@scope/pkg/", "@scope/", ""),
    textOf(PIECES),
    (start, rest) => {
      const target = parseSpecifier(start + rest, "https://cdn.example.com/a.mjs");
      if (target.kind !== "package") return;
      packages++;
      const resolved = new URL(`./${target.specifier}`, "file:///node_modules/");
      const root = new URL(`./${target.name}`, "file:///node_modules/").pathname;
      expect(root).toMatch(/^\/node_modules\/[^/]/);
      expect(isBelow(root)(resolved.pathname)).toBe(true);
    },
  );
  expect(packages).toBeGreaterThan(300);
});

test("a prefix in a dependencies map or an import map covers nothing outside it", () => {
  const url = "https://cdn.example.com/a.mjs";
  const policy = policyOf({}, { [url]: { dependencies: { "./icons/": true } } });
  const importer = Importer.remote(policy, judgeUrl(policy, url));
  let allowed = 0;
  forAll(textOf(PIECES), (rest) => {
    const judged = catchRefusal(() => importer.judge(`./icons/${rest}`));
    const mapped = applyImportMap(
      { "icons/": "https://cdn.example.com/icons/" },
      `icons/${rest}`,
      undefined,
      "file:///",
    );
    for (const target of [judged.target?.url, mapped].filter(Boolean)) {
      allowed++;
      expect(readingsOf(new URL(target)).every(isBelow("/icons")), target).toBe(true);
    }
  });
  expect(allowed).toBeGreaterThan(500);
});
