import { createHash, createPublicKey, ECDH, generateKeyPairSync } from "node:crypto";
import { existsSync, readFileSync } from "node:fs";
import path from "node:path";
import { initializeTSA } from "@sigstore/mock";
import { describe, expect, test } from "vitest";
import { CHECKOUT } from "../../../helpers/folder.mjs";
import { GITHUB, IDENTITY, ISSUER, mockSigstore } from "../../../helpers/keyless.mjs";
import { BODY, createLab, O } from "../../../helpers/lab.mjs";
import { attestation, keyPair, messageBundle, statementFor } from "../../../helpers/signing.mjs";
import { verdictOf, verifyIn } from "../../../helpers/verify.mjs";

// Attestations from cli/cli, npm/pacote and sigstore/sigstore-rust. They are not kept in this repository.
const REAL = process.env.ATTESTATION_CASES ?? path.join(CHECKOUT, "../shared/attestations");
const real = (name) => path.join(REAL, name);
const realTest = (name, check) =>
  test(name, ({ skip }) => {
    skip(!existsSync(REAL), "the real attestations are absent; ATTESTATION_CASES names their folder");
    return check();
  });

const sigstore = await mockSigstore();
const lines = (...items) => items.map((item) => `${JSON.stringify(item)}\n`).join("");
const digestOf = (algorithm, text = BODY) =>
  `${algorithm}:${createHash(algorithm).update(text).digest("hex")}`;

describe("real attestations", () => {
  const REUSABLE = "sha256:49a3aa6075e0f49f82843e74b5baa614ad2a588e6675612bf108a0a008c5ac25";
  const reusable = {
    bundle: real("reusable-workflow.sigstore.json"),
    issuer: GITHUB,
    identity: "https://github.com/github/*",
  };
  const PRIVATE = "sha256:ae57936def59bc4c75edd3a837d89bcefc6d3a5e31d55a6fa7a71624f92c3c3b";
  const inPrivate = {
    bundle: real("private-repository.jsonl"),
    issuer: GITHUB,
    identity: "https://github.com/actions/attest-demo/.github/workflows/build-python.yml@refs/heads/main",
    trustedRoot: "root.json",
  };
  const githubRoot = () => JSON.parse(readFileSync(real("github-trusted-root.json"), "utf8"));

  realTest("a stranger's call of a reusable workflow is refused by its repository", async () => {
    const [shown] = (await verifyIn(REUSABLE, { ...reusable, json: true })).output;
    expect(shown).toMatchObject({
      identity: expect.stringContaining("/github/artifact-attestations-workflows/"),
      repository: "https://github.com/malancas/attest-demo",
      commit: expect.stringMatching(/^[\da-f]{40}$/),
    });
    const text = (await verifyIn(REUSABLE, reusable)).output.join("\n");
    for (const claim of [shown.identity, shown.repository, shown.commit]) expect(text).toContain(claim);
    expect(await verdictOf(REUSABLE, { ...reusable, repository: "https://github.com/github/*" })).toMatch(
      /SIGNER_UNTRUSTED.*malancas\/attest-demo/,
    );
    const demands = {
      repository: shown.repository,
      ref: "refs/heads/*",
      hostedRunner: true,
      predicateType: "https://slsa.dev/provenance/v1",
    };
    expect(await verdictOf(REUSABLE, { ...reusable, ...demands })).toBe("ok");
    expect(await verdictOf(digestOf("sha256"), reusable)).toContain("none of its subjects");
  });

  realTest(
    "a private repository's needs no log under GitHub's root, and does under a root that has one",
    async () => {
      expect(await verdictOf(PRIVATE, inPrivate, { "root.json": githubRoot() })).toBe("ok");
      for (const [logs, lack] of [
        ["tlogs", "tlog entries"],
        ["ctlogs", "SCTs"],
      ]) {
        const root = { ...githubRoot(), [logs]: sigstore.trustedRoot[logs] };
        expect(await verdictOf(PRIVATE, inPrivate, { "root.json": root })).toContain(`expected 1 ${lack}`);
      }
      const bundle = JSON.parse(readFileSync(inPrivate.bundle, "utf8"));
      delete bundle.verificationMaterial.timestampVerificationData;
      expect(
        await verdictOf(
          PRIVATE,
          { ...inPrivate, bundle: "b.json" },
          { "root.json": githubRoot(), "b.json": bundle },
        ),
      ).toContain("expected 1 timestamps");
    },
  );

  realTest("roots as JSON Lines are each taken whole", async () => {
    const files = { "root.json": lines(sigstore.trustedRoot, githubRoot()) };
    expect(await verdictOf(PRIVATE, inPrivate, files)).toBe("ok");
    const bundle = await sigstore.signKeyless(BODY);
    const flags = { bundle: "b.json", issuer: ISSUER, identity: IDENTITY, trustedRoot: "root.json" };
    expect(await verdictOf(digestOf("sha256"), flags, { ...files, "b.json": bundle })).toBe("ok");
    bundle.verificationMaterial.tlogEntries = [];
    expect(await verdictOf(digestOf("sha256"), flags, { ...files, "b.json": bundle })).toContain(
      "SIGNATURE_INVALID",
    );
  });

  realTest("npm's list is read, with the repository and the ref of an older certificate", async () => {
    const digest =
      "sha512:282c0c5fa936d264321643581b65d3de5c0af6ed4fdfac12f5851115df39cc25cfaf0ad22d908487bfef30114d61c25746206d1834be4f8fd1659178f77cc004";
    const repository = "https://github.com/sigstore/sigstore-js";
    const flags = {
      bundle: real("npm-attestations.json"),
      issuer: GITHUB,
      identity: `${repository}/*`,
      repository,
      ref: "refs/tags/v0.4.0",
    };
    expect(await verdictOf(digest, flags)).toBe("ok");
    expect(await verdictOf(digest, { ...flags, hostedRunner: true })).toContain("SIGNER_UNTRUSTED");
  });
});

