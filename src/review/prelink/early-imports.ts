// A prelinked graph's exports are set when their module runs, and Node's are there as soon as it is linked.
// Only a file in an import cycle can tell, by calling a function of another before that one's imports have run.

import { realUrlOf } from "../../common/files/paths.js";
import type { Graph, GraphNode } from "../../core/graph.js";
import { staticGraphOf } from "../../core/graph.js";
import { closureOf } from "../pin/entries.js";
import type { LocalFile, LocalGraph } from "../project/files.js";
import type { LocalSite } from "../project/sites.js";

export type EarlyImport = LocalGraph["roots"][number];

const staticSitesOf = ({ sites }: LocalFile): LocalSite[] => sites.filter(({ form }) => form === "import");

/** The remote modules that local code can reach before they have run. `graph` is a dry run that starts with `local.roots`. */
export function findEarlyImports(
  entries: string[],
  local: LocalGraph,
  graph: Graph,
): Map<GraphNode, EarlyImport> {
  const files = new Map(local.files.map((file) => [file.url, file]));
  const fileAt = (url: string): LocalFile => files.get(url) as LocalFile;
  const importsOf = (url: string): string[] =>
    staticSitesOf(fileAt(url)).flatMap((site) => fileAt(url).targets.get(site) ?? []);
  const remote = new Map<LocalSite | undefined, { node: GraphNode; root: EarlyImport }>();
  for (const { node, request } of graph.roots) {
    const root = local.roots[request];
    if (node && root) remote.set(root.site, { node, root });
  }
  const early = new Map<GraphNode, EarlyImport>();
  for (const entry of entries.map(realUrlOf)) {
    const states = new Map<string, "waiting" | "done">();
    const done = new Set<GraphNode>();
    const run = (url: string): void => {
      if (states.has(url)) return;
      states.set(url, "waiting");
      for (const site of staticSitesOf(fileAt(url))) {
        const [target, node] = [fileAt(url).targets.get(site), remote.get(site)?.node];
        if (target !== undefined) run(target);
        if (node && !done.has(node)) for (const member of staticGraphOf(node)) done.add(member);
      }
      const isInCycle = importsOf(url).some((target) => states.get(target) === "waiting");
      for (const reached of isInCycle ? closureOf([url], importsOf) : [])
        for (const { node, root } of staticSitesOf(fileAt(reached)).flatMap((site) => remote.get(site) ?? []))
          if (!done.has(node)) early.set(node, root);
      states.set(url, "done");
    };
    // The entry file first, and then what is loaded later.
    for (const url of closureOf([entry], (each) => [...fileAt(each).targets.values()])) run(url);
  }
  return early;
}

export function describeEarlyImport({ file, specifier }: EarlyImport): string {
  return `an import cycle lets ${file.name} use "${specifier}" before that has run. Import it at the top of the entry file too`;
}
