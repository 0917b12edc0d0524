// `pin --isolate`: the grants that each root's graph appears to need.

import { lookupKey } from "../../common/url/matching.js";
import type { Module } from "../../core/module.js";
import type { PolicyDocument } from "../../core/policy/document.js";
import { isolatingEntry } from "../../core/policy/isolation/compartment.js";
import { grantsOf, isWithin } from "../../core/policy/isolation/grants.js";
import type { Policy } from "../../core/policy/policy.js";
import type { Match } from "../../core/policy/rule.js";
import type { PolicySource } from "../../core/policy/source.js";
import { openPolicy } from "../../policy/open.js";
import { closureOf } from "../pin/entries.js";
import { hostImportsOf } from "./host-imports.js";
import { type Known, Layout, ownCompartmentOf } from "./layout.js";
import { isMet, isolateField, isSafe, type Need, UNKNOWN, withGrant } from "./need.js";
import { needsOf } from "./needs.js";
import { type Answers, grantEdit, joinWants, questionOf, type Want } from "./wants.js";

/** A module that the app imports, and the URL by which it does. */
export interface IsolatedRoot {
  requested: string;
  module: Module;
}

/** Isolates `roots` in `document`, with the grants that they had, the safe ones, and those that were agreed to. */
export function proposeGrants(
  document: PolicyDocument,
  source: PolicySource,
  roots: IsolatedRoot[],
  known: Known,
  answers: Answers,
): Want[] {
  const { resources } = document.policy;
  const pinned = openPolicy({ ...source, document: structuredClone(document) });
  const keyOf = ({ module }: IsolatedRoot): string => pinned.resourceAt(module.home)?.key ?? module.home;
  const bare = roots.filter((root) => !resources[keyOf(root)]?.isolate);
  for (const root of bare) {
    const had = ownCompartmentOf(pinned, root.module.home) ?? ownCompartmentOf(pinned, root.requested);
    const isolate = had ? isolateField(had.grants) : true;
    resources[keyOf(root)] = Object.assign(resources[keyOf(root)] ?? {}, { isolate });
  }

  const policy = openPolicy({ ...source, document });
  const layout = new Layout(policy, known);
  const reachOf = (urls: string[]): Set<string> => closureOf(urls, (url) => layout.importsOf(url));
  const modulesIn = (urls: Set<string>): Module[] =>
    (known.modules ?? []).filter(({ home }) => urls.has(lookupKey(home)));
  const wants = roots.flatMap(({ requested }) => {
    const urls = reachOf([lookupKey(requested)]);
    // A module gets only what each isolating entry on the way to it grants.
    const keepers = [...isolatedByEntry(policy, urls)].map(([match, own]) => ({
      match,
      below: reachOf(own),
    }));
    return [...usersByNeed(modulesIn(urls))].map(([need, by]) => {
      const above = keepers.filter(({ below }) => by.some((url) => below.has(url))).map(({ match }) => match);
      return { need, ...grant(need, by, above, answers) };
    });
  });

  const inheritsEnough = (root: IsolatedRoot): boolean => {
    const scope = ownCompartmentOf(pinned, root.module.home)?.entries[0];
    const now = scope?.section === "scopes" ? document.policy.scopes[scope.key] : undefined;
    if (!scope || !now || !isWithin(grantsOf(resources[keyOf(root)] ?? {}), grantsOf(now))) return false;
    // For a module outside the scope, the scope's map would have to name each built-in, and it may have none.
    const isOutside = ({ home }: Module): boolean => isolatingEntry(pinned.ruleFor(home))?.key !== scope.key;
    const outside = modulesIn(reachOf([lookupKey(root.requested)])).filter(isOutside);
    return typeof now.dependencies === "object" || outside.every((each) => !hostImportsOf(policy, each)[0]);
  };
  for (const key of new Set(bare.filter(inheritsEnough).map(keyOf))) {
    delete resources[key]?.isolate;
    if (Object.keys(resources[key] ?? {}).length === 0) delete resources[key];
  }
  const after = openPolicy({ ...source, document });
  return joinWants(
    wants.map(({ need, isGranted, ...want }) =>
      isGranted ? want : { ...want, edit: grantEdit(after, want.keys, need) },
    ),
  );
}

function isolatedByEntry(policy: Policy, urls: Set<string>): Map<Match, string[]> {
  const isolated = new Map<Match, string[]>();
  for (const url of urls) {
    const match = isolatingEntry(policy.ruleFor(url));
    if (match) isolated.get(match)?.push(url) ?? isolated.set(match, [url]);
  }
  return isolated;
}

/** A need with no name comes first, so that a grant which is added for another does not pass for its answer. */
function usersByNeed(modules: Module[]): Map<Need, string[]> {
  const users = new Map<string, [Need, string[]]>();
  for (const { home, program } of modules) {
    for (const need of needsOf(program) ?? []) {
      const id = `${need.name === UNKNOWN ? 0 : 1} ${need.kind} ${need.name}`;
      users.get(id)?.[1].push(lookupKey(home)) ?? users.set(id, [need, [lookupKey(home)]]);
    }
  }
  return new Map([...users].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, found]) => found));
}

function grant(need: Need, by: string[], entries: Match[], answers: Answers): Want & { isGranted: boolean } {
  const lacking = entries.filter(({ entry }) => !isMet(grantsOf(entry), need));
  const want = { ...need, by, keys: lacking.map(({ key }) => key) };
  const name = isSafe(need) ? need.name : answers.get(questionOf(want));
  if (lacking.length > 0 && name === undefined)
    return { ...want, isGranted: false, canAsk: need.kind !== "env" || need.name !== UNKNOWN };
  for (const { entry } of lacking)
    entry.isolate = isolateField(withGrant(grantsOf(entry), { ...need, name: name as string }));
  return { ...want, keys: [], isGranted: true };
}
