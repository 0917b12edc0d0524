// `pin --isolate` and `pin --sandbox`: the grants that each root's graph appears to need.

import { lookupKey } from "../../common/url/matching.js";
import type { Module } from "../../core/module.js";
import {
  type CompartmentField,
  DEFAULT_SANDBOX_LIMITS,
  type PolicyDocument,
} from "../../core/policy/document.js";
import { isolatingEntries } from "../../core/policy/isolation/compartment.js";
import { grantingFieldOf, grantsOf, isWithin } from "../../core/policy/isolation/grants.js";
import type { Policy } from "../../core/policy/policy.js";
import type { Match } from "../../core/policy/rule.js";
import type { PolicySource } from "../../core/policy/source.js";
import { openPolicy } from "../../policy/open.js";
import { closureOf } from "../pin/entries.js";
import { fieldsFor, fieldsGranting } from "./fields.js";
import { hostImportsOf } from "./host-imports.js";
import { type Known, Layout, ownCompartmentOf } from "./layout.js";
import { isMet, isSafe, type Need, UNKNOWN } from "./need.js";
import { needsOf } from "./needs.js";
import { type Answers, grantEdit, joinWants, questionOf, type Want } from "./wants.js";

/** A module that the app imports, and the URL by which it does. */
export interface IsolatedRoot {
  requested: string;
  module: Module;
  /** The field that it is to get. A module that has a sandbox keeps that in any case. */
  field: CompartmentField;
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
  const bare = roots.filter(
    (root) => !resources[keyOf(root)]?.sandbox && !resources[keyOf(root)]?.[root.field],
  );
  for (const root of bare) {
    const [own, asked] = [root.module.home, root.requested].map((url) => ownCompartmentOf(pinned, url));
    const had = (asked?.sandbox && !own?.sandbox ? asked : own) ??
      asked ?? { grants: grantsOf({}), entries: [], sandbox: undefined };
    const sandbox = had.sandbox ?? (root.field === "sandbox" ? DEFAULT_SANDBOX_LIMITS : undefined);
    const entry = resources[keyOf(root)] ?? {};
    // Two roots may lead to one module.
    if (entry.sandbox) continue;
    if (sandbox && entry.isolate) delete entry.isolate;
    resources[keyOf(root)] = Object.assign(entry, fieldsFor({ ...had, sandbox }));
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
    const field = grantingFieldOf(resources[keyOf(root)] ?? {});
    const setterAt = (url: string): Match | undefined =>
      isolatingEntries(pinned.ruleFor(url)).find((each) => each.field === field)?.match;
    const scope =
      field === "sandbox"
        ? setterAt(root.module.home)
        : ownCompartmentOf(pinned, root.module.home)?.entries[0];
    const now = scope?.section === "scopes" ? document.policy.scopes[scope.key] : undefined;
    if (!scope || !now || !isWithin(grantsOf(resources[keyOf(root)] ?? {}), grantsOf(now))) return false;
    // For a module outside the scope, the scope's map would have to name each built-in, and it may have none.
    const isOutside = ({ home }: Module): boolean => setterAt(home)?.key !== scope.key;
    const outside = modulesIn(reachOf([lookupKey(root.requested)])).filter(isOutside);
    return typeof now.dependencies === "object" || outside.every((each) => !hostImportsOf(policy, each)[0]);
  };
  for (const key of new Set(bare.filter(inheritsEnough).map(keyOf))) {
    delete resources[key]?.[grantingFieldOf(resources[key])];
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
  for (const url of urls)
    for (const { match } of isolatingEntries(policy.ruleFor(url)))
      isolated.get(match)?.push(url) ?? isolated.set(match, [url]);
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
    Object.assign(entry, fieldsGranting(entry, { ...need, name: name as string }));
  return { ...want, keys: [], isGranted: true };
}
