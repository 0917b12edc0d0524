// Inputs that try to get around a rule, or on which two paths could disagree.
import { describe, expect, onTestFinished, test, vi } from "vitest";
import * as files from "../../../src/common/files/write.ts";
import { OPEN } from "../../helpers/folder.mjs";
import { BODY, createLab, KEYS, labFor, O, SIGNERS, signedAt } from "../../helpers/lab.mjs";
import { redirect, sri } from "../../helpers/origin.mjs";
import { BASE, MAIN, passTime, releaseLab, tree, versionOf } from "../../helpers/release-lab.mjs";
import { keyPair } from "../../helpers/signing.mjs";

const [A, B] = [`${O}/a.mjs`, `${O}/b.mjs`];
const explained = async (lab, url) => (await lab.ok("explain", [url], { json: true }))[0];

describe("a query", () => {
  const DEBUG = `${BASE}debug.js`;

  test.for([
    [{ deny: true }, "NOT_ALLOWED"],
    [{ integrity: sri("other") }, "INTEGRITY_MISMATCH"],
    [{ integrity: false }, "UNPINNED"],
    [{ signers: ["other"] }, "SIGNER_UNTRUSTED"],
    [{ dependencies: false }, "DEPENDENCY_DENIED"],
    [{ format: "data" }, "UNSUPPORTED_TYPE"],
    [{}, undefined],
  ])("does not take a release's file past its own entry %o", async ([entry, code]) => {
    const signers = { ...SIGNERS, other: { publicKey: "other.pub" } };
    const { lab, host } = releaseLab(
      { signers, resources: { [DEBUG]: entry } },
      { "other.pub": keyPair().publicKey },
    );
    await host.publish({ "m.js": 'import "./debug.js?v=1";', "debug.js": 'import "node:os";' });
    expect(await lab.codeOf(MAIN)).toBe(code);
    if (!(entry.deny || entry.signers || entry.integrity)) return;
    const own = { integrity: true, signers: ["me"], deny: false };
    lab.editPolicy(({ policy }) => Object.assign(policy.resources, { [`${DEBUG}?v=1`]: own }));
    expect(await lab.codeOf(MAIN)).toBe(code);
  });

  test("does not get past a resource's deny, unless that exact URL has a resource", async () => {
    const lab = labFor(
      { "/a.mjs": BODY, "/b.mjs": redirect("/a.mjs?moved") },
      { resources: { [A]: { deny: true }, [`${A}?v=2`]: {}, [`${O}/x//y.mjs`]: { deny: true } } },
    );
    for (const url of [`${A}?v=1`, `${A}?`, `${O}/%61.mjs?v=1`, `${O}//a.mjs?v=1`, `${O}/x/y.mjs?v=1`, B])
      expect(await lab.codeOf(url), url).toBe("NOT_ALLOWED");
    expect(lab.requests).toEqual(["/b.mjs"]);
    expect(await lab.codeOf(`${A}?v=2`)).toBe(undefined);
  });
});

test.for([
  [MAIN, `${BASE}dep.js`],
  [A, `${BASE}dep.js`],
  [MAIN, A],
])("a lock file cannot redirect %s to %s, in, into or out of a release", async ([from, to]) => {
  const { lab, host } = releaseLab({ scopes: { [O]: OPEN } });
  lab.routes["/a.mjs"] = BODY;
  await host.publish(tree(1));
  for (const url of [MAIN, A]) await lab.import(url, { lock: true });
  lab.write("deno.lock", { ...JSON.parse(lab.read("deno.lock")), redirects: { [from]: to } });
  for (const options of [{ frozen: true }, { lock: true }])
    expect(await lab.codeOf(from, options)).toBe("NOT_ALLOWED");
});

