import type { Instance } from "../core/graph.js";

/** The names that a client module exports. With an `export *` of a package, it may have more. */
export function exportedNames(root: Instance): { names: Set<string>; isComplete: boolean } {
  const names = new Set(root.module.program.scan?.exports ?? ["default"]);
  const sources = new Set([root]);
  let isComplete = true;
  for (const { module, links } of sources) {
    const { scan } = module.program;
    const { exports = [], reexports = [] } = scan ?? {};
    isComplete &&= scan !== undefined;
    for (const name of exports) if (name !== "default") names.add(name);
    for (const { site, instance } of links) {
      if (!reexports.includes(site.specifier as string)) continue;
      if (instance) sources.add(instance);
      else isComplete = false;
    }
  }
  return { names, isComplete };
}
