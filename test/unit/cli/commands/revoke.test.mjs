import { expect, test } from "vitest";
import { baselineWith } from "../../../helpers/folder.mjs";
import { BODY, createLab, KEYS, O, SIGNERS } from "../../../helpers/lab.mjs";
import { sha256Hex, sri } from "../../../helpers/origin.mjs";
import { fingerprintOf, keyPair } from "../../../helpers/signing.mjs";

test("each kind of target becomes its item, once", async () => {
  const lab = createLab({ signers: SIGNERS });
  const targets = [`${O}/ui/?v=1`, sri("a"), `SHA256:${sha256Hex(BODY).toUpperCase()}`, lab.path("me.pub")];
  for (const target of [...targets, ...targets]) await lab.ok("revoke", [target]);
  await lab.ok("revoke", ["ci@example.com"], { identity: true, reason: 'a "quote"\n' });
  expect(lab.policy.revoked).toEqual([
    { url: `${O}/ui/` },
    { integrity: sri("a") },
    { integrity: sri(BODY, "sha256") },
    { key: fingerprintOf(KEYS) },
    { identity: "ci@example.com", reason: 'a "quote"\n' },
  ]);
});

test.for([
  ["sha256:abc", "not a whole hash"],
  ["sha1-abc", "too weak"],
  [sha256Hex(""), "sha256:HEX"],
  ["none.pub", "no such file"],
  [`${O}/ui/*`, "no wildcards"],
  ["https://github.com/acme/ui/.github/workflows/release.yml", "Add --identity"],
])("%s is refused, and the policy is unchanged", async ([target, message]) => {
  const lab = createLab();
  const before = lab.read(".extmod.json");
  expect((await lab.command("revoke", [target])).problem).toContain(message);
  expect(lab.read(".extmod.json")).toBe(before);
});

test("a baseline keeps its comments and line ends, and gets one item on each line", async () => {
  const lines = [
    "{",
    '\t"version": "1.0",',
    '\t"revoked": [',
    "\t\t// From the advisory.",
    `\t\t{"url": "${O}/a"} // Old.`,
    "\t]",
    "}",
    "",
  ];
  const lab = createLab({}, {}, { "b.json": lines.join("\r\n") });
  await lab.ok("revoke", [`${O}/b`], { reason: "INC-204" }, { path: lab.path("b.json") });
  lines.splice(4, 1, `\t\t{"url": "${O}/a"}, // Old.`, `\t\t{ "url": "${O}/b", "reason": "INC-204" }`);
  expect(lab.read("b.json")).toBe(lines.join("\r\n"));
});

test("a command that needs a project says so when -p names a baseline", async () => {
  const lab = createLab({}, {}, { "b.json": baselineWith() });
  expect((await lab.command("addScope", [O], {}, { path: lab.path("b.json") })).problem).toContain(
    "is taken for a baseline",
  );
});

const THREE = {
  ...SIGNERS,
  new: { publicKey: keyPair().publicKey },
  other: { publicKey: keyPair().publicKey },
};

test("remove-signer never leaves an entry without its demand", async () => {
  const scopes = {
    [`${O}/a/`]: { signers: ["me", "other"] },
    [`${O}/b/`]: { signers: ["me"] },
    [`${O}/c/`]: { signers: ["me", "other"], threshold: 2 },
  };
  const lab = createLab({ signers: THREE, scopes });
  const before = lab.read(".extmod.json");
  expect((await lab.command("removeSigner", ["me"])).problem).toMatch(
    /\/b\/", ".*\/c\/" would have too few signers/,
  );
  expect((await lab.command("removeSigner", ["mee"])).problem).toContain('Did you mean "me"');
  expect((await lab.command("removeSigner", ["me"], { replaceWith: "me" })).problem).toContain(
    "no other signer",
  );
  expect(lab.read(".extmod.json")).toBe(before);

  await lab.ok("removeSigner", ["me"], { replaceWith: "new" });
  expect(Object.values(lab.policy.policy.scopes).map(({ signers }) => signers)).toEqual([
    ["new", "other"],
    ["new"],
    ["new", "other"],
  ]);
  await lab.ok("removeSigner", ["new"], { deny: true });
  expect(Object.keys(lab.policy.signers)).toEqual(["other"]);
  expect(Object.values(lab.policy.policy.scopes)).toEqual([
    { signers: ["other"] },
    { deny: true },
    { signers: ["other"], threshold: 2, deny: true },
  ]);
});

test("a key is rotated in a file that names a published baseline", async () => {
  const baseline = { url: `${O}/company/baseline.json`, signers: ["me"] };
  const lab = createLab(
    { signers: SIGNERS },
    {},
    { "b.json": baselineWith({ signers: SIGNERS, baseline }), "new.pub": THREE.new.publicKey },
  );
  const options = { path: lab.path("b.json") };
  expect((await lab.command("removeSigner", ["me"], { deny: true }, options)).problem).toContain(
    "too few signers",
  );
  await lab.ok("addSigner", ["new"], { key: lab.path("new.pub") }, options);
  await lab.ok("removeSigner", ["me"], { replaceWith: "new" }, options);
  expect(JSON.parse(lab.read("b.json"))).toEqual({
    version: "1.0",
    signers: { new: THREE.new },
    baseline: { ...baseline, signers: ["new"] },
  });
});
