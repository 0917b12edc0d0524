const STRONG_HASH =
  /^(?:sha256-[A-Za-z\d+/]{43}=|sha384-[A-Za-z\d+/]{64}|sha512-[A-Za-z\d+/]{86}==)(?:\?[!-~]*)?$/;

/** Why `integrity` is no usable SRI string, if it is not. */
export function integrityFlaw(integrity: string): string | undefined {
  if (STRONG_HASH.test(integrity)) return undefined;
  const bad = integrity
    .trim()
    .split(/\s+/)
    .find((hash) => !STRONG_HASH.test(hash));
  if (bad === undefined) return undefined;
  if (/^(?:md5|sha1)-/i.test(bad)) return `${bad.split("-")[0]} is too weak. Use sha256, sha384 or sha512.`;
  return `"${bad}" is a malformed SRI hash. Write sha256-, sha384- or sha512- and the digest in base64.`;
}
