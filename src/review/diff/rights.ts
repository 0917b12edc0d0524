// The rights that a URL has gained from one rule to another. `policy diff` and the warnings of an edit both say these.

import { describeGrants } from "../../audit/grants.js";
import { nameSome } from "../../common/messages/printable.js";
import { catchRefusal, isRefusal } from "../../common/messages/refusal.js";
import { addressOf, isRemote } from "../../common/url/address.js";
import { Importer } from "../../core/policy/dependencies.js";
import type { Compartment } from "../../core/policy/isolation/compartment.js";
import { grantsBeyond, isWithin } from "../../core/policy/isolation/grants.js";
import type { Policy } from "../../core/policy/policy.js";
import { endsReleases, keepsSignatures, type Rule } from "../../core/policy/rule.js";
import { hostKeysOf } from "../isolation/host-names.js";
import { ownCompartmentOf, routeOf } from "../isolation/layout.js";
import { limitGains, sandboxAt } from "./sandboxes.js";

/** What one policy says of a URL. */
export interface Standing {
  policy: Policy;
  url: string;
  rule: Rule;
  /** The policy is a baseline's file by itself. */
  isBaseline?: boolean;
}

const MOST_NAMED = 5;

export function holdsContent({ policy, url, rule }: Standing): boolean {
  const needsPin = policy.strict && isRemote(url) && !rule.isPinnedByRelease;
  return rule.redirect !== undefined || (rule.integrity ?? true) !== true || needsPin;
}

/** The specifiers that either rule names, and that lead somewhere new. Built-ins and packages come first. */
function newImports(before: Standing, after: Standing): string[] {
  const [old, now] = [before, after].map(({ url, rule }) => rule.dependencies ?? !isRemote(url));
  if (after.rule.redirect !== undefined || JSON.stringify(old) === JSON.stringify(now)) return [];
  if (now === true) return ["anything"];
  const [had, has] = [before, after].map(({ policy, url, rule }) =>
    isRemote(url) ? Importer.remote(policy, { url: addressOf(url), rule }) : Importer.local(policy, url),
  ) as [Importer, Importer];
  const reachOf = (importer: Importer, specifier: string): string | undefined => {
    const judged = catchRefusal(() => importer.judge(specifier));
    return isRefusal(judged) ? undefined : judged.target.url;
  };
  const isNew = (specifier: string): boolean =>
    ![undefined, reachOf(had, specifier)].includes(reachOf(has, specifier));
  const named = new Set([old, now].flatMap((map) => Object.keys(typeof map === "object" ? map : {})));
  const gained = [...named].filter(isNew);
  const isUrl = (key: string): number => Number(has.targetOf(key).kind === "remote");
  return gained
    .sort((a, b) => isUrl(a) - isUrl(b))
    .map((key) =>
      typeof now === "object" && typeof now[key] === "string" ? `"${now[key]}" as "${key}"` : `"${key}"`,
    );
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
  if (!old) return [];
  if (!now) return [`is no longer ${old.sandbox ? "in a sandbox" : "isolated"}, and runs with every right`];
  const [hadLimits, hasLimits] = [before, after].map(({ policy, url, isBaseline = false }) =>
    sandboxAt(policy, url, isBaseline),
  );
  const had = hostNamesOf(before, old);
  const hosts = [...new Set(hostNamesOf(after, now))].filter((name) => !had.includes(name));
  const gets = now.sandbox
    ? `is in a sandbox, and now gets ${hosts.join(", ")} there`
    : `is isolated, and now gets ${hosts.join(", ")} with the app's rights`;
  return [
    ...(old.sandbox && !now.sandbox
      ? ["is no longer in a sandbox, and runs isolated in the app's process"]
      : []),
    ...limitGains(hadLimits, hasLimits),
    ...(isWithin(now.grants, old.grants)
      ? []
      : [`is granted ${describeGrants(grantsBeyond(now.grants, old.grants))}`]),
    ...(hosts.length > 0 ? [gets] : []),
  ];
}

/** A project gives server rendering with `true`, and a baseline can only forbid it, with `false`. */
export function ssrGains(before: Rule | undefined, after: Rule, isBaseline = false): string[] {
  if (!isBaseline)
    return after.ssr && !before?.ssr
      ? ["may run on the server as a client module, with the app's rights"]
      : [];
  return before?.ssr === false && after.ssr !== false ? ["is no longer kept from running on the server"] : [];
}

/** Each gain ends a sentence that starts with the URL. It names at most `mostNamed` imports, and with 0 leaves them out. */
export function rightsGained(before: Standing, after: Standing, mostNamed = MOST_NAMED): string[] {
  const { minSequence = 0 } = before.rule;
  const imports = mostNamed > 0 ? newImports(before, after) : [];
  const content = after.rule.releases ? "whatever a signed release lists" : "any content";
  return [
    holdsContent(before) && !holdsContent(after) && `takes ${content}, where it needed a pin`,
    endsReleases(before.rule, after.rule) && "no longer needs to be in a release",
    !keepsSignatures(before.rule, after.rule) && "no longer needs a signature from the same signers",
    after.rule.releases &&
      (after.rule.minSequence ?? 0) < minSequence &&
      `takes releases below ${minSequence}`,
    imports.length > 0 && `may import ${nameSome(imports, mostNamed)}, where it could not`,
    ...isolationGains(before, after),
  ].filter((gain) => typeof gain === "string");
}
