// When a mirror may supply a URL's content. The policy judges a module by its original URL, so a mirror that could
// send any bytes would give its own code the rights of a host that it is not.

import { type Refusal, refuse } from "../../common/messages/refusal.js";
import { type Address, isLoopback, withoutQuery } from "../../common/url/address.js";
import { climbsOut } from "../../common/url/matching.js";
import { Mirrors, restAfter } from "../../common/url/mirrors.js";
import { decidedBy } from "./baseline-refusals.js";
import { COMPARTMENT_FIELDS } from "./document.js";
import { checkEach } from "./each-layer.js";
import type { Layer } from "./layer.js";
import type { Policy } from "./policy.js";
import { firstPin, type Hop, hopsUnder, isPinned, judgeUrl, lastOf } from "./route.js";
import type { Rule } from "./rule.js";

const CONTENT_DEMANDS = ["integrity", "signers", "threshold", "releases", "minSequence"] as const;

const opened = new WeakMap<Policy, Mirrors>();

/** Those of the policy file, and those that a flag or a variable adds. */
export function mirrorsOf(policy: Policy): Mirrors {
  const { document, extraMirrors = [] } = policy.source;
  const mirrors =
    opened.get(policy) ?? new Mirrors([...Object.entries(document.network?.mirrors ?? {}), ...extraMirrors]);
  opened.set(policy, mirrors);
  return mirrors;
}

/** The URL to request for `url`, which is `url` itself unless it has a mirror. Throws a refusal. */
export function sourceOf(policy: Policy, url: Address): Address {
  const found = mirrorsOf(policy).find(url);
  if (!found) return url;
  const [from, to] = found.mirror;
  if (!climbsOut(withoutQuery(restAfter(from, url) as string))) return found.source as Address;
  const reason = `A server could read the path of ${url} as one that leaves its mirror ${to}/`;
  throw refuse("NOT_ALLOWED", url, reason, "Write the path plainly.");
}

/** Throws a refusal if the route ends at a URL whose mirror may not supply it. A pinned one may need no request. */
export function checkMirrorOf(policy: Policy, hops: Hop[]): void {
  const { url } = lastOf(hops);
  if (!isPinned(hops)) checkMirrored(policy, hops, [[url, sourceOf(policy, url)]]);
}

/** The same for a release's manifest. Even a pinned file of the release needs that, so a stored one must not decide. */
export function checkManifestMirror(policy: Policy, manifestUrl: Address): void {
  if (mirrorsOf(policy).find(manifestUrl)) checkMirrorOf(policy, [judgeUrl(policy, manifestUrl)]);
}

/** Throws a refusal unless each source may answer in the place of its URL, which is one of `hops`. */
export function checkMirrored(policy: Policy, hops: Hop[], answers: [url: string, source: string][]): void {
  for (const [url, source] of answers) {
    if (source === url) continue;
    requireUndenied(policy, url, source);
    // A project can vendor any bytes under a pin of its own, so there a mirror gives it nothing new.
    if (isPinned(hops)) continue;
    const unverified = policy.layers.filter((layer) => !verifies(hopsUnder(layer, hops)));
    if (unverified.length === policy.layers.length) requireNoDowngrade(url, source);
    checkEach(
      unverified.filter((layer) => layer !== policy),
      (layer) => layer,
      (layer) => requireSameTrust(layer, url, source),
    );
  }
}

/**
 * Throws a refusal unless a mirror may redirect the request for `url` to `storage`, which then sends the bytes and
 * does not become the module's address. Unlike a mirror, that URL is not named in the policy, so it needs a rule.
 */
export function checkStorage(policy: Policy, hops: Hop[], storage: string): void {
  const { url, rule } = lastOf(hops);
  const field = unmetDemand(judgeUrl(policy, storage).rule, {
    ...rule,
    integrity: firstPin(hops) ?? rule.integrity,
  });
  if (field === undefined) return;
  const reason = `The mirror of ${url} redirects to ${storage}, for which the policy demands another "${field}".`;
  throw refuse("NOT_ALLOWED", url, reason, `Give both URLs the same "${field}".`);
}

/** A baseline's `deny` and a revocation hold for a mirror's URL, whatever verifies the content. */
export function requireUndenied(policy: Policy, url: string, source: string): void {
  policy.revocations.checkUrl(source);
  for (const layer of policy.layers.slice(1))
    if (layer.ruleFor(source, false)?.deny) throw untrusted(layer, url, source, "denies that URL");
}

function verifies(hops: Hop[]): boolean {
  return isPinned(hops) || hops.some(({ rule }) => rule.signers);
}

function requireNoDowngrade(url: string, source: string): void {
  if (!url.startsWith("https:") || !source.startsWith("http:") || isLoopback(new URL(source))) return;
  const reason = `${url} would come from its mirror over plain http, at ${source}, and no pin or signature verifies it.`;
  throw refuse(
    "NOT_ALLOWED",
    url,
    reason,
    "Give the mirror an https URL, or pin the module without the mirror.",
  );
}

/** What the baseline lets the content do under its original URL, it must also let it do under the mirror's. */
function requireSameTrust(baseline: Layer, url: string, source: string): void {
  const original: Rule = baseline.ruleFor(url, false) ?? { matches: [] };
  const own = baseline.ruleFor(source);
  if (original.isVerifiedLater) return;
  if (!own) throw untrusted(baseline, url, source, "has no entry for that URL");
  const field = unmetDemand(own, original) ?? lackingRight(own, original);
  if (field) throw untrusted(baseline, url, source, `gives that URL another "${field}"`);
}

const isSame = (a: unknown, b: unknown): boolean => JSON.stringify(a) === JSON.stringify(b);

/** A field in which `own` demands something of the content that `original` does not. */
function unmetDemand(own: Rule, original: Rule): string | undefined {
  return CONTENT_DEMANDS.find((field) => {
    const demands = field === "integrity" ? (own.integrity ?? true) !== true : own[field];
    const isMetByPin =
      field === "integrity" && own.integrity === false && typeof original.integrity === "string";
    return demands && !isMetByPin && !isSame(own[field], original[field]);
  });
}

/** A field in which `own` may grant less than `original`. */
function lackingRight(own: Rule, original: Rule): string | undefined {
  const narrower = COMPARTMENT_FIELDS.find((field) => own[field] && !isSame(own[field], original[field]));
  if (narrower || own.isolatedAlike) return narrower ?? own.isolatedAlike?.[0]?.field;
  const mayImportAsMuch =
    own.dependencies === true || !original.dependencies || isSame(own.dependencies, original.dependencies);
  return mayImportAsMuch ? undefined : "dependencies";
}

function untrusted(baseline: Layer, url: string, source: string, cause: string): Refusal {
  const reason = `${url} would come from its mirror at ${source}, and the baseline ${cause}.`;
  const hint = "Drop the mirror, or ask the owner of the baseline to give it the same entry as the original.";
  return decidedBy(baseline.name, refuse("NOT_ALLOWED", url, reason, hint), true);
}
