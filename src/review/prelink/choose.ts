import { redactText } from "../../common/messages/redact.js";
import type { Content } from "../../core/content.js";
import type { Graph, GraphNode } from "../../core/graph.js";
import { staticGraphOf } from "../../core/graph.js";
import type { Policy } from "../../core/policy/policy.js";
import { derivePrelinked } from "./derive.js";
import { describeEarlyImport, type EarlyImport } from "./early-imports.js";

/** What becomes of one import of the entry files. */
export type Choice = { url: string } & (
  | { prelinked: Content; nodes: GraphNode[]; overlaps: string | undefined }
  | { partOf: string }
  | { declined: string }
);

/** The largest graphs go first, since a prelinked graph also serves an import of any of its modules. */
export function chooseGraphs(policy: Policy, graph: Graph, early: Map<GraphNode, EarlyImport>): Choice[] {
  const roots = [...new Set(graph.roots.flatMap(({ node }) => node ?? []))]
    // Any other import of the URL is another module, and has no say in the entry.
    .filter(({ loadTarget, url, module }) => loadTarget === "server" && url === module.home)
    .map((node) => ({ node, size: staticGraphOf(node).length }))
    .sort((a, b) => b.size - a.size);
  const holders = new Map<GraphNode, string>();
  return roots.map(({ node, size }): Choice => {
    const { url } = node;
    const partOf = holders.get(node);
    if (partOf !== undefined) return { url, partOf };
    const derived = derivePrelinked(policy, graph, node);
    if (!("prelinked" in derived))
      return { url, declined: "refusal" in derived ? derived.refusal.reason : derived.declined };
    if (size === 1) return { url, declined: "it is one module already" };
    const exposed = derived.nodes.map((member) => early.get(member)).find(Boolean);
    if (exposed) return { url, declined: redactText(describeEarlyImport(exposed)) };
    const overlaps = derived.nodes.map((member) => holders.get(member)).find(Boolean);
    for (const member of derived.nodes) if (!holders.has(member)) holders.set(member, url);
    return { url, ...derived, overlaps };
  });
}
