import { expect, onTestFinished, test, vi } from "vitest";
import { readPolicyFile, requirePolicyFile } from "../../../src/policy/load.ts";
import { policyWith } from "../../helpers/folder.mjs";
import { createLab } from "../../helpers/lab.mjs";

const TEXT = JSON.stringify(policyWith({ strict: true }));
const read = (text) => readPolicyFile(createLab({}, {}, { "p.json": text }).path("p.json"));
const setVariable = (name, value) => {
  vi.stubEnv(name, value);
  onTestFinished(() => void vi.unstubAllEnvs());
};

test("the policy is the named file, the one in a named folder, or the nearest", () => {
  const lab = createLab({}, {}, { "a/b/c.json": TEXT });
  const cwd = vi.spyOn(process, "cwd").mockReturnValue(lab.path("a/b"));
  onTestFinished(() => cwd.mockRestore());
  expect([undefined, lab.folder, lab.path("a/b/c.json"), lab.path("absent")].map(requirePolicyFile)).toEqual(
    [".extmod.json", ".extmod.json", "a/b/c.json", "absent"].map((file) => lab.path(file)),
  );
  lab.remove(".extmod.json");
  expect(() => requirePolicyFile(undefined)).toThrow("extmod init");
});

test("a policy opens with comments too, and not with an error of any kind", () => {
  expect([read(TEXT).document.strict, read(`// why\n${TEXT}`).document.strict]).toEqual([true, true]);
  for (const text of [
    TEXT.replace("true", "1"),
    TEXT.replace("{", '{"strict":false,'),
    TEXT.slice(1),
    JSON.stringify(policyWith({ scopes: { nowhere: {} } })),
  ])
    expect(() => read(text)).toThrow(/The policy has \d+ errors?\.\n.*p\.json:1:\d+: /);
});

test("variables limit its size and depth", () => {
  expect(() => read("[".repeat(100))).toThrow(/LIMIT_EXCEEDED.*EXTMOD_MAX_POLICY_DEPTH/);
  for (const [name, value, error] of [
    ["DEPTH", "2", "LIMIT_EXCEEDED"],
    ["BYTES", "10", "LIMIT_EXCEEDED"],
    ["DEPTH", "1", "LIMIT_EXCEEDED"],
    ["DEPTH", "0", "whole number"],
    ["BYTES", "1.5", "whole number"],
  ]) {
    setVariable(`EXTMOD_MAX_POLICY_${name}`, value);
    expect(() => read(TEXT)).toThrow(error);
    vi.unstubAllEnvs();
  }
});
