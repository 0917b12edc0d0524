// The attacks that TUF names, as far as a manifest can carry them.

import { describe, expect, onTestFinished, test, vi } from "vitest";
import * as write from "../../../../src/common/files/write.ts";
import { TrustedState } from "../../../../src/store/trusted-state.ts";
import { createLab, KEYS, O, SIGNERS } from "../../../helpers/lab.mjs";
import {
  BASE,
  DAY,
  MAIN,
  passTime,
  RELEASES,
  releaseLab,
  tree,
  versionOf,
} from "../../../helpers/release-lab.mjs";
import { attestation, keyPair, messageBundle, statementFor } from "../../../helpers/signing.mjs";
import { contentPath, HEAD, Host } from "../../../helpers/site.mjs";

const OTHER_KEYS = keyPair();
const TWO = { me: { publicKey: "me.pub" }, other: { publicKey: "other.pub" } };
const withTwo = (scope) =>
  releaseLab(
    { signers: TWO, scope: { signers: ["me", "other"], ...scope } },
    { "other.pub": OTHER_KEYS.publicKey },
  );
const trustOnly = (lab, ...signers) =>
  lab.editPolicy(({ policy }) => Object.assign(policy.scopes[BASE], { signers }));

/** A machine that has seen the second of two releases. */
async function atSecond(policy) {
  const made = releaseLab(policy);
  await made.host.publish(tree(1));
  await made.host.publish(tree(2));
  expect(await made.load()).toBe(2);
  return made;
}