describe("a replay of an older release is refused", () => {
  async function afterTwoReleases(signer) {
    const { lab, host, load } = releaseLab({ signers: { me: { ...SIGNERS.me, ...signer } } });
    for (const version of [1, 2]) await host.publish(tree(version));
    expect(await load()).toBe(2);
    lab.remove(".extmod/store");
    return { lab, host };
  }

  test("when the key file was missing as the app started", async () => {
    const { lab, host } = await afterTwoReleases();
    lab.remove("me.pub");
    const program = lab.start();
    lab.isDown = true;
    await program.import(MAIN);
    lab.isDown = false;
    expect(await program.codeOf(MAIN)).toBe("SIGNER_UNTRUSTED");
    lab.write("me.pub", KEYS.publicKey);
    host.replay(1);
    expect(await program.codeOf(MAIN)).toBe("RELEASE_ROLLBACK");
  });

  test("when the key was not valid yet as the app started", async () => {
    const { lab, host } = await afterTwoReleases();
    const start = new Date(Date.now() + 60_000).toISOString();
    lab.editPolicy(({ signers }) => Object.assign(signers.me, { validFor: { start } }));
    const program = lab.start();
    lab.isDown = true;
    await program.import(MAIN);
    lab.isDown = false;
    passTime(120_000);
    host.replay(1);
    expect(await program.codeOf(MAIN)).toBe("RELEASE_ROLLBACK");
  });

  test("after a restart, when the disk was full for a moment as the newer one arrived", async () => {
    const { lab, host, load } = releaseLab();
    const program = lab.start();
    const poll = async () => versionOf(await program.import(MAIN, { mode: "poll" }));
    await host.publish(tree(1));
    await poll();
    await host.publish(tree(2));
    const write = vi.spyOn(files, "writeAtomically").mockImplementation(() => {
      throw Object.assign(new Error("no space left on device"), { code: "ENOSPC" });
    });
    onTestFinished(() => write.mockRestore());
    expect(await poll()).toBe(2);
    await program.gate.call("keepGood", { specifier: MAIN, version: program.last.destination });
    write.mockRestore();
    expect(await poll()).toBe(2);
    host.replay(1);
    expect(await load()).toBe("RELEASE_ROLLBACK");
    expect(await lab.start().gate.call("hasGood", { specifier: MAIN })).toBe(true);
    expect(lab.files(".extmod/state/releases").filter((file) => file.includes("/1-"))).toEqual([]);
  });
});

describe("wouldDeny is what a strict run gives", () => {
  const SIGNED = `${O}/signed/b.mjs`;
  const policy = { signers: SIGNERS, scopes: { [`${O}/signed/`]: { signers: ["me"] } } };
  const routes = { "/a.mjs": redirect("/signed/b.mjs"), ...signedAt("/signed/b.mjs", BODY) };

  async function expectBoth(lab, url, code, options) {
    expect(await lab.codeOf(url, options)).toBe(undefined);
    expect(lab.records.flatMap(({ wouldDeny }) => wouldDeny ?? [])).toEqual([code]);
    expect(await lab.codeOf(url, { ...options, strict: true })).toBe(code);
  }

  test("for a pin with no signer that redirects into a signed scope", () =>
    expectBoth(labFor(routes, { ...policy, resources: { [A]: { integrity: sri(BODY) } } }), A, "UNSIGNED"));

  test("for a URL with no pin that a lock file redirects to a signed pin", () => {
    const lock = { version: "5", redirects: { [A]: SIGNED }, remote: {} };
    const resources = { [SIGNED]: { integrity: sri(BODY) } };
    return expectBoth(labFor(routes, { ...policy, resources }, { "deno.lock": lock }), A, "UNPINNED", {
      lock: true,
    });
  });

  test("for a URL with no pin that leads to a module which the graph has already", () => {
    const root = 'import "./b.mjs"; import "/a.mjs";';
    const resources = {
      [SIGNED]: { integrity: sri(BODY) },
      [`${O}/signed/root.mjs`]: { integrity: sri(root) },
    };
    const lab = labFor({ ...routes, ...signedAt("/signed/root.mjs", root) }, { ...policy, resources });
    return expectBoth(lab, `${O}/signed/root.mjs`, "UNPINNED");
  });

  test("for a pin with no signer that the graph has already, through a signed redirect", async () => {
    const root = 'import "./latest"; import "./b.mjs";';
    const signed = { signers: ["me"], bundle: "pins.json" };
    const resources = {
      [A]: { integrity: sri(root), ...signed },
      [`${O}/latest`]: { redirect: B, ...signed },
      [B]: { integrity: sri(BODY) },
    };
    const lab = labFor({ "/a.mjs": root, "/b.mjs": BODY }, { signers: SIGNERS, resources });
    await lab.signPins();
    await expectBoth(lab, A, "UNSIGNED");
  });
});

