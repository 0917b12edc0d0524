// The core has no disk, clock or network. All that it needs from outside comes through these two interfaces.

import type { Refusal } from "../common/messages/refusal.js";
import type { Content } from "./content.js";
import type { Installed } from "./graph.js";
import type { Copy, Module } from "./module.js";
import type { Hop } from "./policy/route.js";
import type { SignatureDemand } from "./policy/signature-demands.js";
import type { PackageTarget } from "./policy/specifiers.js";
import type { Parser } from "./program.js";
import type { ReadFile } from "./signatures/keys.js";

/** This machine, as far as a verdict depends on it. The core trusts what it says. */
export interface Environment extends Parser {
  /** Reads a key or a trusted root that the policy names. Throws a `Problem` when it cannot. */
  readFile: ReadFile;
  /** Finds an installed package, looking from the local file `requester` too. Throws a refusal when it is not there. */
  locatePackage(target: PackageTarget, importer: string, use: PackageUse, requester?: string): Installed;
  /** Whether an importer takes no name from `specifier`. Without `code`, the importer is a local file. */
  importsForEffect(importer: string, specifier: string, code?: string): boolean;
}

/** Who resolves a package, and by which conditions. */
export type PackageUse = "import" | "require" | "bundle";

/** Runs the core's checks on a copy, so that a source can try another copy when one fails. It admits nothing. */
export type Trial = (copy: Copy) => Module | Refusal;

/**
 * Where bytes come from, for one decision. The core checks whatever it is given, so a source can make an import
 * fail, but cannot make it pass. The one exception is which of a scope's signed releases is in use. That depends on
 * what this machine has seen, so `sources/release` chooses it, by the rules for order and expiry in `ReleaseScope`.
 *
 * Each method throws `Missing` when a download would help, and a refusal when
 * none would.
 */
export interface Sources {
  /** The time, in epoch milliseconds. */
  now: number;
  module(hops: Hop[], trial: Trial): Copy;
  /** The first copy of a signature bundle that `passes`, or else any copy. A string says why there is none. */
  bundle(demand: SignatureDemand, passes: (bundle: Content) => boolean): Content | string;
}