describe("rollback", () => {
  test("an older release is refused, with an empty store too", async () => {
    const { lab, host, load } = await atSecond();
    host.replay(1);
    expect((await lab.import(MAIN)).denial).toMatchObject({
      code: "RELEASE_ROLLBACK",
      url: MAIN,
      reason: expect.stringContaining("older than release 2"),
    });
    expect(lab.denials).toMatchObject([{ sequence: 1, rule: BASE }]);
    await lab.start().gate.call("clearCache", null);
    expect([await load(), await load({ reload: true }), await load({ cacheDir: lab.path("other") })]).toEqual(
      Array(3).fill("RELEASE_ROLLBACK"),
    );
    await host.publish(tree(1));
    expect(await load()).toBe(1);
    expect(lab.files(".extmod/state")).toHaveLength(1);
  });

  test("the minimum sequence holds however the policy and the manifest spell their base", async () => {
    const [plain, escaped] = [`${O}/@acme/`, `${O}/%40acme/`];
    const host = new Host(plain, KEYS);
    const lab = createLab({ signers: SIGNERS, scopes: { [escaped]: RELEASES } }, { "*": host.route });
    for (const version of [1, 2]) await host.publish(tree(version));
    expect(versionOf(await lab.import(`${plain}m.js`))).toBe(2);
    host.replay(1);
    for (const key of [escaped, plain]) {
      lab.setPolicy({ signers: SIGNERS, scopes: { [key]: RELEASES } });
      expect(await lab.codeOf(`${plain}m.js`)).toBe("RELEASE_ROLLBACK");
    }
  });

  test("a store that is put back does not bring an older release back", async () => {
    const { lab, host, load } = releaseLab();
    await host.publish(tree(1));
    await load();
    const entries = lab.files(".extmod/store/urls").map((file) => [file, lab.read(file)]);
    await host.publish(tree(2));
    await load();
    for (const [file, text] of entries) lab.write(file, text);
    lab.isDown = true;
    expect([await load(), await load({ cachedOnly: true })]).toEqual([2, 2]);
  });

  test("a new machine takes any release from minSequence up", async () => {
    const { lab, host, load } = await atSecond();
    host.replay(1);
    expect(await load({ stateDir: lab.path("new") })).toBe(1);
    lab.editPolicy(({ policy }) => Object.assign(policy.scopes[BASE], { minSequence: 2 }));
    expect(await load({ stateDir: lab.path("new") })).toBe("RELEASE_ROLLBACK");
    host.replay(2);
    expect(await load({ stateDir: lab.path("new") })).toBe(2);
  });

  test("a disk that cannot be written keeps the minimum sequence for the process, and says so once", async () => {
    const { lab, host, load } = await atSecond();
    const options = { stateDir: lab.path(".extmod.json/state") };
    const program = lab.start(options);
    await program.import(MAIN);
    host.replay(1);
    expect(await program.codeOf(MAIN)).toBe("RELEASE_ROLLBACK");
    expect(lab.messages).toEqual([expect.stringMatching(/cannot be written.*--state-dir/)]);
    lab.isDown = true;
    expect(await load(options)).toBe(2);
  });

  test("a read-only disk holds the minimum sequence that is on it", async () => {
    const { lab, host, load } = await atSecond();
    const before = lab.files(".extmod/state");
    await host.publish(tree(3));
    const writing = vi.spyOn(write, "writeAtomically").mockImplementation(() => {
      throw Object.assign(new Error("read-only file system"), { code: "EROFS" });
    });
    onTestFinished(() => writing.mockRestore());
    expect([await load(), lab.files(".extmod/state")]).toEqual([3, before]);
    host.replay(1);
    expect(await load()).toBe("RELEASE_ROLLBACK");
    host.replay(2);
    expect(await load()).toBe(2);
  });

  test("damage to the record lowers no minimum sequence, and the next release fixes it", async () => {
    const { lab, host, load } = await atSecond();
    host.replay(1);
    for (const text of ["", "{", host.heads[1]]) {
      for (const file of lab.files(".extmod/state")) lab.write(file, text);
      expect(await load()).toBe("RELEASE_ROLLBACK");
    }
    await host.publish(tree(3));
    expect(await load()).toBe(3);
    expect(lab.files(".extmod/state")).toHaveLength(1);
  });

  test("a record that cannot be listed is no empty one", async () => {
    const { lab, load } = await atSecond();
    expect(await load({ stateDir: lab.path("x".repeat(300)) })).toBe("RELEASE_ROLLBACK");
  });

  test("a manifest that was seen without its files raises the minimum sequence, and the last whole release still loads", async () => {
    const { lab, host, load } = await atSecond();
    host.upload({ files: (await host.make(tree(3))).files });
    host.upload({ head: (await host.make(tree(4))).head });
    expect(await load()).toBe(2);
    host.replay(3);
    expect(await load()).toBe("RELEASE_ROLLBACK");
    host.replay(2);
    expect(await load()).toBe(2);
    expect(lab.files(".extmod/state")).toHaveLength(2);
  });

  test("an expired manifest holds the minimum sequence, whatever is recorded after it", async () => {
    const { lab, host, load } = await atSecond();
    await host.publish(tree(3));
    await host.publish(tree(4), { lifetime: 1000 });
    passTime(2000);
    expect(await load()).toBe("RELEASE_EXPIRED");
    host.replay(2);
    const program = lab.start();
    const { url: version } = await program.import(MAIN, { mode: "poll" });
    await program.gate.call("keepGood", { specifier: MAIN, version });
    host.replay(3);
    expect(await load()).toBe("RELEASE_ROLLBACK");
  });

  test("in an outage, a stored manifest is held to the minimum sequence, and a release whose files are gone gives the outage", async () => {
    const { lab, host, load } = await atSecond();
    const elsewhere = { stateDir: lab.path("other"), cacheDir: lab.path("other") };
    host.upload({ head: (await host.make(tree(3))).head });
    await load(elsewhere);
    lab.isDown = true;
    expect(await load({ stateDir: elsewhere.stateDir })).toBe("RELEASE_ROLLBACK");
    lab.isDown = false;
    host.files.clear();
    host.upload({ head: { status: 503 } });
    expect((await lab.import(MAIN, { cacheDir: lab.path("empty") })).denial.status).toBe(503);
  });

  test("a checkpoint that is replaced between the listing and the reading is looked for again", async () => {
    const { lab, host, load } = await atSecond();
    const earlier = new TrustedState(lab.path(".extmod/state")).checkpointsOf(BASE);
    await host.publish(tree(3));
    await load();
    const listing = vi.spyOn(TrustedState.prototype, "checkpointsOf").mockReturnValueOnce(earlier);
    onTestFinished(() => listing.mockRestore());
    host.replay(2);
    expect(await load({ cacheDir: lab.path("empty") })).toBe("RELEASE_ROLLBACK");
  });

  test("a manifest that is overtaken while its files come is not asked for again, and the higher checkpoint stays", async () => {
    const { host, load } = await atSecond();
    await host.publish(tree(3));
    await host.publish(tree(4));
    const fifth = await host.make(tree(5));
    host.replay(3);
    const slow = tree(3)["dep.js"];
    host.files.set(contentPath(slow), async () => {
      host.upload({ head: fifth.head });
      await load();
      host.replay(3);
      return slow;
    });
    expect(await load()).toBe(3);
    host.replay(4);
    expect(await load()).toBe("RELEASE_ROLLBACK");
  });

  test("a slow answer that another process has overtaken is no rollback, and does not go back", async () => {
    const { lab, host } = await atSecond();
    const slow = lab.start();
    let overtakings = 0;
    const overtake = async () => {
      const late = host.heads[2 + overtakings++];
      await host.publish(tree(2 + overtakings));
      await lab.import(MAIN);
      host.files.set(HEAD, overtake);
      return late;
    };
    host.files.set(HEAD, overtake);
    expect(versionOf(await slow.import(MAIN))).toBe(4);
    expect(lab.denials).toEqual([]);
  });
});

