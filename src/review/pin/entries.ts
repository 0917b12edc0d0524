// What a policy records of a module, and how that is read back.

import { sortKeys } from "../../common/json/json.js";
import { catchRefusal, isRefusal } from "../../common/messages/refusal.js";
import type { Address } from "../../common/url/address.js";
import { addressOf, isRemote } from "../../common/url/address.js";
import { lookupKey } from "../../common/url/matching.js";
import { unpinnedAttributesOf } from "../../core/identity.js";
import type { Identity, Module } from "../../core/module.js";
import { Importer } from "../../core/policy/dependencies.js";
import { type DependencyMap, isPin } from "../../core/policy/document.js";
import type { Policy } from "../../core/policy/policy.js";
import {
  followPinnedRedirects,
  type Hop,
  isPinned,
  judgeUrl,
  pinnedRedirect,
} from "../../core/policy/route.js";
import { policyToSign, type SignedPolicy } from "../../core/signatures/signed-policy.js";
import { listedSpecifiersOf } from "../../sources/outlines.js";

/** Each pinned module and pinned redirect, by its URL. */
export function remotePins(policy: Policy): string[] {
  return [...policy.resources]
    .filter(([url, { entry }]) => isRemote(url) && isPin(entry) && !policy.ruleFor(url)?.deny)
    .map(([url]) => url);
}

/** What `sign --pins` signs beside the hashes. */
export function signedPolicyOf(policy: Policy): SignedPolicy {
  const hops = remotePins(policy).flatMap((url) => {
    const rule = policy.ruleFor(url);
    return rule ? [{ url: addressOf(url), rule }] : [];
  });
  return policyToSign(policy, hops);
}

type Walked = Identity & Pick<Module, "found">;

/** What a module imports, requires or starts by a literal name. A `require` is named by the file that it means. */
export function codeImportsOf({ program, found }: Walked): string[] {
  const named = [...program.imports, ...program.workers].flatMap((site) => {
    const { specifier, isRequire, isGuess } = site;
    if (specifier === undefined) return [];
    return (isRequire ? found?.required.get(specifier) : undefined) ?? (isGuess ? [] : specifier);
  });
  return [...new Set(named)];
}

/** The same, with its assets. */
export function literalImportsOf(module: Walked): string[] {
  return [...new Set([...codeImportsOf(module), ...(module.found?.assets ?? [])])];
}

/** The map that lists what a module imports and may import. Undefined when its code cannot be read. */
export function dependenciesOf(module: Module): DependencyMap | undefined {
  const completed = new Set(module.found?.required.values());
  const allowed = codeImportsOf(module).filter(
    (specifier) =>
      completed.has(specifier) || !isRefusal(catchRefusal(() => module.importer.judge(specifier))),
  );
  return module.program.scan && sortKeys(Object.fromEntries(allowed.map((specifier) => [specifier, true])));
}

/** Each redirect that leads to a module's home, with its target. */
export function redirectsTo({ hops, home }: Module): [Address, Address][] {
  const before = hops.slice(
    0,
    hops.findIndex(({ url }) => url === home),
  );
  return before.map(({ url }, index) => [url, (hops[index + 1] as Hop).url]);
}

/** The hops from `url` as far as the policy's redirects lead, if one of them has a pin. */
export function pinnedRouteOf(policy: Policy, url: string): Hop[] | undefined {
  const hops = catchRefusal(() => followPinnedRedirects(policy, [judgeUrl(policy, url)]));
  return !isRefusal(hops) && isPinned(hops) ? hops : undefined;
}

/** Whether the policy alone leaves it open where the imports of the pin at `url` lead. */
export function hasOpenBase(policy: Policy, url: string): boolean {
  const hops = pinnedRouteOf(policy, url);
  return hops?.length === 1 && unpinnedAttributesOf(policy, hops).includes("base");
}

/** The remote URLs that a resource leads to, by the policy alone. Undefined where it does not say. */
export function listedImportsOf(policy: Policy, url: string): string[] | undefined {
  const rule = policy.ruleFor(url);
  if (!rule) return undefined;
  const hop = { url: addressOf(url), rule };
  const redirect = pinnedRedirect(hop);
  if (redirect !== undefined) return [lookupKey(redirect)];
  const importer = Importer.remote(policy, hop);
  return listedSpecifiersOf(policy, hop)?.map((specifier) => lookupKey(importer.targetOf(specifier).url));
}

export function closureOf(
  starts: Iterable<string>,
  next: (url: string) => string[] | undefined,
): Set<string> {
  const reached = new Set(starts);
  for (const url of reached) for (const target of next(url) ?? []) reached.add(target);
  return reached;
}

/** The pins to start from: a module that a new version no longer imports may be gone from its server. */
export function topPins(pins: string[], importsOf: (url: string) => string[] | undefined): string[] {
  const imported = new Set(pins.flatMap((url) => importsOf(url) ?? []));
  const tops = pins.filter((url) => !imported.has(url));
  const reached = closureOf(tops, importsOf);
  for (const url of pins) {
    if (reached.has(url)) continue;
    // A cycle that nothing else imports.
    tops.push(url);
    for (const member of closureOf([url], importsOf)) reached.add(member);
  }
  return tops;
}

/** Whether an entry covers `url`, or a resource lies below it. */
export function allowsSomethingAt(policy: Policy, url: string): boolean {
  return (
    policy.ruleFor(url) !== undefined ||
    [...policy.resources.keys()].some((resource) => resource.startsWith(url))
  );
}

/** Whether a later version of what is pinned at `urls` may be CommonJS too. */
export function includesCommonJs(policy: Policy, urls: Iterable<string>): boolean {
  return [...urls].some((url) => policy.ruleFor(url)?.format === "commonjs");
}

export function isNewContent(policy: Policy, url: string, { content }: Module): boolean {
  const pin = policy.resourceAt(url)?.entry.integrity;
  return typeof pin !== "string" || content.mismatch(pin) !== undefined;
}
