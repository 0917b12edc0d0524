import { hash } from "node:crypto";

export type Algorithm = "sha256" | "sha384" | "sha512";

/** Bytes, with each of their hashes computed at most once. */
export class Content {
  readonly bytes: Buffer;
  /** The sha384 SRI string, which names this content in pins, records and the store. */
  readonly digest: string;
  #others: Partial<Record<Algorithm, string>> | undefined;

  constructor(bytes: Uint8Array) {
    this.bytes = Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    this.digest = `sha384-${hash("sha384", bytes, "base64")}`;
  }

  base64(algorithm: Algorithm): string {
    if (algorithm === "sha384") return this.digest.slice("sha384-".length);
    this.#others ??= {};
    this.#others[algorithm] ??= hash(algorithm, this.bytes, "base64");
    return this.#others[algorithm];
  }

  hex(algorithm: Algorithm): string {
    return Buffer.from(this.base64(algorithm), "base64").toString("hex");
  }

  /** Undefined when the content satisfies `integrity`; otherwise its hash, in the algorithm that decided. */
  mismatch(integrity: string): string | undefined {
    if (integrity === this.digest) return undefined;
    const { algorithm, digests } = strongestHashes(integrity);
    const found = this.base64(algorithm);
    return digests.includes(found) ? undefined : `${algorithm}-${found}`;
  }
}

/** The name of a file that holds the content with this `digest`. */
export function hexOf(digest: string): string {
  return Buffer.from(digest.slice("sha384-".length), "base64").toString("hex");
}

/** The hashes that count in an SRI string: those of its strongest algorithm, in base64. */
export function strongestHashes(integrity: string): { algorithm: Algorithm; digests: string[] } {
  const parsed = (require("ssri") as typeof import("ssri")).parse(integrity, { strict: true });
  const algorithm = parsed.pickAlgorithm() as Algorithm;
  return { algorithm, digests: (parsed[algorithm] ?? []).map(({ digest }) => digest) };
}
