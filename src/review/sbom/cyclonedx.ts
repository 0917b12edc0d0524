// An inventory as a CycloneDX document. Equal inventories give equal bytes.

import { hash } from "node:crypto";
import type { Graph } from "../../gate/graph.js";
import type { Module } from "../../gate/module.js";
import { packageOf } from "./cdn-packages.js";
import type { Component, Listed } from "./components.js";
import { moduleComponent, packageComponent, projectComponent, refOf } from "./components.js";
import type { Inventory } from "./inventory.js";

export interface Sbom {
  $schema: string;
  bomFormat: "CycloneDX";
  specVersion: "1.6";
  serialNumber: string;
  version: 1;
  metadata: { tools: { components: Omit<Component, "bom-ref">[] }; component: Component };
  components: Component[];
  dependencies: { ref: string; dependsOn: string[] }[];
  compositions?: { aggregate: "incomplete"; assemblies: string[] }[];
}

export function toCycloneDx(inventory: Inventory, projectFolder: string, extmodVersion: string): Sbom {
  const { graph, direct, refused, unfollowed } = inventory;
  const project = projectComponent(projectFolder);
  const listed = listedIn(graph);
  const { components, packageRefs } = groupByPackage(listed);
  const imports = new Map([[project["bom-ref"], direct.map(({ module }) => refOf(module))]]);
  for (const [ref, { edges }] of listed)
    imports.set(
      ref,
      edges.flatMap(({ node }) => (node ? refOf(node.module) : [])),
    );
  const isIncomplete = refused.length + unfollowed.length > 0;
  const body = {
    metadata: {
      tools: { components: [{ type: "application" as const, name: "extmod", version: extmodVersion }] },
      component: project,
    },
    components,
    dependencies: dependenciesOf(imports, packageRefs),
    compositions: isIncomplete
      ? [{ aggregate: "incomplete" as const, assemblies: [project["bom-ref"]] }]
      : undefined,
  };
  return {
    $schema: "http://cyclonedx.org/schema/bom-1.6.schema.json",
    bomFormat: "CycloneDX",
    specVersion: "1.6",
    serialNumber: serialNumberOf(JSON.stringify(body)),
    version: 1,
    ...body,
  };
}

function sorted<T>(map: Map<string, T>): [string, T][] {
  return [...map.keys()].sort().map((key) => [key, map.get(key) as T]);
}

/** By `refOf`. A module has a node for each realm that it is used in, and is listed once. */
function listedIn({ nodes, visits }: Graph): Map<string, Listed> {
  const listed = new Map<string, Listed>();
  const add = (module: Module, edges: Listed["edges"]): void => {
    const ref = refOf(module);
    const { modules = [], edges: earlier = [] } = listed.get(ref) ?? {};
    listed.set(ref, { modules: [...modules, module], edges: [...earlier, ...edges] });
  };
  for (const { module, edges } of nodes) add(module, edges);
  for (const { module } of visits.values()) add(module, []);
  return listed;
}

/** Only a package has a purl, and its files lie inside it, so that a scanner reports each advisory once. */
function groupByPackage(listed: Map<string, Listed>): {
  components: Component[];
  /** For each module that is in a package. */
  packageRefs: Map<string, string>;
} {
  const components = new Map<string, Component>();
  const packageRefs = new Map<string, string>();
  for (const [ref, each] of sorted(listed)) {
    const found = packageOf(each.modules[0] as Module);
    if (!found) {
      components.set(ref, moduleComponent(each, "library"));
      continue;
    }
    const made = packageComponent(found);
    const owner = components.get(made["bom-ref"]) ?? made;
    owner.components ??= [];
    owner.components.push(moduleComponent(each, "file"));
    components.set(owner["bom-ref"], owner);
    packageRefs.set(ref, owner["bom-ref"]);
  }
  return { components: sorted(components).map(([, component]) => component), packageRefs };
}

/** Each import is an edge between modules, and one between their packages for a reader that skips files. */
function dependenciesOf(
  imports: Map<string, string[]>,
  packageRefs: Map<string, string>,
): Sbom["dependencies"] {
  const outer = (ref: string): string => packageRefs.get(ref) ?? ref;
  const edges = new Map<string, Set<string>>();
  const add = (from: string, targets: string[]): void => {
    const known = edges.get(from) ?? new Set();
    for (const target of targets) if (target !== from) known.add(target);
    edges.set(from, known);
  };
  for (const [ref, targets] of imports) {
    add(ref, targets);
    add(outer(ref), targets.map(outer));
  }
  return sorted(edges).map(([ref, targets]) => ({ ref, dependsOn: [...targets].sort() }));
}

/** Some tools demand a serial number. A UUID of version 8 may be made from a hash. */
function serialNumberOf(text: string): string {
  return hash("sha256", text).replace(/^(.{8})(.{4}).(.{3}).(.{3})(.{12}).*/, "urn:uuid:$1-$2-8$3-8$4-$5");
}