/** A module with these signatures, under an entry with these signers. */
function labWith(signers, bundles, entry = {}, files = {}) {
  return createLab(
    { signers, scopes: { [O]: { signers: Object.keys(signers), ...entry } } },
    { "/a.mjs": BODY, "/a.mjs.sigstore.json": lines(...bundles) },
    { "root.json": sigstore.trustedRoot, ...files },
  );
}
const keyless = (demands) => ({ issuer: ISSUER, identity: IDENTITY, trustedRoot: "root.json", ...demands });
const URL = `${O}/a.mjs`;

describe("a keyless signer's demands", () => {
  const CLAIMS = {
    repository: "https://github.com/acme/ui",
    ref: "refs/tags/v1.2.0",
    commit: "c0ffee",
    runner: "github-hosted",
  };

  test.for([
    [{ repository: "https://github.com/acme/ui" }, CLAIMS, undefined],
    [{ repository: "https://github.com/Acme/*" }, CLAIMS, undefined],
    [{ repository: "https://github.com/acme/u" }, CLAIMS, "the repository https://github.com/acme/ui"],
    [{ repository: "https://github.com/acme/*" }, {}, "no repository"],
    [{ ref: "refs/tags/v*" }, CLAIMS, undefined],
    [{ ref: "refs/tags/V*" }, CLAIMS, "the ref refs/tags/v1.2.0"],
    [{ ref: "*" }, {}, "no ref"],
    [{ hostedRunner: true }, CLAIMS, undefined],
    [{ hostedRunner: true }, { runner: "self-hosted" }, "the runner self-hosted"],
    [{ hostedRunner: true }, {}, "no runner"],
    [{ hostedRunner: false }, { runner: "self-hosted" }, undefined],
    [{ predicateType: "https://example.com/test" }, CLAIMS, "it is no attestation"],
  ])("%j of %j", async ([demands, claims, cause]) => {
    const { denial } = await labWith({ ci: keyless(demands) }, [
      await sigstore.signKeyless(BODY, claims),
    ]).import(URL);
    expect(denial).toEqual(
      cause && expect.objectContaining({ code: "SIGNER_UNTRUSTED", reason: expect.stringContaining(cause) }),
    );
  });

  test("the record has what the certificate says, and not the policy's pattern", async () => {
    const lab = labWith({ ci: keyless({ identity: "https://github.com/acme/*" }) }, [
      await sigstore.signKeyless(BODY, CLAIMS),
    ]);
    await lab.import(URL);
    expect(lab.records).toMatchObject([
      { signer: "ci", signatures: [{ signer: "ci", identity: IDENTITY, issuer: ISSUER, ...CLAIMS }] },
    ]);
  });

  test("add-signer writes them and ls shows them, and a key takes only a predicate type", async () => {
    const lab = createLab({}, {}, { "k.pub": keyPair().publicKey });
    const entry = {
      issuer: GITHUB,
      identity: IDENTITY,
      repository: CLAIMS.repository,
      ref: "refs/tags/*",
      hostedRunner: true,
      predicateType: "urn:a",
    };
    await lab.ok("addSigner", ["ci"], entry);
    expect(lab.policy.signers).toEqual({ ci: entry });
    expect((await lab.ok("ls")).join()).toContain(
      "repository https://github.com/acme/ui, ref refs/tags/*, hosted runner, predicate urn:a",
    );
    for (const repository of ["acme/ui", "*", "https://*", "https://github.com/acme/ui/"])
      expect((await lab.command("addSigner", ["x"], { ...entry, repository })).problem).toContain(
        "--repository: A repository is its whole URL",
      );
    const key = lab.path("k.pub");
    expect((await lab.command("addSigner", ["x"], { key, hostedRunner: true })).problem).toContain(
      "--hosted-runner",
    );
    await lab.ok("addSigner", ["x"], { key, predicateType: "urn:a" });
    lab.editPolicy(({ signers }) => Object.assign(signers.x, { ref: "refs/heads/main" }));
    expect(await lab.validate()).toMatchObject([{ level: "error", id: "invalid-signer" }]);
  });

  test("validate notes a GitHub signer with no repository, and the template has one", async () => {
    const lab = createLab({
      signers: { ci: { issuer: GITHUB, identity: IDENTITY }, other: { issuer: ISSUER, identity: IDENTITY } },
    });
    expect(await lab.validate()).toMatchObject([{ level: "note", id: "no-repository" }]);
    lab.write(".extmod.json", readFileSync(path.join(CHECKOUT, "policies/github-keyless.json")));
    expect(await lab.validate()).toEqual([]);
  });
});