describe("explain", () => {
  test.for([
    ["a live module", {}],
    ["a pinned module", { integrity: sri(BODY) }],
  ])("denies %s whose bundle is denied, as a run does", async ([, entry]) => {
    const resources = { [A]: { ...entry, signers: ["me"] }, [`${A}.sigstore.json`]: { deny: true } };
    const lab = createLab({ signers: SIGNERS, resources }, signedAt("/a.mjs", BODY));
    expect([(await explained(lab, A)).normal.code, await lab.codeOf(A)]).toEqual([
      "NOT_ALLOWED",
      "NOT_ALLOWED",
    ]);
  });

  test("denies a release whose manifest is denied or whose key is missing, as a run does", async () => {
    const { lab, host } = releaseLab();
    await host.publish(tree(1));
    const both = async () => [(await explained(lab, MAIN)).normal.code, await lab.codeOf(MAIN)];
    lab.remove("me.pub");
    expect(await both()).toEqual(["SIGNER_UNTRUSTED", "SIGNER_UNTRUSTED"]);
    lab.editPolicy(({ policy }) =>
      Object.assign(policy.resources, { [`${BASE}release.sigstore.json`]: { deny: true } }),
    );
    expect(await both()).toEqual(["NOT_ALLOWED", "NOT_ALLOWED"]);
  });

  test.for(["b.json", "b.css"])(
    "denies code that imports %s as a program cannot, and allows that file",
    async (file) => {
      const root = `import "./${file}";`;
      const resources = { [A]: { integrity: sri(root) }, [`${O}/${file}`]: { integrity: sri("{}") } };
      const lab = labFor({ "/a.mjs": root, [`/${file}`]: "{}" }, { resources });
      expect(await lab.codeOf(A)).toBe("UNSUPPORTED_TYPE");
      expect((await explained(lab, A)).normal.code).toBe("UNSUPPORTED_TYPE");
      expect((await explained(lab, `${O}/${file}`)).normal.code).toBeFalsy();
    },
  );

  test("judges what a pinned module imports, and says what it could not check", async () => {
    const lab = createLab({}, { "/a.mjs": 'import "./b.mjs";', "/b.mjs": BODY });
    await lab.ok("pin", [A]);
    lab.takeRequests();
    expect((await explained(lab, A)).normal).toMatchObject({ decision: "allow", unchecked: [] });
    lab.editPolicy(({ policy }) => Object.assign(policy.resources[B], { deny: true }));
    expect((await explained(lab, A)).normal).toMatchObject({
      code: "NOT_ALLOWED",
      violations: [{ rule: B }],
    });
    lab.remove(".extmod");
    expect((await lab.ok("explain", [A])).join("\n")).toMatch(/Not checked: .*a\.mjs is not in the store/);
    expect(lab.requests).toEqual([]);
  });
});

test("validate denies a release with more files than a graph may have, as a run does", async () => {
  const { lab, host } = releaseLab(
    { limits: { graphModules: 2 } },
    { "app.mjs": `import "${BASE}same.js";` },
  );
  await host.publish(tree(1));
  const findings = await lab.validate({ online: true, entries: ["app.mjs"] });
  expect([findings.map(({ id }) => id), await lab.codeOf(`${BASE}same.js`)]).toEqual([
    ["LIMIT_EXCEEDED"],
    "LIMIT_EXCEEDED",
  ]);
});

test("a URL over the limit is refused before any request, with a record of bounded size", async () => {
  const lab = labFor({ "/a.mjs": BODY }, { resources: { [A]: { isolate: { fetch: [`${O}/`] } } } });
  const program = lab.start();
  const { destination: parent } = await program.gate.call("link", { specifier: A, mode: "static" });
  const [url, name] = [`${B}?${"a".repeat(3e6)}`, "é".repeat(3e6)];
  const codes = [
    await program.codeOf(url, { parent }),
    (await program.gate.call("judgeFetch", { url, parent })).denial.code,
    await program.codeOf(name, { parent }),
  ];
  expect([codes, lab.requests]).toEqual([
    ["LIMIT_EXCEEDED", "LIMIT_EXCEEDED", "DEPENDENCY_DENIED"],
    ["/a.mjs"],
  ]);
  expect(lab.denials.map((record) => JSON.stringify(record).length < 100_000)).toEqual([true, true, true]);
  expect(await program.codeOf(`${B}?`.padEnd(65_536, "a"))).toBe("HTTP_STATUS");
});

test.for([
  'left-pad": true, "node:child_process',
  'x/\\": true, "node:child_process',
  'x/ https://a.example.com/?code=12345\\": true, "node:child_process',
])("the suggested edit keeps the specifier %s as one string", async (specifier) => {
  for (const entry of [{ dependencies: {} }, { dependencies: true, isolate: true }]) {
    const lab = labFor({ "/a.mjs": `import ${JSON.stringify(specifier)};` }, { resources: { [A]: entry } });
    const { hint } = (await lab.start().gate.call("link", { specifier: A, mode: "static" })).denial;
    const [, edit] = /add (".*: true) to (?:the|a) "dependencies"/.exec(hint) ?? [];
    if (entry.isolate && edit === undefined) expect(hint).not.toContain("child_process");
    else
      expect(Object.keys(JSON.parse(`{${edit}}`))).toEqual([expect.stringContaining(specifier.slice(0, 8))]);
  }
});
