// An import must pass the project and every baseline, each judged by itself as a layer.
import { expect, test } from "vitest";
import { dryRun } from "../../../src/review/dry-run/dry-run.ts";
import { explain } from "../../../src/review/validate/explain.ts";
import { OPEN } from "../../helpers/folder.mjs";
import { BODY, createLab, KEYS, labFor, O, SIGNERS, signedAt } from "../../helpers/lab.mjs";
import { redirect, sri } from "../../helpers/origin.mjs";
import { BASE, MAIN, releaseLab, tree } from "../../helpers/release-lab.mjs";
import { keyPair } from "../../helpers/signing.mjs";

const [A, B] = [`${O}/a.mjs`, `${O}/lib/b.mjs`];
const ROOT = 'import "./lib/b.mjs"; import "node:os";';
const GRAPH = { "/a.mjs": ROOT, "/lib/b.mjs": BODY };
const company = ({ scopes, ...rest } = {}) => ({ company: { ...rest, scopes: { [O]: OPEN, ...scopes } } });

async function pinnedLab(policy = {}) {
  const lab = createLab(policy, GRAPH);
  await lab.ok("pin", [A]);
  return lab;
}

test("a layer allows nothing by itself, and one that allows everything changes nothing", async () => {
  const layers = company();
  expect(await createLab({}, GRAPH).codeOf(A, { layers })).toBe("NOT_ALLOWED");
  expect(await labFor(GRAPH).codeOf(A, { layers })).toBe(undefined);
});

test.for([
  ["a deny", company({ scopes: { [`${O}/lib/`]: { deny: true } } }), "NOT_ALLOWED"],
  ["a missing entry", { company: { resources: { [A]: OPEN } } }, "NOT_ALLOWED"],
  ["another pin", company({ resources: { [B]: { integrity: sri("other") } } }), "INTEGRITY_MISMATCH"],
  ["a signer", company({ signers: SIGNERS, scopes: { [`${O}/lib/`]: { signers: ["me"] } } }), "UNSIGNED"],
  ["dependencies", company({ scopes: { [O]: { dependencies: { "./": true } } } }), "DEPENDENCY_DENIED"],
  ["a denied dependency", { company: { denyDependencies: ["os"] } }, "DEPENDENCY_DENIED"],
  ["a revoked URL", { company: { revoked: [{ url: B }] } }, "REVOKED"],
  ["a revoked hash", { company: { revoked: [{ integrity: sri(BODY, "sha256") }] } }, "REVOKED"],
  ["isolation", company({ scopes: { [O]: { ...OPEN, isolate: true } } }), "DEPENDENCY_DENIED"],
  [
    "releases",
    company({ signers: SIGNERS, scopes: { [`${O}/lib/`]: { releases: true, signers: ["me"] } } }),
    "NOT_ALLOWED",
  ],
  ["a limit", company({ limits: { graphModules: 1 } }), "LIMIT_EXCEEDED"],
  ["strict mode", company({ strict: true }), "UNSIGNED"],
])("%s in a layer holds against the project's nearer pins, on every path", async ([, layers, code]) => {
  const lab = await pinnedLab();
  lab.write("company/me.pub", KEYS.publicKey);
  await lab.ok("prelink", [A]);
  expect(await lab.codeOf(A)).toBe(undefined);
  const baseline = lab.path("company/policy.json");
  const { denial } = await lab.import(A, { layers });
  expect(denial).toMatchObject({ code, baseline, reason: expect.stringContaining(baseline) });
  const baselines = [{ name: baseline, integrity: sri(lab.read("company/policy.json")) }];
  expect(lab.denials).toMatchObject([{ code, baseline, baselines }]);
  const { violations } = (await dryRun(lab.setup({ layers }), [{ specifier: A }])).graph;
  expect(violations[0].refusal).toMatchObject({ code, layer: lab.path("company/policy.json") });
  const explained = explain(lab.setup({ layers }), A, undefined);
  const verdict = explained.strictIsOn ? explained.strict : explained.normal;
  // Without a request, nothing shows that a bundle on the origin is missing.
  expect(verdict.code ?? verdict.unchecked.join()).toMatch(new RegExp(`${code}|its signature`));
});

test("the project's pin meets a layer's demand for one, and its lower limit holds too", async () => {
  const layers = company({ scopes: { [O]: { ...OPEN, integrity: false } }, limits: { graphModules: 9 } });
  expect(await labFor(GRAPH).codeOf(A, { layers })).toBe("UNPINNED");
  expect(await (await pinnedLab()).codeOf(A, { layers })).toBe(undefined);
  const limited = await pinnedLab();
  limited.editPolicy((policy) => Object.assign(policy, { limits: { graphModules: 1 } }));
  expect((await limited.import(A, { layers })).denial.hint).toContain("in the policy");
});

