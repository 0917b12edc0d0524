import { redactText, redactUrl } from "../../common/messages/redact.js";
import type { Graph, GraphNode } from "../../core/graph.js";
import { isData } from "../../core/graph.js";
import { grantsOf } from "../../core/policy/isolation/grants.js";
import type { Policy } from "../../core/policy/policy.js";
import { requestFinder } from "../dry-run/graphs.js";
import { Layout } from "../isolation/layout.js";
import { isMet } from "../isolation/need.js";
import { needsOf } from "../isolation/needs.js";
import { describeWant, grantEdit, questionOf } from "../isolation/wants.js";
import type { Judgement } from "./finding.js";

export interface PowerNote {
  verdict: Judgement;
  /** The root that leads to the module. */
  request: number;
}

/** A note for each power that isolated code appears to use and is not granted, at the first module that does. */
export function powerNotes(policy: Policy, graph: Graph, nodes: GraphNode[]): PowerNote[] {
  const notes = new Map<string, PowerNote>();
  const requestOf = requestFinder(graph);
  for (const node of nodes) {
    const { compartment, module, loadTarget } = node;
    if (!compartment || isData(loadTarget)) continue;
    for (const need of needsOf(module.program) ?? []) {
      const keys = compartment.entries
        .filter(({ entry }) => !isMet(grantsOf(entry), need))
        .map(({ key }) => key);
      const id = questionOf({ ...need, keys });
      if (keys.length === 0 || notes.has(id)) continue;
      const url = redactUrl(module.url);
      const message = `${url} appears to use ${describeWant(need)}, which it is not granted. If you trust it with that, ${grantEdit(policy, keys, need)}.`;
      notes.set(id, {
        verdict: { level: "note", id: "not-granted", url, message: redactText(message) },
        request: requestOf(node),
      });
    }
  }
  return [...notes.values()];
}

/**
 * A walk from every resource also starts in the middle of a graph, and so makes compartments that no program
 * has. This gives the nodes in those, where the walk has the module in its real one too.
 */
export function imaginedNodes(policy: Policy, { nodes }: Graph): Set<GraphNode> {
  const isolated = nodes.filter(({ compartment }) => compartment);
  if (isolated.length === 0) return new Set();
  const layout = new Layout(policy, { modules: nodes.map(({ module }) => module) });
  const isReal = ({ module, compartment }: GraphNode): boolean =>
    layout.compartmentsOf(module.home).some(({ id }) => id === compartment?.id);
  const judged = new Set(isolated.filter(isReal).map(({ module }) => module.home));
  return new Set(isolated.filter((node) => judged.has(node.module.home) && !isReal(node)));
}
