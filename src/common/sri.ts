// Reads Subresource Integrity strings, in every spelling that Node's `fetch` takes.

import { DIGEST } from "./cache-entry.js";

/** From the weakest to the strongest. */
const ALGORITHMS = ["sha256", "sha384", "sha512"] as const;
export type Algorithm = (typeof ALGORITHMS)[number];

const DIGEST_LENGTHS: Record<Algorithm, number> = { sha256: 43, sha384: 64, sha512: 86 };

export interface Hash {
  written: string;
  /** Undefined when it is none that counts. */
  algorithm?: Algorithm;
  /** In padded base64. Undefined when it is malformed, so that no content matches it. */
  digest?: string;
}

/** The algorithm may be in any case, and the digest in base64url or unpadded. What follows a `?` means nothing. */
export function hashesIn(integrity: string): Hash[] {
  // Nearly every pin has this form, and a start is faster without ssri.
  if (DIGEST.test(integrity))
    return [{ written: integrity, algorithm: "sha384", digest: integrity.slice("sha384-".length) }];
  const ssri = require("ssri") as typeof import("ssri");
  return (integrity.match(/\S+/g) ?? []).map((written) => {
    const algorithm = /^sha(?:256|384|512)\b/i.exec(written)?.[0].toLowerCase() as Algorithm | undefined;
    if (!algorithm) return { written };
    // ssri takes only the standard spelling.
    const standard = written.replace(
      /^\w+-([\w+/-]+)=*/,
      (_, bare: string) => `${algorithm}-${inBase64(bare)}`,
    );
    const { digest } = ssri.parse(standard, { single: true, strict: true });
    const isWhole =
      digest.replace(/=+$/, "").length === DIGEST_LENGTHS[algorithm] && /^[^=]+=*$/.test(digest);
    return isWhole ? { written, algorithm, digest } : { written, algorithm };
  });
}

function inBase64(bare: string): string {
  return bare
    .replaceAll("-", "+")
    .replaceAll("_", "/")
    .padEnd(Math.ceil(bare.length / 4) * 4, "=");
}

/**
 * The strongest algorithm that is named, with its well-formed digests. A malformed hash still names its algorithm,
 * or to damage the strong hash would let the weak one decide.
 */
export function strongestOf(hashes: Hash[]): { algorithm: Algorithm | undefined; digests: string[] } {
  const algorithm = ALGORITHMS.findLast((name) => hashes.some((hash) => hash.algorithm === name));
  return {
    algorithm,
    digests: hashes.flatMap((hash) => (hash.algorithm === algorithm && hash.digest) || []),
  };
}
