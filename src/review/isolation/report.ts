import { redactUrl } from "../../common/messages/redact.js";
import type { Module } from "../../core/module.js";
import type { Grants, SandboxLimits } from "../../core/policy/document.js";
import { isolatingEntries } from "../../core/policy/isolation/compartment.js";
import { grantsBeyond, grantsOf } from "../../core/policy/isolation/grants.js";
import { limitsOf } from "../../core/policy/isolation/sandbox-limits.js";
import { entryUrl } from "../../core/policy/keys.js";
import type { Policy } from "../../core/policy/policy.js";
import { type Layout, ownCompartmentOf } from "./layout.js";
import type { Want } from "./wants.js";

export interface IsolationReport {
  /** Each entry that isolates some of the modules. `added` is what it did not grant before, and `sandbox` has its limits. */
  entries: { key: string; grants: Required<Grants>; added: Required<Grants>; sandbox?: SandboxLimits }[];
  granted: Pick<Want, "kind" | "name" | "by">[];
  leftOut: Want[];
}

/** `formersOf` gives the URLs that a module had under `before`. Undefined when none of `modules` is isolated. */
export function reportIsolation(
  { before, after }: { before: Policy; after: Policy },
  layout: Layout,
  modules: Module[],
  wants: Want[],
  formersOf: (url: string) => string[] = () => [],
): IsolationReport | undefined {
  const matches = new Map(
    modules.flatMap(({ home }) =>
      [
        ...layout.compartmentsOf(home).flatMap(({ entries }) => entries),
        ...isolatingEntries(after.ruleFor(home)).map(({ match }) => match),
      ].map((match) => [match, home] as const),
    ),
  );
  if (matches.size === 0) return undefined;
  const entries = [...matches].map(([{ key, section, entry }, home]) => {
    const url = entryUrl(key, after.baseUrl) as string;
    const formers = [url, ...formersOf(section === "scopes" ? home : url)];
    const had = [before.document.policy[section][key], ...formers.map((former) => before.ruleFor(former))];
    const grants = grantsOf(entry);
    const added = grantsBeyond(grants, grantsOf(had.find((old) => old?.isolate || old?.sandbox) ?? {}));
    const sandbox = entry.sandbox && (ownCompartmentOf(after, url)?.sandbox ?? limitsOf(entry));
    return { key, grants, added, ...(sandbox && { sandbox }) };
  });
  const runsOnlyInSandbox = (url: string): boolean =>
    layout.compartmentsOf(url).every(({ sandbox }) => sandbox);
  return {
    entries: entries.sort((a, b) => (a.key < b.key ? -1 : 1)),
    granted: wants.filter(({ edit }) => !edit).map(({ kind, name, by }) => ({ kind, name, by })),
    leftOut: wants
      .filter(({ edit }) => edit)
      .map((want) => ({ ...want, isSandboxed: want.by.every(runsOnlyInSandbox) })),
  };
}

/** As `--json` prints it. */
export function shownReport({ entries, granted, leftOut }: IsolationReport): IsolationReport {
  return {
    entries: entries.map((entry) => ({ ...entry, key: redactUrl(entry.key) })),
    granted: granted.map((want) => ({ ...want, by: want.by.map(redactUrl) })),
    leftOut: leftOut.map(({ kind, name, by, keys, edit }) => ({
      kind,
      name,
      by: by.map(redactUrl),
      keys: keys.map(redactUrl),
      edit,
    })),
  };
}
