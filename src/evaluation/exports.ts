// What the modules of a graph of scripts export. The facade, the compartments and the browser must agree on that.

import type { ModuleScript } from "../compile/isolated/script.js";
import { type Binding, type ExportTables, resolveExport } from "../compile/resolve-export.js";

type Exports = Pick<ModuleScript, "exports" | "stars">;

/** A remote module has a script and the modules that its requests lead to. Any other module is the host's. */
export interface Exporter {
  script?: Exports;
  dependencies?: Exporter[];
  /** For the host's, where they are known. */
  namespace?: object;
}

const byName = new WeakMap<Exports, Map<string, ModuleScript["exports"][number][1]>>();

const TABLES: ExportTables<Exporter> = {
  exported(module, name) {
    const { script, dependencies = [] } = module;
    if (!script) return !module.namespace || name in module.namespace ? name : undefined;
    if (!byName.has(script)) byName.set(script, new Map(script.exports));
    const own = byName.get(script)?.get(name);
    return typeof own === "object" ? { module: dependencies[own.from] as Exporter, name: own.name } : own;
  },
  stars: ({ script, dependencies = [] }) => script?.stars.map((from) => dependencies[from] as Exporter) ?? [],
};

export function bindingsBehind<M extends Exporter>(module: M, name: string): Binding<M>[] {
  return resolveExport(TABLES, module, name) as Binding<M>[];
}

/** `root`, and all that its `export *` lead to. */
export function starClosureOf<M extends Exporter>(root: M): M[] {
  const reached = new Set<Exporter>([root]);
  for (const module of reached) for (const star of TABLES.stars(module)) reached.add(star);
  return [...reached] as M[];
}

/** The names that `root` may export, sorted as a namespace has them. One that is ambiguous is still among them. */
export function candidateNamesOf(root: Exporter): string[] {
  const names = starClosureOf(root).flatMap((module) =>
    (module.script?.exports.map(([name]) => name) ?? Object.keys(module.namespace ?? {})).filter(
      (name) => module === root || name !== "default",
    ),
  );
  return [...new Set(names)].sort();
}
