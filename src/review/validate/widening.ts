import { isRemote } from "../../common/url/address.js";
import { lookupKey } from "../../common/url/matching.js";
import { isPin, SECTIONS } from "../../core/policy/document.js";
import { entryUrl } from "../../core/policy/keys.js";
import type { Policy } from "../../core/policy/policy.js";
import { holdsContent, rightsGained, type Standing, ssrGains } from "../diff/rights.js";

/** A scope that demands pins admits nothing itself. Each pin below it is looked at under its own URL. */
function admitsSomething(standing: Standing): boolean {
  return isPin(standing.rule) || !holdsContent(standing);
}

/** `pin` and `update` report a pin's own map themselves. */
function gainsOf(before: Standing, after: Standing): string[] {
  const isOwnMap = isPin(after.rule) && after.policy.ownMapOf(after.url) !== undefined;
  return [
    ...(before.rule.deny ? ["is no longer denied"] : []),
    ...rightsGained(before, after, isOwnMap ? 0 : undefined),
  ];
}

/**
 * How an edit has loosened what the policy covered before. Inheritance can do that far from the edit.
 * `unreached` are URLs that nothing imports, whose rights do not matter.
 */
export function findWidenings(before: Policy, after: Policy, unreached: string[] = []): string[] {
  const keys = [before, after].flatMap(({ document }) =>
    SECTIONS.flatMap((section) => Object.keys(document.policy[section])),
  );
  const skipped = new Set(unreached);
  const urls = new Set(keys.flatMap((key) => entryUrl(key, after.baseUrl) ?? []));
  const places = [...urls]
    .filter((url) => !skipped.has(lookupKey(url)))
    .map((url) => ({ from: url, to: url }));
  return describeGains(before, after, places).map((gain) => `This edit widens the policy: ${gain}.`);
}

/** What each URL `to` may do under `after`, and its `from` could not under `before`. Each gain is said once. */
export function describeGains(
  before: Policy,
  after: Policy,
  places: { from: string; to: string }[],
): string[] {
  const gainers = new Map<string, Set<string>>();
  for (const { from, to } of places) {
    // A local file with no rule loads as usual.
    const [old, now] = [
      before.ruleFor(from),
      after.ruleFor(to) ?? (isRemote(to) ? undefined : { matches: [] }),
    ];
    if (!now || now.deny) continue;
    const standing = { policy: after, url: to, rule: now };
    const gains =
      old && admitsSomething(standing) ? gainsOf({ policy: before, url: from, rule: old }, standing) : [];
    // Each later pin below a scope inherits `ssr`, so it is said even of a new entry, or one that admits nothing yet.
    for (const gain of [...gains, ...ssrGains(old, now)])
      gainers.set(gain, (gainers.get(gain) ?? new Set<string>()).add(to));
  }
  return [...gainers].map(
    ([gain, [first, ...rest]]) =>
      `${first} ${gain}${rest.length > 0 ? `, and so do ${rest.length} more` : ""}`,
  );
}
