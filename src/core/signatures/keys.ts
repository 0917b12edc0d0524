import { createPublicKey, hash, type KeyObject } from "node:crypto";
import { Problem } from "../../common/messages/problem.js";
import { decodeText } from "../../common/text.js";

/** Reads a file that the user named. `role` says what it is for, as in "the public key". Throws a `Problem`. */
export type ReadFile = (file: string, role: string) => Uint8Array;

/** A PEM file's text, without the marks and indents that editors and mail add. */
export function pemOf(bytes: Uint8Array, file: string): string {
  const { text } = decodeText(bytes, file);
  return text
    .split(/\r\n?|\n/)
    .map((line) => line.trim())
    .filter(Boolean)
    .join("\n");
}

export function readPublicKey(file: string, readFile: ReadFile): KeyObject {
  const pem = pemOf(readFile(file, "the public key"), file);
  // Node would derive the public half, and a private key would end up committed beside the policy.
  if (pem.includes("PRIVATE KEY-----"))
    throw new Problem(`${file} is a private key. Name its .pub file instead.`);
  let key: KeyObject;
  try {
    key = createPublicKey(pem);
  } catch {
    throw new Problem(
      `${file} is not a public key in PEM form ("-----BEGIN PUBLIC KEY-----"). Make one with "extmod keygen".`,
    );
  }
  requireUsableKey(key, file);
  return key;
}

export function requireUsableKey(key: KeyObject, file: string): void {
  const { namedCurve, modulusLength = 0 } = key.asymmetricKeyDetails ?? {};
  const type = key.asymmetricKeyType;
  if (type === "ed25519" || namedCurve === "prime256v1" || (type === "rsa" && modulusLength >= 2048)) return;
  const kind = namedCurve ?? (modulusLength ? `${modulusLength}-bit ${type}` : type);
  throw new Problem(`${file} is a ${kind} key. Use P-256, Ed25519, or RSA of 2048 bits or more.`);
}

/** How cosign and extmod name a key inside a bundle. */
export function keyHint(publicKey: KeyObject): string {
  return hash("sha256", publicKey.export({ type: "spki", format: "der" }), "base64");
}

/** The SHA-256 of a key's DER form. A PEM file can spell one key in several ways, and JWK has only one. */
export function keyFingerprint(publicKey: KeyObject): string {
  const plain = createPublicKey({ key: publicKey.export({ format: "jwk" }), format: "jwk" });
  return `sha256:${hash("sha256", plain.export({ type: "spki", format: "der" }))}`;
}
