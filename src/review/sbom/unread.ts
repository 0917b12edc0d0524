// A pin says what a module is, so an SBOM can list one whose bytes are out of reach.

import { catchRefusal, isRefusal } from "../../common/messages/refusal.js";
import { lookupKey } from "../../common/url/matching.js";
import { strongestHashes } from "../../core/content.js";
import type { Graph, Violation } from "../../core/graph.js";
import type { Policy } from "../../core/policy/policy.js";
import { firstPin, lastOf, planRoute } from "../../core/policy/route.js";
import { listedImportsOf } from "../pin/entries.js";
import { packageAt } from "./cdn-packages.js";
import { type Item, refAt, refOf } from "./items.js";

export function isOutOfReach({ refusal: { code } }: Violation): boolean {
  return code === "NETWORK" || code === "TIMEOUT" || code === "NOT_CACHED";
}

/**
 * Adds an item for the module of each violation, and for all that it imports. Gives the `ref` for each violation,
 * or undefined when the policy alone does not say what one of them is, or what it imports.
 */
export function addUnread(
  items: Map<string, Item>,
  policy: Policy,
  { visits, violations }: Graph,
): Map<Violation, string> | undefined {
  const read = new Map([...visits].map(([url, { module }]) => [lookupKey(url), refOf(module)]));
  const added = new Map<string, Item>();
  const refFor = (url: string): string | undefined => {
    const item = read.has(lookupKey(url)) ? undefined : itemByPin(policy, url);
    if (item && !items.has(item.ref) && !added.has(item.ref)) added.set(item.ref, item);
    return item?.ref ?? read.get(lookupKey(url));
  };
  const refs = new Map(
    violations.filter(isOutOfReach).map((violation) => [violation, refFor(violation.refusal.subject)]),
  );
  for (const item of added.values()) {
    const listed = policy.ruleFor(item.url)?.dependencies ? listedImportsOf(policy, lookupKey(item.url)) : [];
    const imports = listed?.map(refFor);
    if (!imports?.every((ref) => ref !== undefined)) return undefined;
    item.imports = imports;
  }
  if ([...refs.values()].includes(undefined)) return undefined;
  for (const item of added.values()) items.set(item.ref, item);
  return refs as Map<Violation, string>;
}

function itemByPin(policy: Policy, requested: string): Item | undefined {
  const route = catchRefusal(() => planRoute(policy, requested).hops);
  const pin = isRefusal(route) ? undefined : firstPin(route);
  if (isRefusal(route) || pin === undefined) return undefined;
  const { url, rule } = lastOf(route);
  const { algorithm, digests } = strongestHashes(pin);
  const hashes: Item["hashes"] = digests.map((digest) => [
    algorithm,
    Buffer.from(digest, "base64").toString("hex"),
  ]);
  return {
    ref: refAt(url, hashes[0]?.[1] as string),
    url,
    hashes,
    properties: [
      ["content", "pinned"],
      ["unread", "true"],
      ...(rule.signers ?? []).map((signer): [string, string] => ["demanded-signer", signer]),
    ],
    imports: [],
    package: packageAt(url, policy),
  };
}
