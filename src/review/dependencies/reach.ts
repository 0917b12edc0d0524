// What newly added code reaches for. It is read from imports and from the names of globals, and code can hide both.

import { redactUrl } from "../../common/messages/redact.js";
import { lookupKey } from "../../common/url/matching.js";
import type { Module } from "../../core/module.js";
import { isCheckedGlobal } from "../../core/policy/isolation/powers.js";
import type { Program } from "../../core/program.js";
import { UNKNOWN } from "../isolation/need.js";
import { needsOf } from "../isolation/needs.js";
import { graphReach } from "../update/reach.js";

export interface Use {
  kind: string;
  name: string;
  by: string;
}

const KINDS = { globals: "global", env: "variable", fetch: "fetch" };

/** The globals, variables and `fetch` targets that `modules` use and `programs` did not. Each is named once, with its first user. */
export function newUses(modules: Module[], programs: Program[] = []): Use[] {
  const had = new Set(
    programs.flatMap((program) => needsOf(program) ?? []).map(({ kind, name }) => `${kind} ${name}`),
  );
  return modules.flatMap(({ program, home }) =>
    (needsOf(program) ?? []).flatMap(({ kind, name }) => {
      // The clock, timers and the like give no access to anything.
      if ((kind === "globals" && isCheckedGlobal(name)) || had.has(`${kind} ${name}`)) return [];
      had.add(`${kind} ${name}`);
      const shown = name === UNKNOWN ? "one that it computes" : kind === "fetch" ? redactUrl(name) : name;
      return [{ kind: KINDS[kind], name: shown, by: redactUrl(home) }];
    }),
  );
}

/** All that `modules` reach for, except the origins of the URLs that the user has `named`. */
export function reachOfNew(modules: Module[], named: string[]): Use[] {
  const origins = new Set(named.map((url) => new URL(url).origin));
  const changes = modules.map((module) => ({
    module,
    url: lookupKey(module.home),
    before: undefined,
    isAdded: true,
  }));
  return [
    ...graphReach([], changes).filter(({ kind, name }) => kind !== "origin" || !origins.has(name)),
    ...newUses(modules),
  ];
}
