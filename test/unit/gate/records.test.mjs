import { expect, test } from "vitest";
import { BODY, createLab, labFor, O, SIGNERS, signedAt } from "../../helpers/lab.mjs";
import { redirect, sri } from "../../helpers/origin.mjs";

const A = `${O}/a.mjs`;
const shown = (lab) =>
  JSON.parse(JSON.stringify(lab.records).replaceAll(O, "").replaceAll(lab.urlOf("app.mjs"), "app"));

test("each redirect, module and built-in of a graph has its record, once", async () => {
  const body = 'import "./b.mjs?token=1"; import "./alias"; import "os"; import "node:os";';
  const lab = labFor(
    {
      "/moved": redirect("/a.mjs"),
      "/a.mjs": body,
      "/b.mjs": 'import "path";',
      "/alias": redirect("/a.mjs"),
    },
    {
      resources: {
        [`${O}/latest`]: { redirect: "/moved" },
        [A]: { integrity: sri(body), dependencies: { "./b.mjs?token=1": true, "./alias": true, os: true } },
      },
    },
  );
  const program = lab.start();
  await program.import(`${O}/latest`);
  await program.import(`${O}/latest`, { mode: "static" });
  const common = { decision: "allow", code: null, signer: null };
  expect(shown(lab)).toMatchObject([
    {
      ...common,
      kind: "redirect",
      url: "/latest",
      parent: "app",
      redirect: "/moved",
      reason: "redirected by the policy",
      rule: "/latest",
      dynamic: true,
    },
    { kind: "redirect", url: "/moved", redirect: "/a.mjs", reason: "redirected by the server", rule: "" },
    {
      ...common,
      kind: "module",
      url: "/a.mjs",
      reason: "pinned",
      pinned: true,
      integrity: sri(body),
      rule: "/a.mjs",
      source: "network",
      imports: ["/b.mjs?token=REDACTED", "/a.mjs"],
      wouldDeny: "UNPINNED",
    },
    {
      kind: "module",
      url: "/b.mjs?token=REDACTED",
      parent: "/a.mjs",
      reason: "allowed with no pin",
      pinned: false,
      imports: [],
    },
    { kind: "redirect", url: "/alias", parent: "/a.mjs" },
    {
      ...common,
      kind: "builtin",
      url: "node:os",
      parent: "/a.mjs",
      rule: "/a.mjs",
      reason: 'listed in "dependencies"',
    },
    { kind: "builtin", url: "node:path", wouldDeny: "DEPENDENCY_DENIED" },
  ]);
  expect(lab.records.map(({ dynamic }) => dynamic)).toEqual([true, true, true, ...Array(4).fill(undefined)]);
  expect(lab.records[5].wouldDeny).toBe(undefined);
});

test("a record says what strict mode would have done", async () => {
  const resources = {
    [A]: { integrity: sri(BODY) },
    [`${O}/b.mjs`]: { integrity: sri(BODY), signers: ["me"] },
  };
  const lab = createLab({ signers: SIGNERS, resources }, { "/a.mjs": BODY, ...signedAt("/b.mjs", BODY) });
  const program = lab.start();
  for (const url of Object.keys(resources)) await program.import(url, { mode: "static" });
  expect(lab.records.map(({ reason, wouldDeny, dynamic }) => [reason, wouldDeny, dynamic])).toEqual([
    ["pinned", "UNSIGNED", undefined],
    ["pinned and signed", undefined, undefined],
  ]);
});

test("what a remote module imports later is recorded under it, and what a local file takes from Node is not", async () => {
  const data = `data:text/javascript,${"1;".repeat(100)}`;
  const lab = labFor(
    { "/a.mjs": BODY },
    { scopes: { [O]: { dependencies: { "tiny/": true, [data]: true } } } },
    { "node_modules/tiny/a.js": "" },
  );
  const program = lab.start();
  await program.import("os");
  await program.import(`${A}?token=1#x`);
  for (const specifier of ["tiny/a.js", data]) await program.import(specifier, { parent: `${A}?token=1#x` });
  const later = { parent: "/a.mjs?token=REDACTED", dynamic: true };
  expect(shown(lab).slice(1)).toMatchObject([
    { ...later, kind: "package", url: "npm:tiny/a.js" },
    { ...later, kind: "local", url: data.slice(0, 80) },
  ]);
});

test("an import that is repeated without end has one record", async () => {
  const body =
    'import "os";'.repeat(500) + Array.from({ length: 50 }, (_, n) => `import "tiny/a.js?${n}";`).join("");
  const lab = labFor({ "/a.mjs": body }, {}, { "node_modules/tiny/a.js": "" });
  await lab.import(A);
  expect(lab.records.map(({ kind }) => kind)).toEqual(["module", "builtin", "package"]);
});

test("a denial has one record, for the module at fault", async () => {
  const lab = labFor(
    { "/a.mjs": 'import "./b.mjs";', "/b.mjs": BODY },
    { resources: { [`${O}/b.mjs`]: { integrity: sri("other") } } },
  );
  const program = lab.start();
  await program.import(A, { mode: "static" });
  await program.import(`${O}/absent.mjs`, { parent: null });
  expect(shown(lab)).toMatchObject([
    {
      decision: "deny",
      code: "INTEGRITY_MISMATCH",
      url: "/b.mjs",
      parent: "/a.mjs",
      rule: "/b.mjs",
      integrity: sri(BODY),
      chain: ["app", "/a.mjs", "/b.mjs"],
    },
    { code: "HTTP_STATUS", status: 404, parent: null, rule: null, integrity: null, dynamic: true },
  ]);
  expect(lab.records[0].dynamic).toBe(undefined);
});
