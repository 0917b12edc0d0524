// Decides which compartment a module runs in, from its own entry and from the module that imports it.

import { quoted } from "../../../common/messages/printable.js";
import { redactUrl } from "../../../common/messages/redact.js";
import { type Address, isRelative, looksRemote } from "../../../common/url/address.js";
import type { Grants, PolicyDocument } from "../document.js";
import { SECTIONS } from "../document.js";
import { entryUrl } from "../keys.js";
import type { Policy } from "../policy.js";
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
  /** The built-ins, packages and local files that all their maps name. This only tells compartments apart. */
  hostNames: string[];
}

export function usesIsolation({ policy }: PolicyDocument): boolean {
  return SECTIONS.some((section) => Object.values(policy[section]).some(({ isolate }) => isolate));
}

export function isolatingEntry(rule: Rule | undefined): Match | undefined {
  return rule?.isolate ? entrySetting(rule, "isolate") : undefined;
}

/** The `dependencies` that hold at an entry's own URL. `rule` is of a URL that it covers. */
export function dependenciesAt(match: Match, { matches }: Pick<Rule, "matches">): Rule["dependencies"] {
  const above = matches.slice(matches.indexOf(match) + 1).filter(({ section }) => section === "scopes");
  return [match, ...above].find(({ entry }) => entry.dependencies !== undefined)?.entry.dependencies;
}

/** The parts of a map that may give a built-in, a package or a local file, each as text. */
function hostNamesIn(dependencies: Rule["dependencies"]): string[] {
  return Object.entries(typeof dependencies === "object" ? dependencies : {})
    .filter(([key, value]) => value && (value !== true || !(isRelative(key) || looksRemote(key))))
    .map((pair) => JSON.stringify(pair));
}

/**
 * The compartment of a module that is reached along `hops` from code in `importer`. It stays in the importer's
 * compartment, unless an entry of its own, in any layer, grants less. Then it gets one with only what both grant.
 */
export function compartmentFor(
  policy: Policy,
  importer: Compartment | undefined,
  hops: Hop[],
): Compartment | undefined {
  if (!policy.isolates) return importer;
  let compartment = importer;
  for (const layer of policy.layers) {
    for (const hop of hops) {
      const rule = layer === policy ? hop.rule : layer.ruleFor(hop.url);
      if (!rule?.isolate && !rule?.isolatedAlike) continue;
      for (const match of [isolatingEntry(rule) ?? [], rule.isolatedAlike ?? []].flat())
        compartment = narrowed(compartment, match, hostNamesIn(dependenciesAt(match, rule)));
    }
  }
  return compartment;
}

/**
 * For the imports and requests of a module that is already running when its policy is replaced. They get only
 * what both its compartment and the new policy grant.
 */
export function compartmentUnder(
  policy: Policy,
  running: Compartment | undefined,
  url: string,
): Compartment | undefined {
  const urls = [url, ...(running?.entries ?? []).map(({ key }) => entryUrl(key, policy.baseUrl) as string)];
  const hops = urls.map((each) => ({ url: each as Address, rule: policy.ruleFor(each) ?? { matches: [] } }));
  return compartmentFor(policy, running, hops);
}

function narrowed(outer: Compartment | undefined, match: Match, hostNames: string[]): Compartment {
  const grants = grantsOf(match.entry);
  // The grants are part of the id, so an entry that a new policy changes gets a new compartment.
  const id = `${JSON.stringify([match.layer, match.section, match.key, grants, hostNames])}\n`;
  if (!outer) return { id, entries: [match], grants, hostNames };
  const common = outer.hostNames.filter((name) => hostNames.includes(name));
  if (isWithin(outer.grants, grants) && common.length === outer.hostNames.length) return outer;
  return {
    id: outer.id + id,
    entries: [...outer.entries, match],
    grants: commonGrants(outer.grants, grants),
    hostNames: common,
  };
}

/** The keys of these entries, for a message. */
export function nameEntries(entries: Pick<Match, "key">[]): string {
  return entries.map(({ key }) => quoted(redactUrl(key))).join(" and ");
}
