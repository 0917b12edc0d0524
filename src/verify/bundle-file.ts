import { type Bundle, bundleFromJSON } from "@sigstore/bundle";
import { decodeText, type Limit } from "../common/files/text-file.js";
import { checkDepth, isRecord } from "../common/json/json.js";
import { messageOf, Problem } from "../common/messages/problem.js";
import type { Algorithm } from "./content.js";
import { invalid, type Rejection, type Signer } from "./signer.js";
import { type Artifact, Statement } from "./statement.js";

const MEDIA_TYPE = /^application\/vnd\.dev\.sigstore\.bundle(?:\+json;version=0\.[123]|\.v0\.3\+json)$/;
/** By their numbers in Sigstore's HashAlgorithm. */
const MESSAGE_ALGORITHMS: Record<number, Algorithm> = { 1: "sha256", 2: "sha384", 3: "sha512" };
/** When nothing passes, the rejection that came closest says the most. */
const CLOSENESS: Rejection["code"][] = ["UNSIGNED", "SIGNER_UNTRUSTED", "SIGNATURE_INVALID"];

/** One bundle. An attestation's signature is checked once for each signer, however much it covers. */
class SignedItem {
  readonly #bundle: Bundle;
  readonly #statement: Statement | Rejection | undefined;
  readonly #verdicts = new Map<Signer, Rejection | undefined>();

  constructor(json: unknown) {
    if (isRecord(json) && "base64Signature" in json) {
      throw new Error(
        "it is in cosign's legacy format; sign again with cosign 3, or with --new-bundle-format",
      );
    }
    const mediaType = isRecord(json) ? json.mediaType : undefined;
    if (typeof mediaType !== "string") throw new Error("it has no mediaType");
    if (!MEDIA_TYPE.test(mediaType)) throw new Error(`its mediaType "${mediaType}" is unknown`);
    this.#bundle = bundleFromJSON(json);
    const { content } = this.#bundle;
    if (content.$case !== "dsseEnvelope") return;
    try {
      this.#statement = new Statement(content.dsseEnvelope.payloadType, content.dsseEnvelope.payload);
    } catch (error) {
      this.#statement = invalid(messageOf(error));
    }
  }

  reject(artifact: Artifact, signer: Signer): Rejection | undefined {
    const statement = this.#statement;
    if (!statement)
      return this.#rejectDigest(artifact.content) ?? signer.reject(this.#bundle, artifact.content.bytes);
    const uncovered = statement instanceof Statement ? statement.reject(artifact) : statement;
    if (uncovered) return uncovered;
    if (!this.#verdicts.has(signer)) this.#verdicts.set(signer, signer.reject(this.#bundle));
    return this.#verdicts.get(signer);
  }

  /** The library compares this digest only with a log entry, and a key bundle need not have one. */
  #rejectDigest(content: Artifact["content"]): Rejection | undefined {
    const signed = this.#bundle.content;
    const stated = signed.$case === "messageSignature" ? signed.messageSignature.messageDigest : undefined;
    const algorithm = MESSAGE_ALGORITHMS[stated?.algorithm ?? 0];
    if (!algorithm) return invalid("its message digest is not SHA-256, SHA-384 or SHA-512");
    return stated?.digest.toString("hex") === content.hex(algorithm)
      ? undefined
      : invalid("it signs other content");
  }
}

/** A file with one Sigstore bundle, or with one a line, as `gh attestation download` writes. */
export class BundleFile {
  readonly #items: SignedItem[];

  /** Throws a `Problem` that names the file when it is malformed. */
  constructor(bytes: Uint8Array, name: string, depthLimit: Limit) {
    const { text } = decodeText(bytes, name);
    checkDepth(text, name, depthLimit);
    try {
      this.#items = parseDocuments(text).map((json) => new SignedItem(json));
    } catch (error) {
      const fields = (error as { fields?: string[] }).fields?.join(", ");
      throw new Problem(
        `${name} is not a usable Sigstore bundle: ${messageOf(error)}${fields ? ` (${fields})` : ""}.`,
      );
    }
  }

  /** The first of `signers` who signed the artifact, or why none did. */
  findSigner(artifact: Artifact, signers: Signer[]): { signer: string } | Rejection {
    let closest: Rejection = { code: "UNSIGNED", reason: "it holds no signature" };
    for (const item of this.#items) {
      for (const signer of signers) {
        const rejection = item.reject(artifact, signer);
        if (!rejection) return { signer: signer.name };
        if (CLOSENESS.indexOf(rejection.code) >= CLOSENESS.indexOf(closest.code)) closest = rejection;
      }
    }
    return closest;
  }
}

function parseDocuments(text: string): unknown[] {
  try {
    return [JSON.parse(text)];
  } catch {
    const lines = text.split(/\r\n?|\n/).filter((line) => line.trim() !== "");
    if (lines.length === 0) throw new Error("it is empty");
    // The parser's own message would quote the file, which a server may have sent.
    return lines.map((line) => {
      try {
        return JSON.parse(line);
      } catch {
        throw new Error("it is neither JSON nor JSON Lines");
      }
    });
  }
}
