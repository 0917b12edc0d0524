// In an isolated graph, to list a built-in or a package is to grant it. So `pin` and `update` list none unasked.

import { sortKeys } from "../../common/json/json.js";
import { quoted } from "../../common/messages/printable.js";
import { redactUrl } from "../../common/messages/redact.js";
import { catchRefusal, isRefusal } from "../../common/messages/refusal.js";
import { lookupKey } from "../../common/url/matching.js";
import type { Module } from "../../core/module.js";
import type { Dependency } from "../../core/policy/dependencies.js";
import { type DependencyMap, isPin } from "../../core/policy/document.js";
import { type Compartment, isolatingEntry } from "../../core/policy/isolation/compartment.js";
import { requireGrantedImport } from "../../core/policy/isolation/host-modules.js";
import { entryUrl } from "../../core/policy/keys.js";
import type { Policy } from "../../core/policy/policy.js";
import { entrySetting, type Match } from "../../core/policy/rule.js";
import { isLoadableInSandbox } from "../../core/sandboxes.js";
import { literalImportsOf } from "../pin/entries.js";
import { hostImportAt, importerAt, isListedAt } from "./host-names.js";
import { Layout } from "./layout.js";
import { type Answers, questionOf, type Want } from "./wants.js";

interface HostImport {
  url: string;
  specifier: string;
  dependency: Dependency;
}

/** The built-ins and packages that a module imports, and those that its map holds for a computed import. */
export function hostImportsOf(policy: Policy, module: Module): HostImport[] {
  const url = lookupKey(module.home);
  const computed = module.program.computesImports ? Object.keys(policy.ownMapOf(url) ?? {}) : [];
  return [...new Set([...literalImportsOf(module), ...computed])].flatMap((specifier) => {
    const dependency = hostImportAt(policy, url, specifier);
    return dependency ? [{ url, specifier, dependency }] : [];
  });
}

/** The entries whose maps must name an import, and do not. The gate's own check says which. */
function lackingFor(
  policy: Policy,
  compartment: Compartment,
  { url, specifier, dependency }: HostImport,
): Match[] {
  const importer = importerAt(policy, url);
  const isLacking = (entry: Match): boolean =>
    isRefusal(
      catchRefusal(() =>
        requireGrantedImport(policy, { ...compartment, entries: [entry] }, importer, specifier, dependency),
      ),
    );
  const own = isListedAt(policy, url, specifier) ? [] : (policy.ruleFor(url)?.matches.slice(0, 1) ?? []);
  return [...own, ...compartment.entries.filter(isLacking)].map((match) => mapHolderOf(policy, match));
}

/** A new map would hide the one that an entry inherits. A redirect imports nothing, so there it hides none. */
function mapHolderOf(policy: Policy, match: Match): Match {
  const { entry, key } = match;
  const rule = policy.ruleFor(entryUrl(key, policy.baseUrl) as string);
  const inheritsMap = entry.dependencies === undefined && typeof rule?.dependencies === "object";
  return inheritsMap && entry.redirect === undefined ? (entrySetting(rule, "dependencies") as Match) : match;
}

const takesName = ({ entry }: Match): boolean =>
  typeof entry.dependencies === "object" || entry.redirect !== undefined;

/**
 * Takes out of `policy`'s document each listing in an isolated module's map that `before` did not hold for that
 * module, or for one of its `formers`.
 */
export function withholdHostImports(
  policy: Policy,
  layout: Layout,
  modules: Module[],
  before: Policy,
  formersOf: (url: string) => string[] = () => [],
): void {
  const earlier = new Layout(before);
  const wasListed = ({ url, specifier }: HostImport): boolean =>
    [url, ...formersOf(url)].some((former) => {
      // What `pin` listed for a module that had every right was never a grant.
      const wasFree = !isolatingEntry(before.ruleFor(former)) && earlier.compartmentsOf(former).length === 0;
      const becomesGrant =
        wasFree && isPin(before.resourceAt(former)?.entry) && isolatingEntry(policy.ruleFor(url));
      return !becomesGrant && isListedAt(before, former, specifier);
    });
  const added = modules
    .filter(({ home }) => layout.compartmentsOf(home).length > 0)
    .flatMap((module) => hostImportsOf(policy, module))
    .filter((found) => policy.ownMapOf(found.url)?.[found.specifier] === true && !wasListed(found));
  const withhold = ({ url, specifier }: HostImport): boolean =>
    delete (policy.ownMapOf(url) as DependencyMap)[specifier];
  for (const found of added) if (!layout.runsPlain(found.url)) withhold(found);
  // A module that also runs outside needs its listing there. That may stay if a root's map still keeps it out.
  for (const found of added.filter(({ url }) => layout.runsPlain(url)))
    if (layout.compartmentsOf(found.url).some((place) => lackingFor(policy, place, found).length === 0))
      withhold(found);
}

/** What the isolated ones among `modules` import from the host. It writes those that were agreed to. */
export function grantHostImports(
  policy: Policy,
  layout: Layout,
  modules: Module[],
  answers: Answers,
): Want[] {
  const groups = new Map<string, { name: string; by: Set<string>; lacking: Map<Match, Set<string>> }>();
  for (const module of modules) {
    for (const compartment of layout.compartmentsOf(module.home)) {
      for (const found of hostImportsOf(policy, module)) {
        if (compartment.sandbox && !isLoadableInSandbox(found.dependency.target)) continue;
        const lacking = lackingFor(policy, compartment, found);
        const name = found.dependency.target.url;
        const id = `${compartment.entries[0]?.key} ${name} ${lacking.length > 0}`;
        const group = groups.get(id) ?? { name, by: new Set(), lacking: new Map() };
        groups.set(id, group);
        group.by.add(found.url);
        for (const match of lacking)
          group.lacking.set(match, (group.lacking.get(match) ?? new Set<string>()).add(found.specifier));
      }
    }
  }
  return [...groups.values()].map(({ name, by, lacking }): Want => {
    const keys = [...lacking.keys()].map(({ key }) => key);
    const want: Want = { kind: "import", name, by: [...by], keys };
    if (keys.length === 0) return want;
    const canAsk = [...lacking.keys()].every(takesName);
    if (!canAsk || answers.get(questionOf(want)) === undefined)
      return { ...want, canAsk, edit: [...lacking].map(listingEdit).join(", and ") };
    for (const [match, specifiers] of lacking) listIn(match, specifiers);
    return want;
  });
}

export function listIn({ entry }: Match, specifiers: Iterable<string>): void {
  const added = Object.fromEntries([...specifiers].map((specifier) => [specifier, true]));
  const map = typeof entry.dependencies === "object" ? entry.dependencies : {};
  entry.dependencies = sortKeys({ ...added, ...map });
}

function listingEdit([match, specifiers]: [Match, Set<string>]): string {
  const fields = [...specifiers].map((specifier) => `${quoted(specifier)}: true`).join(", ");
  const place = `the "dependencies" of ${quoted(redactUrl(match.key))}`;
  return takesName(match)
    ? `add ${fields} to ${place}`
    : `make ${place} a map, with ${fields} beside what else is imported there`;
}
