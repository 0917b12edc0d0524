import { expect, test } from "vitest";
import { editPolicy, keyFinder } from "../../../src/policy/edit.ts";
import { policyWith } from "../../helpers/folder.mjs";
import { createLab } from "../../helpers/lab.mjs";
import { CDN } from "../../helpers/urls.mjs";

const TEXT = `// why\n${JSON.stringify(policyWith({ aliases: { b: "x", a: "y" }, signers: { b: { publicKey: "b" }, a: { publicKey: "a" } }, scopes: { [`${CDN}/b/`]: {} } }), null, 2)}`;

test("an edit sorts the entries and keeps the comments, and one that changes nothing writes nothing", () => {
  const lab = createLab({}, {}, { "p.json": TEXT });
  editPolicy(lab.path("p.json"), () => undefined);
  expect(lab.read("p.json")).toBe(TEXT);
  editPolicy(lab.path("p.json"), ({ policy }) => Object.assign(policy.scopes, { [`${CDN}/a/`]: {} }));
  const { aliases, signers, policy } = JSON.parse(lab.read("p.json").replace("// why", ""));
  expect([aliases, signers, policy.scopes].map(Object.keys)).toEqual([
    ["a", "b"],
    ["a", "b"],
    [`${CDN}/a/`, `${CDN}/b/`],
  ]);
});

test("an edit that would make the policy invalid is not written", () => {
  const lab = createLab({}, {}, { "p.json": TEXT });
  expect(() =>
    editPolicy(lab.path("p.json"), ({ policy }) => Object.assign(policy.scopes, { nowhere: {} })),
  ).toThrow(/unchanged.*not an http\(s\) URL/s);
  expect(lab.read("p.json")).toBe(TEXT);
});

test("a key is found however it is spelled", () => {
  const find = keyFinder(policyWith({ scopes: { [`${CDN}/t@%5E1`]: {} } }), "scopes", "file:///project/");
  expect([` ${CDN}/t@^1/`, `${CDN}/t`, "nowhere"].map(find)).toEqual([`${CDN}/t@%5E1`, undefined, undefined]);
});
