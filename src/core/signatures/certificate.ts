import type { X509Certificate } from "@sigstore/core";
import type { Signature } from "../../audit/record.js";
import type { SignerEntry } from "../policy/document.js";
import { GITHUB_ISSUER, identityMatches } from "./identity.js";

export type Claims = Omit<Signature, "signer">;

const FULCIO_OID = "1.3.6.1.4.1.57264.1.";
const HOSTED_RUNNER = /^(?:github|gitlab|platform)-hosted$/;

/** What a Fulcio certificate says of who signed, and of what they were building. */
export function claimsOf(certificate: X509Certificate): Claims {
  const text = (number: number): string | undefined =>
    certificate.extension(FULCIO_OID + number)?.valueObj.subs[0]?.value.toString();
  // Extensions 1 to 6 are older, hold bare text, and but for the first are GitHub's.
  const bare = (number: number): string | undefined =>
    certificate.extension(FULCIO_OID + number)?.value.toString();
  const issuer = text(8) ?? bare(1);
  const name = issuer === GITHUB_ISSUER ? bare(5) : undefined;
  return {
    identity: certificate.subjectAltName,
    issuer,
    repository: text(12) ?? (name && `https://github.com/${name}`),
    ref: text(14) ?? bare(6),
    commit: text(13) ?? bare(3),
    runner: text(11),
  };
}

/** Why a certificate is not that of the signer `name`, if it is not. A claim that it lacks meets no demand. */
export function unmetDemand(name: string, wanted: SignerEntry, claims: Claims): string | undefined {
  const { identity, issuer, repository, ref, runner } = claims;
  if (!issuer || !identity || issuer !== wanted.issuer || !identityMatches(wanted.identity ?? "", identity))
    return `it was made by ${identity} (issuer ${issuer}), and "${name}" is ${wanted.identity} (issuer ${wanted.issuer})`;
  const unmet = (field: string, found: string | undefined, demand: string): string =>
    `its certificate names ${found === undefined ? `no ${field}` : `the ${field} ${found}`}, and "${name}" demands ${demand}`;
  // Forges ignore the letter case of a repository's name. Git does not ignore that of a ref.
  if (
    wanted.repository !== undefined &&
    !(repository && identityMatches(wanted.repository.toLowerCase(), repository.toLowerCase()))
  )
    return unmet("repository", repository, wanted.repository);
  if (wanted.ref !== undefined && !(ref && identityMatches(wanted.ref, ref)))
    return unmet("ref", ref, wanted.ref);
  if (wanted.hostedRunner && !HOSTED_RUNNER.test(runner ?? ""))
    return unmet("runner", runner, "a hosted one");
  return undefined;
}
