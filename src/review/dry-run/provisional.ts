// Policies for looking at code that is not approved yet. Only a dry run is made from one, and that runs nothing.

import { isRemote } from "../../common/url/address.js";
import {
  emptyDocument,
  FROM_RELEASE,
  type PolicyDocument,
  type PolicyEntry,
  SECTIONS,
  type Section,
} from "../../core/policy/document.js";
import { entryUrl } from "../../core/policy/keys.js";
import type { Layer, LayerSource } from "../../core/policy/layer.js";
import type { Rule } from "../../core/policy/rule.js";
import type { PolicySource } from "../../core/policy/source.js";
import { joinTwinKeys } from "../../policy/edit.js";
import { openPolicy } from "../../policy/open.js";
import type { Setup } from "../../settings/setup.js";

/** The policy with `relax` applied to a copy of each layer, and without strict mode. */
export function relaxed(
  source: PolicySource,
  relax: (document: PolicyDocument, layer: Layer) => void,
): PolicySource {
  const policy = openPolicy(source);
  const relaxOne = <Source extends LayerSource>(one: Source, layer: Layer): Source => {
    const document = { ...structuredClone(one.document), strict: false };
    joinTwinKeys(document, one.folder);
    relax(document, layer);
    return { ...one, document };
  };
  const baselines = source.baselines?.map((baseline, index) => {
    if (!baseline.isReportOnly) return relaxOne(baseline, policy.baselines[index] as Layer);
    // Nothing is reported of such a dry run, so only the revocations stay.
    return {
      ...baseline,
      restrictsUrls: false,
      document: { ...emptyDocument(), revoked: baseline.document.revoked },
    };
  });
  return { ...relaxOne(source, policy), strict: false, baselines };
}

/** Each entry of `document`, with its URL and the rule that holds there in `layer`. */
export function entriesOf(
  document: PolicyDocument,
  layer: Layer,
): { section: Section; key: string; entry: PolicyEntry; url: string; rule: Rule | undefined }[] {
  return SECTIONS.flatMap((section) =>
    Object.entries(document.policy[section]).map(([key, entry]) => {
      const url = entryUrl(key, layer.baseUrl) ?? "";
      return { section, key, entry, url, rule: layer.ruleFor(url) };
    }),
  );
}

/** A release's files are found through its manifest, and no manifest is read unverified. */
function dropSigners(
  entry: PolicyEntry,
  { releases, signers, threshold, integrity }: PolicyEntry = {},
): void {
  Object.assign(entry, { isVerifiedLater: signers !== undefined || integrity === false });
  Object.assign(entry, releases ? { signers, threshold } : { signers: undefined, threshold: undefined });
}

/** The policy as it is, except that it demands no signature yet. */
export function unsignedSetup({ policy, settings }: Setup): Setup {
  const unsigned = relaxed(policy, (document, layer) => {
    for (const { entry, rule } of entriesOf(document, layer)) dropSigners(entry, rule);
  });
  return { policy: unsigned, settings: { ...settings, lockFile: undefined } };
}

/**
 * The policy with no demand for a pin or a signature, which also lets the walk visit `origins`. `deny`, each existing
 * pin, and any `dependencies` that are set still hold. It isolates nothing, so the walk sees all that a graph asks
 * for. What of that is granted is decided when the policy is written.
 */
export function provisionalSetup(
  { policy, settings }: Setup,
  origins: string[],
  change?: (document: PolicyDocument) => void,
): Setup {
  const source = relaxed(policy, (document, layer) => {
    for (const { section, key, entry, url, rule } of entriesOf(document, layer)) {
      // Local rules are about who may import, and say nothing of what a module holds.
      if (!isRemote(url)) delete document.policy[section][key];
      dropSigners(entry, rule);
      delete entry.isolate;
      delete entry.sandbox;
      if (entry.integrity === false || entry.integrity === FROM_RELEASE) entry.integrity = true;
      if (rule?.dependencies === undefined && layer.name === undefined) entry.dependencies = true;
    }
  });
  change?.(source.document);
  return {
    policy: { ...source, extraScopes: originScopesOf(origins), isProvisional: true },
    settings: { ...settings, cacheMode: "reload", lockFile: undefined },
  };
}

export function originScopesOf(urls: string[]): string[] {
  return [...new Set(urls.map((url) => `${new URL(url).origin}/`))];
}
