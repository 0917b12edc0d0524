import { browserWarning } from "../../bundler/browser-warning.js";
import { redactUrl } from "../../common/messages/redact.js";
import type { Graph } from "../../core/graph.js";
import { staticGraphOf } from "../../core/graph.js";
import { requestFinder } from "../dry-run/graphs.js";
import type { LocalGraph } from "../project/files.js";
import type { Finding } from "./finding.js";

/** A note for each client module that is admitted and will not work, at the import that first leads to it. */
export function clientNotes(graph: Graph, local: LocalGraph): Finding[] {
  const requestOf = requestFinder(graph);
  return graph.nodes.flatMap((node): Finding[] => {
    if (node.loadTarget !== "proxy") return [];
    const { url } = node.module;
    const message = browserWarning(
      url,
      staticGraphOf(node).map(({ module }) => module.url),
    );
    const root = local.roots[requestOf(node)];
    if (message === undefined || !root) return [];
    const { line, column } = root.site;
    return [
      { level: "note", id: "client-build", url: redactUrl(url), message, file: root.file.name, line, column },
    ];
  });
}
