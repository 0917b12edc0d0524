// Which parts of the import graph are drawn as one box.

import type { Trust } from "./data.js";
import type { PageModule } from "./modules.js";

/** Clean subtrees of one trust below one importer. */
export interface Fold {
  via: PageModule;
  trust: Trust;
  members: PageModule[];
  isOpen: boolean;
}

/** So few boxes are quicker to read than to open. */
const MOST_UNFOLDED = 10;
const NEVER_FOLDED: Trust[] = ["denied", "held", "fixed"];

/** `modules` as `modulesOf` orders them. No module is in two folds. */
export function foldsOf(modules: PageModule[]): Fold[] {
  const trusts = subtreeTrusts(modules);
  const folds: Fold[] = [];
  const folded = new Set<PageModule>();
  for (const via of modules) {
    if (folded.has(via)) continue;
    for (const trust of new Set(via.below.map((module) => trusts.get(module)))) {
      const tops = via.below.filter((module) => trusts.get(module) === trust);
      // Where the trust changes, as at a package's entry, the names are worth showing.
      if (trust === undefined || (trust !== via.trust && tops.length <= MOST_UNFOLDED)) continue;
      const members = [...tops];
      for (const { below } of members) for (const module of below) members.push(module);
      if (members.length <= MOST_UNFOLDED) continue;
      for (const module of members) folded.add(module);
      folds.push({ via, trust, members, isOpen: false });
    }
  }
  return folds;
}

/** For each module whose subtree is clean: the one trust that all of it has. A redirect has its target's. */
function subtreeTrusts(modules: PageModule[]): Map<PageModule, Trust | undefined> {
  const trusts = new Map<PageModule, Trust | undefined>();
  for (const module of modules.toReversed()) {
    const found = new Set([module.trust, ...module.below.map((below) => trusts.get(below))]);
    found.delete("redirect");
    const [only = module.via?.trust] = found;
    const isClean = found.size <= 1 && !found.has(undefined) && !NEVER_FOLDED.includes(only as Trust);
    trusts.set(module, isClean ? only : undefined);
  }
  return trusts;
}
