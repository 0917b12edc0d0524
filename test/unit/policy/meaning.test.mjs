import { expect, test } from "vitest";
import { integrityFlaw } from "../../../src/policy/integrity-flaw.ts";
import { findMistakes } from "../../../src/policy/meaning.ts";
import { policyWith } from "../../helpers/folder.mjs";
import { sri } from "../../helpers/origin.mjs";
import { CDN } from "../../helpers/urls.mjs";

const A = `${CDN}/a.mjs`;
const KEY = { publicKey: "k.pub" };
const KEYLESS = { issuer: "https://issuer.example.com", identity: "me@example.com" };
const resource = (entry, key = A) => ({ resources: { [key]: entry } });
const signer = (entry) => ({ signers: { me: entry } });
const mistakesOf = (policy) =>
  findMistakes(policyWith(policy), "file:///project/").map(
    ({ id, path, at }) => `${id} ${path.at(-1)} ${at}`,
  );

test.for([
  [resource({}, "cdn.example.com/a"), "invalid-url cdn.example.com/a key"],
  ...["api.example.com", "*", "https://*.example.com/", "file:///", "https://me@h/", "https://h/?a"].map(
    (url) => [resource({ isolate: { fetch: [CDN, url] } }), "invalid-url 1 value"],
  ),
  [resource({ isolate: true }, "./local.js"), "remote-only isolate value"],
  [resource({}, "ftp://h/http:"), "invalid-url ftp://h/http: key"],
  [resource({}, "https://me@h/a"), "invalid-url https://me@h/a key"],
  [{ scopes: { "https://h/?a": {} } }, "invalid-url https://h/?a key"],
  [{ scopes: { "https://h/#a": {} } }, "invalid-url https://h/#a key"],
  [{ scopes: { "https://h/a": {}, "https://H/a/": {} } }, "duplicate-key https://H/a/ key"],
  [{ resources: { "./a/../b": {}, "./b": {} } }, "duplicate-key ./b key"],
  ...[
    sri("a", "sha1"),
    `${sri("a")} md5-x`,
    `x${sri("a")}`,
    `${sri("a")}x`,
    "sha256-short=",
    "sha512-short==",
    "",
    `${sri("a")}?é`,
  ].map((integrity) => [resource({ integrity }), "invalid-integrity integrity value"]),
  [{ ...signer(KEY), ...resource({ signers: ["me", "you"] }) }, "unknown-signer 1 value"],
  [resource({ redirect: "file:///a" }), "invalid-redirect redirect value"],
  [resource({ redirect: "https://" }), "invalid-redirect redirect value"],
  [resource({ base: "data:,x" }), "invalid-url base value"],
  [resource({ bundle: " http://" }), "invalid-url bundle value"],
  [resource({ charset: "klingon" }), "invalid-charset charset value"],
  ...Object.entries({ signers: [], bundle: "b", redirect: A, format: "json", charset: "utf-8", base: A }).map(
    ([field, value]) => [resource({ [field]: value }, "./a.mjs"), `remote-only ${field} value`],
  ),
  [{ imports: { "ui/": A } }, "invalid-import-map ui/ value"],
  [{ importScopes: { "./": { "ui/": A, "no/": null } } }, "invalid-import-map ui/ value"],
  [{ importScopes: { "https://:no:/": {} } }, "invalid-import-map https://:no:/ key"],
  ...[{}, { issuer: "i" }, { identity: "me" }, { ...KEY, issuer: "i" }, { ...KEY, ...KEYLESS }].map(
    (entry) => [signer(entry), "invalid-signer me key"],
  ),
  ...["*", " ", "https://*", "http://*/*", "*@*.*"].map((identity) => [
    signer({ ...KEYLESS, identity }),
    "invalid-signer identity value",
  ]),
  [signer({ ...KEYLESS, validFor: {} }), "invalid-signer validFor key"],
  ...["soon", "1 May 2030", "2030-13-45", "x 2030-01-01"].map((end) => [
    signer({ ...KEY, validFor: { end } }),
    "invalid-signer end value",
  ]),
])("nothing runs under a policy with a mistake (%#)", ([policy, mistake]) => {
  expect(mistakesOf(policy)).toEqual([mistake]);
});

test("what is right is no mistake", () => {
  const integrity = ` ${sri("a", "sha256")}  ${sri("a")}?option ${sri("a", "sha512")} `;
  const policy = {
    imports: { "ui/": `${CDN}/ui/`, a: A },
    signers: {
      me: { ...KEY, validFor: { start: "2030-01-31", end: "2031-01-31T00:00:00Z" } },
      ci: KEYLESS,
      any: { ...KEYLESS, identity: "*@example.com" },
      odd: { ...KEYLESS, identity: "-" },
    },
    scopes: { [A]: { bundle: "b/https:.json" }, "file:": {}, " ./src/": { dependencies: true } },
    resources: {
      [A]: { integrity, signers: ["me"], bundle: A, redirect: "./b", base: "../x/", charset: "latin1" },
      [`${A}?v=1`]: {},
      [`${A}/`]: {},
      "./a.mjs": { integrity: sri("a") },
    },
  };
  expect(mistakesOf(policy)).toEqual([]);
});

test("what breaks the schema is left to the schema", () => {
  const documents = [
    {},
    {
      signers: { me: 1 },
      imports: { "a/": 1 },
      policy: {
        scopes: 1,
        resources: { [A]: 1, [`${A}x`]: { signers: [1], integrity: 1, redirect: 1, bundle: 1, charset: 1 } },
      },
    },
    { signers: { me: { issuer: 1, identity: 1 }, you: { ...KEY, validFor: { end: 1 } } }, imports: 1 },
  ];
  expect(documents.flatMap((document) => findMistakes(document, "file:///project/"))).toEqual([]);
});

test("nor is one missed or made up at the edges", () => {
  expect(mistakesOf(resource({ bundle: "http://" }))).toEqual(["invalid-url bundle value"]);
  const twins = { "http://h/.a/./b": {}, "http://h/.a/b": {} };
  expect(
    [resource(null), signer({ ...KEYLESS, identity: "*https:" }), { resources: twins }].flatMap(mistakesOf),
  ).toEqual([]);
  expect(mistakesOf({ resources: { "./https:/../b": {}, "./b": {} } })).toEqual(["duplicate-key ./b key"]);
  expect([sri("a", "sha1"), "x-md5-"].map(integrityFlaw)).toEqual([
    expect.stringMatching(/^sha1 is too weak/),
    expect.stringContaining("malformed"),
  ]);
});
