// The current policy owns every cached verdict, so a process whose policy is replaced forgets them all.
import { expect, test } from "vitest";
import { ChainChecker } from "../../../src/audit/chains.ts";
import { runAsync } from "../../../src/common/async/steps.ts";
import { Admissions } from "../../../src/hooks/admissions.ts";
import { OPEN } from "../../helpers/folder.mjs";
import { BODY, createLab, labFor, O, SIGNERS, signedAt } from "../../helpers/lab.mjs";
import { live, redirect, sri } from "../../helpers/origin.mjs";
import { BASE, MAIN, releaseLab, tree, versionOf } from "../../helpers/release-lab.mjs";
import { keyPair } from "../../helpers/signing.mjs";

const [A, B] = [`${O}/a.mjs`, `${O}/b.mjs`];
const GRAPH = { "/a.mjs": 'import "./b.mjs";', "/b.mjs": BODY };

function replace(lab, program, change = () => {}) {
  lab.editPolicy(change);
  program.gate.replacePolicy(lab.setup().policy);
}
const setFields = (url, fields) => (document) => {
  document.policy.resources[url] = { ...document.policy.resources[url], ...fields };
};

/** Each gives a project, a URL to import, and a module below that. */
const PROJECTS = {
  live: () => [labFor(GRAPH), A, B],
  async pinned() {
    const lab = createLab({}, GRAPH);
    await lab.ok("pin", [A]);
    return [lab, A, B];
  },
  async prelinked() {
    const [lab] = await PROJECTS.pinned();
    await lab.ok("prelink", [A]);
    return [lab, A, B];
  },
  async released() {
    const { lab, host } = releaseLab();
    await host.publish(tree(1));
    return [lab, MAIN, `${BASE}dep.js`];
  },
};

test.for(Object.keys(PROJECTS))(
  "a %s graph is judged again, and is the same instance if it passes",
  async (kind) => {
    const [lab, root, below] = await PROJECTS[kind]();
    const program = lab.start();
    const first = await program.import(root, { mode: "static" });
    replace(lab, program, setFields(below, { deny: true }));
    expect(await program.codeOf(root, { mode: "static" })).toBe("NOT_ALLOWED");
    replace(lab, program, setFields(below, { deny: undefined, signers: undefined, integrity: sri("other") }));
    expect(await program.codeOf(root, { mode: "static" })).toBe("INTEGRITY_MISMATCH");
    replace(
      lab,
      program,
      setFields(below, { integrity: sri(kind === "released" ? tree(1)["dep.js"] : BODY) }),
    );
    expect(await program.import(root, { mode: "static" })).toBe(first);
  },
);

test("a key that is replaced vouches for nothing that it has signed before", async () => {
  const signed = labFor(signedAt("/a.mjs", BODY), {
    signers: SIGNERS,
    resources: { [A]: { signers: ["me"] } },
  });
  for (const [lab, url] of [[signed, A], await PROJECTS.released()]) {
    const program = lab.start();
    expect(await program.codeOf(url, { mode: "static" })).toBe(undefined);
    lab.write("me.pub", keyPair().publicKey);
    replace(lab, program);
    expect(await program.codeOf(url, { mode: "static" })).toBe("SIGNER_UNTRUSTED");
  }
});

test("the hooks reuse no answer of the old policy, and none that they have prepared", async () => {
  const [lab] = await PROJECTS.pinned();
  const program = lab.start();
  const admissions = new Admissions(program.gate);
  const [imported, prepared] = [{ specifier: A }, { specifier: B }];
  await runAsync(admissions.decide({ ...imported, mode: "dynamic" }, false));
  await admissions.prepare({ ...prepared, mode: "static" });
  expect(admissions.recall(imported)).toMatchObject({ destination: A });
  replace(lab, program, setFields(B, { deny: true }));
  expect(admissions.recall(imported)).toBe(undefined);
  expect((await runAsync(admissions.decideStatic(prepared, false))).denial.code).toBe("NOT_ALLOWED");
});

test("running code imports with the rights that the new policy gives it", async () => {
  const lab = labFor(GRAPH);
  const program = lab.start();
  await program.import(B);
  const codeOf = () => program.codeOf("node:os", { parent: B });
  expect(await codeOf()).toBe(undefined);
  replace(lab, program, setFields(B, { dependencies: false }));
  expect(await codeOf()).toBe("DEPENDENCY_DENIED");
  replace(lab, program, setFields(B, { dependencies: true, deny: true }));
  expect(await codeOf()).toBe("NOT_ALLOWED");
});

