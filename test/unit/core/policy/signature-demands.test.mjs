import path from "node:path";
import { expect, test } from "vitest";
import { judgeUrl } from "../../../../src/core/policy/route.ts";
import {
  bundleLocation,
  judgeBundleUrl,
  signatureDemands,
} from "../../../../src/core/policy/signature-demands.ts";
import { CDN, outcomeOf, policyOf } from "../../../helpers/urls.mjs";

const demandsOf = (scopes, ...targets) => {
  const policy = policyOf(scopes);
  const hops = targets.map((path) => judgeUrl(policy, CDN + path));
  return signatureDemands(policy, hops).map(
    ({ signers, location }) => `${signers} ${location.replace(CDN, "")}`,
  );
};

test("each hop's signers are demanded once, in the bundle beside the content unless one is named", () => {
  const scopes = {
    [CDN]: {},
    [`${CDN}/a/`]: { signers: ["a"] },
    [`${CDN}/b/`]: { signers: ["b"] },
    [`${CDN}/a/own/`]: { bundle: "own.json" },
  };
  expect(demandsOf(scopes, "/x")).toEqual([]);
  expect(demandsOf(scopes, "/a/1", "/a/2", "/b/3", "/x?v=1")).toEqual([
    "a /x.sigstore.json?v=1",
    "b /x.sigstore.json?v=1",
  ]);
  expect(demandsOf(scopes, "/a/own/1", "/a/2")).toEqual([
    `a ${path.resolve("/project/own.json")}`,
    "a /a/2.sigstore.json",
  ]);
});

test("a bundle is a URL or a path", () => {
  const policy = policyOf({});
  expect(
    [`${CDN}/t@%5E1.json#x`, "file:///other/b.json", "../b.json"].map((written) =>
      bundleLocation(policy, written),
    ),
  ).toEqual([`${CDN}/t@^1.json`, "/other/b.json", "/b.json"]);
});

test("a bundle's URL needs no rule, and a deny or a user name stops it", () => {
  const policy = policyOf({ [`${CDN}/no/`]: { deny: true }, [`${CDN}/yes/`]: { integrity: false } });
  const outcomes = [`${CDN}/b`, `${CDN}/yes/b`, `${CDN}/no/b`, "https://me@cdn.example.com/b"].map((url) =>
    outcomeOf(() => judgeBundleUrl(policy, url).rule.matches.length),
  );
  expect(outcomes).toEqual([0, 1, "NOT_ALLOWED", "NOT_ALLOWED"]);
});
