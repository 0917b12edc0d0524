// How a denial reaches code that was written for the platform. None of this changes a verdict.

import { printable } from "../common/messages/printable.js";
import { redactUrl } from "../common/messages/redact.js";
import type { Manners } from "../compile/syntax.js";
import type { Instance, Violation } from "../core/graph.js";
import type { Program } from "../core/program.js";
import type { Denial } from "../errors.js";
import type { Versions } from "./versions.js";

const syntax = (): typeof import("../compile/syntax.js") => require("../compile/syntax.js");

const knownManners = new WeakMap<Program, Manners>();
const knownErrors = new WeakMap<Program, string | undefined>();

function remembered<T>(known: WeakMap<Program, T>, program: Program, read: (code: string) => T): T {
  if (!known.has(program)) known.set(program, read(program.format === "json" ? "" : program.code));
  return known.get(program) as T;
}

/** Node parses a module before it looks for its imports, so an error in one on the way comes before the denial. */
export function syntaxErrorBefore({ from }: Partial<Violation>, { code }: Denial): string | undefined {
  let first: string | undefined;
  for (let node = from; node; node = node.parent) {
    const error =
      node.loadTarget === "server" &&
      !node.compartment?.sandbox &&
      node.module.program.format !== "commonjs" &&
      remembered(knownErrors, node.module.program, syntax().syntaxErrorOf);
    if (error)
      first = printable(
        `${error} in ${redactUrl(node.module.url)}. An import below it is denied too, with ${code}.`,
      );
  }
  return first;
}

/**
 * Whether a denied `import()` in `importer` must reject. Data is for code that can look for it: a module that
 * names the error, or the app, when the result is only handed on to it and no module on the way would catch.
 */
export function expectsRejection(importer: Instance, versions: Versions): boolean {
  if (importer.module.program.format === "commonjs") return true;
  const mannersOf = ({ module }: Instance): Manners =>
    remembered(knownManners, module.program, syntax().mannersOf);
  const { namesExtmodError, usesImports } = mannersOf(importer);
  if (usesImports) return !namesExtmodError;
  const callers = new Set([importer]);
  for (const caller of callers) {
    const manners = mannersOf(caller);
    if (manners.namesExtmodError) continue;
    if (manners.handlesRejections) return true;
    for (const next of versions.importersOf(caller)) callers.add(next);
  }
  return false;
}
