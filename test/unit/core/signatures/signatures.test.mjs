import { expect, test } from "vitest";
import { OPEN } from "../../../helpers/folder.mjs";
import { BODY, KEYS, labFor, O, SIGNERS, signedAt } from "../../../helpers/lab.mjs";
import { live, redirect } from "../../../helpers/origin.mjs";
import { attestation, keyPair, messageBundle, statementFor } from "../../../helpers/signing.mjs";

const A = `${O}/a.mjs`;
const BUNDLE = "/a.mjs.sigstore.json";
const bundleOf = (body, keys = KEYS) => JSON.stringify(messageBundle(body, keys));
const trusting = (routes, entry = {}, rest = {}) =>
  labFor(routes, {
    signers: SIGNERS,
    ...rest,
    scopes: { [O]: { ...OPEN, signers: ["me"], ...entry }, ...rest.scopes },
  });

test("each version needs a signature by a listed signer, and a bundle that is down gives way to the one at hand", async () => {
  const lab = trusting(signedAt("/a.mjs", "// 1"));
  const program = lab.start();
  const outcomeWith = async (routes) => {
    Object.assign(lab.routes, routes);
    const { denial, code } = await program.import(A);
    return denial?.code ?? code;
  };
  expect(await outcomeWith({})).toBe("// 1");
  expect(await outcomeWith({ "/a.mjs": live("// 2") })).toBe("SIGNATURE_INVALID");
  expect(await outcomeWith({ [BUNDLE]: bundleOf("// 2", keyPair()) })).toBe("SIGNER_UNTRUSTED");
  for (const [answer, code] of [
    [{ status: 404 }, "UNSIGNED"],
    [{ status: 410 }, "UNSIGNED"],
    [{ status: 503 }, "HTTP_STATUS"],
    ["<html>", "SIGNATURE_INVALID"],
    ["[".repeat(100), "LIMIT_EXCEEDED"],
  ])
    expect(await outcomeWith({ [BUNDLE]: answer })).toBe(code);
  expect(await outcomeWith({ [BUNDLE]: `${bundleOf("// 2")}\n${bundleOf("// 3")}` })).toBe("// 2");
  expect(await outcomeWith({ "/a.mjs": live("// 3"), [BUNDLE]: { status: 503 } })).toBe("// 3");
  expect(lab.records.at(-1)).toMatchObject({ signer: "me", reason: "signed", wouldDeny: "UNPINNED" });
});

test("a bundle is kept for a start with no network, checked again then, and fetched when it is lost", async () => {
  const lab = trusting({ ...signedAt("/a.mjs", BODY), "/a.mjs": BODY });
  await lab.import(A);
  expect([await lab.codeOf(A), lab.takeRequests().length]).toEqual([undefined, 2]);
  lab.write("me.pub", keyPair().publicKey);
  expect(await lab.codeOf(A, { cachedOnly: true })).toBe("SIGNER_UNTRUSTED");
  lab.write("me.pub", "damaged");
  expect((await lab.import(A)).denial).toMatchObject({
    code: "SIGNER_UNTRUSTED",
    reason: expect.stringContaining("me.pub"),
  });
  lab.write("me.pub", KEYS.publicKey);
  lab.store.removeEntry(`bundle ${O}${BUNDLE}`);
  expect([
    await lab.codeOf(A, { cachedOnly: true }),
    await lab.codeOf(A),
    await lab.codeOf(A, { cachedOnly: true }),
  ]).toEqual(["NOT_CACHED", undefined, undefined]);
});

test("a bundle that came with a denied graph is stored with the next that is admitted", async () => {
  const lab = trusting(
    {
      "/all.json": `${bundleOf('import "ftp://h/";')}\n${bundleOf(BODY)}`,
      "/bad.mjs": 'import "ftp://h/";',
      "/a.mjs": BODY,
    },
    { bundle: `${O}/all.json` },
  );
  const program = lab.start();
  expect([await program.codeOf(`${O}/bad.mjs`), lab.files(".extmod/store")]).toEqual([
    "DEPENDENCY_DENIED",
    [],
  ]);
  lab.routes["/all.json"] = { status: 503 };
  expect([await program.codeOf(A), await lab.codeOf(A, { cachedOnly: true })]).toEqual([
    undefined,
    undefined,
  ]);
});

