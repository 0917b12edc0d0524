// What the schema cannot see in the fields that a project and a baseline share. The document may break the schema too.

import { isRecord } from "../common/json/json.js";
import { hasUserInfo, hrefOf, isPlainUrl, isRemote, splitUrl } from "../common/url/address.js";
import { type CommonDocument, REVOCATION_KINDS, type RevocationKind } from "../core/policy/document.js";
import { parseFingerprint } from "../core/policy/revocations.js";
import { parseSpecifier } from "../core/policy/specifiers.js";
import { integrityFlaw } from "./integrity-flaw.js";
import type { Mistake } from "./mistake.js";
import { releaseAgeFlaw } from "./release-age.js";
import { trustsAnyone } from "./signer-flaws.js";

function urlFlaw(written: string): string | undefined {
  if (isPlainUrl(written.replace(/\/$/, ""))) return undefined;
  const url = hrefOf(written);
  if (!url || !isRemote(url)) return 'This is not an http(s) URL. Start it with "https://".';
  if (hasUserInfo(url)) return "A URL may not hold a user name or a password. Take them out.";
  // esm.sh has paths such as /*react@19.
  const hasWildcard = /\*(?![\w@])|[^/]\*/.test(splitUrl(url).join(""));
  return hasWildcard
    ? 'There are no wildcards. A URL covers all that lies below it, so drop the "*".'
    : undefined;
}

const REVOCATION_FLAWS: Record<RevocationKind, (value: string) => string | undefined> = {
  integrity(value) {
    const flaw = /[^\S ]/.test(value) ? "Only spaces may separate hashes." : integrityFlaw(value);
    return flaw && `${flaw} "extmod policy revoke" also takes sha256:HEX.`;
  },
  url: urlFlaw,
  key: (value) =>
    parseFingerprint(value)
      ? undefined
      : 'This is not a fingerprint, which is "sha256:" and 64 hex digits. "extmod policy revoke KEY.pub" writes one.',
  identity: (value) =>
    trustsAnyone(value) ? "This would revoke every identity. Name the workflow or the address." : undefined,
};

/** Why a value cannot be revoked as this kind, if it cannot. */
export function revocationFlaw(kind: RevocationKind, value: string): string | undefined {
  return REVOCATION_FLAWS[kind](value);
}

export function baselineRuleMistakes({
  baseline,
  revoked,
  denyDependencies,
  minimumReleaseAge: age,
}: Partial<CommonDocument>): Mistake[] {
  const mistakes: Mistake[] = [];
  const report = (id: string, path: Mistake["path"], message: string | undefined): void => {
    if (message) mistakes.push({ id, path, at: "value", message });
  };
  (Array.isArray(revoked) ? revoked : []).forEach((item, index) => {
    if (!isRecord(item)) return;
    const kinds = REVOCATION_KINDS.filter((kind) => item[kind] !== undefined);
    const kind = kinds[0] as RevocationKind;
    const value = item[kind];
    if (kinds.length !== 1)
      report(
        "invalid-revocation",
        ["revoked", index],
        'Give each item exactly one of "integrity", "url", "key" and "identity".',
      );
    else if (typeof value === "string")
      report("invalid-revocation", ["revoked", index, kind], revocationFlaw(kind, value));
  });
  (Array.isArray(denyDependencies) ? denyDependencies : []).forEach((item, index) => {
    if (typeof item !== "string" || item === "") return;
    const { kind } = parseSpecifier(item.replace(/\/$/, ""), "file:///");
    if ((kind === "builtin" || kind === "package") && !/[*\s]|^@[^/]*\/?$/.test(item)) return;
    const message = `"${item}" is not one built-in or one package. Name each, as in "node:vm" or "@acme/db". To refuse a URL, use "deny" or "revoked".`;
    report("invalid-dependency", ["denyDependencies", index], message);
  });
  if (typeof age === "string" || typeof age === "number")
    report("invalid-duration", ["minimumReleaseAge"], releaseAgeFlaw(age));
  if (typeof baseline === "string" && /^\s*https?:/i.test(baseline))
    report(
      "invalid-baseline",
      ["baseline"],
      'A baseline at a URL must be signed. Write { "url": …, "signers": […] }.',
    );
  if (!isRecord(baseline)) return mistakes;
  const { url, signers, threshold } = baseline;
  if (typeof url === "string") {
    const namesFile = /^[^?#]*[^/?#]$/.test(hrefOf(url) ?? "");
    const flaw = namesFile
      ? undefined
      : "Name the baseline's own file with no query, as in https://policy.example.com/baseline.json.";
    report("invalid-baseline", ["baseline", "url"], urlFlaw(url) ?? flaw);
  }
  if (Array.isArray(signers) && Number(threshold) > new Set(signers).size)
    report(
      "invalid-baseline",
      ["baseline", "threshold"],
      'There are fewer "signers" than that. List more, or lower it.',
    );
  return mistakes;
}
