// Each module of a prelinked graph passes the usual checks on its route and digest. Its own bytes are not at hand,
// so in place of the checks on those, the policy must still say all that it said when the graph was linked.

import { type Refusal, refuse, shellWord } from "../../common/messages/refusal.js";
import { compilerOptionsAlong, fieldAlong } from "../format.js";
import type { GraphNode } from "../graph.js";
import { type PrelinkedOutline, prelinkedGraphOf } from "../module.js";
import type { Policy } from "../policy/policy.js";
import { type Hop, isPinned, lastOf } from "../policy/route.js";
import { type Member, memberAt, type PrelinkedGraph } from "./format.js";

/** Equal where the policy has the same bytes read in the same way. */
export function readingOf(policy: Policy, hops: Hop[]): string | undefined {
  const format = fieldAlong(hops, "format");
  const charset = fieldAlong(hops, "charset");
  const options = compilerOptionsAlong(policy, hops);
  return (format ?? charset ?? options) && JSON.stringify([format, charset, options]);
}

/** The member that `hops` lead to. Throws a refusal unless the policy names this graph, and reads the member alike. */
export function requireMember(policy: Policy, hops: Hop[], graph: PrelinkedGraph): Member {
  const { url } = lastOf(hops);
  const member = memberAt(graph, url);
  const isAsLinked =
    member !== undefined &&
    policy.resourceAt(graph.root)?.entry.prelinked === graph.content.digest &&
    member.size <= policy.limits.moduleBytes &&
    isPinned(hops) &&
    readingOf(policy, hops) === member.reading;
  if (!isAsLinked) throw outdated(url, graph);
  return member;
}

/** A prelinked graph lists only the sha384 of each member, so a revocation by another hash needs the member's bytes. */
export function requireUnrevoked(
  { revocations }: Policy,
  url: string,
  digest: string,
  { prelinked, original }: PrelinkedOutline,
): void {
  revocations.checkContent(url, prelinked.content);
  if (!revocations.needsBytes) return;
  if (original?.digest !== digest)
    throw refuse("NOT_CACHED", url, `The store lacks ${url}, so it may be revoked.`, "extmod fetch");
  revocations.checkContent(url, original);
}

/** Throws a refusal unless each import of a prelinked module still leads where it was linked to. */
export function requireSameLinks(
  { url, compartment, module, edges }: GraphNode,
  graph: PrelinkedGraph,
): void {
  const member = memberAt(graph, url);
  const isSame =
    member !== undefined &&
    !compartment &&
    module.url === (member.base ?? member.home) &&
    member.targets.every((target, at) => {
      const edge = edges[at];
      if (typeof target === "string")
        return edge?.dependency.target.kind === "builtin" && edge.dependency.target.url === target;
      const linked = edge?.node;
      return (
        !!linked &&
        linked.url === graph.members[target]?.home &&
        prelinkedGraphOf(linked.module.copy) === graph
      );
    });
  if (!isSame) throw outdated(url, graph);
}

export function outdated(url: string, { root }: Pick<PrelinkedGraph, "root">): Refusal {
  const reason = `${url} is not what was linked.`;
  return refuse("INTEGRITY_MISMATCH", url, reason, `extmod policy prelink ${shellWord(root)}`);
}

/** Node knows all the code of a prelinked graph by one URL, so there is no telling whose `dependencies` apply. */
export function refuseImportByPrelinked(root: string): Refusal {
  const reason = `A module in the prelinked graph of ${root} makes an import that its text does not show.`;
  return refuse("DEPENDENCY_DENIED", root, reason, 'Take "prelinked" out of its entry in the policy.');
}
