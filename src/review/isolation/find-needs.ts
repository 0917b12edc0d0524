// The powers that code appears to use. Code can hide a use, and is then refused at run time.

import type { AnyNode } from "acorn";
import { isCheckedGlobal, STANDARD_GLOBALS } from "../../core/policy/isolation/powers.js";
import { fetchGrantFor, type Need, UNKNOWN } from "./need.js";
import { type Use, Uses } from "./uses.js";

const GLOBAL_OBJECTS = ["globalThis", "global", "self"];
/** The policy's schema takes no other. */
const VARIABLE_NAME = /^[^=*\s]+$/;
const OBJECT_METHODS = ["hasOwnProperty", "toString"];

function readsClock(use: Use): boolean {
  if (use.how === "member") return !["UTC", "parse", "prototype"].includes(use.name);
  if (use.how === "new") return use.first === undefined || use.first.type === "SpreadElement";
  return use.how !== "test";
}

const readsRandom = (use: Use): boolean =>
  use.how === "member" ? use.name === "random" : use.how !== "test";

/** Throws a `SyntaxError`. */
export function findNeeds(code: string): Need[] {
  const uses = new Uses(code);
  const needs = new Map<string, Need>();
  const add = (kind: Need["kind"], name: string): void => void needs.set(`${kind} ${name}`, { kind, name });
  const seen = new Map<AnyNode, string>();

  const readProcess = (use: Use): void => {
    if (use.how === "test") return;
    if (use.how !== "member" || use.name !== "env") {
      add("globals", "process");
      return;
    }
    for (const read of uses.of(use.at)) {
      const isNamed = read.how === "member" && VARIABLE_NAME.test(read.name);
      if (read.how !== "test")
        add("env", isNamed && !OBJECT_METHODS.includes(read.name) ? read.name : UNKNOWN);
    }
  };
  const readFetch = (use: Use): void => {
    if (use.how === "test") return;
    const { text, isWhole } = uses.startOf(use.how === "call" ? use.first : undefined);
    // What follows an unfinished path may finish its last name, or even the host's.
    const settled = isWhole || /[?#]/.test(text) ? text : text.slice(0, text.lastIndexOf("/") + 1);
    add("fetch", fetchGrantFor(settled) ?? UNKNOWN);
  };
  const readGlobal = (name: string, at: AnyNode): void => {
    if (uses.isUnread(at) || seen.get(at) === name) return;
    seen.set(at, name);
    if (GLOBAL_OBJECTS.includes(name))
      for (const use of uses.of(at)) if (use.how === "member") readGlobal(use.name, use.at);
    if (name === "process") uses.of(at).forEach(readProcess);
    else if (name === "fetch") uses.of(at).forEach(readFetch);
    else if (name === "Date" || name === "Math") {
      if (uses.of(at).some(name === "Date" ? readsClock : readsRandom)) add("globals", name);
    } else if (isCheckedGlobal(name) || (!STANDARD_GLOBALS.has(name) && Object.hasOwn(globalThis, name)))
      // No grant could give `window` or `define`, which Node does not have.
      add("globals", name);
  };

  for (const node of uses.free) readGlobal(node.name, node);
  // A library may keep the global object in another module, as in `root.Date.now()`.
  for (const { name, at } of uses.members) {
    const isPlainUse = (use: Use): boolean =>
      name === "Date"
        ? (use.how === "member" && use.name === "now") || (use.how === "new" && !use.first)
        : use.how === "member" && use.name === "random";
    if ((name === "Date" || name === "Math") && uses.of(at).some(isPlainUse)) add("globals", name);
  }
  return [...needs.values()];
}
