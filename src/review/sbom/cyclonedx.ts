// An inventory as a CycloneDX document. Equal inventories give equal bytes.

import { hash } from "node:crypto";
import { type Component, moduleComponent, packageComponent, projectComponent } from "./components.js";
import type { Inventory } from "./inventory.js";
import type { Item } from "./items.js";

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
  const { items, direct, refused, unfollowed } = inventory;
  const project = projectComponent(projectFolder);
  const { components, packageRefs } = groupByPackage(items);
  const imports = new Map([[project["bom-ref"], direct]]);
  for (const [ref, item] of items) imports.set(ref, item.imports);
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

/** Only a package has a purl, and its files lie inside it, so that a scanner reports each advisory once. */
function groupByPackage(items: Map<string, Item>): {
  components: Component[];
  /** For each module that is in a package. */
  packageRefs: Map<string, string>;
} {
  const components = new Map<string, Component>();
  const packageRefs = new Map<string, string>();
  for (const [ref, each] of sorted(items)) {
    const found = each.package;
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
