import { createHash, generateKeyPairSync, sign } from "node:crypto";
import { text } from "node:stream/consumers";
import { fulcioHandler, initializeCA, initializeCTLog, initializeTLog, rekorHandler } from "@sigstore/mock";
import { startOrigin } from "./origin.mjs";

export const ISSUER = "https://issuer.example.com";
export const IDENTITY = "https://github.com/acme/ui/.github/workflows/release.yml@refs/tags/v1.2.0";

export const GITHUB = "https://token.actions.githubusercontent.com";

/** By Fulcio's docs/oid-info.md. */
const EXTENSIONS = { issuer: 8, runner: 11, repository: 12, commit: 13, ref: 14 };
const LOG_URL = "https://rekor.example.com";
const newKeys = () => generateKeyPairSync("ec", { namedCurve: "P-256" });
const base64 = (view) => Buffer.from(view.buffer, view.byteOffset, view.byteLength).toString("base64");
const hexToBase64 = (hex) => Buffer.from(hex, "hex").toString("base64");
const sha256 = (content) => createHash("sha256").update(content).digest();

/** The mock logs an entry as it is proposed. Rekor keeps only an envelope's hashes and signatures (pkg/types/dsse). */
function canonical(entry) {
  if (entry.kind !== "dsse") return entry;
  const { envelope, verifiers } = entry.spec.proposedContent;
  const { payload, signatures } = JSON.parse(envelope);
  const hashOf = (content) => ({ algorithm: "sha256", value: sha256(content).toString("hex") });
  const spec = {
    envelopeHash: hashOf(envelope),
    payloadHash: hashOf(Buffer.from(payload, "base64")),
    signatures: signatures.map(({ sig }, index) => ({ signature: sig, verifier: verifiers[index] })),
  };
  return { ...entry, spec };
}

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

  async function signKeyless(content, { identity = IDENTITY, ...claims } = {}) {
    const keys = newKeys();
    const publicKey = keys.publicKey.export({ type: "spki", format: "der" });
    const certificate = base64(
      await ca.issueCertificate({
        publicKey,
        subjectAltName: identity,
        extensions: Object.entries({ issuer: ISSUER, ...claims }).map(([name, value]) => ({
          oid: `1.3.6.1.4.1.57264.1.${EXTENSIONS[name]}`,
          value,
        })),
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

  /** Fulcio, Rekor and GitHub's token service on loopback. `job` gives the variables of a workflow that runs at `ref`. */
  async function listen() {
    const posted = [
      fulcioHandler(ca, { subjectClaim: "identity" }),
      rekorHandler({ log: (entry) => tlog.log(canonical(entry)) }),
    ].map(({ path, fn }) => [
      path,
      async (request) => {
        const { statusCode, response } = await fn(await text(request));
        return { status: statusCode, body: response, headers: { "content-type": "application/json" } };
      },
    ]);
    const origin = await startOrigin({
      ...Object.fromEntries(posted),
      "/token": ({ url, headers }) => {
        const asked = new URL(url, "http://localhost").searchParams;
        if (headers.authorization !== "Bearer request-token") return { status: 401 };
        const ref = asked.get("ref");
        const identity = `https://github.com/acme/flags/.github/workflows/publish.yml@${ref}`;
        const claims = {
          iss: GITHUB,
          aud: asked.get("audience"),
          sub: `repo:acme/flags:ref:${ref}`,
          identity,
          repository: "acme/flags",
          ref,
          sha: "c0ffee",
          runner_environment: "github-hosted",
        };
        const parts = [{ alg: "none" }, claims, ""].map((part) =>
          Buffer.from(JSON.stringify(part)).toString("base64url"),
        );
        return JSON.stringify({ value: parts.join(".") });
      },
    });
    const job = (ref = "refs/heads/main") => ({
      ACTIONS_ID_TOKEN_REQUEST_URL: `${origin.url}/token?ref=${ref}`,
      ACTIONS_ID_TOKEN_REQUEST_TOKEN: "request-token",
    });
    return { ...origin, job, flags: ["--fulcio-url", origin.url, "--rekor-url", origin.url] };
  }
  return { trustedRoot, signKeyless, listen };
}
