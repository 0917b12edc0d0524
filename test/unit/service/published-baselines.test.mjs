import { setTimeout } from "node:timers/promises";
import { expect, test, vi } from "vitest";
import { runAsync } from "../../../src/common/async/steps.ts";
import { Fetchers } from "../../../src/service/fetchers.ts";
import { PublishedBaselines } from "../../../src/service/published-baselines.ts";
import { baselineWith, OPEN } from "../../helpers/folder.mjs";
import { BODY, KEYS, labFor, O, SIGNERS, signedAt } from "../../helpers/lab.mjs";
import { sri } from "../../helpers/origin.mjs";
import { DAY, passTime } from "../../helpers/release-lab.mjs";
import { fingerprintOf, keyPair } from "../../helpers/signing.mjs";
import { HEAD, Host } from "../../helpers/site.mjs";

const A = `${O}/a.mjs`;
const BASELINE = `${O}/company/baseline.json`;
const REVOKES_A = { revoked: [{ url: A }] };
const SECOND = keyPair();

/** A project that follows a baseline, which "me" or "second" may sign. */
function followingLab({ location, ...policy } = {}) {
  const host = new Host(`${O}/company/`, KEYS);
  const signers = { ...SIGNERS, second: { publicKey: SECOND.publicKey } };
  const baseline = { url: BASELINE, signers: ["me", "second"], ...location };
  const lab = labFor(
    { ...signedAt("/a.mjs", BODY), "*": host.route },
    { signers, baseline, ...policy },
    { "app.mjs": `import "${A}";` },
  );
  const publish = (rules, options, more) =>
    host.publish({ "baseline.json": JSON.stringify(baselineWith(rules)), ...more }, options);
  return { lab, host, publish };
}

test("each start takes the newest release, and the records name it", async () => {
  const { lab, publish } = followingLab();
  await publish({});
  expect(await lab.codeOf(A)).toBe(undefined);
  const baselines = [{ name: BASELINE, integrity: sri('{"version":"1.0"}'), sequence: 1 }];
  expect(lab.records).toMatchObject([
    { kind: "baseline", url: BASELINE, signer: "me", source: "network" },
    { url: A, baselines },
  ]);
  await publish(REVOKES_A);
  expect((await lab.import(A)).denial).toMatchObject({ code: "REVOKED", baseline: BASELINE });
});

test("with no baseline, remote imports are denied before any request for them", async () => {
  const { lab, publish } = followingLab();
  expect((await lab.import(A)).denial).toMatchObject({
    code: "BASELINE_UNAVAILABLE",
    baseline: BASELINE,
    reason: expect.stringContaining("404"),
  });
  await publish({}, { keys: keyPair() });
  expect((await lab.import(A)).denial.reason).toContain("a key other than");
  await publish({ imports: {} });
  expect((await lab.import(A)).denial.reason).toContain('A baseline cannot hold "imports"');
  expect((await lab.start().gate.call("source", A)).denial.code).toBe("BASELINE_UNAVAILABLE");
  expect(lab.requests).not.toContain("/a.mjs");
});

test("in an outage the stored one holds until it expires, in a running process too", async () => {
  const { lab, publish } = followingLab();
  await publish({}, { lifetime: DAY });
  await lab.ok("pin", [A]);
  const program = lab.start();
  await program.import(A);
  lab.isDown = true;
  expect([await lab.codeOf(A), await lab.codeOf(A, { cachedOnly: true })]).toEqual([undefined, undefined]);
  const epoch = await program.gate.call("epoch", null);
  passTime(DAY);
  expect(await program.gate.call("epoch", null)).toBeGreaterThan(epoch);
  for (const { denial } of [await program.import(A), await lab.import(A)])
    expect(denial).toMatchObject({
      code: "BASELINE_UNAVAILABLE",
      reason: expect.stringContaining("expired on"),
    });
});

