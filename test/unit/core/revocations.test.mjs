import { createHash, createPublicKey, ECDH } from "node:crypto";
import { expect, test } from "vitest";
import { Revocations } from "../../../src/core/policy/revocations.ts";
import { OPEN } from "../../helpers/folder.mjs";
import { IDENTITY, ISSUER, mockSigstore } from "../../helpers/keyless.mjs";
import { BODY, createLab, KEYS, labFor, O, SIGNERS, signedAt } from "../../helpers/lab.mjs";
import { live, redirect, sri } from "../../helpers/origin.mjs";
import { BASE, MAIN, releaseLab, tree, versionOf } from "../../helpers/release-lab.mjs";
import { fingerprintOf, keyPair } from "../../helpers/signing.mjs";

const [A, B] = [`${O}/a.mjs`, `${O}/lib/b.mjs`];
const GRAPH = { "/a.mjs": 'import "./lib/b.mjs";', "/lib/b.mjs": BODY };
const revoke = (lab, ...revoked) => lab.editPolicy((policy) => Object.assign(policy, { revoked }));
function revokeIn(program, lab, ...revoked) {
  revoke(lab, ...revoked);
  program.gate.replacePolicy(lab.setup().policy);
}

/** Each gives a project from which `A` has loaded once, and the options to load it with again. */
const HELD = {
  "a live module in the store": async () => [labFor(GRAPH), { cachedOnly: true }],
  async "a pin"() {
    const lab = createLab({}, GRAPH);
    await lab.ok("pin", [A]);
    return [lab];
  },
  async "a vendored file"() {
    const [lab] = await HELD["a pin"]();
    await lab.ok("vendor");
    return [lab, { cacheDir: lab.path("empty"), cachedOnly: true }];
  },
  async "a prelinked graph"() {
    const [lab] = await HELD["a pin"]();
    await lab.ok("prelink", [A]);
    return [lab];
  },
  async "a prelinked graph whose modules the store lacks"() {
    const [lab] = await HELD["a prelinked graph"]();
    lab.remove(`.extmod/store/blobs/${createHash("sha384").update(BODY).digest("hex")}`);
    return [lab];
  },
};
const ITEMS = {
  sha256: { integrity: sri(BODY, "sha256") },
  sha384: { integrity: sri(BODY) },
  sha512: { integrity: `${sri("other")} ${sri(BODY, "sha512")}` },
  url: { url: `${O}/lib` },
};

test.for(Object.keys(HELD).flatMap((held) => Object.keys(ITEMS).map((item) => [item, held])))(
  "a revocation by %s beats %s",
  async ([item, held]) => {
    const [lab, options] = await HELD[held]();
    expect(await lab.codeOf(A)).toBe(undefined);
    revoke(lab, { ...ITEMS[item], reason: "INC-204" });
    const { denial } = await lab.import(A, options);
    expect(denial).toMatchObject({ code: "REVOKED", url: B, reason: expect.stringContaining("INC-204") });
  },
);

test("a prelinked graph is still used beside revocations of other content, and not when it is revoked itself", async () => {
  const [lab] = await HELD["a prelinked graph"]();
  const usesPrelinked = async (...revoked) => {
    revoke(lab, ...revoked);
    lab.remove(".extmod/audit");
    expect(await lab.codeOf(A)).toBe(undefined);
    return lab.records.some(({ prelinked }) => prelinked);
  };
  expect(await usesPrelinked({ integrity: sri("other", "sha256") })).toBe(true);
  expect(await usesPrelinked({ integrity: lab.policy.policy.resources[A].prelinked })).toBe(false);
});

test("the spare bits of base64 do not hide a hash", async () => {
  const alphabet = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
  const respelled = sri(BODY, "sha256").replace(/.(?==$)/, (last) => alphabet[alphabet.indexOf(last) + 1]);
  for (const integrity of [respelled, `${sri(BODY)}?option`])
    expect(await labFor(GRAPH, { revoked: [{ integrity }] }).codeOf(A)).toBe("REVOKED");
});