test("a key signer can demand a predicate type", async () => {
  const keys = keyPair();
  const codeFor = (predicateType) =>
    labWith(
      { k: { publicKey: "k.pub", predicateType } },
      [attestation(statementFor(BODY), keys)],
      {},
      { "k.pub": keys.publicKey },
    ).codeOf(URL);
  expect(await codeFor("https://example.com/test")).toBe(undefined);
  expect(await codeFor("https://example.com/tes")).toBe("SIGNER_UNTRUSTED");
});

describe("a threshold", () => {
  const [a, b] = [keyPair(), keyPair()];
  const files = {
    "a.pub": a.publicKey,
    "b.pub": b.publicKey,
    "a.key": a.privateKey,
    "b.key": b.privateKey,
    "a.mjs": BODY,
  };
  const both = { a: { publicKey: "a.pub" }, b: { publicKey: "b.pub" } };
  const by = (...pairs) => pairs.map((pair) => messageBundle(BODY, pair));

  test("needs that many different signers of this content", async () => {
    const lab = labWith(both, by(a, b), { threshold: 2 }, files);
    expect(await lab.codeOf(URL)).toBe(undefined);
    expect(lab.records).toMatchObject([{ signer: "a", signatures: [{ signer: "a" }, { signer: "b" }] }]);
    for (const bundles of [by(a), by(a, a), by(a, keyPair()), [...by(a), messageBundle("other", b)]])
      expect((await labWith(both, bundles, { threshold: 2 }, files).import(URL)).denial).toMatchObject({
        code: "UNSIGNED",
        reason: expect.stringMatching(/signatures by 2 of "a", "b".*only "a" signed it/),
      });
  });

  test("counts one key once under two names, and one workflow once under two patterns", async () => {
    expect(await labWith({ ...both, b: both.a }, by(a, a), { threshold: 2 }, files).codeOf(URL)).toBe(
      "UNSIGNED",
    );
    const spki = createPublicKey(a.publicKey).export({ type: "spki", format: "der" });
    const point = ECDH.convertKey(spki.subarray(-65), "prime256v1", undefined, "hex", "compressed");
    const compressed = Buffer.from(
      `3039301306072a8648ce3d020106082a8648ce3d030107032200${point}`,
      "hex",
    ).toString("base64");
    const twin = { ...files, "b.pub": `-----BEGIN PUBLIC KEY-----\n${compressed}\n-----END PUBLIC KEY-----` };
    expect(await labWith(both, by(a), { threshold: 2 }, twin).codeOf(URL)).toBe("UNSIGNED");
    const signers = { wide: keyless({ identity: "https://github.com/acme/*" }), narrow: keyless() };
    const codeWith = async (identity) => {
      const bundles = [
        await sigstore.signKeyless(BODY),
        await sigstore.signKeyless(BODY, { identity, repository: "https://github.com/a/b" }),
      ];
      return labWith(signers, bundles, { threshold: 2 }).codeOf(URL);
    };
    expect(await codeWith(IDENTITY.replace("1.2.0", "1.2.1"))).toBe("UNSIGNED");
    expect(await codeWith(IDENTITY.replace("release.yml", "review.yml"))).toBe(undefined);
  });

  test("is met by sign --append", async () => {
    const lab = labWith(both, [], { threshold: 2 }, files);
    const signed = async (key, append) => {
      await lab.ok("sign", [lab.path("a.mjs")], { key: lab.path(key), append });
      lab.routes["/a.mjs.sigstore.json"] = lab.read("a.mjs.sigstore.json");
      return lab.codeOf(URL, { reload: true });
    };
    expect([await signed("a.key", true), await signed("b.key", true), await signed("b.key")]).toEqual([
      "UNSIGNED",
      undefined,
      "UNSIGNED",
    ]);
  });

  test("that cannot be met loads nothing and fails validate, and lowering one is a widening", async () => {
    for (const entry of [{ threshold: 3 }, { threshold: 1, signers: undefined }]) {
      const lab = labWith(both, by(a, b), entry, files);
      expect(await lab.codeOf(URL)).toBe("UNSIGNED");
      expect(await lab.validate()).toMatchObject([{ level: "error", id: "too-few-signers" }]);
    }
    const lab = labWith(both, [], {}, files);
    const scope = (threshold) => lab.command("addScope", [O], { signer: ["a", "b"], threshold, force: true });
    expect((await scope("3")).problem).toContain("needs as many signers");
    await scope("2");
    expect(lab.messages).toEqual([]);
    await scope("1");
    expect(lab.messages).toEqual([expect.stringContaining("widens the policy")]);
  });
});

