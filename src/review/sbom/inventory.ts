// Finds the remote modules that an SBOM lists, and what it cannot list.

import { statSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { redactUrl } from "../../common/messages/redact.js";
import type { Graph, Violation } from "../../core/graph.js";
import { isData } from "../../core/graph.js";
import type { Policy } from "../../core/policy/policy.js";
import type { Setup } from "../../settings/setup.js";
import { type DryRun, distinctViolations, dryRun, rootAt } from "../dry-run/dry-run.js";
import { mappedFilesOf } from "../dry-run/graphs.js";
import { closureOf, remotePins } from "../pin/entries.js";
import { packageFilesOf } from "../pin/local.js";
import { blocksPinning } from "../pin/writer.js";
import { describeNote, type LocalGraph, walkFiles, walkLocalFiles, walkProject } from "../project/files.js";
import { type Item, itemsIn, refOf } from "./items.js";
import { addUnread, isOutOfReach } from "./unread.js";

export interface Inventory {
  /** By `ref`. */
  items: Map<string, Item>;
  /** What the project itself imports, and the pins that nothing else leads to. */
  direct: string[];
  /** With any of these, there is no SBOM. */
  errors: Violation[];
  /** Imports that a program survives, and would not get either. */
  refused: Violation[];
  /** Where there may be imports that could not be followed. */
  unfollowed: string[];
  /** An origin was down, and a stored copy is used as a fallback. */
  hasFallbacks: boolean;
  /** Some modules are known only by their pins. */
  hasUnread: boolean;
}

/** Without `entries`, it takes the whole project and each pin. */
export async function takeInventory(setup: Setup, policy: Policy, entries: string[]): Promise<Inventory> {
  const pins = entries.length > 0 ? [] : remotePins(policy).sort();
  const start = entries.length > 0 ? walkLocalFiles(entries, policy) : walkProject(policy);
  const { local, graph, attempt } = await dryRunAll(setup, policy, start, pins);
  const items = itemsIn(graph, policy);
  const unread = addUnread(items, policy, graph) ?? new Map<Violation, string>();
  const roots = graph.roots.flatMap(({ node, request }) =>
    node ? [{ ref: refOf(node.module), request }] : [],
  );
  for (const [{ from, request }, ref] of unread) {
    if (from) items.get(refOf(from.module))?.imports.push(ref);
    else roots.push({ ref, request });
  }
  const violations = graph.violations.filter((violation) => !unread.has(violation));
  const isError = (violation: Violation): boolean => blocksPinning(violation) || mayLoadLater(violation);
  const computing = graph.nodes.filter(
    ({ loadTarget, module }) =>
      !isData(loadTarget) && loadTarget !== "source" && module.program.computesImports,
  );
  return {
    items,
    direct: directRefs(items, roots, local.roots.length),
    errors: distinctViolations(violations.filter(isError)),
    refused: distinctViolations(violations.filter((violation) => !isError(violation))),
    unfollowed: [
      ...local.notes.map(describeNote),
      ...computing.map(({ module }) => `${redactUrl(module.url)}: A computed import() cannot be followed.`),
    ],
    hasFallbacks:
      attempt.fetched.size > 0 && graph.nodes.some(({ module }) => module.copy.source === "stale"),
    hasUnread: unread.size > 0,
  };
}

/** A remote module may import a package or a local file, and that a URL again. */
async function dryRunAll(
  setup: Setup,
  policy: Policy,
  start: LocalGraph,
  pins: string[],
): Promise<DryRun & { local: LocalGraph }> {
  const files = new Set(start.files.map(({ url }) => fileURLToPath(url)));
  let local = start;
  for (let done: DryRun | undefined; ; ) {
    done = await dryRun(setup, [...local.roots, ...pins.map(rootAt)], { earlier: done });
    const [knownFiles, knownRoots] = [files.size, local.roots.length];
    for (const file of localFilesOf(done.graph)) files.add(file);
    if (files.size === knownFiles) return { ...done, local };
    const wider = walkFiles([...files], policy, false);
    if (wider.roots.length === knownRoots) return { ...done, local: wider };
    local = wider;
  }
}

function localFilesOf(graph: Graph): string[] {
  return [...mappedFilesOf(graph).keys(), ...packageFilesOf(graph)].filter((file) =>
    statSync(file, { throwIfNoEntry: false })?.isFile(),
  );
}

/** What is out of reach now may be there when the program asks for it. */
function mayLoadLater(violation: Violation): boolean {
  const { code, status } = violation.refusal;
  return code === "HTTP_STATUS" ? status !== 404 && status !== 410 : isOutOfReach(violation);
}

/** The first `imported` requests are the project's, and the others are pins. */
function directRefs(
  items: Map<string, Item>,
  roots: { ref: string; request: number }[],
  imported: number,
): string[] {
  const hasImporter = new Set([...items.values()].flatMap(({ imports }) => imports));
  const rank = ({ ref, request }: (typeof roots)[number]): number =>
    request < imported ? 0 : hasImporter.has(ref) ? 2 : 1;
  const direct: string[] = [];
  const reached = new Set<string>();
  for (const { ref, request } of roots.toSorted((a, b) => rank(a) - rank(b) || a.request - b.request)) {
    if (request >= imported && reached.has(ref)) continue;
    direct.push(ref);
    for (const below of closureOf([ref], (each) => items.get(each)?.imports)) reached.add(below);
  }
  return direct;
}
