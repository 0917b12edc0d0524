import { DIGEST } from "../common/cache-entry.js";
import { hashesIn } from "../common/sri.js";

/** Why `integrity` is no usable SRI string, if it is not. Where `fetch` passes over a hash, a policy has an error. */
export function integrityFlaw(integrity: string): string | undefined {
  if (DIGEST.test(integrity)) return undefined;
  const hashes = hashesIn(integrity);
  const bad = hashes.length === 0 ? "" : hashes.find(({ digest }) => digest === undefined)?.written;
  if (bad === undefined) return undefined;
  if (/^(?:md5|sha1)-/i.test(bad)) return `${bad.split("-")[0]} is too weak. Use sha256, sha384 or sha512.`;
  return `"${bad}" is a malformed SRI hash. Write sha256-, sha384- or sha512- and the digest in base64.`;
}