test("a replay, an emptied store and --reload bring no old baseline back", async () => {
  const { lab, host, publish } = followingLab();
  await publish({});
  await publish(REVOKES_A);
  await lab.import(A);
  host.replay(1);
  lab.remove(".extmod/store");
  lab.isDown = true;
  expect(await lab.codeOf(A)).toBe("REVOKED");
  lab.isDown = false;
  expect([await lab.codeOf(A), await lab.codeOf(A, { reload: true })]).toEqual(["REVOKED", "REVOKED"]);
  expect(lab.denials).toContainEqual(expect.objectContaining({ kind: "baseline", code: "RELEASE_ROLLBACK" }));
});

test("minSequence and threshold hold on a new machine", async () => {
  for (const location of [{ minSequence: 2 }, { threshold: 2 }]) {
    const { lab, publish } = followingLab({ location });
    await publish({});
    expect(await lab.codeOf(A)).toBe("BASELINE_UNAVAILABLE");
    await publish({}, { cosigners: [SECOND] });
    expect(await lab.codeOf(A)).toBe(undefined);
  }
});

test.for([
  ["an unknown field", { revokd: [] }],
  ["a key that is not in the release", { signers: { s: { publicKey: "me.pub" } } }],
  ["a broken key", { signers: { s: { publicKey: "-----BEGIN PUBLIC KEY-----" } } }],
  ["a local entry", { scopes: { "./": {} } }],
  ["a local bundle", { scopes: { [O]: { bundle: "pins.json" } } }],
  ["the path of another baseline", { baseline: "more.json" }],
])("a new baseline with %s is reported, and the last good one stays", async ([, rules]) => {
  const { lab, publish } = followingLab();
  await publish(REVOKES_A);
  await lab.import(A);
  await publish(rules);
  expect(await lab.codeOf(A)).toBe("REVOKED");
  expect(lab.messages.join()).toMatch(
    /Release 1 of the baseline .* stays in force\..*Release 2 has an invalid baseline/,
  );
  expect(lab.denials).toContainEqual(expect.objectContaining({ kind: "baseline", sequence: 2 }));
});

test("a key file of a published baseline comes from its release, and never from the project", async () => {
  const { lab, publish } = followingLab();
  const rules = { signers: { s: { publicKey: "me.pub" } }, scopes: { [O]: { signers: ["s"] } } };
  await publish(rules, {}, { "me.pub": SECOND.publicKey });
  expect(await lab.codeOf(A)).toBe("SIGNER_UNTRUSTED");
  await publish(rules, {}, { "me.pub": KEYS.publicKey });
  expect(await lab.codeOf(A)).toBe(undefined);
});

test("a key that the baseline revokes cannot sign the next one, even after that has expired", async () => {
  const { lab, host, publish } = followingLab();
  await publish({ revoked: [{ key: fingerprintOf(KEYS) }, { url: A }] }, { keys: SECOND, lifetime: DAY });
  await lab.import(A);
  await publish({}, { sequence: 1e9 });
  expect(await lab.codeOf(A)).toBe("REVOKED");
  passTime(DAY);
  expect(await lab.codeOf(A)).toBe("BASELINE_UNAVAILABLE");
  host.reset();
  await publish({}, { keys: SECOND, sequence: 2 });
  expect(await lab.codeOf(A)).toBe(undefined);
});

test("a baseline that revokes its own signer holds, and no earlier one comes back", async () => {
  const { lab, host, publish } = followingLab();
  await publish({}, { keys: SECOND });
  await lab.import(A);
  await publish({ revoked: [{ key: fingerprintOf(KEYS) }, { url: A }] });
  await lab.import(A);
  host.replay(1);
  expect(await lab.codeOf(A)).toBe("REVOKED");
});

