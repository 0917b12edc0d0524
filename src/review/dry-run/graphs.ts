import { fileURLToPath } from "node:url";
import type { Graph, GraphNode } from "../../core/graph.js";
import { staticGraphOf } from "../../core/graph.js";
import { writePack } from "../../sources/packs.js";
import type { Store } from "../../store/store.js";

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

/** Gives the index of the request that first led to a node. */
export function requestFinder({ roots }: Graph): (node: GraphNode) => number {
  const requests = new Map(roots.toReversed().map(({ node, request }) => [node, request]));
  return (node) => {
    let top = node;
    while (top.parent) top = top.parent;
    return requests.get(top) ?? 0;
  };
}