test("a signer's name means nothing outside its own layer", async () => {
  const lab = labFor(signedAt("/a.mjs", BODY), { signers: SIGNERS, resources: { [A]: { signers: ["me"] } } });
  const layers = company({ signers: SIGNERS, scopes: { [O]: { signers: ["me"] } } });
  lab.write("company/me.pub", keyPair().publicKey);
  expect(await lab.codeOf(A, { layers })).toBe("SIGNER_UNTRUSTED");
  lab.write("company/me.pub", KEYS.publicKey);
  expect(await lab.codeOf(A, { layers })).toBe(undefined);
});

test("a layer can deny the URL of a signature bundle", async () => {
  const lab = labFor(signedAt("/a.mjs", BODY), { signers: SIGNERS, resources: { [A]: { signers: ["me"] } } });
  const layers = company({ resources: { [`${A}.sigstore.json`]: { deny: true } } });
  expect(await lab.codeOf(A, { layers })).toBe("NOT_ALLOWED");
  expect(lab.requests).not.toContain("/a.mjs.sigstore.json");
  expect(await lab.codeOf(A)).toBe(undefined);
});

test("neither the import map nor a redirect gets past a layer, and no request goes where it denies", async () => {
  const routes = { "/a.mjs": 'import "path";', "/moved.mjs": redirect("/lib/b.mjs"), "/lib/b.mjs": BODY };
  const lab = labFor(routes, { imports: { path: "node:child_process" } });
  const layers = company({
    scopes: { [O]: { dependencies: { path: true } }, [`${O}/lib/`]: { deny: true } },
  });
  expect((await lab.import(A, { layers })).denial).toMatchObject({ url: "node:child_process" });
  expect(await lab.codeOf(`${O}/moved.mjs`, { layers })).toBe("NOT_ALLOWED");
  expect(lab.requests).not.toContain("/lib/b.mjs");
});

test("a module gets only the grants that both layers give", async () => {
  const isolate = (...globals) => ({ ...OPEN, isolate: { globals } });
  const lab = labFor(GRAPH, { scopes: { [O]: isolate("URL", "Date") } });
  await lab.import(B, { layers: company({ scopes: { [O]: isolate("Date", "console") } }) });
  expect(lab.records[0].grants.globals).toEqual(["Date"]);
});

test("a layer's signers and minSequence hold for a release", async () => {
  const { lab, host } = releaseLab();
  await host.publish(tree(1));
  const under = (scope, { publicKey }) => {
    lab.write("company/me.pub", publicKey);
    const scopes = { [BASE]: { releases: true, signers: ["me"], ...scope } };
    return lab.codeOf(MAIN, { layers: company({ signers: SIGNERS, scopes }) });
  };
  expect(await under({}, KEYS)).toBe(undefined);
  expect(await under({ minSequence: 2 }, KEYS)).toBe("RELEASE_ROLLBACK");
  expect(await under({}, keyPair())).toBe("SIGNER_UNTRUSTED");
});

test.for([
  [{ dependencies: false }, "DEPENDENCY_DENIED"],
  [{ integrity: false }, "UNPINNED"],
])("a query does not take a release's file past a layer's %o", async ([entry, code]) => {
  const { lab, host } = releaseLab();
  await host.publish({ "m.js": 'import "./debug.js?v=1";', "debug.js": 'import "node:os";' });
  const layers = company({ resources: { [`${BASE}debug.js`]: entry } });
  expect([await lab.codeOf(MAIN), await lab.codeOf(MAIN, { layers })]).toEqual([undefined, code]);
});

test("a layer's rules for local files hold", async () => {
  const lab = labFor({}, {}, { "secret.mjs": "" });
  const { gate } = lab.start({ layers: company({ resources: { "../secret.mjs": { deny: true } } }) });
  expect((await gate.call("settings", null)).guardsLocal).toBe(true);
  expect((await gate.call("admitLocal", lab.urlOf("secret.mjs"))).denial.code).toBe("NOT_ALLOWED");
});

test("a decision lists every violation, each with the entry and the layer that decided", async () => {
  const lab = await pinnedLab();
  lab.editPolicy(({ policy }) => Object.assign(policy.resources[B], { deny: true }));
  const layers = company({
    scopes: { [O]: { dependencies: { "./": true } }, [`${O}/lib/`]: { deny: true } },
  });
  const baseline = lab.path("company/policy.json");
  expect(explain(lab.setup({ layers }), A, undefined).normal.violations).toMatchObject([
    { code: "NOT_ALLOWED", url: B, rule: B, baseline: undefined },
    { code: "NOT_ALLOWED", url: B, rule: `${O}/lib/`, baseline },
    { code: "DEPENDENCY_DENIED", url: "node:os", rule: O, baseline },
  ]);
});

