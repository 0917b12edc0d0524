// Two branches each sign their own pins. The gate then judges the merged policy with the merged bundle.
import { expect, test } from "vitest";
import { createLab, KEYS, O, SIGNERS } from "../../../helpers/lab.mjs";
import { mergeIn } from "../../../helpers/merge.mjs";
import { attestation, keyPair, messageBundle } from "../../../helpers/signing.mjs";

const YOU = keyPair();
const STRANGER = keyPair();
const urlOf = (name) => `${O}/${name}.js`;
const FILES = [".extmod.json", "pins.json"];
const statementOf = (line) => JSON.parse(Buffer.from(JSON.parse(line).dsseEnvelope.payload, "base64"));

/** A strict project that has signed one name. A state is the text of its policy and of its bundle. */
async function project(demand = {}) {
  const signers = { ...SIGNERS, you: { publicKey: YOU.publicKey } };
  const scopes = { [O]: { integrity: false, signers: ["me", "you"], bundle: "pins.json", ...demand } };
  const lab = createLab({ strict: true, signers, scopes, imports: {} }, { "*": ({ url }) => `// ${url}` });
  const state = () => FILES.map((file) => lab.read(file));
  const restore = (texts) => texts.forEach((text, index) => void lab.write(FILES[index], text));
  const sign = async (keys, append) => {
    lab.write("key", keys.privateKey);
    await lab.ok("sign", [], { pins: true, key: lab.path("key"), out: lab.path("pins.json"), append });
  };
  /** Points each name at a new pin, or with null takes it out. */
  const change = async (from, names, keys = [KEYS]) => {
    if (from) restore(from);
    for (const [name, file] of Object.entries(names)) {
      lab.editPolicy(({ imports, policy }) => {
        delete policy.resources[imports[name]];
        imports[name] = file ? urlOf(file) : undefined;
      });
      if (file) await lab.ok("pin", [urlOf(file)]);
    }
    for (const [index, each] of keys.entries()) await sign(each, index > 0);
    return state();
  };
  const merge = async (...states) => {
    const results = [];
    for (const [index, file] of FILES.entries())
      results.push(
        await mergeIn(
          lab,
          states.map((texts) => texts[index]),
          file,
        ),
      );
    expect(
      results.map(({ passed }) => passed),
      results.map(({ said }) => said).join(),
    ).toEqual([true, true]);
    restore(results.map(({ text }) => text));
    return Object.assign(state(), { said: results[1].said });
  };
  const codesOf = async (...names) => {
    const codes = [];
    for (const name of names) codes.push((await lab.codeOf(name)) ?? "loads");
    return [...new Set(codes)];
  };
  const base = await change(undefined, { old: "old" }, demand.threshold ? [KEYS, YOU] : [KEYS]);
  return { lab, base, change, merge, codesOf, restore, sign };
}

test("names that two signers add on two branches load with no new signature, and validate agrees", async () => {
  const { lab, base, change, merge, codesOf } = await project();
  const ours = await change(await change(base, { a: "a" }), { c: "c" });
  const merged = await merge(base, ours, await change(base, { b: "b" }, [YOU]));
  expect([merged.said, await codesOf("old", "a", "b", "c")]).toEqual(["", ["loads"]]);
  expect((await lab.validate()).filter(({ id }) => id.includes("signature"))).toEqual([]);
  lab.editPolicy(({ imports }) => Object.assign(imports, { unsigned: urlOf("a") }));
  expect(await codesOf("a")).toEqual(["SIGNATURE_INVALID"]);
});

test("an upgrade joins a new name, the old target stays refused, and the next signature replaces all", async () => {
  const { lab, base, change, merge, codesOf, restore, sign } = await project();
  const first = await merge(base, await change(base, { old: "new" }), await change(base, { b: "b" }));
  expect(first.said).toMatch(/still lists pins.*extmod sign --pins/);
  const merged = await merge(base, first, await change(base, { c: "c" }));
  expect(await codesOf("old", "b", "c")).toEqual(["loads"]);
  lab.editPolicy(({ imports, policy }) => {
    imports.old = urlOf("old");
    Object.assign(policy.resources, JSON.parse(base[0]).policy.resources);
  });
  expect(await codesOf("old")).toEqual(["SIGNATURE_INVALID"]);
  restore(merged);
  await sign(KEYS);
  expect([merged[1], lab.read("pins.json")].map((text) => text.trim().split("\n").length)).toEqual([3, 1]);
  const later = await merge(base, [merged[0], lab.read("pins.json")], await change(base, { d: "d" }));
  expect([later[1].trim().split("\n").length, await codesOf("old", "b", "c", "d")]).toEqual([2, ["loads"]]);
});

