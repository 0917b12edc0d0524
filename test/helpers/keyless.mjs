import { createHash, generateKeyPairSync, sign } from "node:crypto";
import { initializeCA, initializeCTLog, initializeTLog } from "@sigstore/mock";

export const ISSUER = "https://issuer.example.com";
export const IDENTITY = "https://github.com/acme/ui/.github/workflows/release.yml@refs/tags/v1.2.0";

const ISSUER_EXTENSION = "1.3.6.1.4.1.57264.1.8";
const LOG_URL = "https://rekor.example.com";
const newKeys = () => generateKeyPairSync("ec", { namedCurve: "P-256" });
const base64 = (view) => Buffer.from(view.buffer, view.byteOffset, view.byteLength).toString("base64");
const hexToBase64 = (hex) => Buffer.from(hex, "hex").toString("base64");
const sha256 = (content) => createHash("sha256").update(content).digest();

/** A whole Sigstore instance in this process: a CA, a CT log and a transparency log. It uses no network. */
export async function mockSigstore() {
  const ctLog = await initializeCTLog(newKeys());
  const ca = await initializeCA(newKeys(), ctLog);
  const tlog = await initializeTLog(LOG_URL, newKeys());
  const validFor = { start: "2020-01-01T00:00:00Z" };
  const describeLog = ({ publicKey }) => ({
    baseUrl: LOG_URL,
    hashAlgorithm: "SHA2_256",
    publicKey: { rawBytes: base64(publicKey), keyDetails: "PKIX_ECDSA_P256_SHA_256", validFor },
    logId: { keyId: base64(sha256(publicKey)) },
  });
  const trustedRoot = {
    mediaType: "application/vnd.dev.sigstore.trustedroot+json;version=0.1",
    tlogs: [describeLog(tlog)],
    ctlogs: [describeLog(ctLog)],
    certificateAuthorities: [
      {
        uri: "https://fulcio.example.com",
        certChain: { certificates: [{ rawBytes: base64(ca.rootCertificate) }] },
        validFor,
      },
    ],
    timestampAuthorities: [],
  };

  async function signKeyless(content, { identity = IDENTITY, issuer = ISSUER } = {}) {
    const keys = newKeys();
    const publicKey = keys.publicKey.export({ type: "spki", format: "der" });
    const certificate = base64(
      await ca.issueCertificate({
        publicKey,
        subjectAltName: identity,
        extensions: [{ oid: ISSUER_EXTENSION, value: issuer }],
      }),
    );
    const signature = base64(sign("sha256", Buffer.from(content), keys.privateKey));
    const pem = `-----BEGIN CERTIFICATE-----\n${certificate}\n-----END CERTIFICATE-----\n`;
    const spec = {
      data: { hash: { algorithm: "sha256", value: sha256(content).toString("hex") } },
      signature: { content: signature, publicKey: { content: btoa(pem) } },
    };
    const [{ body, integratedTime, logID, logIndex, verification }] = Object.values(
      await tlog.log({ apiVersion: "0.0.1", kind: "hashedrekord", spec }),
    );
    const { rootHash, checkpoint } = verification.inclusionProof;
    const entry = {
      logIndex: String(logIndex),
      logId: { keyId: hexToBase64(logID) },
      kindVersion: { kind: "hashedrekord", version: "0.0.1" },
      integratedTime: String(integratedTime),
      inclusionPromise: { signedEntryTimestamp: verification.signedEntryTimestamp },
      inclusionProof: {
        logIndex: "0",
        treeSize: "1",
        rootHash: hexToBase64(rootHash),
        hashes: [],
        checkpoint: { envelope: checkpoint },
      },
      canonicalizedBody: body,
    };
    return {
      mediaType: "application/vnd.dev.sigstore.bundle.v0.3+json",
      verificationMaterial: { certificate: { rawBytes: certificate }, tlogEntries: [entry] },
      messageSignature: {
        messageDigest: { algorithm: "SHA2_256", digest: base64(sha256(content)) },
        signature,
      },
    };
  }
  return { trustedRoot, signKeyless };
}