describe("freeze", () => {
  test("an expired release is refused, from the store too", async () => {
    const { lab, host, load } = await atSecond();
    const program = lab.start();
    await program.import(MAIN);
    expect(program.last.freshUntil).toBeLessThanOrEqual(Date.now());
    passTime(30 * DAY);
    expect([await load(), await load({ cachedOnly: true }), await program.codeOf(MAIN)]).toEqual(
      Array(3).fill("RELEASE_EXPIRED"),
    );
    lab.isDown = true;
    expect(await load()).toBe("RELEASE_EXPIRED");
    lab.isDown = false;
    await host.publish(tree(2));
    expect(await load()).toBe(2);
  });

  test("a warning comes in the last third of its life, once", async () => {
    const { lab } = await atSecond();
    const program = lab.start();
    passTime(19 * DAY);
    await program.import(MAIN);
    expect(lab.messages).toEqual([]);
    passTime(2 * DAY);
    await program.import(MAIN);
    await program.import(MAIN);
    expect(lab.messages).toEqual([expect.stringMatching(/Release 2 .* expires on .*--renew/)]);
  });

  test("a manifest is fresh for a minute at most, and never past its expiry", async () => {
    const { lab, host, load } = releaseLab();
    host.headers["cache-control"] = "max-age=31536000, immutable";
    await host.publish(tree(1));
    await load();
    await host.publish(tree(2), { lifetime: 90_000 });
    lab.takeRequests();
    const early = lab.start();
    expect([versionOf(await early.import(MAIN)), lab.takeRequests()]).toEqual([1, []]);
    expect(early.last.freshUntil).toBeGreaterThan(Date.now());
    passTime(61_000);
    const program = lab.start();
    expect(versionOf(await program.import(MAIN))).toBe(2);
    expect(program.last.freshUntil).toBeLessThan(Date.now() + 30_000);
    passTime(30_000);
    expect(await load()).toBe("RELEASE_EXPIRED");
  });

  test("a store cannot make a manifest fresh for longer, nor hide a renewal behind a validator", async () => {
    const { lab, host, load } = await atSecond();
    const key = `head ${BASE}${HEAD}`;
    lab.store.writeEntry(key, { ...lab.store.readEntry(key), freshUntil: Date.now() + DAY });
    await host.publish(tree(3));
    expect(await load()).toBe(3);
    passTime(30 * DAY);
    await host.publish(tree(4));
    host.files.set(HEAD, ({ headers }) => (headers["if-none-match"] ? { status: 304 } : host.heads[4]));
    expect(await load()).toBe(4);
  });
});

