import { createHash, createPrivateKey, createPublicKey, generateKeyPairSync, sign } from "node:crypto";
import { bundleToJSON, toDSSEBundle, toMessageSignatureBundle } from "@sigstore/bundle";
import { dsse } from "@sigstore/core";

// Bundles made with the Sigstore libraries alone, so that extmod's signer does not test its own verifier.

const IN_TOTO = "application/vnd.in-toto+json";
const sha256 = (content) => createHash("sha256").update(content).digest();

export function keyPair(type = "ec", options = { namedCurve: "P-256" }) {
  return generateKeyPairSync(type, {
    ...options,
    publicKeyEncoding: { type: "spki", format: "pem" },
    privateKeyEncoding: { type: "pkcs8", format: "pem" },
  });
}

function signBytes(bytes, { privateKey }) {
  return sign(
    createPrivateKey(privateKey).asymmetricKeyType === "ed25519" ? null : "sha256",
    Buffer.from(bytes),
    privateKey,
  );
}

export function messageBundle(content, keys) {
  return bundleToJSON(
    toMessageSignatureBundle({
      digest: sha256(content),
      signature: signBytes(content, keys),
      keyHint: "test",
    }),
  );
}

export function statementFor(content, name = "artifact", type = "https://in-toto.io/Statement/v1") {
  return Buffer.from(
    JSON.stringify({
      _type: type,
      subject: [{ name, digest: { sha256: sha256(content).toString("hex") } }],
      predicateType: "https://example.com/test",
      predicate: {},
    }),
  );
}

export function attestation(statement, keys, payloadType = IN_TOTO) {
  const signature = signBytes(dsse.preAuthEncoding(payloadType, statement), keys);
  return bundleToJSON(
    toDSSEBundle({ artifact: statement, artifactType: payloadType, signature, keyHint: "test" }),
  );
}

export function fingerprintOf({ publicKey }) {
  return `sha256:${sha256(createPublicKey(publicKey).export({ type: "spki", format: "der" })).toString("hex")}`;
}
