import { fileURLToPath } from "node:url";
import type { Refusal } from "../../common/messages/refusal.js";
import { refuse } from "../../common/messages/refusal.js";
import { type Address, addressOf, hasUserInfo, looksRemote, splitUrl } from "../../common/url/address.js";
import { SECTIONS } from "./document.js";
import { checkEachLayer } from "./each-layer.js";
import { entryUrl } from "./keys.js";
import type { Layer } from "./layer.js";
import type { Policy } from "./policy.js";
import { type Hop, hopsUnder, judgeUrl, lastingEnd, refuseIfDenied } from "./route.js";
import { decidingKey } from "./rule.js";

/** `threshold` of `signers` must have signed the content, in the bundle at `location`: a URL or an absolute path. */
export interface SignatureDemand {
  /** The layer that makes the demand. A signer's name means nothing outside it. */
  layer: Layer;
  hop: Hop;
  signers: string[];
  threshold: number;
  location: string;
  /** A second bundle that may meet it. */
  otherLocation?: string;
  /** Set when the signature is needed for an import that the policy replaces, and so for no content. */
  isForReplacement?: boolean;
}

/** A text that is equal for two demands on the same signers and bundle. */
export function demandId({ layer, location, signers, threshold }: SignatureDemand): string {
  return JSON.stringify([layer.name, location, signers, threshold]);
}

/** What every layer demands along `hops`, each demand once. In a release, the manifest must meet them all. */
export function signatureDemands(policy: Policy, hops: Hop[], manifestUrl?: string): SignatureDemand[] {
  return policy.usesSignatures ? demandsAlong(policy, hops, manifestUrl) : [];
}

function demandsAlong(policy: Policy, hops: Hop[], manifestUrl: string | undefined): SignatureDemand[] {
  const demands: SignatureDemand[] = [];
  checkEachLayer(policy, (layer) => {
    for (const [index, hop] of hopsUnder(layer, hops).entries()) {
      const { signers, threshold = 1, bundle } = hop.rule;
      if (!signers && (hop.rule.threshold || hop.rule.releases)) throw lacksSigners(hop);
      if (!signers) continue;
      const own =
        manifestUrl ??
        (bundle === undefined ? defaultBundleUrl(lastingEnd(hops).url) : bundleLocation(layer, bundle));
      // A baseline says who must sign. Unless it also says where, the project's own bundle will do too.
      const projects = (manifestUrl ?? bundle) === undefined ? hops[index]?.rule.bundle : undefined;
      const location = projects === undefined ? own : bundleLocation(policy, projects);
      const otherLocation = location === own ? undefined : own;
      const isSame = (other: SignatureDemand): boolean =>
        other.layer === layer &&
        other.location === location &&
        other.signers === signers &&
        other.threshold === threshold;
      if (!demands.some(isSame)) demands.push({ layer, hop, signers, threshold, location, otherLocation });
    }
  });
  return demands;
}

/** One demand for each bundle in the project and each set of signers that must have signed it. */
export function localBundleDemands(policy: Policy): SignatureDemand[] {
  const demands = new Map<string, SignatureDemand>();
  for (const layer of policy.layers) {
    const entries = SECTIONS.flatMap((section) => Object.entries(layer.document.policy[section]));
    for (const [key] of entries.filter(([, { signers, bundle }]) => signers ?? bundle)) {
      const url = entryUrl(key, layer.baseUrl) as Address;
      const rule = layer.ruleFor(url, false);
      if (!rule?.signers || rule.bundle === undefined || looksRemote(rule.bundle)) continue;
      const { signers, threshold = 1 } = rule;
      const location = bundleLocation(layer, rule.bundle);
      const demand = { layer, hop: { url, rule }, signers, threshold, location };
      demands.set(demandId(demand), demand);
    }
  }
  return [...demands.values()];
}

function lacksSigners({ url, rule }: Hop): Refusal {
  const key = decidingKey(rule, rule.releases ? "releases" : "threshold");
  const reason = `The policy entry "${key}" demands a signature on ${url}, and names no signer.`;
  return refuse("UNSIGNED", url, reason, `List them under "signers" in "${key}".`, { rule: key });
}

const locations = new WeakMap<Layer, Map<string, string>>();

/** The policy's `bundle` as a URL or an absolute path. It is asked for once for each module. */
export function bundleLocation(layer: Layer, written: string): string {
  const known = locations.get(layer) ?? new Map<string, string>();
  locations.set(layer, known);
  const location =
    known.get(written) ??
    (looksRemote(written)
      ? addressOf(written)
      : layer.resolvePath(written.startsWith("file:///") ? fileURLToPath(written) : written));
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
  if (hasUserInfo(url)) return judgeUrl(policy, url);
  checkEachLayer(policy, (layer) => refuseIfDenied(url, layer.ruleFor(url)));
  return { url, rule: policy.ruleFor(url) ?? { matches: [] } };
}
