// Decides which compartment a module runs in, from its own entry and from the module that imports it.

import { quoted } from "../../../common/messages/printable.js";
import { redactUrl } from "../../../common/messages/redact.js";
import { type Address, isRelative, looksRemote } from "../../../common/url/address.js";
import type { CompartmentField, Grants, PolicyDocument, SandboxLimits } from "../document.js";
import { COMPARTMENT_FIELDS, DEFAULT_SANDBOX_LIMITS, SECTIONS } from "../document.js";
import { entryUrl } from "../keys.js";
import type { Policy } from "../policy.js";
import type { Hop } from "../route.js";
import type { Isolating, Match, Rule } from "../rule.js";
import { entrySetting } from "../rule.js";
import { commonGrants, grantsOf, isWithin } from "./grants.js";
import { isWithinLimits, limitsIn, limitsOf, lowerLimits } from "./sandbox-limits.js";

export interface Compartment {
  /** Equal ids are one compartment. */
  id: string;
  /** The entries that isolate it, the importer's first. */
  entries: Match[];
  /** What all of those grant. */
  grants: Required<Grants>;
  /** The built-ins, packages and local files that all their maps name. This only tells compartments apart. */
  hostNames: string[];
  /** Set when it is in a sandbox's process, and never in the app's. */
  sandbox?: SandboxLimits;
}

function setsField({ policy }: PolicyDocument, field: CompartmentField): boolean {
  return SECTIONS.some((section) => Object.values(policy[section]).some((entry) => entry[field]));
}

/** Whether the app must be locked down. A sandbox does not need that. */
export function usesIsolation(document: PolicyDocument): boolean {
  return setsField(document, "isolate");
}

/** Whether this file isolates or sandboxes any module. */
export function usesCompartments(document: PolicyDocument): boolean {
  return COMPARTMENT_FIELDS.some((field) => setsField(document, field));
}

/** The nearest entries that set `isolate` and `sandbox` for a URL, where those are on. */
export function isolatingEntries(rule: Rule | undefined): Isolating[] {
  return COMPARTMENT_FIELDS.flatMap((field) =>
    rule?.[field] ? { match: entrySetting(rule, field) as Match, field } : [],
  );
}

/** One of those, the sandbox's if there are two. */
export function isolatingEntry(rule: Rule | undefined): Match | undefined {
  return isolatingEntries(rule).at(-1)?.match;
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
      if (!rule?.isolate && !rule?.sandbox && !rule?.isolatedAlike) continue;
      for (const isolating of [...isolatingEntries(rule), ...(rule.isolatedAlike ?? [])])
        compartment = narrowed(compartment, isolating, hostNamesIn(dependenciesAt(isolating.match, rule)));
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

function narrowed(
  outer: Compartment | undefined,
  { match, field }: Isolating,
  hostNames: string[],
): Compartment {
  const grants = grantsOf(match.entry);
  const sandbox = field === "sandbox" ? limitsUnder(outer?.sandbox, match) : outer?.sandbox;
  // The grants are part of the id, so an entry that a new policy changes gets a new compartment.
  const id = `${JSON.stringify([match.layer, match.section, match.key, grants, hostNames, sandbox])}\n`;
  if (!outer) return { id, entries: [match], grants, hostNames, sandbox };
  const common = outer.hostNames.filter((name) => hostNames.includes(name));
  const keepsLimits = !sandbox || (outer.sandbox !== undefined && isWithinLimits(outer.sandbox, sandbox));
  if (keepsLimits && isWithin(outer.grants, grants) && common.length === outer.hostNames.length) return outer;
  return {
    id: outer.id + id,
    entries: outer.entries.includes(match) ? outer.entries : [...outer.entries, match],
    grants: commonGrants(outer.grants, grants),
    hostNames: common,
    sandbox,
  };
}

/** Only the project's first entry can raise a limit above its default. Any other entry can only lower one. */
function limitsUnder(outer: SandboxLimits | undefined, { entry, layer }: Match): SandboxLimits {
  if (!outer && layer === undefined) return limitsOf(entry);
  return lowerLimits(outer ?? DEFAULT_SANDBOX_LIMITS, limitsIn(entry));
}

/** The keys of these entries, for a message. */
export function nameEntries(entries: Pick<Match, "key">[]): string {
  return entries.map(({ key }) => quoted(redactUrl(key))).join(" and ");
}

/** Where to add a grant, for a message, as in: the "isolate" of "https://cdn.example.com/". */
export function nameFields(
  entries: { key: string; field: CompartmentField; isBaseline?: boolean }[],
): string {
  return COMPARTMENT_FIELDS.flatMap((name) =>
    [false, true].flatMap((inBaseline) => {
      const own = entries.filter(
        ({ field, isBaseline = false }) => field === name && isBaseline === inBaseline,
      );
      return own.length > 0
        ? `the "${name}" of ${nameEntries(own)}${inBaseline ? " in a baseline" : ""}`
        : [];
    }),
  ).join(" and ");
}