test("an Ed25519ph signature verifies, by RFC 8032's vector", async () => {
  const x = Buffer.from("ec172b93ad5e563bf4932c70e1245034c35467ef2efd4d64ebf819683467e2bf", "hex").toString(
    "base64url",
  );
  const signature = Buffer.from(
    "98a70222f0b8121aa9d30f813d683f809e462b469c7ff87639499bb94e6dae4131f85042463c2a355a2003d062adf5aaa10b8c61e636062aaad11c2a26083406",
    "hex",
  ).toString("base64");
  const key = createPublicKey({ key: { kty: "OKP", crv: "Ed25519", x }, format: "jwk" }).export({
    type: "spki",
    format: "pem",
  });
  const verdict = (content, target = "a.txt") => {
    const messageDigest = {
      algorithm: "SHA2_512",
      digest: createHash("sha512").update(content).digest("base64"),
    };
    const bundle = { ...messageBundle(content, keyPair()), messageSignature: { messageDigest, signature } };
    return verdictOf(
      target,
      { bundle: "b.json", key: "k.pub" },
      { "a.txt": content, "b.json": bundle, "k.pub": key },
    );
  };
  expect(await verdict("abc")).toBe("ok");
  expect(await verdict("abc", digestOf("sha512", "abc"))).toBe("ok");
  expect(await verdict("abd")).toContain("does not verify");
});

