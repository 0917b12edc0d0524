// Finds the remote modules that an SBOM lists, and what it cannot list.

import { statSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { redactUrl } from "../../common/messages/redact.js";
import type { Fault, Graph, GraphNode } from "../../gate/graph.js";
import { isDataRealm } from "../../gate/graph.js";
import type { Policy } from "../../policy/policy.js";
import type { Setup } from "../../settings/setup.js";
import { remotePins } from "../pin/entries.js";
import { packageFilesOf } from "../pin/local.js";
import { blocksPinning } from "../pin/writer.js";
import { type LocalGraph, walkFiles, walkLocalFiles, walkProject } from "../project/files.js";
import { distinctFaults, rootAt, type Survey, survey } from "../survey/survey.js";

export interface Inventory {
  graph: Graph;
  /** What the project itself imports, and the pins that nothing else leads to. */
  direct: GraphNode[];
  /** With any of these, there is no SBOM. */
  errors: Fault[];
  /** Imports that a program survives, and would not get either. */
  refused: Fault[];
  /** Where there may be imports that could not be followed. */
  unfollowed: string[];
  /** An origin was down, and a stored copy stands in for it. */
  hasStandIns: boolean;
}

/** Without `entries`, it takes the whole project and each pin. */
export async function takeInventory(setup: Setup, policy: Policy, entries: string[]): Promise<Inventory> {
  const pins = entries.length > 0 ? [] : remotePins(policy).sort();
  const start = entries.length > 0 ? walkLocalFiles(entries, policy) : walkProject(policy);
  const { local, graph, attempt } = await surveyAll(setup, policy, start, pins);
  const isError = (fault: Fault): boolean => blocksPinning(fault) || mayLoadLater(fault);
  const computing = graph.nodes.filter(
    ({ realm, module }) => !isDataRealm(realm) && realm !== "source" && module.program.computesImports,
  );
  return {
    graph,
    direct: directNodes(graph, local.roots.length),
    errors: distinctFaults(graph.faults.filter(isError)),
    refused: distinctFaults(graph.faults.filter((fault) => !isError(fault))),
    unfollowed: [
      ...local.notes.map(({ file, line, message }) => `${file}:${line}: ${message}`),
      ...computing.map(({ module }) => `${redactUrl(module.url)}: A computed import() cannot be followed.`),
    ],
    hasStandIns: attempt.fetched.size > 0 && graph.nodes.some(({ module }) => module.copy.source === "stale"),
  };
}

/** A remote module may import a package or a local file, and that a URL again. */
async function surveyAll(
  setup: Setup,
  policy: Policy,
  start: LocalGraph,
  pins: string[],
): Promise<Survey & { local: LocalGraph }> {
  const files = new Set(start.files.map(({ url }) => fileURLToPath(url)));
  let local = start;
  for (let done: Survey | undefined; ; ) {
    done = await survey(setup, [...local.roots, ...pins.map(rootAt)], done);
    const [knownFiles, knownRoots] = [files.size, local.roots.length];
    for (const file of localFilesOf(done.graph)) files.add(file);
    if (files.size === knownFiles) return { ...done, local };
    const wider = walkFiles([...files], policy, false);
    if (wider.roots.length === knownRoots) return { ...done, local: wider };
    local = wider;
  }
}

function localFilesOf(graph: Graph): string[] {
  const mapped = graph.nodes
    .flatMap(({ edges }) => edges.map(({ dependency }) => dependency.target.url))
    .filter((url) => /^file:\/\/\/(?!.*%2f)/i.test(url))
    .map((url) => fileURLToPath(url));
  return [...mapped, ...packageFilesOf(graph)].filter((file) =>
    statSync(file, { throwIfNoEntry: false })?.isFile(),
  );
}

/** What is out of reach now may be there when the program asks for it. */
function mayLoadLater({ refusal: { code, status } }: Fault): boolean {
  return code === "HTTP_STATUS"
    ? status !== 404 && status !== 410
    : code === "NETWORK" || code === "TIMEOUT" || code === "NOT_CACHED";
}

/** The first `imported` requests are the project's, and the others are pins. */
function directNodes({ roots, nodes }: Graph, imported: number): GraphNode[] {
  const hasImporter = new Set(nodes.flatMap(({ edges }) => edges.map(({ node }) => node?.module.home)));
  const rank = ({ node, request }: Graph["roots"][number]): number =>
    request < imported ? 0 : hasImporter.has(node?.module.home) ? 2 : 1;
  const direct: GraphNode[] = [];
  const reached = new Set<string>();
  for (const { node: root, request } of roots.toSorted((a, b) => rank(a) - rank(b))) {
    if (!root || (request >= imported && reached.has(root.module.home))) continue;
    direct.push(root);
    const below = new Set([root]);
    for (const { module, edges } of below) {
      reached.add(module.home);
      for (const { node } of edges) if (node) below.add(node);
    }
  }
  return direct;
}
