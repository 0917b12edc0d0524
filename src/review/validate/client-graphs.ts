import { browserWarning } from "../../bundler/browser-warning.js";
import { redactUrl } from "../../common/messages/redact.js";
import { catchRefusal, isRefusal } from "../../common/messages/refusal.js";
import type { Graph, GraphNode } from "../../core/graph.js";
import { staticGraphOf } from "../../core/graph.js";
import type { Policy } from "../../core/policy/policy.js";
import { asksForSsr, requireSsr } from "../../core/server-rendering.js";
import { requestFinder } from "../dry-run/graphs.js";
import type { LocalGraph } from "../project/files.js";
import type { Finding } from "./finding.js";

/** Why a module that the policy wants rendered on the server will mount only in the browser. */
function ssrWarning(policy: Policy, proxy: GraphNode): string | undefined {
  if (!asksForSsr(policy, proxy.module)) return undefined;
  const refusal = staticGraphOf(proxy)
    .map(({ module, loadTarget }) => catchRefusal(() => requireSsr(policy, module, loadTarget)))
    .find(isRefusal);
  if (!refusal) return undefined;
  return `Remote renders ${redactUrl(proxy.module.url)} only in the browser. ${refusal.reason} ${refusal.hint}`;
}

/** The notes on each client module that is admitted and will not work as meant, at the import that first leads to it. */
export function clientNotes(policy: Policy, graph: Graph, local: LocalGraph): Finding[] {
  const requestOf = requestFinder(graph);
  return graph.nodes.flatMap((node): Finding[] => {
    const root = node.loadTarget === "proxy" ? local.roots[requestOf(node)] : undefined;
    if (!root) return [];
    const { url } = node.module;
    const urls = staticGraphOf(node).map(({ module }) => module.url);
    const messages = { "client-build": browserWarning(url, urls), "client-ssr": ssrWarning(policy, node) };
    const { line, column } = root.site;
    return Object.entries(messages).flatMap(([id, message]) =>
      message ? { level: "note", id, url: redactUrl(url), message, file: root.file.name, line, column } : [],
    );
  });
}