test.for([
  ["https://cdn.example.com/ui/a.mjs?v=2", true],
  ["https://cdn.example.com/ui", true],
  ["https://cdn.example.com//ui/a.mjs", true],
  ["https://cdn.example.com/%75i%2Fa.mjs", true],
  ["https://cdn.example.com/x/..%2Fui/a.mjs", true],
  ["https://cdn.example.com./ui/a.mjs", true],
  ["http://cdn.example.com/ui/a.mjs", true],
  ["https://cdn.example.com/ui-2/a.mjs", false],
  ["https://cdn.example.com:444/ui/a.mjs", false],
  ["https://other.example.com/ui/a.mjs", false],
])("a revoked URL covers %s: %s", ([url, isRevoked]) => {
  const revocations = new Revocations([
    { document: { revoked: [{ url: "https://CDN.example.com/ui/?v=1" }] } },
  ]);
  const check = expect(() => revocations.checkUrl(url));
  if (isRevoked) check.toThrow(expect.objectContaining({ code: "REVOKED" }));
  else check.not.toThrow();
});

test("a revoked URL is never requested, not through a redirect either", async () => {
  const lab = labFor({ ...GRAPH, "/moved.mjs": redirect("/lib/b.mjs") }, { revoked: [{ url: B }] });
  expect([await lab.codeOf(A), await lab.codeOf(`${O}/moved.mjs`)]).toEqual(["REVOKED", "REVOKED"]);
  expect(lab.requests).not.toContain("/lib/b.mjs");
});

test("a stored version that is revoked gives way to the origin's next one", async () => {
  const lab = labFor({ "/a.mjs": live(BODY, "max-age=999") });
  await lab.import(A);
  revoke(lab, { integrity: sri(BODY) });
  lab.routes["/a.mjs"] = "export const fixed = true;";
  expect((await lab.import(A)).code).toContain("fixed");
});

const WORKFLOW = "https://github.com/acme/ui/.github/workflows/release.yml";
test.for([
  [WORKFLOW, `${WORKFLOW}@refs/tags/v1`, true],
  [`${WORKFLOW}@refs/tags/v1`, `${WORKFLOW}@refs/tags/v2`, false],
  ["https://github.com/ACME/*", `${WORKFLOW}@refs/tags/v1`, true],
  ["ci@example.com", "CI@example.com", true],
  ["ci@example.com", "ci@example.com.evil", false],
])("the revoked identity %s covers %s: %s", ([pattern, identity, isRevoked]) => {
  const revocations = new Revocations([{ document: { revoked: [{ identity: pattern }] } }]);
  expect(revocations.refusalOfSignature(A, { signer: "ci", identity })?.code).toBe(
    isRevoked ? "REVOKED" : undefined,
  );
});

test("a revoked identity vouches for nothing, in a running process too", async () => {
  const { trustedRoot, signKeyless } = await mockSigstore();
  const lab = labFor(
    { "/a.mjs": live(BODY), "/a.mjs.sigstore.json": JSON.stringify(await signKeyless(BODY)) },
    {
      signers: { ci: { issuer: ISSUER, identity: IDENTITY, trustedRoot: "root.json" } },
      resources: { [A]: { signers: ["ci"] } },
    },
    { "root.json": trustedRoot },
  );
  const program = lab.start();
  expect(await program.codeOf(A)).toBe(undefined);
  revokeIn(program, lab, { identity: WORKFLOW });
  expect(lab.denials).toMatchObject([{ code: "REVOKED", loaded: true }]);
  expect([await program.codeOf(A), await lab.codeOf(A)]).toEqual(["REVOKED", "REVOKED"]);
});

test("a revoked key vouches for nothing, however its fingerprint or its file is spelled", async () => {
  const lab = labFor(signedAt("/a.mjs", BODY), { signers: SIGNERS, resources: { [A]: { signers: ["me"] } } });
  const hex = fingerprintOf(KEYS).slice("sha256:".length);
  const base64 = Buffer.from(hex, "hex").toString("base64");
  expect(await lab.codeOf(A)).toBe(undefined);
  for (const key of [fingerprintOf(KEYS), hex.toUpperCase(), base64, `SHA256:${base64.slice(0, -1)}`]) {
    revoke(lab, { key });
    expect(await lab.codeOf(A)).toBe("REVOKED");
  }
  const der = createPublicKey(KEYS.publicKey).export({ type: "spki", format: "der" });
  const point = ECDH.convertKey(der.subarray(-65), "prime256v1", undefined, "hex", "compressed");
  const compressed = Buffer.from(`3039301306072a8648ce3d020106082a8648ce3d030107032200${point}`, "hex");
  lab.write(
    "me.pub",
    `-----BEGIN PUBLIC KEY-----\n${compressed.toString("base64")}\n-----END PUBLIC KEY-----\n`,
  );
  expect(await lab.codeOf(A)).toBe("REVOKED");
});