test("isolated code loses a grant that the new policy takes away, and gains none", async () => {
  const granting = (...fetch) => ({ ...OPEN, isolate: { fetch } });
  const [old, added] = [`${O}/old/`, `${O}/added/`];
  const lab = labFor(GRAPH, { resources: { [A]: granting(old) } });
  const program = lab.start();
  const link = () => program.gate.call("link", { specifier: A, mode: "static" });
  const { isolatedModules } = await link();
  const mayFetch = async (url, { url: parent }) =>
    !(await program.gate.call("judgeFetch", { url, parent })).denial;
  const rightsOf = async (module) => [await mayFetch(old, module), await mayFetch(added, module)];
  expect(await rightsOf(isolatedModules[1])).toEqual([true, false]);
  replace(lab, program, setFields(A, granting(added)));
  expect([await rightsOf(isolatedModules[0]), await rightsOf(isolatedModules[1])]).toEqual(
    Array(2).fill([false, false]),
  );
  expect(await rightsOf((await link()).isolatedModules[0])).toEqual([false, true]);
});

test("running code keeps to its own release, unless the new policy refuses that", async () => {
  const { lab, host } = releaseLab();
  await host.publish(tree(1));
  const program = lab.start();
  const { url: parent } = await program.import(MAIN);
  await host.publish(tree(2));
  replace(lab, program);
  expect(versionOf(await program.import(MAIN))).toBe(2);
  expect(versionOf(await program.import("./lazy.js", { parent }))).toBe(1);
  replace(lab, program, ({ policy }) => Object.assign(policy.scopes[BASE], { minSequence: 2 }));
  expect(versionOf(await program.import("./lazy.js", { parent }))).toBe("RELEASE_ROLLBACK");
});

test("a lowered limit on a release's files holds for the release that the app is on", async () => {
  const { lab, host } = releaseLab();
  await host.publish({ "m.js": BODY, "unused.js": BODY });
  const program = lab.start();
  expect(await program.codeOf(MAIN, { mode: "static" })).toBe(undefined);
  replace(lab, program, (policy) => Object.assign(policy, { limits: { graphModules: 1 } }));
  expect(await program.codeOf(MAIN, { mode: "static" })).toBe("LIMIT_EXCEEDED");
});

test("an import that is under way is decided by the new policy, and later requests obey it", async () => {
  const lab = labFor({ "/moved.mjs": redirect("/b.mjs"), "/b.mjs": BODY });
  const program = lab.start();
  lab.routes["/a.mjs"] = () => {
    replace(lab, program, setFields(A, { deny: true }));
    return live(BODY);
  };
  expect(await program.codeOf(A)).toBe("NOT_ALLOWED");
  await program.codeOf(`${O}/absent.mjs`);
  replace(lab, program, setFields(B, { deny: true }));
  expect([await program.codeOf(`${O}/moved.mjs`), lab.requests.includes("/b.mjs")]).toEqual([
    "NOT_ALLOWED",
    false,
  ]);
});

test("the audit log goes on in one chain, and each record has the hash of the policy that decided", async () => {
  const lab = labFor(GRAPH);
  const program = lab.start();
  const hashes = [];
  for (const strict of [false, true]) {
    replace(lab, program, (document) => Object.assign(document, { strict }));
    hashes.push(sri(lab.read(".extmod.json")));
    await program.import(B);
  }
  expect(lab.records.map(({ policy, strict }) => [policy, strict])).toEqual([
    [hashes[0], false],
    [hashes[1], true],
  ]);
  const checker = new ChainChecker([]);
  for (const line of lab.read(lab.files(".extmod/audit")[0]).trim().split("\n"))
    checker.add(JSON.parse(line), line, {});
  expect(checker.result().chains).toMatchObject([{ records: 2, broken: undefined }]);
});

test("a module is linked again when the new policy puts local code in the place of its import", async () => {
  const lab = labFor(GRAPH);
  const program = lab.start();
  const stub = "data:text/javascript,export {}";
  const destinationOfA = async () =>
    (await program.gate.call("link", { specifier: A, mode: "static" })).destination;
  const first = await destinationOfA();
  replace(lab, program, setFields(A, { dependencies: { "./b.mjs": stub } }));
  expect(await destinationOfA()).not.toEqual(first);
  replace(lab, program, setFields(A, { dependencies: true }));
  expect(await destinationOfA()).toEqual(first);
});
