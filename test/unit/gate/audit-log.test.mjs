import { expect, test } from "vitest";
import { BODY, createLab, O, OTHER, SIGNERS, signedAt } from "../../helpers/lab.mjs";
import { sri } from "../../helpers/origin.mjs";

const A = `${O}/a.mjs`;

function unwritable(strict) {
  const resources = { [A]: { integrity: sri(BODY), signers: ["me"] } };
  return createLab({ strict, signers: SIGNERS, resources }, signedAt("/a.mjs", BODY), {
    ".extmod/audit": "a file",
  });
}

test("strict mode loads and keeps nothing that it cannot log", async () => {
  const lab = unwritable(true);
  const program = lab.start();
  expect([await program.codeOf(A), await program.codeOf(A), lab.messages]).toEqual([
    "AUDIT_FAILED",
    "AUDIT_FAILED",
    [],
  ]);
  expect(() => program.gate.call("loadables", A)).toThrow("no such module");
  expect(await program.import("os")).toEqual({ local: "node:os" });
});

test("otherwise a log that cannot be written gives one warning", async () => {
  for (const urls of [
    [A, OTHER],
    [OTHER, A],
  ]) {
    const lab = unwritable(false);
    const program = lab.start();
    for (const url of urls) {
      expect(await program.codeOf(url)).toBe(url === A ? undefined : "NOT_ALLOWED");
      expect(lab.messages).toEqual([expect.stringContaining("decisions go unrecorded")]);
    }
  }
});

test("a record has the policy's hash and mode", async () => {
  const lab = createLab({ strict: true });
  await lab.import(A);
  expect([lab.records, lab.messages]).toMatchObject([
    [{ policy: sri(lab.read(".extmod.json")), strict: true }],
    [],
  ]);
});
