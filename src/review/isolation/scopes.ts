// Isolation when a scope is added or an entry is moved.

import { redactUrl } from "../../common/messages/redact.js";
import { isRemote } from "../../common/url/address.js";
import { lookupKey } from "../../common/url/matching.js";
import { type PolicyDocument, type PolicyEntry, SECTIONS } from "../../core/policy/document.js";
import { entryIdentity, entryUrl } from "../../core/policy/keys.js";
import type { Policy } from "../../core/policy/policy.js";
import type { Match } from "../../core/policy/rule.js";
import { openPolicy } from "../../policy/open.js";
import { hostKeysOf } from "./host-names.js";

export function inheritedIsolation(policy: Policy, url: string): PolicyEntry["isolate"] {
  const scopes = policy.ruleFor(url)?.matches.filter(({ section }) => section === "scopes");
  return scopes?.find(({ entry }) => entry.isolate !== undefined)?.entry.isolate;
}

/** Each entry at or below a scope, with its URL. */
function entriesBelow({ document, baseUrl }: Policy, scope: string): [string, PolicyEntry][] {
  const folder = `${entryIdentity(scope, "scopes")}/`;
  return SECTIONS.flatMap((section) => Object.entries(document.policy[section]))
    .map(([key, entry]): [string, PolicyEntry] => [entryUrl(key, baseUrl) as string, entry])
    .filter(([url]) => `${lookupKey(url)}/`.startsWith(folder));
}

/** What was listed for modules with every right is a grant once their scope is isolated. */
export function gapsBelow(policy: Policy, scope: string): string[] {
  return entriesBelow(policy, scope).flatMap(([url, { dependencies }]) => {
    const names = policy.ruleFor(url)?.isolate
      ? []
      : hostKeysOf(policy, url, dependencies).map(([key]) => `"${key}"`);
    return names.length > 0
      ? `${redactUrl(url)} still gets ${names.join(", ")} with the app's rights. To end that, edit its "dependencies".`
      : [];
  });
}

/** An entry that leaves an isolated scope takes the isolation along. Gives what to say of it, and of what stays behind. */
export function moveIsolation(
  before: Policy,
  document: PolicyDocument,
  from: Pick<Match, "section" | "key">,
  to: Pick<Match, "section" | "key">,
): string[] {
  const url = entryUrl(from.key, before.baseUrl) as string;
  if (!isRemote(url)) return [];
  const entry = document.policy[to.section][to.key] as PolicyEntry;
  const after = openPolicy({ ...before.source, document });
  const inherited = entry.isolate === undefined && inheritedIsolation(before, url);
  const isCarried =
    inherited && JSON.stringify(inherited) !== JSON.stringify(inheritedIsolation(after, to.key));
  if (isCarried) entry.isolate = inherited;
  const staying = from.section === "scopes" ? entriesBelow(after, url) : [];
  return [
    ...(isCarried ? [`It was isolated by its scope, so it has that "isolate" itself now.`] : []),
    ...staying
      .filter(([, other]) => other.isolate && other !== entry)
      .map(
        ([below]) =>
          `The "isolate" of ${redactUrl(below)} has not moved. Run "extmod policy pin --isolate" on its new URL.`,
      ),
  ];
}
