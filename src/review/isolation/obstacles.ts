import { redactUrl } from "../../common/messages/redact.js";
import { type Graph, isData } from "../../core/graph.js";

/** What would run where no compartment reaches, among the modules for which `isIsolated` holds. */
export function obstaclesIn({ nodes }: Graph, isIsolated: (url: string) => boolean): string[] {
  const obstacles = nodes.flatMap(({ loadTarget, module: { home, url, program }, edges }) => {
    if (!isIsolated(home) || loadTarget === "client") return [];
    if (loadTarget === "proxy")
      return [`${redactUrl(url)} is a client module, and has every right in a browser.`];
    if (program.format === "commonjs" && !isData(loadTarget) && loadTarget !== "source")
      return [`${redactUrl(url)} is CommonJS, which runs in no compartment.`];
    return edges.flatMap(({ site, node }) =>
      site.isWorker && node
        ? [`${redactUrl(url)} starts the remote worker ${redactUrl(node.module.url)}, which has every right.`]
        : [],
    );
  });
  return [...new Set(obstacles)];
}
