import { isRemote } from "../../common/url/address.js";
import { type PolicyDocument, type PolicyEntry, SECTIONS } from "../../policy/document.js";
import { joinTwinKeys } from "../../policy/edit.js";
import { entryUrl } from "../../policy/keys.js";
import { Policy } from "../../policy/policy.js";
import type { Setup } from "../../settings/setup.js";

/** A release's files are found through its head, and no head is read unverified. */
function dropSigners(entry: PolicyEntry, { releases, signers, threshold }: PolicyEntry = {}): void {
  Object.assign(entry, releases ? { signers, threshold } : { signers: undefined, threshold: undefined });
}

/** The policy as it is, but that it demands no signature yet. Only a survey is ever made from it. */
export function unsignedSetup({ policy: source, settings }: Setup): Setup {
  const policy = new Policy(source);
  const document = { ...structuredClone(source.document), strict: false };
  for (const section of SECTIONS)
    for (const [key, entry] of Object.entries(document.policy[section]))
      dropSigners(entry, policy.ruleFor(entryUrl(key, policy.baseUrl) ?? ""));
  return { policy: { ...source, document, strict: false }, settings: { ...settings, lockFile: undefined } };
}

/**
 * The policy for looking at code that is not approved yet. It demands no pin or signature, and lets
 * the walk visit `origins`. `deny`, each existing pin, and any `dependencies` that are set still hold.
 * Only a survey is ever made from it, and a survey runs nothing. So it isolates nothing either, and
 * sees all that a graph asks for. What of that is granted is decided when the policy is written.
 */
export function provisionalSetup(
  { policy: source, settings }: Setup,
  origins: string[],
  change?: (document: PolicyDocument) => void,
): Setup {
  const policy = new Policy(source);
  const document = structuredClone(source.document);
  document.strict = false;
  joinTwinKeys(document, source.folder);
  for (const section of SECTIONS) {
    for (const [key, entry] of Object.entries(document.policy[section])) {
      const url = entryUrl(key, policy.baseUrl) ?? "";
      if (!isRemote(url)) {
        // Local rules are about who may import, not about what a module holds.
        delete document.policy[section][key];
        continue;
      }
      dropSigners(entry, policy.ruleFor(url));
      delete entry.isolate;
      if (entry.integrity === false) entry.integrity = true;
      if (policy.ruleFor(url)?.dependencies === undefined) entry.dependencies = true;
    }
  }
  change?.(document);
  const extraScopes = [...new Set(origins.map((url) => `${new URL(url).origin}/`))];
  return {
    policy: { ...source, document, strict: false, extraScopes },
    settings: { ...settings, cacheMode: "reload", lockFile: undefined },
  };
}
