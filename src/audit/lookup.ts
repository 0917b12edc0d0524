// Compares a record, or a row of the page, with the hash or the signer that someone asks about. The page runs this too.

import type { NewRecord } from "./record.js";

/** One hash in both of its spellings. */
export interface Hash {
  algorithm: "sha256" | "sha384" | "sha512";
  hex: string;
  sri: string;
}

export type Identified = Pick<
  NewRecord,
  "integrity" | "sha256" | "sha512" | "prelinked" | "signer" | "signatures"
>;

/** Undefined means that the record is too old to say. */
export type Match = boolean | undefined;

const ALGORITHMS: Record<number, Hash["algorithm"]> = { 32: "sha256", 48: "sha384", 64: "sha512" };

function bytesOf(digest: string, isNamed: boolean): string | undefined {
  if (/^(?:[\da-f]{64}|[\da-f]{96}|[\da-f]{128})$/i.test(digest))
    // A SHA-384 in base64 has 64 characters too, and all of those are hex digits only once in 2^93.
    return digest.replace(/../g, (pair) => String.fromCharCode(Number.parseInt(pair, 16)));
  const isBase64 = /^(?:[\w+/-]{43}=?|[\w+/-]{64}|[\w+/-]{86}(?:==)?)$/.test(digest);
  return isBase64 && (isNamed || digest.endsWith("="))
    ? atob(digest.replaceAll("-", "+").replaceAll("_", "/"))
    : undefined;
}

/** Takes hex, SRI or `sha256:HEX`. Undefined for anything else. */
export function parseHash(text: string): Hash | undefined {
  const [, bits, digest = ""] = /^(?:sha-?(256|384|512)[-:=])?(.*?)(?:\?.*)?$/is.exec(text.trim()) ?? [];
  const bytes = bytesOf(digest, bits !== undefined) ?? "";
  const algorithm = ALGORITHMS[bytes.length];
  if (!algorithm || (bits !== undefined && algorithm !== `sha${bits}`)) return undefined;
  const hex = [...bytes].map((byte) => byte.charCodeAt(0).toString(16).padStart(2, "0")).join("");
  return { algorithm, hex, sri: `${algorithm}-${btoa(bytes)}` };
}

/** The words of a text, without the quotes, brackets and full stops that an advisory puts around a hash. */
export function wordsIn(text: string): string[] {
  return text
    .split(/[\s"'`<>]+/)
    .flatMap((word) =>
      word.includes("://") ? word : word.split(/[,;()[\]]/).map((part) => part.replace(/[.:]$/, "")),
    )
    .filter(Boolean);
}

export function hashesInText(text: string): Hash[] {
  return wordsIn(text).flatMap((word) => parseHash(word) ?? []);
}

export function isWeakHash(text: string): boolean {
  return /^(?:(?:md5|sha-?1)[-:=].+|[\da-f]{32}|[\da-f]{40})$/i.test(text.trim());
}

/** `hashes` are all of one content. */
export function hasContent(found: Identified, hashes: Hash[]): Match {
  const { integrity, prelinked } = found;
  if (integrity === null) return false;
  const hexOf = ({ algorithm }: Hash): string | undefined =>
    algorithm === "sha384" ? undefined : found[algorithm];
  if (hashes.some((hash) => hash.sri === integrity || hash.sri === prelinked || hash.hex === hexOf(hash)))
    return true;
  return hashes.some((hash) => integrity.startsWith(hash.algorithm) || hexOf(hash) !== undefined)
    ? false
    : undefined;
}

/** `wanted` is a signer's name in a policy, a key's fingerprint, or a certificate's identity with or without its ref. */
export function hasSigner({ signer, signatures }: Identified, wanted: string): Match {
  if (signer === wanted) return true;
  if (!signatures) return signer !== null && wanted.startsWith("sha256:") ? undefined : false;
  return signatures.some(
    ({ signer: name, key, identity }) =>
      name === wanted || key === wanted || identity === wanted || identity?.startsWith(`${wanted}@`),
  );
}

export function anyOf(matches: Match[]): Match {
  return matches.includes(true) || (matches.includes(undefined) ? undefined : false);
}