test("nothing in the project has a say in a baseline that is named from outside", async () => {
  const { lab, publish } = followingLab();
  await publish({}, { keys: SECOND });
  const { signers, baseline } = lab.policy;
  lab.write("company.json", { version: "1.0", signers, baseline });
  const options = { baseline: [lab.path("company.json")] };
  await lab.import(A, options);
  await publish(REVOKES_A);
  lab.write("team.json", baselineWith({ revoked: [{ key: fingerprintOf(KEYS) }] }));
  lab.editPolicy((policy) => Object.assign(policy, { baseline: "team.json" }));
  expect(await lab.codeOf(A, options)).toBe("REVOKED");
  lab.setPolicy({
    scopes: { [O]: OPEN, [`${O}/company/`]: { deny: true } },
    limits: { bundleBytes: 1 },
    revoked: [{ key: fingerprintOf(KEYS) }, { url: BASELINE }],
    signers,
    baseline: { url: BASELINE, signers: ["second"] },
  });
  expect((await lab.import(A, options)).denial).toMatchObject({ code: "REVOKED", baseline: BASELINE });
});

test("a key that the naming file revokes cannot sign the baseline", async () => {
  const { lab, publish } = followingLab({ revoked: [{ key: fingerprintOf(KEYS) }] });
  await publish({});
  expect(await lab.codeOf(A)).toBe("BASELINE_UNAVAILABLE");
});

test.for([16, 17])("a chain of published baselines ends: %i", async (length) => {
  const { lab, publish } = followingLab();
  const signers = { me: { publicKey: KEYS.publicKey } };
  const naming = (index) =>
    index < length ? { signers, baseline: { url: `${O}/company/${index}.json`, signers: ["me"] } } : {};
  const more = Array.from({ length }, (_, index) => [
    `${index}.json`,
    JSON.stringify(baselineWith(naming(index + 1))),
  ]);
  await publish(naming(1), {}, Object.fromEntries(more));
  expect(await lab.codeOf(A)).toBe(length > 16 ? "BASELINE_UNAVAILABLE" : undefined);
});

test("a key that an earlier baseline revokes cannot sign a published one", async () => {
  const { lab, host, publish } = followingLab();
  const revoked = [{ key: fingerprintOf(KEYS) }];
  await publish({});
  expect(await lab.codeOf(A)).toBe(undefined);
  expect((await lab.import(A, { layers: { emergency: { revoked } } })).denial).toMatchObject({
    code: "BASELINE_UNAVAILABLE",
    reason: expect.stringContaining("is revoked"),
  });

  const group = new Host(`${O}/group/`, SECOND);
  lab.routes["*"] = (request) => (request.url.startsWith("/group/") ? group : host).route(request);
  const signers = { g: { publicKey: SECOND.publicKey } };
  const layers = { outside: { signers, baseline: { url: `${O}/group/b.json`, signers: ["g"] } } };
  await group.publish({ "b.json": JSON.stringify(baselineWith({ revoked })) });
  expect(await lab.codeOf(A, { layers })).toBe("BASELINE_UNAVAILABLE");
  // The later one has no say in the earlier one.
  await publish({ revoked: [{ key: fingerprintOf(SECOND) }] });
  await group.publish({ "b.json": JSON.stringify(baselineWith()) });
  expect(await lab.codeOf(A, { layers })).toBe(undefined);
});

test("no timeout flag cuts a poll short, and records say when --cached-only has stopped the polls", async () => {
  const { lab, host, publish } = followingLab();
  await publish({});
  await lab.import(A);
  await publish(REVOKES_A);
  await lab.import(A, { cachedOnly: true });
  expect(lab.records.at(-1)).toMatchObject({ url: A, decision: "allow", overrides: ["--cached-only"] });
  lab.routes["*"] = async (request) => {
    await setTimeout(20);
    return host.route(request);
  };
  expect(await lab.codeOf(A, { resolverTimeoutMs: 1, loaderTimeoutMs: 1 })).toBe("REVOKED");
});

test("sign --pins gets the baseline, which it needs to check a prelinked graph", async () => {
  const { lab, publish } = followingLab();
  Object.assign(lab.routes, { "/a.mjs": 'import "./b.mjs";', "/b.mjs": BODY });
  await publish({});
  await lab.ok("pin", [A]);
  await lab.ok("prelink", [A]);
  expect((await lab.signPins()).join()).toContain("1 prelinked graph");
});

