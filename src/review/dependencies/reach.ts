// What newly added code reaches for. It is read from imports and from the names of globals, and code can hide both.

import { redactUrl } from "../../common/messages/redact.js";
import { lookupKey } from "../../common/url/matching.js";
import type { Module } from "../../core/module.js";
import { isCheckedGlobal } from "../../core/policy/isolation/powers.js";
import { UNKNOWN } from "../isolation/need.js";
import { needsOf } from "../isolation/needs.js";
import { graphReach } from "../update/reach.js";

export interface Use {
  kind: string;
  name: string;
  by: string;
}

const KINDS = { globals: "global", env: "variable", fetch: "fetch" };

/** Each thing once, with the first module that uses it. The origins of `named` are no news. */
export function reachOfNew(modules: Module[], named: string[]): Use[] {
  const origins = new Set(named.map((url) => new URL(url).origin));
  const changes = modules.map((module) => ({
    module,
    url: lookupKey(module.home),
    before: undefined,
    isAdded: true,
  }));
  const uses = new Map<string, Use>();
  for (const { program, home } of modules)
    for (const { kind, name } of needsOf(program) ?? []) {
      // The clock, timers and the like give no access to anything.
      if ((kind === "globals" && isCheckedGlobal(name)) || uses.has(`${kind} ${name}`)) continue;
      const shown = name === UNKNOWN ? "one that it computes" : kind === "fetch" ? redactUrl(name) : name;
      uses.set(`${kind} ${name}`, { kind: KINDS[kind], name: shown, by: redactUrl(home) });
    }
  return [
    ...graphReach([], changes).filter(({ kind, name }) => kind !== "origin" || !origins.has(name)),
    ...uses.values(),
  ];
}
