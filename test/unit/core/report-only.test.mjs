import { expect, test } from "vitest";
import { OPEN } from "../../helpers/folder.mjs";
import { BODY, createLab, KEYS, labFor, O, signedAt } from "../../helpers/lab.mjs";
import { sri } from "../../helpers/origin.mjs";

const [A, B] = [`${O}/a.mjs`, `${O}/lib/b.mjs`];
const GRAPH = { "/a.mjs": 'import "./lib/b.mjs"; import "node:os";', "/lib/b.mjs": BODY };
const trial = (rules) => ({ trial: { reportOnly: true, ...rules } });
const reported = ({ records }) =>
  records.flatMap(({ url, violations = [] }) => violations.map(({ code }) => `${code} ${url}`)).sort();
const signers = { me: { publicKey: KEYS.publicKey } };

test.for([
  ["no entry, below a denied module too", { scopes: {} }, [`NOT_ALLOWED ${A}`, `NOT_ALLOWED ${B}`]],
  ["a denied dependency", { denyDependencies: ["os"] }, ["DEPENDENCY_DENIED node:os"]],
  [
    "another pin",
    { scopes: { [O]: OPEN }, resources: { [B]: { integrity: sri("x") } } },
    [`INTEGRITY_MISMATCH ${B}`],
  ],
  ["a signer", { signers, scopes: { [O]: OPEN, [`${O}/lib/`]: { signers: ["me"] } } }, [`UNSIGNED ${B}`]],
  ["strict mode", { strict: true }, [`UNSIGNED ${A}`, `UNSIGNED ${B}`]],
  ["a limit", { limits: { graphModules: 1 } }, [`LIMIT_EXCEEDED ${B}`]],
  ["isolation", { scopes: { [O]: { ...OPEN, isolate: true } } }, ["DEPENDENCY_DENIED node:os"]],
  ["a rule that is met", { scopes: { [O]: { ...OPEN, integrity: false } } }, []],
])(
  "a report-only baseline with %s lets the graph through, and the records say so",
  async ([, rules, expected]) => {
    const lab = createLab({}, GRAPH);
    await lab.ok("pin", [A]);
    await lab.ok("prelink", [A]);
    expect(await lab.codeOf(A, { layers: trial(rules) })).toBe(undefined);
    expect(reported(lab)).toEqual(expected);
    const name = lab.path("trial/policy.json");
    for (const record of lab.records) {
      expect(record).toMatchObject({
        decision: "allow",
        strict: false,
        baselines: [{ name, reportOnly: true }],
      });
      expect(record.isolated).toBe(undefined);
      for (const violation of record.violations ?? []) expect(violation.baseline).toBe(name);
    }
  },
);

test("a signature that only a report-only baseline demands is fetched and checked", async () => {
  const lab = labFor(signedAt("/a.mjs", BODY));
  expect(await lab.codeOf(A, { layers: trial({ signers, scopes: { [O]: { signers: ["me"] } } }) })).toBe(
    undefined,
  );
  expect([reported(lab), lab.requests]).toEqual([[], ["/a.mjs", "/a.mjs.sigstore.json"]]);
});

test("its revocations are enforced, and so is a baseline beside it", async () => {
  expect(await labFor(GRAPH).codeOf(A, { layers: trial({ revoked: [{ url: B }] }) })).toBe("REVOKED");
  const layers = { ...trial({ scopes: {} }), firm: { denyDependencies: ["os"] } };
  expect(await labFor(GRAPH).codeOf(A, { layers })).toBe("DEPENDENCY_DENIED");
});

test("an import of a module that is loaded already is reported once", async () => {
  const lab = labFor({ "/a.mjs": "export const a = 1;", "/lib/b.mjs": BODY });
  const program = lab.start({ layers: trial({ scopes: { [O]: {} } }) });
  for (const url of [A, B]) await program.import(url);
  for (const _ of [1, 2]) await program.import(B, { parent: A });
  expect(reported(lab)).toEqual([`DEPENDENCY_DENIED ${B}`]);
});

test("an isolated module's fetch and a local file are reported too", async () => {
  const lab = labFor(
    { "/a.mjs": BODY },
    { scopes: { [O]: { isolate: { fetch: [O] } } } },
    { "secret.mjs": "" },
  );
  const rules = { scopes: { [O]: { isolate: true } }, resources: { "../secret.mjs": { deny: true } } };
  const { gate } = lab.start({ layers: trial(rules) });
  const { destination: parent } = await gate.call("link", { specifier: A, mode: "static" });
  expect(await gate.call("judgeFetch", { url: `${O}/api`, parent })).toEqual({});
  expect(await gate.call("admitLocal", lab.urlOf("secret.mjs"))).toEqual({});
  expect(reported(lab)).toEqual([`CAPABILITY_DENIED ${O}/api`, `NOT_ALLOWED ${lab.urlOf("secret.mjs")}`]);
});

test("audit sums it up and can gate on it, while validate and explain only mention it", async () => {
  const lab = labFor(GRAPH, { baseline: "trial/policy.json" }, { "app.mjs": `import "${A}";` });
  await lab.import(A, { layers: trial({ denyDependencies: ["os"] }) });
  expect((await lab.ok("audit", [], { failOnDeny: true })).join("\n")).toMatch(
    /Report-only baselines would have denied\n {2}DEPENDENCY_DENIED {2}node:os/,
  );
  expect((await lab.command("audit", [], { failOnViolation: true })).passed).toBe(false);
  expect((await lab.command("audit", [], { failOnViolation: true, url: "a.mjs" })).passed).toBe(true);
  expect(await lab.validate({ online: true, entries: ["app.mjs"] })).toMatchObject([
    { level: "note", id: "report-only" },
  ]);
  await lab.ok("pin", [A]);
  const [{ normal }] = await lab.ok("explain", [A], { json: true });
  expect(normal).toMatchObject({
    decision: "allow",
    reported: [{ code: "DEPENDENCY_DENIED", url: "node:os" }],
  });
});
