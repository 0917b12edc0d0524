// Checks on the redirects that do not come from the policy: a server's, and those in a lock file.

import { refuse, shellWord } from "../common/messages/refusal.js";
import { addressOf } from "../common/url/address.js";
import type { Copy } from "./module.js";
import { decidedBy } from "./policy/baseline-refusals.js";
import { checkEachLayer } from "./policy/each-layer.js";
import type { Policy } from "./policy/policy.js";
import { addHop, type Hop, hopsUnder, lastOf } from "./policy/route.js";
import { decidingKey } from "./policy/rule.js";

/** The planned `route`, followed by the server's redirects that came with the copy. Throws a refusal. */
export function withServerRedirects(
  policy: Policy,
  route: Hop[],
  { address, entry, exactHops }: Copy,
): Hop[] {
  if (entry.hops.length === 0) return route;
  const hops = (exactHops ?? entry.hops).reduce((before, target) => addHop(policy, before, target), route);
  // The store lacks the query of a presigned URL, so it cannot tell which resource on that path applies.
  const hasResource = (url: string): boolean => policy.layers.some((layer) => layer.hasResourceOnPath(url));
  const isUnsure = !exactHops && entry.hops.slice(entry.lastingHops).some(hasResource);
  if (isUnsure || lastOf(hops).rule.redirect !== undefined) {
    const reason = `The redirect that the store holds for ${address} cannot be judged under this policy.`;
    throw refuse("NOT_CACHED", address, reason, `extmod fetch ${shellWord(address)}`);
  }
  return hops.map((hop, index) => {
    const at = index - route.length;
    if (at < Math.max(0, entry.lastingHops)) return hop;
    // A query that the policy does not name is a signature, and changes each time.
    const url = policy.resourceAt(hop.url) ? hop.url : addressOf(entry.hops[at] as string);
    return { url, rule: hop.rule, passing: true };
  });
}

/** Throws a refusal when content that no manifest vouches for has a URL in a scope with releases on its way. */
export function requireNoReleases(policy: Policy, hops: Hop[], redirector = "a redirect"): void {
  if (!policy.usesSignatures) return;
  checkEachLayer(policy, (layer) => {
    const at = hopsUnder(layer, hops).findIndex(({ rule }) => rule.releases);
    if (at < 0) return;
    const { url, rule } = hopsUnder(layer, hops)[at] as Hop;
    const [cause, hint] = (hops[at] as Hop).rule.releases
      ? [
          `${redirector} leads ${at === 0 ? "away from" : "to"} it`,
          `Import the URL that is meant itself, such as ${lastOf(hops).url}`,
        ]
      : ["the project's policy does not follow releases there", 'Set "releases": true on its scope.'];
    const reason = `Only what a release lists may load at ${url}, and ${cause}.`;
    throw decidedBy(
      layer.name,
      refuse("NOT_ALLOWED", url, reason, hint, { rule: decidingKey(rule, "releases") }),
      true,
    );
  });
}
