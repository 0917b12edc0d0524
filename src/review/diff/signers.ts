// Signers are compared by whom they trust. Their names say nothing, since a key file can be swapped under one.

import { hash } from "node:crypto";
import { Problem } from "../../common/messages/problem.js";
import {
  emptyDocument,
  type PolicyDocument,
  SECTIONS,
  type SignerEntry,
} from "../../core/policy/document.js";
import type { LayerSource } from "../../core/policy/layer.js";
import { loadSigner } from "../../core/signatures/signatures.js";
import { openPolicy } from "../../policy/open.js";

/** A signer's entry, with a hash in place of each file. */
export interface Trust extends SignerEntry {
  isUnreadable: boolean;
}

export function trustOf({ document, folder, files }: LayerSource, name: string): Trust {
  const entry = document.signers?.[name] ?? {};
  const root = entry.trustedRoot && hash("sha256", files?.get(entry.trustedRoot) ?? "");
  try {
    const layer = openPolicy({ document: { ...emptyDocument(), signers: { [name]: entry } }, folder, files });
    const { fingerprint } = loadSigner(layer, name, () => new Uint8Array());
    return { ...entry, publicKey: fingerprint, trustedRoot: root, isUnreadable: false };
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    return { ...entry, trustedRoot: root, isUnreadable: true };
  }
}

const timeOf = (date: string | undefined, none: number): number =>
  date === undefined ? none : Date.parse(date);

/** Whether `old` takes every signature that `now` does. */
export function coversSigner(old: Trust, now: Trust): boolean {
  const same = ["publicKey", "issuer", "identity", "trustedRoot", "isUnreadable"] as const;
  const demands = ["repository", "ref", "hostedRunner", "predicateType"] as const;
  return (
    same.every((field) => old[field] === now[field]) &&
    demands.every((field) => !old[field] || old[field] === now[field]) &&
    timeOf(now.validFor?.start, Number.NEGATIVE_INFINITY) >=
      timeOf(old.validFor?.start, Number.NEGATIVE_INFINITY) &&
    timeOf(now.validFor?.end, Number.POSITIVE_INFINITY) <= timeOf(old.validFor?.end, Number.POSITIVE_INFINITY)
  );
}

export function describeTrust({ publicKey, identity, issuer, repository, isUnreadable }: Trust): string {
  if (isUnreadable) return "a file that cannot be read";
  return publicKey
    ? `the key ${publicKey}`
    : `${identity} (issuer ${issuer}${repository ? `, repository ${repository}` : ""})`;
}

/** The name in `before` for each signer of `after` that trusts no one new. No two share a name, so thresholds compare too. */
export function formerNames(before: LayerSource, after: LayerSource): Map<string, string> {
  const unclaimed = new Map(
    Object.keys(before.document.signers ?? {}).map((name) => [name, trustOf(before, name)]),
  );
  const wanted = Object.keys(after.document.signers ?? {}).map(
    (name) => [name, trustOf(after, name)] as const,
  );
  const former = new Map<string, string>();
  for (const mustMatchName of [true, false])
    for (const [name, now] of wanted) {
      const [match] =
        [...unclaimed].find(([other, old]) => (!mustMatchName || other === name) && coversSigner(old, now)) ??
        [];
      if (match === undefined || former.has(name)) continue;
      former.set(name, match);
      unclaimed.delete(match);
    }
  return former;
}

/** The document with each signer under its former name, and each other one under a name that `before` cannot have. */
export function withFormerNames(document: PolicyDocument, former: Map<string, string>): PolicyDocument {
  const renamed = structuredClone(document);
  for (const entry of SECTIONS.flatMap((section) => Object.values(renamed.policy[section])))
    if (entry.signers) entry.signers = entry.signers.map((name) => former.get(name) ?? `\0${name}`);
  return renamed;
}