describe("verify by digest", () => {
  const verdict = (digest, bundle, keys) =>
    verdictOf(digest, { bundle: "b.json", key: "k.pub" }, { "b.json": bundle, "k.pub": keys.publicKey });

  test.for([[], ["rsa", { modulusLength: 2048 }]])("checks the signature itself (%s)", async (kind) => {
    const keys = keyPair(...kind);
    const bundle = messageBundle(BODY, keys);
    expect(await verdict(digestOf("sha256"), bundle, keys)).toBe("ok");
    expect(await verdict(digestOf("sha256", "other"), bundle, keys)).toContain("it signs other content");
    expect(await verdict(digestOf("sha512"), bundle, keys)).toContain("it signs a sha256 digest");
    bundle.messageSignature.signature = messageBundle("other", keys).messageSignature.signature;
    expect(await verdict(digestOf("sha256"), bundle, keys)).toContain("does not verify");
  });

  test("says what it cannot do", async () => {
    const keys = keyPair("ed25519", {});
    expect(await verdict(digestOf("sha256"), messageBundle(BODY, keys), keys)).toContain("name the file");
    for (const digest of ["sha256:abc", `sha1:${"0".repeat(40)}`])
      expect(await verdict(digest, "", keys)).toContain("A digest is sha256:");
    expect(await verdictOf(digestOf("sha256"), { key: "k.pub" }, { "k.pub": keys.publicKey })).toContain(
      "--bundle",
    );
  });
});

test.for(["", ".1", ".12", ".123", ".123456"])(
  "a timestamp whose time ends in %sZ verifies",
  async (fraction) => {
    const tsa = await initializeTSA(generateKeyPairSync("ec", { namedCurve: "P-256" }));
    const time = new Date(Date.now() + 60_000).toISOString().replace(/\..*|\D/g, "");
    // The mock always writes three digits.
    const tstInfo = tsa.tstInfo.bind(tsa);
    tsa.tstInfo = (request) => {
      const schema = tstInfo(request).toSchema();
      schema.valueBlock.value[4].valueBlock.valueHexView = new TextEncoder().encode(`${time}${fraction}Z`);
      return { toSchema: () => schema };
    };
    const keys = keyPair();
    const bundle = messageBundle(BODY, keys);
    const artifactHash = createHash("sha256").update(bundle.messageSignature.signature, "base64").digest();
    const stamp = await tsa.timestamp({
      artifactHash,
      hashAlgorithmOID: "2.16.840.1.101.3.4.2.1",
      nonce: 1,
      policyOID: "1.2.3",
    });
    expect(stamp.includes(`${time}${fraction}Z`)).toBe(true);
    bundle.verificationMaterial.timestampVerificationData = {
      rfc3161Timestamps: [{ signedTimestamp: stamp.toString("base64") }],
    };
    const certificates = [tsa.intCertificate, tsa.rootCertificate].map((der) => ({
      rawBytes: der.toString("base64"),
    }));
    const root = {
      ...sigstore.trustedRoot,
      timestampAuthorities: [{ certChain: { certificates }, validFor: { start: "2020-01-01T00:00:00Z" } }],
    };
    const files = { "a.mjs": BODY, "b.json": bundle, "k.pub": keys.publicKey, "root.json": root };
    expect(
      await verdictOf("a.mjs", { bundle: "b.json", key: "k.pub", trustedRoot: "root.json" }, files),
    ).toBe("ok");
  },
);
