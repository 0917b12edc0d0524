import { expect, test } from "vitest";
import { BODY, createLab, O } from "../../helpers/lab.mjs";
import { sri } from "../../helpers/origin.mjs";

test("a local file is held to its deny, its pin, or the need for one", async () => {
  const resources = {
    "./pinned.mjs": { integrity: sri(BODY) },
    "./changed.mjs": { integrity: sri(BODY) },
    "./denied.mjs": { deny: true },
    "./free.mjs": {},
  };
  const lab = createLab(
    { scopes: { "./held/": { integrity: false } }, resources },
    {},
    { "pinned.mjs": BODY, "changed.mjs": "" },
  );
  const { gate } = lab.start();
  const outcomes = [];
  for (const file of ["pinned.mjs", "changed.mjs", "denied.mjs", "held/a.mjs", "free.mjs", "other.mjs"]) {
    const { denial, bytes } = await gate.call("admitLocal", lab.urlOf(file));
    outcomes.push(denial?.code ?? bytes?.toString());
  }
  expect(outcomes).toEqual([BODY, "INTEGRITY_MISMATCH", "NOT_ALLOWED", "UNPINNED", undefined, undefined]);
  expect(lab.records).toMatchObject([
    { kind: "local", pinned: true, integrity: sri(BODY), rule: "./pinned.mjs" },
    ...Array(3).fill({ kind: "local", decision: "deny" }),
  ]);
});

test("a local file's import is refused, replaced or left to Node", async () => {
  const dependencies = { os: true, ui: true, old: "npm:tiny@1/a.js", "./b.mjs": "./shim.mjs" };
  const lab = createLab({ imports: { ui: `${O}/ui.mjs` }, resources: { "./a.mjs": { dependencies } } });
  const judge = (specifier, isRequire = false) =>
    lab.start().gate.call("judgeLocal", { specifier, parent: lab.urlOf("a.mjs"), isRequire });
  expect(
    await Promise.all([judge("os"), judge("ui"), judge("ui", true), judge("old"), judge("./b.mjs")]),
  ).toEqual([
    {},
    { replacement: `${O}/ui.mjs` },
    {},
    { replacement: "tiny/a.js" },
    { replacement: lab.urlOf("shim.mjs") },
  ]);
  expect([(await judge("fs")).denial.code, lab.records[0].kind]).toEqual(["DEPENDENCY_DENIED", "local"]);
});