test("a replaced signature that is put back brings back neither a name nor a pin", async () => {
  const { lab, base, change, codesOf } = await project();
  const now = await change(await change(base, { a: "a" }), { old: null });
  lab.write("pins.json", base[1] + now[1]);
  lab.editPolicy(({ policy }) => Object.assign(policy.resources, JSON.parse(base[0]).policy.resources));
  expect([await codesOf("a"), await codesOf(urlOf("old"))]).toEqual([["loads"], ["SIGNATURE_INVALID"]]);
  lab.editPolicy(({ imports }) => Object.assign(imports, { old: urlOf("old") }));
  expect(await codesOf("a", "old")).toEqual(["SIGNATURE_INVALID"]);
});

test("a name does not count if a stranger, a revoked key or another project has signed it", async () => {
  const { lab, base, change, merge, codesOf } = await project();
  const ours = await change(base, { a: "a" });
  await merge(base, ours, await change(base, { b: "b" }, [STRANGER]));
  expect(await codesOf(urlOf("a"))).toEqual(["SIGNATURE_INVALID"]);

  await merge(base, ours, await change(base, { b: "b" }, [YOU]));
  lab.write("you.pub", YOU.publicKey);
  await lab.ok("revoke", [lab.path("you.pub")]);
  expect(await codesOf(urlOf("a"))).toEqual(["REVOKED"]);

  const { said } = await merge(base, ours, await change([base[0], ""], { b: "b" }));
  expect(said).toMatch(/do not cover the merged import map.*extmod sign --pins --key KEY --out \S+pins.json/);
  expect(await codesOf(urlOf("a"))).toEqual(["SIGNATURE_INVALID"]);
});

test("under a threshold, each name needs that many signers", async () => {
  const { base, change, merge, codesOf } = await project({ threshold: 2 });
  const ours = await change(base, { a: "a" }, [KEYS, YOU]);
  await merge(base, ours, await change(base, { b: "b" }, [YOU, KEYS]));
  expect(await codesOf("a", "b")).toEqual(["loads"]);
  await merge(base, ours, await change(base, { b: "b" }, [YOU]));
  expect(await codesOf("a")).toEqual(["UNSIGNED"]);
});

test("signatures with no history are never joined, and those that replace one are", async () => {
  const { base, change, merge, codesOf } = await project();
  const released = ([policy, line]) => {
    const { predicate, ...rest } = statementOf(line);
    const payload = Buffer.from(JSON.stringify({ ...rest, predicate: { policy: predicate.policy } }));
    return [policy, JSON.stringify(attestation(payload, KEYS))];
  };
  const old = released(base);
  const sides = [await change(old, { old: "new" }), await change(old, { b: "b" })];
  await merge(old, ...sides);
  expect(await codesOf("old", "b")).toEqual(["loads"]);
  const { said } = await merge(old, ...sides.map(released));
  expect([said, await codesOf("old", "b")]).toEqual([
    expect.stringContaining("do not cover"),
    ["SIGNATURE_INVALID"],
  ]);
});

test("a new signature takes no history from a forged one, and a long history starts afresh", async () => {
  const { lab, base, sign } = await project();
  const historyAfter = async (history, keys) => {
    const statement = statementOf(base[1]);
    Object.assign(statement.predicate.history, history);
    lab.write("pins.json", attestation(Buffer.from(JSON.stringify(statement)), keys));
    await sign(KEYS);
    const { series, replaces } = statementOf(lab.read("pins.json")).predicate.history;
    return [series === "chosen", replaces.length];
  };
  expect(await historyAfter({ series: "chosen" }, KEYS)).toEqual([true, 1]);
  expect(await historyAfter({ series: "chosen" }, STRANGER)).toEqual([false, 0]);
  const replaces = Array.from({ length: 500 }, (_, index) => String(index));
  expect(await historyAfter({ series: "chosen", replaces }, KEYS)).toEqual([false, 0]);
});

test("a bundle with conflict markers is named as such, and signing repairs it", async () => {
  const { lab, base, change, sign, codesOf } = await project();
  const [ours, theirs] = [await change(base, { a: "a" }), await change(base, { b: "b" })];
  const marked = `<<<<<<< HEAD\n${ours[1]}||||||| base\n${base[1]}=======\n${theirs[1]}>>>>>>> other\n`;
  for (const append of [false, true]) {
    lab.write("pins.json", marked.replaceAll("\n", "\r\n"));
    expect((await lab.import("b")).denial.reason).toContain("conflict markers");
    await sign(KEYS, append);
    expect([await codesOf("b"), lab.read("pins.json").trim().split("\n").length]).toEqual([
      ["loads"],
      append ? 3 : 1,
    ]);
  }
});

test("signatures on a file's content are not joined", async () => {
  const versions = ["0", "1", "2"].map((body) => JSON.stringify(messageBundle(body, KEYS)));
  expect(await mergeIn(createLab(), versions, "a.js.sigstore.json")).toMatchObject({
    passed: false,
    said: expect.stringContaining("Only signatures over the pins"),
    text: `<<<<<<< ours\n${versions[1]}\n=======\n${versions[2]}\n>>>>>>> theirs\n`,
  });
});
