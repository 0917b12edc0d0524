// Prelinks a walked graph. `prelink`, `fetch` and `validate` must all get the same bytes.

import { redactText } from "../../common/messages/redact.js";
import type { Refusal } from "../../common/messages/refusal.js";
import { linkModules } from "../../compile/linked/link.js";
import { Obstacle } from "../../compile/linked/obstacles.js";
import { Content } from "../../core/content.js";
import { isDialect } from "../../core/format.js";
import type { Edge, Graph, GraphNode } from "../../core/graph.js";
import { staticGraphOf } from "../../core/graph.js";
import type { Policy } from "../../core/policy/policy.js";
import { firstPin, judgeUrl } from "../../core/policy/route.js";
import { readingOf } from "../../core/prelinked/checks.js";
import { encodePrelinked, type Member } from "../../core/prelinked/format.js";
import { type PrelinkedRoot, prelinkedRoots } from "../../policy/prelinked.js";
import type { Setup } from "../../settings/setup.js";
import { dryRun, type Root } from "../dry-run/dry-run.js";
import { unsignedSetup } from "../dry-run/provisional.js";

/** The prelinked graph, or why it cannot be prelinked, or why it does not load. */
export type Derived =
  { prelinked: Content; nodes: GraphNode[] } | { declined: string } | { refusal: Refusal };

/** A URL that is named for linking. One under `sandbox` is declined, and is no denial. */
export function rootToLink(url: string): Root {
  return { specifier: url, sandbox: "allowed" };
}

const staticEdgesOf = ({ edges }: GraphNode): Edge[] => edges.filter(({ site }) => !site.dynamic);

function flawOf(node: GraphNode): string | undefined {
  const { url, loadTarget, compartment, module } = node;
  const { format, syntaxError } = module.program;
  if (!module.isImmutable) return module.listing ? "is in a release" : "has no pin";
  if (module.unpinned.length > 0) return `has a pin that leaves its ${module.unpinned[0]} to the origin`;
  if (compartment) return compartment.sandbox ? "runs in a sandbox" : "is isolated";
  if (loadTarget !== "server")
    return loadTarget === "proxy" ? "is a client module" : `is imported as ${loadTarget}`;
  if (format !== "module" && !isDialect(format)) return `has the format ${format}`;
  if (syntaxError !== undefined) return "cannot be parsed";
  if (url !== module.home) return "is imported with a fragment";
  const local = staticEdgesOf(node).find((edge) => !edge.node && edge.dependency.target.kind !== "builtin");
  return local && `imports "${local.site.specifier}", which only Node can load`;
}

function prelinkedContentOf(policy: Policy, nodes: GraphNode[]): Content {
  const indexes = new Map(nodes.map(({ url }, index) => [url, index]));
  // From the leaves, since a module with no pin also opens the pin of its importer.
  for (const node of nodes.toReversed()) {
    const flaw = nodes[indexes.get(node.url) as number] === node ? flawOf(node) : "is read in two ways";
    if (flaw) throw new Obstacle(node.url, flaw);
  }
  const sources = nodes.map((node) => {
    const targetOf = ({ node: target, dependency }: Edge): number | string =>
      target ? (indexes.get(target.url) as number) : dependency.target.url;
    const targets = new Map(
      staticEdgesOf(node).map((edge) => [edge.site.specifier as string, targetOf(edge)]),
    );
    return { url: node.module.url, code: node.module.program.code, targets };
  });
  const { exports, ...linked } = linkModules(sources);
  const members = sources.map(({ url, targets }, index): Member => {
    const { home, hops, content } = (nodes[index] as GraphNode).module;
    const pin = firstPin(hops);
    return {
      home,
      base: url === home ? undefined : url,
      digest: content.digest,
      pin: pin === content.digest ? undefined : pin,
      size: content.bytes.length,
      reading: readingOf(policy, [judgeUrl(policy, home)]),
      specifiers: [...targets.keys()],
      targets: [...targets.values()],
      exports: exports[index] as Member["exports"],
    };
  });
  return new Content(encodePrelinked({ ...linked, members }));
}

export function derivePrelinked(policy: Policy, { violations }: Graph, root: GraphNode): Derived {
  const nodes = staticGraphOf(root);
  const members = new Set(nodes);
  const violation = violations.find(({ from, site }) => from && !site.dynamic && members.has(from));
  if (violation) return violation;
  try {
    return { prelinked: prelinkedContentOf(policy, nodes), nodes };
  } catch (error) {
    if (error instanceof Obstacle) return { declined: redactText(`${error.url} ${error.message}`) };
    throw error;
  }
}

/** What each prelinked graph that the policy names would be if it were linked now. */
export async function deriveAgain(setup: Setup, policy: Policy): Promise<[PrelinkedRoot, Derived][]> {
  const roots = prelinkedRoots(policy);
  if (roots.length === 0) return [];
  const { graph } = await dryRun(
    unsignedSetup(setup),
    roots.map(({ url }) => rootToLink(url)),
  );
  return roots.map((root, request) => {
    const edge = graph.roots.find((each) => each.request === request);
    if (edge?.node) return [root, derivePrelinked(policy, graph, edge.node)];
    if (edge)
      return [root, { declined: "the policy maps that URL to something that is not a remote module" }];
    const violation = graph.violations.find((each) => each.request === request && !each.from);
    return [root, violation ?? { declined: "its graph is too large" }];
  });
}
