import type { Graph, Violation } from "./graph.js";
import { limitViolations } from "./graph-size.js";
import { type Copy, type Module, prelinkedGraphOf } from "./module.js";
import type { Need } from "./needs.js";
import type { Hop } from "./policy/route.js";
import type { Sources } from "./ports.js";
import type { Verifier } from "./verifier.js";
import { Walk, type WalkOptions, type WalkRequest } from "./walk.js";

/**
 * - `allow`: every module of the graph has passed. Nothing has been recorded or loaded yet.
 * - `deny`: none of the graph may load.
 * - `need`: there is no verdict until `needs` are downloaded. That list is empty when a command has supplied
 *   outlines in place of bytes, and no check that could be made has failed.
 */
export type Decision =
  | { verdict: "allow"; graph: Graph }
  | { verdict: "deny"; graph: Graph; violations: Violation[] }
  | { verdict: "need"; graph: Graph; needs: Need[] };

/**
 * Decides whether imports may load, with all that they import. Programs, prelinked graphs, build plugins and
 * commands all get their verdict here. It writes nothing and sends nothing.
 */
export function decide(
  verifier: Verifier,
  requests: WalkRequest[],
  sources: Sources,
  options: WalkOptions = {},
): Decision {
  const copies = verifier.reportOnly.size > 0 ? new Map<string, Copy>() : undefined;
  const supplied = copies ? remembering(sources, copies) : sources;
  const { graph, needs, isCutShort } = new Walk(verifier, supplied, requests, options).run();
  const { violations } = graph;
  // A program fetches nothing more for a graph that is denied. A dry run wants to list every violation.
  const mustFetch = needs.length > 0 && !isCutShort && (options.isDryRun || violations.length === 0);
  if (mustFetch) return { verdict: "need", graph, needs };
  if (options.isDryRun) for (const each of limitViolations(verifier.policy, graph)) violations.push(each);
  if (copies && (options.isDryRun || violations.length === 0)) {
    const { reportViolations } = require("./report-only.js") as typeof import("./report-only.js");
    const bundles = reportViolations(verifier, sources, { requests, options, graph, copies });
    if (bundles.length > 0) return { verdict: "need", graph, needs: bundles };
  }
  if (violations.length > 0) return { verdict: "deny", graph, violations };
  return graph.nodes.some(({ module }) => isUnseen(module))
    ? { verdict: "need", graph, needs: [] }
    : { verdict: "allow", graph };
}

/** The same sources, which also put each copy that they supply in `copies`. */
function remembering(sources: Sources, copies: Map<string, Copy>): Sources {
  return {
    ...sources,
    module(route, trial) {
      const copy = sources.module(route, trial);
      copies.set((route[0] as Hop).url, copy);
      return copy;
    },
  };
}

/** Whether only the policy's word on a module has been checked, and no bytes. */
export function isUnseen({ copy }: Module): boolean {
  return copy.outline !== undefined && !prelinkedGraphOf(copy);
}
