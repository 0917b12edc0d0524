import { fileURLToPath } from "node:url";
import type { Refusal } from "../../common/messages/refusal.js";
import type { Fault, Graph, GraphNode } from "../../gate/graph.js";
import { writePack } from "../../gate/packs.js";
import { graphExcess } from "../../policy/limits.js";
import type { Policy } from "../../policy/policy.js";
import type { Store } from "../../store/store.js";

/** `root`, and all that one import of it brings in. */
export function staticGraphOf(root: GraphNode): GraphNode[] {
  const reached = new Set([root]);
  for (const { edges, realm } of reached)
    for (const { node, site } of edges)
      if (node && (!site.dynamic || realm === "client" || realm === "proxy")) reached.add(node);
  return [...reached];
}

function excessOf(policy: Policy, nodes: GraphNode[]): Refusal | undefined {
  let modules = 0;
  let bytes = 0;
  for (const { module } of nodes.filter(({ realm }) => realm !== "proxy" && realm !== "source")) {
    bytes += module.content.bytes.length;
    const excess = graphExcess(policy, ++modules, bytes, module.url);
    if (excess) return excess;
  }
  return undefined;
}

/** A survey walks many imports at once, and the limits hold for each by itself, as they do in a program. */
export function limitFaults(policy: Policy, { roots, nodes }: Graph): Fault[] {
  if (!excessOf(policy, nodes)) return [];
  const faults: Fault[] = [];
  const seen = new Set<GraphNode>();
  for (const { node: root, site, request } of roots) {
    const imports = root ? [{ node: root, site, from: undefined as GraphNode | undefined }] : [];
    for (const { node, ...place } of imports) {
      const reached = staticGraphOf(node);
      const refusal = excessOf(policy, reached);
      if (refusal) faults.push({ ...place, refusal, request, lazy: place.from !== undefined });
      for (const from of reached.filter((member) => !seen.has(member) && seen.add(member)))
        for (const edge of from.edges)
          if (edge.node && edge.site.dynamic && !reached.includes(edge.node))
            imports.push({ node: edge.node, site: edge.site, from });
    }
  }
  return faults;
}

/** For commands that fill the store: one pack for each of the `roots` that nothing else imports. */
export function writePacks(store: Store, nodes: GraphNode[], roots: (GraphNode | undefined)[]): void {
  const imported = new Set(nodes.flatMap(({ edges }) => edges.map(({ node }) => node)));
  for (const root of new Set(roots)) {
    if (!root || (imported.has(root) && roots.length > 1)) continue;
    writePack(
      store,
      root.module.content.digest,
      staticGraphOf(root).map(({ module }) => module),
    );
  }
}

/** The local files that remote modules get through their maps. */
export function mappedFilesOf({ nodes }: Graph): Map<string, { importer: string; lazy: boolean }> {
  const files = new Map<string, { importer: string; lazy: boolean }>();
  for (const { edges, module, lazy } of nodes) {
    for (const { dependency, site } of edges) {
      const { url } = dependency.target;
      // Node takes no file on another host, nor one with an escaped slash.
      if (/^file:\/\/\/(?!.*%2f)/i.test(url))
        files.set(fileURLToPath(url), { importer: module.url, lazy: lazy || site.dynamic });
    }
  }
  return files;
}
