// Reads Subresource Integrity strings, in every spelling that Node's `fetch` takes.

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
  return (integrity.match(/\S+/g) ?? []).map((written) => {
    const algorithm = /^sha(?:256|384|512)\b/i.exec(written)?.[0].toLowerCase() as Algorithm | undefined;
    const bare = /^\w+-([\w+/-]+)=*(?:\?[!-~]*)?$/.exec(written)?.[1];
    if (!algorithm || bare?.length !== DIGEST_LENGTHS[algorithm]) return { written, algorithm };
    const digest = bare.replaceAll("-", "+").replaceAll("_", "/");
    return { written, algorithm, digest: digest.padEnd(Math.ceil(digest.length / 4) * 4, "=") };
  });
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
