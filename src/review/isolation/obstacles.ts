import { redactUrl } from "../../common/messages/redact.js";
import type { Graph } from "../../core/graph.js";

/** What would run where no compartment reaches, among the modules for which `isIsolated` holds. */
export function obstaclesIn({ nodes }: Graph, isIsolated: (url: string) => boolean): string[] {
  const obstacles = nodes.flatMap(({ loadTarget, module: { home, url }, edges }) => {
    if (!isIsolated(home) || loadTarget === "client") return [];
    if (loadTarget === "proxy")
      return [`${redactUrl(url)} is a client module, and has every right in a browser.`];
    return edges.flatMap(({ site, node }) =>
      site.isWorker && node
        ? [`${redactUrl(url)} starts the remote worker ${redactUrl(node.module.url)}, which has every right.`]
        : [],
    );
  });
  return [...new Set(obstacles)];
}
