// The import graph that the rows describe, with the latest verdict on each module.

import { ORDER, parentsOf, type Row, type Trust } from "./data.js";

export interface PageModule {
  url: string;
  trust: Trust;
  /** The grants of each compartment that it ran in. */
  grants: Set<string>;
  /** The limits of each sandbox that it ran in. */
  sandboxes: Set<string>;
  /** It was admitted with no isolation too. */
  ranPlain?: boolean;
  imports: Set<PageModule>;
  importers: Set<PageModule>;
  /** The importer on a shortest way from an entry. It makes a tree of the graph. */
  via?: PageModule;
  below: PageModule[];
}

const TRUSTS_OF_CODE: Trust[] = ["live", "signed", "pinned", "signed-pinned"];

/** Each module comes after its `via`. */
export function modulesOf(rows: Row[]): PageModule[] {
  const verdicts = verdictsOf(rows);
  const modules = new Map<string, PageModule>();
  const moduleAt = (url: string): PageModule => {
    const trust = verdicts.get(url) ?? (url.startsWith("http") ? "unlisted" : "local");
    const module = modules.get(url) ?? {
      url,
      trust,
      grants: new Set(),
      sandboxes: new Set(),
      imports: new Set(),
      importers: new Set(),
      below: [],
    };
    modules.set(url, module);
    return module;
  };
  for (const row of rows) {
    const { url, links, trust, grants, sandbox } = row;
    const module = moduleAt(url);
    if (sandbox !== undefined) module.sandboxes.add(sandbox);
    if (grants !== undefined) module.grants.add(grants);
    else if (!["denied", "fixed", "read", "ended"].includes(trust)) module.ranPlain = true;
    for (const [from, to] of [...parentsOf(row).map((importer) => [importer, url] as const), ...links]) {
      moduleAt(from).imports.add(moduleAt(to));
      moduleAt(to).importers.add(moduleAt(from));
    }
  }
  return asTree([...modules.values()]);
}

function verdictsOf(rows: Row[]): Map<string, Trust> {
  const verdicts = new Map<string, Trust>();
  const oldestFirst = rows.toSorted((a, b) => a.last.localeCompare(b.last));
  for (const { url, trust, links } of oldestFirst) {
    const refusedWithIt = links.map(([, imported]) => imported);
    if (trust === "fixed") {
      for (const each of [url, ...refusedWithIt]) if (!verdicts.has(each)) verdicts.set(each, trust);
    } else if (trust === "denied") for (const each of refusedWithIt) verdicts.set(each, "held");
    // A fault says nothing of how the module was admitted.
    else if (trust === "ended") verdicts.set(url, verdicts.get(url) ?? trust);
    // To read a module does not undo that it ran.
    else if (trust !== "read" || !TRUSTS_OF_CODE.includes(verdicts.get(url) as Trust))
      verdicts.set(url, trust);
  }
  // A denial that is not fixed stands, even if another importer got the same URL later.
  for (const { url, trust } of rows) if (trust === "denied") verdicts.set(url, trust);
  return verdicts;
}

export function byUrgency(a: Pick<Row, "trust">, b: Pick<Row, "trust">): number {
  return ORDER.indexOf(a.trust) - ORDER.indexOf(b.trust);
}

function asTree(modules: PageModule[]): PageModule[] {
  const placed = new Set<PageModule>();
  const spread = (starts: PageModule[]): void => {
    const reached = new Set(starts);
    for (const start of starts) placed.add(start);
    for (const via of reached) {
      via.below = [...via.imports].filter((module) => !placed.has(module));
      via.below.sort((a, b) => byUrgency(a, b) || a.url.localeCompare(b.url));
      for (const module of via.below) {
        module.via = via;
        placed.add(module);
        reached.add(module);
      }
    }
  };
  spread(modules.filter(({ importers }) => importers.size === 0));
  for (const module of modules) if (!placed.has(module)) spread([module]);
  return [...placed];
}

/** From an entry down to `module`. */
export function wayTo(module: PageModule): PageModule[] {
  const way = [module];
  for (let above = module.via; above; above = above.via) way.push(above);
  return way.reverse();
}
