import { redactUrl } from "../../common/messages/redact.js";
import type { Graph, GraphNode } from "../../gate/graph.js";
import { browserWarning } from "../../gate/realms.js";
import type { LocalGraph } from "../project/files.js";
import { staticGraphOf } from "../survey/graphs.js";
import type { Finding } from "./finding.js";

/** A note for each client module that is admitted and will not work, at the import that first leads to it. */
export function clientNotes({ nodes, roots }: Graph, local: LocalGraph): Finding[] {
  return nodes.flatMap((node): Finding[] => {
    if (node.realm !== "proxy") return [];
    const { url } = node.module;
    const message = browserWarning(
      url,
      staticGraphOf(node).map(({ module }) => module.url),
    );
    let top: GraphNode = node;
    while (top.parent) top = top.parent;
    const root = local.roots[roots.find((edge) => edge.node === top)?.request ?? -1];
    if (message === undefined || !root) return [];
    const { line, column } = root.site;
    return [
      { level: "note", id: "client-build", url: redactUrl(url), message, file: root.file.name, line, column },
    ];
  });
}
