// Which compartment a module runs in. That follows from its own entry and from who imports it.

import { redactUrl } from "../../common/messages/redact.js";
import type { Grants, PolicyDocument } from "../document.js";
import { SECTIONS } from "../document.js";
import type { Hop } from "../route.js";
import type { Match, Rule } from "../rule.js";
import { entrySetting } from "../rule.js";
import { commonGrants, grantsOf, isWithin } from "./grants.js";

export interface Compartment {
  /** Equal ids are one compartment. */
  id: string;
  /** The entries that isolate it, the importer's first. */
  entries: Match[];
  /** What all of those grant. */
  grants: Required<Grants>;
}

export function usesIsolation({ policy }: PolicyDocument): boolean {
  return SECTIONS.some((section) => Object.values(policy[section]).some(({ isolate }) => isolate));
}

export function isolatingEntry(rule: Rule | undefined): Match | undefined {
  return rule?.isolate ? entrySetting(rule, "isolate") : undefined;
}

/**
 * For a module that is reached along `hops` from code in `importer`. It stays in that compartment, unless its
 * own entry grants less. Then it gets one with only what both grant.
 */
export function compartmentFor(importer: Compartment | undefined, hops: Hop[]): Compartment | undefined {
  let compartment = importer;
  for (const { rule } of hops) {
    const match = isolatingEntry(rule);
    if (!match) continue;
    const own = grantsOf(match.entry);
    if (compartment && isWithin(compartment.grants, own)) continue;
    compartment = {
      id: `${compartment?.id ?? ""}${match.section} ${JSON.stringify(match.key)}\n`,
      entries: [...(compartment?.entries ?? []), match],
      grants: compartment ? commonGrants(compartment.grants, own) : own,
    };
  }
  return compartment;
}

/** The keys of these entries, for a message. */
export function nameEntries(entries: Pick<Match, "key">[]): string {
  return entries.map(({ key }) => `"${redactUrl(key)}"`).join(" and ");
}
