import { describeGrants } from "../../audit/grants.js";
import { nameSome } from "../../common/messages/printable.js";
import { catchRefusal, isRefusal } from "../../common/messages/refusal.js";
import { addressOf, isRemote } from "../../common/url/address.js";
import { lookupKey } from "../../common/url/matching.js";
import { Importer } from "../../core/policy/dependencies.js";
import { isPin, SECTIONS } from "../../core/policy/document.js";
import type { Compartment } from "../../core/policy/isolation/compartment.js";
import { grantsBeyond, isWithin } from "../../core/policy/isolation/grants.js";
import { entryUrl } from "../../core/policy/keys.js";
import type { Policy } from "../../core/policy/policy.js";
import type { Rule } from "../../core/policy/rule.js";
import { endsReleases, keepsSignatures } from "../../core/policy/rule.js";
import { hostKeysOf } from "../isolation/host-names.js";
import { ownCompartmentOf, routeOf } from "../isolation/layout.js";

/** What one policy says of a URL. */
interface Standing {
  policy: Policy;
  url: string;
  rule: Rule;
}

const MOST_NAMED = 5;

function holdsContent({ policy, url, rule }: Standing): boolean {
  return rule.redirect !== undefined || (rule.integrity ?? true) !== true || (policy.strict && isRemote(url));
}

/** A scope that demands pins admits nothing itself. Each pin below it is looked at under its own URL. */
function admitsSomething(standing: Standing): boolean {
  return !standing.rule.deny && (isPin(standing.rule) || !holdsContent(standing));
}

/** The specifiers that either rule names, and that lead somewhere new. `pin` and `update` report a pin's own map themselves. */
function newImports(before: Standing, after: Standing): string[] {
  const [old, now] = [before, after].map(({ url, rule }) => rule.dependencies ?? !isRemote(url));
  const isOwnMap = isPin(after.rule) && after.policy.ownMapOf(after.url) !== undefined;
  if (isOwnMap || after.rule.redirect !== undefined || JSON.stringify(old) === JSON.stringify(now)) return [];
  if (now === true) return ["anything"];
  const reachOf = ({ policy, url, rule }: Standing, specifier: string): string | undefined => {
    const importer = isRemote(url)
      ? Importer.remote(policy, { url: addressOf(url), rule })
      : Importer.local(policy, url);
    const judged = catchRefusal(() => importer.judge(specifier));
    return isRefusal(judged) ? undefined : judged.target.url;
  };
  const named = new Set([old, now].flatMap((map) => Object.keys(typeof map === "object" ? map : {})));
  return [...named]
    .filter((specifier) => ![undefined, reachOf(before, specifier)].includes(reachOf(after, specifier)))
    .map((specifier) => `"${specifier}"`);
}

/** The built-ins, packages and local files that a map names for an isolated module. */
function hostNamesOf({ policy, url }: Standing, { entries }: Compartment): string[] {
  const maps = [...routeOf(policy, url).map(({ rule }) => rule), ...entries.map(({ entry }) => entry)];
  return maps.flatMap(({ dependencies }) =>
    hostKeysOf(policy, url, dependencies).map(([, target]) => target.url),
  );
}

function isolationGains(before: Standing, after: Standing): string[] {
  if (!isRemote(before.url)) return [];
  const [old, now] = [before, after].map(({ policy, url }) => ownCompartmentOf(policy, url));
  if (!old || !now) return old ? ["is no longer isolated, and runs with every right"] : [];
  const had = hostNamesOf(before, old);
  const hosts = [...new Set(hostNamesOf(after, now))].filter((name) => !had.includes(name));
  return [
    ...(isWithin(now.grants, old.grants)
      ? []
      : [`is granted ${describeGrants(grantsBeyond(now.grants, old.grants))}`]),
    ...(hosts.length > 0 ? [`is isolated, and now gets ${hosts.join(", ")} with the app's rights`] : []),
  ];
}

function gainsOf(before: Standing, after: Standing): string[] {
  const { deny, minSequence = 0 } = before.rule;
  const imports = newImports(before, after);
  return [
    deny && "is no longer denied",
    holdsContent(before) && !holdsContent(after) && "takes any content, where it needed a pin",
    endsReleases(before.rule, after.rule) && "no longer needs to be in a release",
    !keepsSignatures(before.rule, after.rule) && "no longer needs a signature from the same signers",
    after.rule.releases &&
      (after.rule.minSequence ?? 0) < minSequence &&
      `takes releases below ${minSequence}`,
    imports.length > 0 && `may import ${nameSome(imports, MOST_NAMED)}, where it could not`,
    ...isolationGains(before, after),
  ].filter((gain) => typeof gain === "string");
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
    if (!old || !now) continue;
    const standing = { policy: after, url: to, rule: now };
    for (const gain of admitsSomething(standing)
      ? gainsOf({ policy: before, url: from, rule: old }, standing)
      : [])
      gainers.set(gain, (gainers.get(gain) ?? new Set<string>()).add(to));
  }
  return [...gainers].map(
    ([gain, [first, ...rest]]) =>
      `${first} ${gain}${rest.length > 0 ? `, and so do ${rest.length} more` : ""}`,
  );
}
