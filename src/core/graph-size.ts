import type { Refusal } from "../common/messages/refusal.js";
import { type Graph, type GraphNode, staticGraphOf, type Violation } from "./graph.js";
import { GraphSize } from "./policy/limits.js";
import type { Policy } from "./policy/policy.js";

/** Counts a node toward the limits of its graph. What is only read, or is only a proxy, does not count. */
export function countNode(
  size: GraphSize,
  { loadTarget, module, compartment }: GraphNode,
): Refusal | undefined {
  return loadTarget === "proxy" || loadTarget === "source"
    ? undefined
    : size.add(module.url, 1, module.size, compartment?.sandbox !== undefined);
}

function excessOf(policy: Policy, nodes: GraphNode[]): Refusal | undefined {
  const size = new GraphSize(policy);
  let excess: Refusal | undefined;
  for (const node of nodes) excess ??= countNode(size, node);
  return excess;
}

/** A dry run walks many imports at once. The limits hold for each import by itself, as they do in a program. */
export function limitViolations(policy: Policy, { roots, nodes }: Graph): Violation[] {
  if (!excessOf(policy, nodes)) return [];
  const violations: Violation[] = [];
  const seen = new Set<GraphNode>();
  for (const { node: root, site, request } of roots) {
    const imports = root ? [{ node: root, site, from: undefined as GraphNode | undefined }] : [];
    for (const { node, ...place } of imports) {
      const reached = new Set(staticGraphOf(node));
      const refusal = excessOf(policy, [...reached]);
      if (refusal) violations.push({ ...place, refusal, request, lazy: place.from !== undefined });
      for (const from of [...reached].filter((member) => !seen.has(member) && seen.add(member)))
        for (const edge of from.edges)
          if (edge.node && edge.site.dynamic && !reached.has(edge.node))
            imports.push({ node: edge.node, site: edge.site, from });
    }
  }
  return violations;
}
