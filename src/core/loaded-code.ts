import type { Signature } from "../audit/record.js";
import { type Hashes, KnownHashes } from "./content.js";
import type { Instance } from "./graph.js";
import { prelinkedGraphOf } from "./module.js";
import type { Policy } from "./policy/policy.js";

/** A module that a process has been given: an instance, or a member of a prelinked graph. */
export type LoadedCode = Pick<Instance, "module" | "hashes" | "alsoSignedBy">;

/**
 * Throws a refusal when the policy has revoked code since it was loaded. A revoked signer counts only if the code
 * was never admitted without one, so a release that has been signed again with a new key is in the clear.
 * `original` gives the bytes of a prelinked module.
 */
export function requireUnrevokedCode(
  { revocations }: Policy,
  { module, hashes, alsoSignedBy = [] }: LoadedCode,
  original: (digest: string) => Hashes | undefined,
): void {
  if (revocations.isEmpty) return;
  const { hops, home, digest, copy, signedBy = [] } = module;
  for (const { url } of hops) revocations.checkUrl(url);
  const prelinked = prelinkedGraphOf(copy);
  if (prelinked) revocations.checkContent(home, prelinked.content);
  const content = module.content.digest === digest ? module.content : undefined;
  const stored = content ?? (revocations.needsBytes && !hashes ? original(digest) : undefined);
  revocations.checkContent(home, stored ?? new KnownHashes(hashes ?? [digest]));
  const refusalOf = (signatures: Signature[]): unknown =>
    signatures.map((signature) => revocations.refusalOfSignature(home, signature)).find(Boolean);
  if ([signedBy, ...alsoSignedBy].every(refusalOf)) throw refusalOf(signedBy);
}