test("a local bundle is read again when the one at hand does not cover a module", async () => {
  const lab = trusting(
    { "/a.mjs": BODY, "/b.mjs": "// b", "/c.mjs": "// c" },
    { bundle: "b.json" },
    { limits: { bundleBytes: 2000 } },
  );
  const program = lab.start();
  expect((await program.import(A)).denial).toMatchObject({
    code: "UNSIGNED",
    hint: expect.stringContaining("sign --pins"),
  });
  lab.write("b.json", bundleOf(BODY));
  expect([await program.codeOf(A), await program.codeOf(`${O}/b.mjs`)]).toEqual([
    undefined,
    "SIGNATURE_INVALID",
  ]);
  lab.write("b.json", bundleOf("// b"));
  expect(await program.codeOf(`${O}/b.mjs`)).toBe(undefined);
  lab.write("b.json", " ".repeat(2001));
  expect(await program.codeOf(`${O}/c.mjs`)).toBe("LIMIT_EXCEEDED");
});

test("the signers of every hop must have signed, for each URL that the bundle lists", async () => {
  const other = keyPair();
  const routes = { "/a.mjs": redirect("/theirs/a.mjs"), ...signedAt("/theirs/a.mjs", BODY, other) };
  const lab = trusting(
    routes,
    {},
    {
      signers: { ...SIGNERS, they: { publicKey: "they.pub" } },
      scopes: { [`${O}/theirs/`]: { signers: ["they"] } },
    },
  );
  lab.write("they.pub", other.publicKey);
  expect([await lab.codeOf(A), await lab.codeOf(`${O}/theirs/a.mjs`)]).toEqual([
    "SIGNER_UNTRUSTED",
    undefined,
  ]);
  const theirs = bundleOf(BODY, other);
  for (const [name, code] of [
    [`${O}/b.mjs`, "SIGNER_UNTRUSTED"],
    [A, undefined],
  ]) {
    lab.routes[`/theirs${BUNDLE}`] =
      `${theirs}\n${JSON.stringify(attestation(statementFor(BODY, name), KEYS))}`;
    expect(await lab.codeOf(A)).toBe(code);
  }
});

test("a bundle that the policy denies is not used, even from the store", async () => {
  const lab = trusting(signedAt("/a.mjs", BODY));
  await lab.import(A);
  lab.editPolicy(({ policy }) => Object.assign(policy.resources, { [O + BUNDLE]: { deny: true } }));
  expect(await lab.codeOf(A, { cachedOnly: true })).toBe("NOT_ALLOWED");
});

test("a bad download does not push out the bundle at hand", async () => {
  const lab = trusting({ "/a.mjs": live("// 1"), [BUNDLE]: `${bundleOf("// 1")}\n${bundleOf("// 3")}` });
  const program = lab.start();
  await program.import(A);
  Object.assign(lab.routes, { "/a.mjs": live("// 2"), [BUNDLE]: bundleOf("other") });
  expect(await program.codeOf(A)).toBe("SIGNATURE_INVALID");
  Object.assign(lab.routes, { "/a.mjs": live("// 3"), [BUNDLE]: { status: 503 } });
  expect(await program.codeOf(A)).toBe(undefined);
});

test("a refusal names the signer, the bundle and the entry that demands them", async () => {
  const lab = trusting({ "/a.mjs": BODY }, { bundle: "b.json" }, { resources: { [A]: {} } });
  lab.write("b.json/folder", "");
  expect(await lab.codeOf(A)).toBe("SIGNATURE_INVALID");
  lab.remove("b.json");
  lab.write("b.json", bundleOf(BODY, keyPair()));
  expect((await lab.import(A)).denial).toMatchObject({
    code: "SIGNER_UNTRUSTED",
    reason: expect.stringMatching(/by "me", .*b\.json/),
    hint: expect.stringContaining("add-signer"),
  });
  expect(lab.denials.map(({ rule }) => rule)).toEqual([O, O]);
});