test("a manifest made for another base URL is refused, and raises no minimum sequence", async () => {
  const { host, load } = await atSecond();
  for (const base of [`${O}/staging/`, `${BASE}next/`, `${O}/`]) {
    host.upload(await new Host(base, KEYS).make(tree(9), { sequence: 9 }));
    expect(await load()).toBe("SIGNATURE_INVALID");
  }
  await host.publish(tree(3));
  expect(await load()).toBe(3);
});

test("a second manifest with one sequence is refused, and one with more signatures is the same manifest", async () => {
  const { lab, host, load } = withTwo();
  await host.publish(tree(1), { cosigners: [OTHER_KEYS] });
  const [first, second] = host.heads[1].split(/(?<=\n)/);
  for (const head of [first, first + second, second]) {
    host.upload({ head });
    expect(await load()).toBe(1);
  }
  const fork = await new Host(BASE, KEYS).make(tree(9));
  host.upload(fork);
  expect((await lab.import(MAIN)).denial).toMatchObject({
    code: "RELEASE_ROLLBACK",
    reason: expect.stringContaining("differs from the release 1"),
  });
  host.replay(1);
  expect(await load()).toBe(1);
});

describe("fast-forward", () => {
  test("a stolen key's huge sequence ends when the key leaves the policy, and the other key's minimum sequence is left", async () => {
    const { lab, host, load } = withTwo();
    await host.publish(tree(1));
    await host.publish(tree(2));
    await load();
    host.upload(await new Host(BASE, OTHER_KEYS).make(tree(666), { sequence: Number.MAX_SAFE_INTEGER }));
    expect(await load()).toBe(666);
    host.replay(2);
    expect((await lab.import(MAIN)).denial.hint).toContain("If a key was stolen, take it out of the policy");
    trustOnly(lab, "me");
    host.replay(1);
    expect(await load()).toBe("RELEASE_ROLLBACK");
    lab.isDown = true;
    expect(await load()).toBe(2);
    lab.isDown = false;
    await host.publish(tree(3));
    expect(await load()).toBe(3);
  });

  test("a manifest that both have signed keeps the minimum sequence for each, until both sign again", async () => {
    const { lab, host, load } = withTwo();
    const marks = () => lab.files(".extmod/state").length;
    await host.publish(tree(1));
    await load();
    await host.publish(tree(2), { cosigners: [OTHER_KEYS] });
    expect([await load(), marks()]).toEqual([2, 1]);
    await host.publish(tree(3), { keys: OTHER_KEYS });
    expect([await load(), marks()]).toEqual([3, 2]);
    trustOnly(lab, "me");
    host.replay(1);
    expect(await load()).toBe("RELEASE_ROLLBACK");
  });

  test("a huge sequence also ends when the key's file is replaced", async () => {
    const { lab, host, load } = releaseLab();
    await host.publish(tree(666), { sequence: 1e15 });
    await load();
    lab.write("me.pub", OTHER_KEYS.publicKey);
    expect(await load({ cachedOnly: true })).toBe("NOT_CACHED");
    host.reset();
    await host.publish(tree(1), { keys: OTHER_KEYS });
    expect(await load()).toBe(1);
  });

  test("a signer that is added or renamed lowers no minimum sequence", async () => {
    const { lab, host, load } = await atSecond();
    lab.write("other.pub", OTHER_KEYS.publicKey);
    lab.editPolicy((policy) => Object.assign(policy, { signers: { renamed: TWO.me, other: TWO.other } }));
    trustOnly(lab, "renamed", "other");
    host.replay(1);
    expect(await load()).toBe("RELEASE_ROLLBACK");
  });
});

