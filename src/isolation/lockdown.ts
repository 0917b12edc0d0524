// Freezes the built-ins that isolated modules share with the host. A compartment is no guard without that.

import "ses/lockdown-shim.js";
import "ses/compartment-shim.js";
import { inspect } from "node:util";
import type { Harden, RepairOptions } from "ses";
import { messageOf, Problem } from "../common/messages/problem.js";
import { hideAsyncStores } from "./async-stores.js";
import { explainBreakages, watchAdditions } from "./breakages.js";
import { keepHostBehaviour, NEWER_GLOBALS, noteOriginal } from "./host-repairs.js";

/** SES's tools, which the app could replace on its global object. */
export interface LockedRealm {
  Compartment: typeof Compartment;
  harden: Harden;
  /** For every compartment. */
  newerGlobals: object;
}

/** Each is given, since SES reads one that is not from the environment. The host keeps its errors, console and `eval`. */
const OPTIONS: RepairOptions = {
  consoleTaming: "unsafe",
  domainTaming: "safe",
  errorTaming: "unsafe",
  errorTrapping: "none",
  evalTaming: "unsafe-eval",
  legacyRegeneratorRuntimeTaming: "safe",
  localeTaming: "unsafe",
  overrideDebug: [],
  overrideTaming: "severe",
  regExpTaming: "safe",
  reporting: "none",
  stackFiltering: "verbose",
  unhandledRejectionTrapping: "none",
  __hardenTaming__: "safe",
};

export function lockDown(): LockedRealm {
  const warnOfLostAdditions = watchAdditions();
  const original = noteOriginal();
  try {
    // Node freezes them after a preload has run, and would fail on what SES has made of them.
    if (/--frozen-intrinsics/.test(`${process.execArgv} ${process.env.NODE_OPTIONS}`))
      throw new Error("Node freezes its built-ins itself");
    // A compartment evaluates text.
    Function("");
    repairIntrinsics(OPTIONS);
    keepHostBehaviour(original);
    hardenIntrinsics();
  } catch (error) {
    throw new Problem(
      `The policy has "isolate", and this process cannot be locked down for it: ${messageOf(error)}. Start it without --frozen-intrinsics, --disallow-code-generation-from-strings, node:domain and a lockdown of its own, or take "isolate" out.`,
    );
  }
  // Node hands `inspect` to any object with a hook for it, and its defaults decide how the host prints.
  harden([inspect, inspect.defaultOptions, original.prepareStackTrace]);
  // A module of WebAssembly can export one.
  harden(globalThis.SharedArrayBuffer);
  hideAsyncStores();
  warnOfLostAdditions();
  explainBreakages();
  const newerGlobals = Object.fromEntries(NEWER_GLOBALS.map((name) => [name, Reflect.get(globalThis, name)]));
  return { Compartment, harden, newerGlobals: harden(newerGlobals) };
}
