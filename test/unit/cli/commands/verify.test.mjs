import { existsSync, readdirSync, readFileSync } from "node:fs";
import path from "node:path";
import { describe, expect, test } from "vitest";
import { GITHUB, IDENTITY, ISSUER, mockSigstore } from "../../../helpers/keyless.mjs";
import { createLab, O } from "../../../helpers/lab.mjs";
import { sha256Hex } from "../../../helpers/origin.mjs";
import { CHECKOUT } from "../../../helpers/process.mjs";
import { attestation, keyPair, messageBundle, statementFor } from "../../../helpers/signing.mjs";
import { verdictOf } from "../../../helpers/verify.mjs";

// Cases from the sigstore/sigstore-conformance project (Apache-2.0). They are not kept in this repository.
const CASES = process.env.SIGSTORE_CASES ?? path.join(CHECKOUT, "../shared/sigstore");
const NO_CASES = "the sigstore-conformance cases are absent; SIGSTORE_CASES names their folder";
const BEACON =
  "https://github.com/sigstore-conformance/extremely-dangerous-public-oidc-beacon/.github/workflows/extremely-dangerous-oidc-beacon.yml@refs/heads/main";
const caseNames = existsSync(CASES)
  ? readdirSync(CASES).filter((name) => existsSync(path.join(CASES, name, "bundle.sigstore.json")))
  : [];

function caseVerdict(name, trustedRoot, artifact) {
  const file = (base) => [path.join(CASES, name, base)].find(existsSync);
  const text = (base) => file(base) && readFileSync(file(base), "utf8").trim();
  const signer = file("key.pub")
    ? { key: file("key.pub") }
    : { identity: text("identity") ?? BEACON, issuer: text("issuer") ?? GITHUB };
  const flags = {
    bundle: file("bundle.sigstore.json"),
    trustedRoot: trustedRoot ?? file("trusted_root.json"),
    ...signer,
  };
  const target = file("artifact") ?? path.join(CASES, "a.txt");
  return verdictOf(artifact ? artifact(readFileSync(target)) : target, flags);
}

const CONTENT = "export const ok = true;";
const keys = keyPair();
const sigstore = await mockSigstore();
const BY_KEY = { key: "key.pub" };
const byIdentity = (identity = IDENTITY, issuer = ISSUER) => ({ identity, issuer, trustedRoot: "root.json" });

function verdict(bundle, signer = BY_KEY, files = {}) {
  const all = {
    "a.mjs": CONTENT,
    "b.json": bundle,
    "key.pub": keys.publicKey,
    "root.json": sigstore.trustedRoot,
    ...files,
  };
  return verdictOf("a.mjs", { bundle: "b.json", ...signer }, all);
}

test.for(caseNames.length > 0 ? caseNames : ["cases"])(
  "conformance, by file and by digest: %s",
  async (name, { skip }) => {
    skip(caseNames.length === 0, NO_CASES);
    for (const artifact of [undefined, (bytes) => `sha256:${sha256Hex(bytes)}`]) {
      const result = await caseVerdict(name, undefined, artifact);
      expect(result === "ok", result).toBe(!name.endsWith("_fail"));
    }
  },
);

