// Signatures that are checked against a digest. Node's own `verify` needs the content, and has no Ed25519ph.
import { hash, type KeyObject, publicDecrypt } from "node:crypto";
import { eddsa } from "@noble/curves/abstract/edwards.js";
import { ed25519 } from "@noble/curves/ed25519.js";
import { p256, p384 } from "@noble/curves/nist.js";

const CURVES = new Map([
  ["P-256", p256],
  ["P-384", p384],
]);
/** RFC 8017's DigestInfo before a digest of each length. */
const DIGEST_INFO: Record<number, string> = {
  32: "3031300d060960864801650304020105000420",
  48: "3041300d060960864801650304020205000430",
  64: "3051300d060960864801650304020305000440",
};
/** RFC 8032's dom2, for a pre-hashed message with no context. */
const PREHASH_DOMAIN = Buffer.from("SigEd25519 no Ed25519 collisions\x01\x00");

function verifyEd25519ph(digest: Buffer, key: Buffer, signature: Buffer): boolean {
  const sha512 = (data: Uint8Array): Uint8Array<ArrayBuffer> =>
    new Uint8Array(hash("sha512", data, "buffer"));
  // The library's own ed25519ph would hash the digest again.
  const scheme = eddsa(ed25519.Point, sha512, {
    domain: (data) => new Uint8Array([...PREHASH_DOMAIN, ...data]),
    prehash: (data) => new Uint8Array(data),
  });
  return digest.length === 64 && scheme.verify(signature, digest, key, { zip215: false });
}

export function verifyDigest(digest: Buffer, key: KeyObject, signature: Buffer): boolean {
  const { kty, crv = "", x = "", y = "" } = key.export({ format: "jwk" });
  const point = Buffer.concat([x, y].map((part) => Buffer.from(part, "base64url")));
  try {
    if (kty === "RSA")
      return (
        publicDecrypt(key, signature).toString("hex") === DIGEST_INFO[digest.length] + digest.toString("hex")
      );
    if (crv === "Ed25519") return verifyEd25519ph(digest, point, signature);
    const options = { format: "der", prehash: false, lowS: false } as const;
    return CURVES.get(crv)?.verify(signature, digest, Buffer.from([4, ...point]), options) === true;
  } catch {
    return false;
  }
}