test("a revoked key does not count towards a threshold, and leaves another signer's signature good", async () => {
  const second = keyPair();
  const signers = { ...SIGNERS, second: { publicKey: second.publicKey } };
  for (const [threshold, outcome] of [
    [1, 1],
    [2, "REVOKED"],
  ]) {
    const { lab, host, load } = releaseLab({ signers, scope: { signers: ["me", "second"], threshold } });
    await host.publish(tree(1), { cosigners: [second] });
    revoke(lab, { key: fingerprintOf(KEYS) });
    expect(await load()).toBe(outcome);
  }
});

test("a running process takes no release from a revoked key, and that key's huge sequence stops counting", async () => {
  const second = keyPair();
  const signers = { ...SIGNERS, second: { publicKey: second.publicKey } };
  const { lab, host } = releaseLab({ signers, scope: { signers: ["me", "second"] } });
  await host.publish(tree(1), { sequence: 1e9 });
  const program = lab.start();
  expect(versionOf(await program.import(MAIN))).toBe(1);
  revokeIn(program, lab, { key: fingerprintOf(KEYS) });
  await host.publish(tree(2));
  expect(versionOf(await program.import(MAIN))).toBe("REVOKED");
  host.reset();
  await host.publish(tree(3), { keys: second });
  expect(versionOf(await program.import(MAIN))).toBe(3);
});

test.for(["a pin", "a prelinked graph", "an isolated module"])(
  "a process that has loaded %s logs once that it holds revoked code",
  async (held) => {
    const isolated = () => [labFor(GRAPH, { scopes: { [O]: { ...OPEN, isolate: true } } })];
    const [lab] = await (HELD[held] ?? isolated)();
    const program = lab.start();
    const parent = program.entry;
    await program.gate.call("link", { specifier: A, parent, mode: "static" });
    revokeIn(program, lab, { integrity: sri("other", "sha256") });
    expect(lab.denials).toEqual([]);
    if (!HELD[held]) lab.remove(".extmod/store");
    for (const reason of ["first", "again"]) revokeIn(program, lab, { ...ITEMS.sha256, reason });
    expect(lab.denials).toMatchObject([
      { code: "REVOKED", url: B, parent, loaded: true, integrity: sri(BODY) },
    ]);
    expect(lab.messages.filter((message) => message.includes("holds revoked code"))).toHaveLength(1);
  },
);

test("a process that has run a prelinked graph holds revoked code when the graph's own hash is revoked", async () => {
  const [lab] = await HELD["a prelinked graph"]();
  const program = lab.start();
  await program.gate.call("link", { specifier: A, mode: "static" });
  revokeIn(program, lab, { integrity: lab.policy.policy.resources[A].prelinked });
  expect(lab.denials.map(({ url, loaded }) => loaded && url)).toEqual([A, B]);
});

test("revoked code that is loaded can import and fetch nothing more", async () => {
  const isolate = { fetch: [O] };
  const lab = labFor(
    { "/a.mjs": "export const a = 1;", "/lib/b.mjs": BODY },
    { scopes: { [O]: { ...OPEN, isolate } } },
  );
  const program = lab.start();
  const { destination: parent } = await program.gate.call("link", { specifier: A, mode: "static" });
  const tries = async () => [
    (await program.gate.call("link", { specifier: B, parent, mode: "dynamic" })).denial?.code,
    (await program.gate.call("judgeFetch", { url: `${O}/api`, parent })).denial?.code,
  ];
  expect(await tries()).toEqual([undefined, undefined]);
  revokeIn(program, lab, { integrity: sri("export const a = 1;") });
  expect(await tries()).toEqual(["REVOKED", "REVOKED"]);
});