test("a published baseline can name another, which applies too", async () => {
  const { lab, host, publish } = followingLab();
  const group = new Host(`${O}/group/`, SECOND);
  lab.routes["*"] = (request) => (request.url.startsWith("/group/") ? group : host).route(request);
  await publish({
    signers: { g: { publicKey: SECOND.publicKey } },
    baseline: { url: `${O}/group/b.json`, signers: ["g"] },
  });
  expect(await lab.codeOf(A)).toBe("BASELINE_UNAVAILABLE");
  await group.publish({ "b.json": JSON.stringify(baselineWith(REVOKES_A)) });
  expect((await lab.import(A)).denial).toMatchObject({ code: "REVOKED", baseline: `${O}/group/b.json` });
});

test("a start heeds max-age for one interval at most", async () => {
  const { lab, host, publish } = followingLab({ location: { interval: 10_000 } });
  host.headers["cache-control"] = "max-age=3600";
  await publish({});
  await lab.import(A);
  await publish(REVOKES_A);
  expect(await lab.codeOf(A)).toBe(undefined);
  passTime(10_000);
  expect(await lab.codeOf(A)).toBe("REVOKED");
});

test("a running process polls in the background whatever max-age says, and records only what is new", async () => {
  const { lab, host, publish } = followingLab({ location: { interval: 100 } });
  host.headers["cache-control"] = "max-age=3600";
  await publish({});
  const program = lab.start();
  await program.import(A);
  const waitFor = (check) => vi.waitFor(check, { timeout: 30_000 });
  await waitFor(() => expect(lab.requests.filter((url) => url.endsWith(HEAD)).length).toBeGreaterThan(3));
  expect(lab.records).toHaveLength(2);
  await publish(REVOKES_A);
  await waitFor(() => expect(lab.denials).toMatchObject([{ code: "REVOKED", loaded: true }]));
  expect(await program.codeOf(A, { mode: "static" })).toBe("REVOKED");
});

test("each poll is due at another moment, and never later than the interval", async () => {
  const { lab, publish } = followingLab();
  await publish({});
  passTime(0);
  const { policy, settings } = lab.setup();
  const published = new PublishedBaselines(settings, (setup) => new Fetchers(setup, false));
  const waits = [];
  while (waits.length < 5) {
    await runAsync(published.update(policy, "async", Number.POSITIVE_INFINITY));
    waits.push(published.pollers[0].dueAt - Date.now());
  }
  expect(new Set(waits).size).toBe(5);
  expect(waits.every((wait) => wait >= 22_500 && wait <= 30_000)).toBe(true);
});

test("commands get it too, and fetch stores it for an offline start", async () => {
  const { lab, publish } = followingLab();
  expect(await lab.validate()).toMatchObject([{ level: "error", id: "BASELINE_UNAVAILABLE" }]);
  expect((await lab.ok("ls")).join("\n")).toContain(`The baseline ${BASELINE} is unavailable`);
  await publish({});
  await lab.ok("fetch", [A]);
  expect(await lab.codeOf(A, { cachedOnly: true })).toBe(undefined);
  await publish(REVOKES_A);
  expect((await lab.ok("explain", [A], { json: true }))[0].normal).toMatchObject({
    code: "REVOKED",
    baseline: BASELINE,
  });
  expect(await lab.validate()).toMatchObject([{ level: "error", id: "REVOKED" }]);
  expect((await lab.command("pin", [A])).passed).toBe(false);
});

test("publish warns of a baseline that no process would take", async () => {
  const { lab } = followingLab();
  lab.write("me.key", KEYS.privateKey);
  const flags = { baseUrl: `${O}/company/`, key: lab.path("me.key"), out: lab.path("site") };
  for (const rules of [
    { revoked: [{ key: fingerprintOf(SECOND) }] },
    { revokd: [] },
    { revoked: [{ key: fingerprintOf(KEYS) }] },
  ]) {
    lab.write("company/baseline.json", `// It may have comments.\n${JSON.stringify(baselineWith(rules))}`);
    await lab.ok("publish", [lab.path("company")], flags);
  }
  expect(lab.messages).toEqual([
    expect.stringMatching(/services will refuse it.*Unknown key "revokd"/s),
    expect.stringContaining("revokes the key that signs"),
  ]);
});
