import { createPrivateKey, createPublicKey, generateKeyPairSync, type KeyObject, sign } from "node:crypto";
import { type Bundle, bundleToJSON, toDSSEBundle, toMessageSignatureBundle } from "@sigstore/bundle";
import { dsse } from "@sigstore/core";
import { readUserFile } from "../common/files/text-file.js";
import { Problem } from "../common/messages/problem.js";
import type { Algorithm, Content } from "../core/content.js";
import { keyHint, requireUsableKey } from "../core/signatures/keys.js";
import type { Signer } from "../core/signatures/signer.js";
import { IN_TOTO_PAYLOAD, MODULES_PREDICATE, STATEMENT_TYPE } from "../core/signatures/statement.js";

export interface Subject {
  /** The module's URL. */
  name: string;
  digest: Partial<Record<Algorithm, string>>;
}

export function generateKeys(passphrase: string | undefined): { privateKey: string; publicKey: string } {
  return generateKeyPairSync("ec", {
    namedCurve: "P-256",
    publicKeyEncoding: { type: "spki", format: "pem" },
    privateKeyEncoding: {
      type: "pkcs8",
      format: "pem",
      ...(passphrase ? { cipher: "aes-256-cbc", passphrase } : {}),
    },
  });
}

export function isEncrypted(pem: string): boolean {
  return pem.includes("BEGIN ENCRYPTED PRIVATE KEY");
}

export function parsePrivateKey(pem: string, file: string, passphrase: string | undefined): KeyObject {
  if (/BEGIN ENCRYPTED (?:SIGSTORE|COSIGN)/.test(pem)) {
    throw new Problem(
      `${file} is in cosign's own format. Sign with "cosign sign-blob --bundle", or make a key with "extmod keygen".`,
    );
  }
  if (pem.includes("BEGIN PUBLIC KEY"))
    throw new Problem(`${file} is a public key. Name its .key file instead.`);
  let key: KeyObject;
  try {
    key = createPrivateKey({ key: pem, passphrase: passphrase ?? "" });
  } catch {
    throw new Problem(
      isEncrypted(pem)
        ? `The passphrase does not open ${file}. Type it again, or check EXTMOD_KEY_PASSPHRASE.`
        : `${file} is not a private key in PEM form. Make one with "extmod keygen".`,
    );
  }
  requireUsableKey(key, file);
  return key;
}

/** A way to sign: a private key, or the identity of a CI job. Each bundle is one line of text. */
export interface SigningMethod {
  /** A bundle for one file, wherever it is served. */
  signContent(content: Content): Promise<string>;
  signStatement(statement: Buffer): Promise<string>;
  /** What a policy would call it, for telling its own earlier signatures. */
  asSigner(): Promise<Signer>;
}

export function serialise(bundle: Bundle): string {
  return `${JSON.stringify(bundleToJSON(bundle))}\n`;
}

export function keyMethod(key: KeyObject, name: string): SigningMethod {
  const publicKey = createPublicKey(key);
  const signed = (data: Buffer): { signature: Buffer; keyHint: string } => ({
    signature: sign(key.asymmetricKeyType === "ed25519" ? null : "sha256", data, key),
    keyHint: keyHint(publicKey),
  });
  return {
    async signContent(content) {
      const digest = Buffer.from(content.base64("sha256"), "base64");
      return serialise(toMessageSignatureBundle({ digest, ...signed(content.bytes) }));
    },
    async signStatement(artifact) {
      const signature = signed(dsse.preAuthEncoding(IN_TOTO_PAYLOAD, artifact));
      return serialise(toDSSEBundle({ artifact, artifactType: IN_TOTO_PAYLOAD, ...signature }));
    },
    asSigner: async () =>
      new (
        require("../core/signatures/sigstore.js") as typeof import("../core/signatures/sigstore.js")
      ).Signer(name, {}, readUserFile, publicKey),
  };
}

/** A statement that binds each URL to its digest. */
export function statementOf(subject: Subject[], predicateType = MODULES_PREDICATE, predicate = {}): Buffer {
  return Buffer.from(JSON.stringify({ _type: STATEMENT_TYPE, subject, predicateType, predicate }));
}

export function subjectOf(name: string, content: Content): Subject {
  return { name, digest: { sha256: content.hex("sha256"), sha384: content.hex("sha384") } };
}
