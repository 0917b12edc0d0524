import { hash } from "node:crypto";
import type { OtherHashes } from "../audit/record.js";
import { DIGEST } from "../common/cache-entry.js";
import { type Algorithm, hashesIn, strongestOf } from "../common/sri.js";

export type { Algorithm };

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
    const isKnown = algorithm === "sha384" || this.#others?.[algorithm] !== undefined;
    return isKnown
      ? Buffer.from(this.base64(algorithm), "base64").toString("hex")
      : hash(algorithm, this.bytes);
  }

  /** For the audit log. */
  get otherHashes(): OtherHashes {
    return { sha256: this.hex("sha256"), sha512: this.hex("sha512") };
  }

  /** Undefined when the content satisfies `integrity`; otherwise its hash, in the algorithm that decided. */
  mismatch(integrity: string): string | undefined {
    if (integrity === this.digest) return undefined;
    const { algorithm, digests } = strongestHashes(integrity);
    const found = this.base64(algorithm);
    return digests.includes(found) ? undefined : `${algorithm}-${found}`;
  }
}

/** What a pin or a signature is checked against: content, or the little that is known of it. */
export interface Hashes {
  readonly bytes?: Buffer;
  base64(algorithm: Algorithm): string | undefined;
  hex(algorithm: Algorithm): string | undefined;
  mismatch(integrity: string): string | undefined;
}

/** The hashes of content whose bytes are not at hand. A check that needs anything else fails. */
export class KnownHashes implements Hashes {
  /** A check has asked for the bytes or for another hash, so its failure says nothing about the content. */
  isInconclusive = false;
  readonly #pins: string[];

  /** `pins` are SRI strings that the content satisfies. */
  constructor(pins: string[]) {
    this.#pins = pins;
  }

  get bytes(): undefined {
    this.isInconclusive = true;
    return undefined;
  }

  hex(algorithm: Algorithm): string | undefined {
    const base64 = this.#needed(algorithm);
    return base64 && Buffer.from(base64, "base64").toString("hex");
  }

  mismatch(integrity: string): string | undefined {
    if (this.#pins.includes(integrity)) return undefined;
    const { algorithm, digests } = strongestHashes(integrity);
    const found = this.#needed(algorithm);
    if (found === undefined) return this.#pins[0];
    return digests.includes(found) ? undefined : `${algorithm}-${found}`;
  }

  base64(wanted: Algorithm): string | undefined {
    for (const pin of this.#pins) {
      const { algorithm, digests } = strongestHashes(pin);
      if (algorithm === wanted && digests.length === 1) return digests[0];
    }
    return undefined;
  }

  #needed(wanted: Algorithm): string | undefined {
    const base64 = this.base64(wanted);
    this.isInconclusive ||= base64 === undefined;
    return base64;
  }
}

/** The name of a file that holds the content with this `digest`. */
export function hexOf(digest: string): string {
  return Buffer.from(digest.slice("sha384-".length), "base64").toString("hex");
}

/** The hashes that count in an SRI string: those of its strongest algorithm, in base64. */
export function strongestHashes(integrity: string): { algorithm: Algorithm; digests: string[] } {
  // A start asks this of every pin.
  if (DIGEST.test(integrity)) return { algorithm: "sha384", digests: [integrity.slice("sha384-".length)] };
  const { algorithm = "sha384", digests } = strongestOf(hashesIn(integrity));
  return { algorithm, digests };
}
