import { createPublicKey, hash, type KeyObject } from "node:crypto";
import { decodeText, readUserFile } from "../common/files/text-file.js";
import { Problem } from "../common/messages/problem.js";

/** A PEM file's text, without the marks and indents that editors and mail add. */
export function readPem(file: string, role: string): string {
  const { text } = decodeText(readUserFile(file, role), file);
  return text
    .split(/\r\n?|\n/)
    .map((line) => line.trim())
    .filter(Boolean)
    .join("\n");
}

export function readPublicKey(file: string): KeyObject {
  const pem = readPem(file, "the public key");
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
