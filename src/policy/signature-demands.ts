import { fileURLToPath } from "node:url";
import type { Refusal } from "../common/messages/refusal.js";
import { refuse } from "../common/messages/refusal.js";
import { addressOf, hasUserInfo, looksRemote, splitUrl } from "../common/url/address.js";
import type { Policy } from "./policy.js";
import { type Hop, judgeUrl, lastingEnd, refuseIfDenied } from "./route.js";
import { decidingKey } from "./rule.js";

/** `threshold` of `signers` must have signed the content, in the bundle at `location`: a URL or an absolute path. */
export interface SignatureDemand {
  hop: Hop;
  signers: string[];
  threshold: number;
  location: string;
}

/** What the hops demand, each demand once. In a release, the `head` must meet them all. */
export function signatureDemands(policy: Policy, hops: Hop[], head?: string): SignatureDemand[] {
  const demands: SignatureDemand[] = [];
  for (const hop of hops) {
    const { signers, threshold = 1, bundle } = hop.rule;
    if (!signers && (hop.rule.threshold || hop.rule.releases)) throw lacksSigners(hop);
    if (!signers) continue;
    const location =
      head ??
      (bundle === undefined ? defaultBundleUrl(lastingEnd(hops).url) : bundleLocation(policy, bundle));
    if (
      !demands.some(
        (other) => other.location === location && other.signers === signers && other.threshold === threshold,
      )
    )
      demands.push({ hop, signers, threshold, location });
  }
  return demands;
}

function lacksSigners({ url, rule }: Hop): Refusal {
  const key = decidingKey(rule, rule.releases ? "releases" : "threshold");
  const reason = `The policy entry "${key}" demands a signature on ${url}, and names no signer.`;
  return refuse("UNSIGNED", url, reason, `List them under "signers" in "${key}".`, { rule: key });
}

const locations = new WeakMap<Policy, Map<string, string>>();

/** The policy's `bundle` as a URL or an absolute path. It is asked for once for each module. */
export function bundleLocation(policy: Policy, written: string): string {
  const known = locations.get(policy) ?? new Map<string, string>();
  locations.set(policy, known);
  const location =
    known.get(written) ??
    (looksRemote(written)
      ? addressOf(written)
      : policy.resolvePath(written.startsWith("file:///") ? fileURLToPath(written) : written));
  known.set(written, location);
  return location;
}

function defaultBundleUrl(url: string): string {
  const [origin, path] = splitUrl(url);
  return `${origin}${path}.sigstore.json${url.slice(origin.length + path.length)}`;
}

/** The entry that demands a signature also allows its bundle's URL, unless another denies it. */
export function judgeBundleUrl(policy: Policy, text: string): Hop {
  const url = addressOf(text);
  const rule = policy.ruleFor(url);
  refuseIfDenied(url, rule);
  if (rule || hasUserInfo(url)) return judgeUrl(policy, url);
  return { url, rule: { matches: [] } };
}
