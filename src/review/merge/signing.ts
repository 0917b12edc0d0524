// Whether the signatures of the two sides are enough for the merged policy.

import { nameSome } from "../../common/messages/printable.js";
import { isRemote } from "../../common/url/address.js";
import type { Policy } from "../../core/policy/policy.js";
import { signCommand } from "../../core/signatures/hints.js";
import { policyChange } from "../../core/signatures/signed-policy.js";
import { demandsAlong } from "../dependencies/pin-signatures.js";
import { pinnedRouteOf, remotePins, signedPolicyOf } from "../pin/entries.js";
import type { Versions } from "./version.js";

const MOST_NAMED = 3;

/** The bundles in the project that must list a pin, and a text that is equal where one signature will do for both. */
function demandOf(policy: Policy, url: string): { bundles: string[]; terms: string } {
  const hops = pinnedRouteOf(policy, url) ?? [];
  const local = demandsAlong(policy, hops).filter(({ location }) => !isRemote(location));
  return {
    bundles: local.map(({ location }) => location),
    terms: JSON.stringify([
      hops.map((hop) => [hop.url, hop.rule.integrity]),
      local.map(({ location, threshold }) => [location, threshold]),
    ]),
  };
}

/** Names the pins that neither side can have signed as they are now. The bundle's own merge looks at the import map. */
export function signingWarnings({ ours, theirs, merged: { policy } }: Versions): string[] {
  if (!policy.usesSignatures) return [];
  const { importMap, localDependencies } = signedPolicyOf(policy);
  const sides = [ours, theirs].map(({ policy: own }) => ({
    own,
    signedPolicy: { ...signedPolicyOf(own), importMap, localDependencies },
    lists: () => true,
  }));
  const unsigned = new Map<string, string[]>();
  for (const url of remotePins(policy)) {
    const { bundles, terms } = demandOf(policy, url);
    const hops = pinnedRouteOf(policy, url) ?? [];
    if (sides.some((side) => demandOf(side.own, url).terms === terms && !policyChange(policy, side, hops)))
      continue;
    for (const bundle of new Set(bundles)) unsigned.set(bundle, [...(unsigned.get(bundle) ?? []), url]);
  }
  return [...unsigned].map(
    ([bundle, urls]) =>
      `Neither side has signed ${nameSome(urls, MOST_NAMED)} as the merged policy has it. After the merge, run: ${signCommand(bundle)}`,
  );
}