test("code that was signed again with a new key is not revoked with the old one", async () => {
  const second = keyPair();
  const signers = { ...SIGNERS, second: { publicKey: second.publicKey } };
  for (const isSignedAgain of [true, false]) {
    const { lab, host } = releaseLab({ signers, scope: { signers: ["me", "second"] } });
    await host.publish(tree(1));
    const program = lab.start();
    const { url } = await program.import(MAIN);
    if (isSignedAgain) await host.publish(tree(1), { keys: second });
    await program.import(MAIN);
    revokeIn(program, lab, { key: fingerprintOf(KEYS) });
    expect((await program.gate.call("revocationOf", url))?.code).toBe(isSignedAgain ? undefined : "REVOKED");
  }
});

test("code that two keys have signed is not revoked with one of them", async () => {
  const second = keyPair();
  const signers = { ...SIGNERS, second: { publicKey: second.publicKey } };
  const { lab, host } = releaseLab({ signers, scope: { signers: ["me", "second"] } });
  await host.publish(tree(1), { cosigners: [second] });
  const program = lab.start();
  const { url } = await program.import(MAIN);
  lab.takeRequests();
  const [first, other] = [KEYS, second].map((keys) => ({ key: fingerprintOf(keys) }));
  revokeIn(program, lab, first);
  expect([lab.denials, lab.requests]).toEqual([[], []]);
  revokeIn(program, lab, first, other);
  expect((await program.gate.call("revocationOf", url)).code).toBe("REVOKED");
});

test("another key's signature on a later version does not clear the earlier one", async () => {
  const second = keyPair();
  const signers = { ...SIGNERS, second: { publicKey: second.publicKey } };
  const lab = labFor(signedAt("/a.mjs", BODY), {
    signers,
    resources: { [A]: { signers: ["me", "second"] } },
  });
  const program = lab.start();
  await program.import(A);
  Object.assign(lab.routes, signedAt("/a.mjs", "export const fixed = true;", second));
  await program.import(A, { mode: "poll" });
  revokeIn(program, lab, { key: fingerprintOf(KEYS) });
  expect(lab.denials).toMatchObject([{ loaded: true, integrity: sri(BODY) }]);
});

test("a browser bundle that holds revoked code is deleted, and is neither served nor built again", async () => {
  const component = (imported) => `"use client"; import "${imported}"; export default () => null;`;
  const lab = labFor({
    ...GRAPH,
    "/a.mjs": component("./lib/b.mjs"),
    "/c.mjs": component("./d.mjs"),
    "/d.mjs": "",
  });
  const program = lab.start();
  const proxies = [];
  for (const specifier of [A, `${O}/c.mjs`])
    proxies.push((await program.gate.call("link", { specifier, mode: "static" })).destination);
  const bundles = await Promise.all(proxies.map((url) => program.gate.call("bundle", url)));
  const served = (gate) =>
    Promise.all(bundles.map(async ({ entry }) => !!(await gate.call("bundleFile", entry.src))));
  expect(await served(lab.start().gate)).toEqual([true, true]);
  revokeIn(program, lab, ITEMS.sha384);
  for (const { gate } of [program, lab.start()]) expect(await served(gate)).toEqual([false, true]);
  await expect(program.gate.call("bundle", proxies[0])).rejects.toThrow("REVOKED");
});

test("a revocation beats the last good version, and an earlier one passes every check again", async () => {
  const { lab, host } = releaseLab();
  const program = lab.start();
  const followed = { specifier: MAIN };
  const versions = [];
  for (const number of [1, 2]) {
    await host.publish(tree(number));
    const { url: version } = await program.import(MAIN, { mode: "poll" });
    await program.gate.call("keepGood", { ...followed, version });
    versions.push(version);
  }
  const lastGood = async (version) => {
    const { denial, destination } = await program.gate.call("link", {
      ...followed,
      mode: "last-good",
      version,
    });
    return denial?.code ?? destination;
  };
  const revoked = { integrity: sri(tree(2)["dep.js"]) };
  revokeIn(program, lab, revoked);
  expect([await lastGood(), await lastGood(versions[1]), await lastGood(versions[0])]).toEqual([
    "REVOKED",
    "REVOKED",
    versions[0],
  ]);
  lab.editPolicy(({ policy }) => Object.assign(policy.scopes[BASE], { minSequence: 2 }));
  revokeIn(program, lab, revoked);
  expect(await lastGood(versions[0])).toBe("RELEASE_ROLLBACK");
});
