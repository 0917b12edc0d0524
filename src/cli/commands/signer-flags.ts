import { usageProblem } from "../../common/messages/problem.js";
import { looksRemote } from "../../common/url/address.js";
import type { SignerEntry } from "../../core/policy/document.js";
import { GITHUB_ISSUER } from "../../core/signatures/identity.js";
import { signerFlaws } from "../../policy/signer-flaws.js";
import { kebabCase } from "../../settings/options.js";

export interface SignerFlags extends Omit<SignerEntry, "publicKey" | "validFor"> {
  key?: string;
}

export const SIGNER_FLAGS: [string, string][] = [
  ["--key <file>", "a public key in PEM form"],
  ["--identity <subject>", "a keyless signer's exact identity; * matches a release tag"],
  ["--issuer <url>", "the issuer of that identity"],
  ["--repository <url>", "the repository that it built, which is the caller of a reusable workflow"],
  ["--ref <ref>", "the ref that it built, such as refs/heads/main"],
  ["--hosted-runner", "refuse a self-hosted runner"],
  ["--predicate-type <uri>", "take only attestations of this type"],
  ["--trusted-root <file>", "a Sigstore trusted root, in place of the public one"],
];

export function signerEntry(flags: SignerFlags): SignerEntry {
  const { key, identity, issuer, repository, ref, hostedRunner, predicateType, trustedRoot } = flags;
  const isKey = Boolean(key) && identity === undefined && issuer === undefined;
  const isKeyless = key === undefined && Boolean(identity && issuer);
  if (!isKey && !isKeyless)
    throw usageProblem("Name the signer with either --key, or both --identity and --issuer.");
  if (isKeyless && !looksRemote(issuer ?? ""))
    throw usageProblem(`--issuer must be a URL, such as ${GITHUB_ISSUER}.`);
  const entry = {
    publicKey: key,
    issuer,
    identity,
    repository,
    ref,
    hostedRunner,
    predicateType,
    trustedRoot,
  };
  const [flaw] = signerFlaws(entry);
  if (flaw) throw usageProblem(`--${kebabCase(flaw.field[0] ?? "")}: ${flaw.message}`);
  return entry;
}
