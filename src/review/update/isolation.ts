// An update keeps a graph as isolated as it was.

import { isDeepStrictEqual } from "node:util";
import { lookupKey } from "../../common/url/matching.js";
import type { Module } from "../../core/module.js";
import type { PolicyDocument } from "../../core/policy/document.js";
import { usesCompartments } from "../../core/policy/isolation/compartment.js";
import { grantsOf, isWithin } from "../../core/policy/isolation/grants.js";
import type { Policy } from "../../core/policy/policy.js";
import { openPolicy } from "../../policy/open.js";
import { fieldsFor } from "../isolation/fields.js";
import { grantHostImports, listIn, withholdHostImports } from "../isolation/host-imports.js";
import { hostKeysOf } from "../isolation/host-names.js";
import { Layout, ownCompartmentOf, routeOf } from "../isolation/layout.js";
import { isMet } from "../isolation/need.js";
import { needsOf } from "../isolation/needs.js";
import { type IsolationReport, reportIsolation } from "../isolation/report.js";
import { type Answers, grantEdit, joinWants, type Want } from "../isolation/wants.js";
import type { Pair } from "./pairs.js";
import { isSameContent, type Update } from "./plan.js";

/** `document` has the update's pins, and `before` is what it was without them. */
export function keepIsolation(
  { pairs, modules, changes, starts }: Update,
  document: PolicyDocument,
  before: Policy,
  answers: Answers,
): IsolationReport | undefined {
  if (!usesCompartments(before.document)) return undefined;
  const after = openPolicy({ ...before.source, document });
  const formers = new Map<string, string[]>();
  for (const pair of pairs) {
    if (!pair.module) continue;
    const url = lookupKey(pair.module.home);
    const own = [pair.formerly, pair.before?.url].filter((former) => former !== undefined);
    formers.set(url, [...(formers.get(url) ?? []), ...own]);
    for (const former of new Set(own)) carry(pair, pair.module, former, before, after);
  }
  const formersOf = (url: string): string[] => formers.get(lookupKey(url)) ?? [];
  const layout = new Layout(after, { modules, starts });
  withholdHostImports(after, layout, modules, before, formersOf);

  const powers = changes.flatMap((change): Want[] => {
    const { module, url } = change;
    const compartments = isSameContent(change) ? [] : layout.compartmentsOf(url);
    if (compartments.length === 0) return [];
    const old = (change.before?.program && needsOf(change.before.program)) ?? [];
    return (needsOf(module.program) ?? [])
      .filter((need) => !old.some(({ kind, name }) => kind === need.kind && name === need.name))
      .flatMap((need) =>
        compartments.flatMap(({ entries }) => {
          const keys = entries.filter(({ entry }) => !isMet(grantsOf(entry), need)).map(({ key }) => key);
          return keys.length > 0 ? [{ ...need, by: [url], keys, edit: grantEdit(after, keys, need) }] : [];
        }),
      );
  });
  const wants = [...joinWants(powers), ...grantHostImports(after, layout, modules, answers)];
  return reportIsolation({ before, after }, layout, modules, wants, formersOf);
}

/** Gives a module the isolation that the URL in its place had, with the built-ins and packages of that graph. */
function carry({ requested }: Pair, { home }: Module, former: string, before: Policy, after: Policy): void {
  const old = ownCompartmentOf(before, former);
  const pin = after.resourceAt(home);
  if (!old || !pin) return;
  const now = ownCompartmentOf(after, requested);
  const covering = routeOf(before, former).flatMap(({ rule }) => rule.matches.map(({ key }) => key));
  // What was set for the new URL alone is the user's choice, and stands if it isolates. Only a sandbox replaces a sandbox.
  const isChosen = now?.entries.some(
    ({ key, entry }) => !covering.includes(key) && (entry.sandbox || !old.sandbox),
  );
  const sandbox = old.sandbox ?? now?.sandbox;
  const isSame =
    now &&
    isWithin(now.grants, old.grants) &&
    isWithin(old.grants, now.grants) &&
    isDeepStrictEqual(now.sandbox, sandbox);
  if (!isChosen && !isSame) Object.assign(pin.entry, fieldsFor({ ...old, sandbox }));

  const namedBy = old.entries.map(({ entry }) =>
    hostKeysOf(before, former, entry.dependencies).filter(
      ([key]) => Object(entry.dependencies)[key] === true,
    ),
  );
  const [first = [], ...others] = namedBy.map((keys) => keys.map(([key]) => key));
  const granted = first.filter((key) => others.every((keys) => keys.includes(key)));
  for (const match of granted.length > 0 ? (ownCompartmentOf(after, requested)?.entries ?? []) : []) {
    const { dependencies, redirect } = match.entry;
    if (match.section === "resources" && (typeof dependencies === "object" || redirect !== undefined))
      listIn(match, granted);
  }
}
