// Isolation when a scope is added or an entry is moved.

import { redactUrl } from "../../common/messages/redact.js";
import { isRemote } from "../../common/url/address.js";
import { lookupKey } from "../../common/url/matching.js";
import {
  COMPARTMENT_FIELDS,
  type CompartmentField,
  type PolicyDocument,
  type PolicyEntry,
  SECTIONS,
} from "../../core/policy/document.js";
import { isolatingEntry } from "../../core/policy/isolation/compartment.js";
import { entryIdentity, entryUrl } from "../../core/policy/keys.js";
import type { Policy } from "../../core/policy/policy.js";
import type { Match } from "../../core/policy/rule.js";
import { isLoadableInSandbox } from "../../core/sandboxes.js";
import { openPolicy } from "../../policy/open.js";
import { type CompartmentFields, fieldsToCarry } from "./fields.js";
import { hostKeysOf } from "./host-names.js";
import { ownCompartmentOf } from "./layout.js";
import { CONFINED } from "./obstacles.js";

/** What the scopes around `url` say there. */
function inheritedFields(policy: Policy, url: string): CompartmentFields {
  const scopes = policy.ruleFor(url)?.matches.filter(({ section }) => section === "scopes");
  const nearest = (field: CompartmentField): PolicyEntry[CompartmentField] =>
    scopes?.find(({ entry }) => entry[field] !== undefined)?.entry[field];
  return { isolate: nearest("isolate"), sandbox: nearest("sandbox") };
}

/** A scope's `entry` with `field` on, and with the grants that hold there already. A sandbox stays one. */
export function confinedScope(
  policy: Policy,
  url: string,
  entry: PolicyEntry,
  field: CompartmentField,
): PolicyEntry {
  const inherited = inheritedFields(policy, url);
  const isolate = entry.isolate || inherited.isolate;
  if (field === "isolate")
    return ownCompartmentOf(policy, url)?.sandbox ? entry : { ...entry, isolate: isolate || true };
  const replaced = entry.isolate && { isolate: undefined };
  return { ...entry, ...replaced, sandbox: entry.sandbox || inherited.sandbox || isolate || true };
}

/** Each entry at or below a scope, with its URL. */
function entriesBelow({ document, baseUrl }: Policy, scope: string): [string, PolicyEntry][] {
  const folder = `${entryIdentity(scope, "scopes")}/`;
  return SECTIONS.flatMap((section) => Object.entries(document.policy[section]))
    .map(([key, entry]): [string, PolicyEntry] => [entryUrl(key, baseUrl) as string, entry])
    .filter(([url]) => `${lookupKey(url)}/`.startsWith(folder));
}

/** What was listed for modules with every right is a grant once their scope is isolated. */
export function gapsBelow(policy: Policy, scope: string, field: CompartmentField): string[] {
  const rights = field === "sandbox" ? "in its sandbox" : "with the app's rights";
  return entriesBelow(policy, scope).flatMap(([url, { dependencies }]) => {
    const names = isolatingEntry(policy.ruleFor(url))
      ? []
      : hostKeysOf(policy, url, dependencies)
          .filter(([, target]) => field === "isolate" || isLoadableInSandbox(target))
          .map(([key]) => `"${key}"`);
    return names.length > 0
      ? `${redactUrl(url)} still gets ${names.join(", ")} ${rights}. To end that, edit its "dependencies".`
      : [];
  });
}

/** An entry that leaves an isolated or sandboxed scope takes that along. Gives what to say of it, and of what stays behind. */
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
  const [old, now] = [inheritedFields(before, url), inheritedFields(after, to.key)];
  const carried = fieldsToCarry({ ...old, ...entry }, { ...now, ...entry });
  Object.assign(entry, carried);
  const staying = from.section === "scopes" ? entriesBelow(after, url) : [];
  return COMPARTMENT_FIELDS.flatMap((field) => [
    ...(carried[field]
      ? [
          old[field]
            ? `It was ${CONFINED[field]} by its scope, so it has that "${field}" itself now.`
            : `It runs in a sandbox now, with the grants that it had.`,
        ]
      : []),
    ...staying
      .filter(([, other]) => other[field] && other !== entry)
      .map(
        ([below]) =>
          `The "${field}" of ${redactUrl(below)} has not moved. Run "extmod policy pin --${field}" on its new URL.`,
      ),
  ]);
}
