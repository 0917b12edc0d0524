import { readdirSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { editPolicy, keyFinder } from "../../../src/policy/edit.ts";
import { CHECKOUT, policyWith } from "../../helpers/folder.mjs";
import { BODY, createLab, KEYS, O } from "../../helpers/lab.mjs";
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

test("what commands add goes above the pins, and what is written keeps its order", async () => {
  const lab = createLab(
    {},
    { "/a.mjs": BODY },
    { "me.pub": KEYS.publicKey, "map.json": { imports: { a: `${O}/a.mjs` } } },
  );
  lab.write(".extmod.json", { version: "1.0", policy: { resources: {}, scopes: {} }, aliases: {} });
  await lab.ok("pin", [`${O}/a.mjs`]);
  await lab.ok("addSigner", ["me"], { key: lab.path("me.pub") });
  await lab.ok("import", [lab.path("map.json")]);
  await lab.ok("vendor");
  editPolicy(lab.path(".extmod.json"), ({ policy }) => Object.assign(policy, { onerror: "exit" }));
  expect([lab.policy, lab.policy.policy].map(Object.keys)).toEqual([
    ["version", "signers", "imports", "vendor", "policy", "aliases"],
    ["onerror", "resources", "scopes"],
  ]);
});

test.for(readdirSync(`${CHECKOUT}/policies`))("the template %s ends with its pins", (name) => {
  const template = JSON.parse(readFileSync(`${CHECKOUT}/policies/${name}`, "utf8"));
  expect([template, template.policy].map((object) => Object.keys(object).at(-1))).toEqual([
    "policy",
    "resources",
  ]);
});

test("a key is found however it is spelled", () => {
  const find = keyFinder(policyWith({ scopes: { [`${CDN}/t@%5E1`]: {} } }), "scopes", "file:///project/");
  expect([` ${CDN}/t@^1/`, `${CDN}/t`, "nowhere"].map(find)).toEqual([`${CDN}/t@%5E1`, undefined, undefined]);
});