test("a baseline with no policy key restricts no URL, and one with an empty one allows none", async () => {
  expect(await labFor(GRAPH).codeOf(A, { layers: { company: {} } })).toBe(undefined);
  const { denial } = await labFor(GRAPH).import(A, { layers: { company: { scopes: {} } } });
  expect(denial).toMatchObject({
    code: "NOT_ALLOWED",
    hint: expect.stringContaining("cannot override a baseline"),
  });
});

test("neither --allow-import nor a project's base widens a baseline", async () => {
  const routes = { "/lib/b.mjs": 'import "./a.mjs";', "/a.mjs": BODY };
  const lab = labFor(routes, { resources: { [B]: { base: `${O}/b.mjs` } } });
  const layers = company({ scopes: { [O]: { dependencies: { "./": true } } } });
  expect([await lab.codeOf(B), await lab.codeOf(B, { layers })]).toEqual([undefined, "DEPENDENCY_DENIED"]);
  const closed = { company: { scopes: {} } };
  expect(await lab.codeOf(A, { layers: closed, allowImport: [`${O}/`] })).toBe("NOT_ALLOWED");
});

test("a baseline's signer may have signed in the project's bundle or beside the module, and nobody else will do", async () => {
  const security = keyPair();
  const lab = labFor(
    { "/a.mjs": BODY },
    { signers: SIGNERS, scopes: { [O]: { signers: ["me"], bundle: "pins.json" } } },
  );
  await lab.ok("pin", [A]);
  await lab.signPins();
  const signers = { security: { publicKey: security.publicKey } };
  const layers = company({ signers, scopes: { [O]: { signers: ["security"] } } });
  expect(await lab.codeOf(A, { layers })).toBe("SIGNER_UNTRUSTED");

  Object.assign(lab.routes, signedAt("/a.mjs", BODY, security));
  lab.remove(".extmod/audit");
  expect(await lab.codeOf(A, { layers })).toBe(undefined);
  expect(lab.records[0].signatures.map(({ signer }) => signer)).toEqual(["me", "security"]);

  lab.write("security.key", security.privateKey);
  await lab.ok("sign", [], {
    pins: true,
    append: true,
    key: lab.path("security.key"),
    out: lab.path("pins.json"),
  });
  lab.remove(".extmod/store/urls");
  lab.isDown = true;
  expect(await lab.codeOf(A, { layers })).toBe(undefined);
});

test.for([
  ["child_process", "node:child_process"],
  ["node:fs", "fs/promises"],
  ["left-pad", "npm:left-pad@1/index.js"],
  ["left-pad", "LEFT-PAD"],
  ["pkg/admin", "pkg//admin/x.js"],
  ["node:vm", "mapped"],
  ["node:vm", "replaced"],
  ["node:vm", 'data:text/javascript,export * from "node:vm"'],
  ["left-pad", "by-path"],
  ["node:net", "net"],
])(
  "denyDependencies with %s holds against the import %s, whatever the project lists",
  async ([denied, specifier]) => {
    const dependencies = {
      [specifier]: true,
      replaced: "node:vm",
      "by-path": "./node_modules/left-pad/i.js",
      net: "./shim.mjs",
    };
    const policy = { imports: { mapped: "node:vm" }, scopes: { [O]: { dependencies } } };
    const routes = { "/a.mjs": `import ${JSON.stringify(specifier)};` };
    const { denial } = await labFor(routes, policy).import(A, {
      layers: { company: { denyDependencies: [denied] } },
    });
    expect(denial.reason).toMatch(/"denyDependencies" denies.*decided by the baseline/);
    const own = await labFor(routes, { ...policy, denyDependencies: [denied] }).import(A);
    expect([own.denial.code, own.denial.baseline]).toEqual(["DEPENDENCY_DENIED", undefined]);
  },
);

test("denyDependencies leaves other names and local files alone", async () => {
  const lab = labFor(
    { "/a.mjs": 'import "node:os"; import "fs";' },
    { denyDependencies: ["node:fs/promises", "o"] },
  );
  expect(await lab.codeOf(A)).toBe(undefined);
  const request = { specifier: "node:fs/promises", parent: lab.urlOf("app.mjs"), isRequire: false };
  expect(await lab.start().gate.call("judgeLocal", request)).toEqual({});
});
