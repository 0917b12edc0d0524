import { redactText } from "../../common/messages/redact.js";
import { isRefusal, shellWord } from "../../common/messages/refusal.js";
import type { Content } from "../../core/content.js";
import type { Graph, GraphNode } from "../../core/graph.js";
import { staticGraphOf } from "../../core/graph.js";
import { isMissing } from "../../core/needs.js";
import type { Policy } from "../../core/policy/policy.js";
import type { Gate } from "../../gate/gate.js";
import type { Setup } from "../../settings/setup.js";
import { Attempt } from "../../sources/attempt.js";
import { deriveAgain } from "../prelink/derive.js";
import { describeEarlyImport, findEarlyImports } from "../prelink/early-imports.js";
import type { LocalGraph } from "../project/files.js";
import type { Finding } from "./finding.js";
import type { PolicyFinding } from "./lint.js";

function lacksSignature(
  { verifier, sources }: Gate,
  root: string,
  content: Content,
  nodes: GraphNode[],
): boolean {
  const supplied = sources.forWalk(new Attempt({ isDryRun: true }));
  try {
    for (const { module } of nodes)
      verifier.signatures.checkPrelinked(verifier.checkRoute(module.home).hops, { root, content }, supplied);
    return false;
  } catch (error) {
    if (isMissing(error)) return false;
    if (isRefusal(error)) return error.code !== "NOT_CACHED";
    throw error;
  }
}

/** Links each prelinked graph again. A reviewer cannot check a hash, so this shows that it came from the pinned code. */
export async function prelinkedFindings(setup: Setup, gate: Gate): Promise<PolicyFinding[]> {
  const derivations = await deriveAgain(setup, gate.policy);
  return derivations.flatMap(([{ key, url, digest }, derived]): PolicyFinding[] => {
    const finding = (level: PolicyFinding["level"], id: string, flaw: string): PolicyFinding[] => [
      {
        level,
        id,
        path: ["policy", "resources", key, "prelinked"],
        message: `The prelinked graph of ${url} ${flaw}`,
      },
    ];
    if ("refusal" in derived && derived.refusal.code === "NOT_CACHED")
      return finding(
        // A prelinked graph needs no module beside it to run, so taking one away must not turn the check off.
        gate.stores.store.hasPinned(digest) ? "error" : "warning",
        "not-checked",
        "cannot be linked again, because the store lacks its modules. Pass --online, or run extmod fetch first.",
      );
    if (!("prelinked" in derived)) {
      const why = "refusal" in derived ? derived.refusal.reason : derived.declined;
      return finding(
        "error",
        "unit-outdated",
        `cannot be linked now: ${why.replace(/\.$/, "")}. Take "prelinked" out.`,
      );
    }
    if (derived.prelinked.digest !== digest)
      return finding(
        "error",
        "unit-outdated",
        `does not match its pinned modules. To fix it: extmod policy prelink ${shellWord(url)}`,
      );
    return lacksSignature(gate, url, derived.prelinked, derived.nodes)
      ? finding(
          "note",
          "unit-unsigned",
          "is never used, because it lacks a signature that its modules need. Sign it with extmod sign --pins.",
        )
      : [];
  });
}

/** The entry files may have gained a cycle since `prelink` read them. */
export function earlyImportFindings(
  policy: Policy,
  entries: string[],
  local: LocalGraph,
  graph: Graph,
): Finding[] {
  const roots = graph.nodes.filter(({ url }) => policy.resourceAt(url)?.entry.prelinked !== undefined);
  const members = new Set(roots.flatMap(staticGraphOf));
  if (members.size === 0) return [];
  return [...findEarlyImports(entries, local, graph)]
    .filter(([node]) => members.has(node))
    .map(([, early]) => ({
      level: "warning",
      id: "unit-in-cycle",
      message: redactText(
        `This module may behave differently when it is prelinked, because ${describeEarlyImport(early)}.`,
      ),
      file: early.file.name,
      line: early.site.line,
      column: early.site.column,
    }));
}