describe("the checks that @sigstore/verify leaves to its caller", () => {
  test("1: an attestation's payload type, statement type and subject must all fit", async () => {
    expect(await verdict(attestation(statementFor(CONTENT), keys))).toBe("ok");
    expect(await verdict(attestation(statementFor("other"), keys))).toContain("none of its subjects");
    expect(await verdict(attestation(statementFor(CONTENT), keys, "text/plain"))).toContain("payload type");
    expect(
      await verdict(attestation(statementFor(CONTENT, "a", "https://example.com/other"), keys)),
    ).toContain("not an in-toto statement");
  });

  test("2: the identity is matched whole, and * is the only wildcard", async () => {
    const bundle = await sigstore.signKeyless(CONTENT);
    for (const identity of [IDENTITY, IDENTITY.replace("1.2.0", "*")])
      expect(await verdict(bundle, byIdentity(identity))).toBe("ok");
    for (const identity of [
      IDENTITY.slice(0, -1),
      IDENTITY.slice(1),
      IDENTITY.replace("acme", "a.me"),
      ".+",
      "https://github.com/*/tags/v1.2.0",
    ]) {
      expect(await verdict(bundle, byIdentity(identity)), identity).toContain("SIGNER_UNTRUSTED");
    }
    expect(await verdict(bundle, byIdentity("*"))).toContain("would trust anyone");
  });

  test("3: the issuer must be the one that is named", async () => {
    expect(
      await verdict(
        await sigstore.signKeyless(CONTENT, { issuer: "https://other.example.com" }),
        byIdentity(),
      ),
    ).toContain("SIGNER_UNTRUSTED");
  });

  test("4: a key signer takes no keyless bundle, and the reverse", async () => {
    expect(
      await verdict(await sigstore.signKeyless(CONTENT), { ...BY_KEY, trustedRoot: "root.json" }),
    ).toContain("it is a keyless signature");
    expect(await verdict(messageBundle(CONTENT, keys), byIdentity())).toContain("SIGNER_UNTRUSTED");
  });

  test("5: the message digest must be right even with no log entry", async () => {
    const bundle = messageBundle(CONTENT, keys);
    expect(await verdict(bundle)).toBe("ok");
    bundle.messageSignature.messageDigest = messageBundle("other", keys).messageSignature.messageDigest;
    expect(await verdict(bundle)).toContain("SIGNATURE_INVALID");
  });

  test("6: a key's validFor holds even with no timestamp", async () => {
    const routes = {
      "/a.mjs": CONTENT,
      "/a.mjs.sigstore.json": JSON.stringify(messageBundle(CONTENT, keys)),
    };
    const codeWith = (validFor) =>
      createLab(
        { signers: { own: { publicKey: "key.pub", validFor } }, scopes: { [O]: { signers: ["own"] } } },
        routes,
        { "key.pub": keys.publicKey },
      ).codeOf(`${O}/a.mjs`);
    expect(await codeWith({ start: "2001-01-01", end: "2999-01-01" })).toBe(undefined);
    expect(await codeWith({ end: "2001-01-01" })).toBe("SIGNER_UNTRUSTED");
    expect(await codeWith({ start: "2999-01-01" })).toBe("SIGNER_UNTRUSTED");
  });

  test("7: a trusted root needs a validFor.start", async () => {
    const root = structuredClone(sigstore.trustedRoot);
    root.tlogs[0].publicKey.validFor = {};
    expect(await verdict(await sigstore.signKeyless(CONTENT), byIdentity(), { "root.json": root })).toMatch(
      /root\.json.*validFor\.start/,
    );
  });

  test("7: an expired Rekor v2 log key is refused", async ({ skip }) => {
    skip(caseNames.length === 0, NO_CASES);
    const root = JSON.parse(readFileSync(path.join(CASES, "rekor2-happy-path/trusted_root.json"), "utf8"));
    for (const { publicKey } of root.tlogs)
      publicKey.validFor = { start: "2001-01-01T00:00:00Z", end: "2002-01-01T00:00:00Z" };
    const lab = createLab({}, {}, { "root.json": root });
    expect(await caseVerdict("rekor2-happy-path", lab.path("root.json"))).toContain(
      "log's key was not valid",
    );
  });

  test("8: an unknown mediaType version is refused", async () => {
    expect(
      await verdict({
        ...messageBundle(CONTENT, keys),
        mediaType: "application/vnd.dev.sigstore.bundle.v9.9+json",
      }),
    ).toContain("is unknown");
  });

  test("9: a plain error from the library is a rejection", async () => {
    const bundle = await sigstore.signKeyless(CONTENT);
    bundle.verificationMaterial.certificate.rawBytes = btoa("not a certificate");
    expect(await verdict(bundle, byIdentity())).toContain("SIGNATURE_INVALID");
  });
});

test.for([
  ["rsa", { modulusLength: 2048 }],
  ["ed25519", {}],
])("a %s key verifies messages and attestations, its own and extmod's", async ([type, options]) => {
  const pair = keyPair(type, options);
  for (const bundle of [messageBundle(CONTENT, pair), attestation(statementFor(CONTENT), pair)])
    expect(await verdict(bundle, BY_KEY, { "key.pub": pair.publicKey })).toBe("ok");
  const lab = createLab({}, {}, { "a.mjs": CONTENT, "k.key": pair.privateKey });
  await lab.ok("sign", [lab.path("a.mjs")], { key: lab.path("k.key") });
  expect(await verdict(lab.read("a.mjs.sigstore.json"), BY_KEY, { "key.pub": pair.publicKey })).toBe("ok");
});

test("JSON Lines, as GitHub writes them, pass when one line does", async () => {
  const lines = (...bundles) => bundles.map((bundle) => `${JSON.stringify(bundle)}\n`).join("");
  const foreign = [attestation(statementFor("other"), keys), attestation(statementFor(CONTENT), keyPair())];
  expect(await verdict(lines(...foreign, attestation(statementFor(CONTENT), keys)))).toBe("ok");
  expect(await verdict(lines(...foreign))).not.toBe("ok");
});

test.for([
  ["b.json", "", "empty"],
  ["b.json", "{ half", "neither JSON nor JSON Lines"],
  ["b.json", "null", "no mediaType"],
  ["b.json", { mediaType: "application/vnd.dev.sigstore.bundle.v0.3+json" }, "not a usable Sigstore bundle"],
  ["b.json", { base64Signature: "", cert: "", rekorBundle: {} }, "cosign's legacy format"],
  ["key.pub", "ssh-ed25519 AAAA", "not a public key"],
  ["key.pub", keys.privateKey, "is a private key"],
  ["key.pub", keyPair("rsa", { modulusLength: 1024 }).publicKey, "1024-bit"],
  ["root.json", "[]", "trusted root"],
])("a malformed %s is named, with its cause (%#)", async ([file, content, cause]) => {
  const message = await verdict(
    messageBundle(CONTENT, keys),
    { ...BY_KEY, trustedRoot: "root.json" },
    {
      [file]: content,
    },
  );
  expect(message).toContain(file);
  expect(message).toContain(cause);
});