describe("what is no manifest", () => {
  const payloadOf = (head) => JSON.parse(atob(JSON.parse(head).dsseEnvelope.payload));
  const signed = (statement) => JSON.stringify(attestation(Buffer.from(JSON.stringify(statement)), KEYS));
  const withPredicate = (change) => (head) =>
    signed({ ...payloadOf(head), predicate: { ...payloadOf(head).predicate, ...change } });

  test.for([
    ["a file's signature", () => JSON.stringify(messageBundle("a", KEYS)), "another kind"],
    ["another attestation", () => JSON.stringify(attestation(statementFor("a"), KEYS)), "another kind"],
    ["too many signatures", (head) => head.repeat(33), "more than 32"],
    [
      "a signature of another release beside it",
      (head) => `${withPredicate({ sequence: 9 })(head)}\n${head}`,
      "not all of one release",
    ],
    [
      "an edited statement",
      (head) =>
        head.replace(/"payload":"[^"]*"/, /"payload":"[^"]*"/.exec(withPredicate({ sequence: 9 })(head))[0]),
      "does not match",
    ],
    ...[0, 1.5, "3", 2 ** 53].map((sequence) => [
      `the sequence ${sequence}`,
      withPredicate({ sequence }),
      "no sequence",
    ]),
    ["no expiry", withPredicate({ expires: undefined }), "no expiry"],
    ["a base with no slash", withPredicate({ baseUrl: BASE.slice(0, -1) }), "no base URL"],
    [
      "a file outside its base",
      (head) =>
        signed({ ...payloadOf(head), subject: [{ ...payloadOf(head).subject[0], name: `${O}/m.js` }] }),
      "below its base",
    ],
  ])("%s", async ([, forge, cause]) => {
    const { lab, host } = await atSecond();
    host.upload({ head: forge(host.heads[2]) });
    expect((await lab.import(MAIN)).denial).toMatchObject({
      code: "SIGNATURE_INVALID",
      reason: expect.stringContaining(cause),
    });
  });

  test("a format that this version does not know is data", async () => {
    const { host, load } = await atSecond();
    host.upload({
      head: withPredicate({
        sequence: 3,
        formats: { ...payloadOf(host.heads[2]).predicate.formats, "m.js": "commonjs" },
      })(host.heads[2]),
    });
    expect(await load()).toBe("UNSUPPORTED_TYPE");
  });

  test("a manifest that is padded anew each time does not fill the disk", async () => {
    const { lab, host, load } = await atSecond();
    const before = lab.files(".extmod").filter((file) => !file.includes("/audit/")).length;
    for (const padding of [1, 2, 3]) {
      host.upload({ head: host.heads[2] + " ".repeat(padding) });
      expect(await load()).toBe(2);
    }
    expect(lab.files(".extmod").filter((file) => !file.includes("/audit/"))).toHaveLength(before);
  });

  test("a stranger's manifest, and one that is too large or too deep", async () => {
    const { host, load } = await atSecond({ limits: { bundleBytes: 5000 } });
    host.upload({ head: host.heads[2].padEnd(5001) });
    expect(await load()).toBe("LIMIT_EXCEEDED");
    host.upload({ head: "[".repeat(100) });
    expect(await load()).toBe("LIMIT_EXCEEDED");
    await host.publish(tree(3), { keys: OTHER_KEYS });
    expect(await load()).toBe("SIGNER_UNTRUSTED");
  });
});

test("a threshold holds for a manifest, and so do the signers of an entry below its scope", async () => {
  const { lab, host, load } = withTwo({ threshold: 2 });
  await host.publish(tree(1));
  expect((await lab.import(MAIN)).denial).toMatchObject({
    code: "UNSIGNED",
    hint: expect.stringContaining("--cosign"),
  });
  await host.publish(tree(2), { cosigners: [OTHER_KEYS] });
  expect(await load()).toBe(2);
  expect(lab.records.at(-1)).toMatchObject({
    sequence: 2,
    signatures: [{ signer: "me" }, { signer: "other" }],
  });
  lab.editPolicy(({ policy }) => {
    policy.scopes[BASE].threshold = 1;
    policy.resources[`${BASE}dep.js`] = { signers: ["other"] };
  });
  await host.publish(tree(3));
  expect((await lab.import(MAIN)).denial).toMatchObject({ code: "SIGNER_UNTRUSTED", url: `${BASE}dep.js` });
});
