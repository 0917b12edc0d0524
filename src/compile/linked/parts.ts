// The modules of a graph, parsed, with each name traced to the variable behind it.

import { messageOf } from "../../common/messages/problem.js";
import { type Bindings, bindingsIn, type ImportedName } from "../bindings.js";
import {
  type Binding,
  type ExportTables,
  NAMESPACE,
  resolveExport,
  unlinkableFlaw,
} from "../resolve-export.js";
import { type Analysis, analyseModule } from "../rewrite/references.js";
import { flawOfModule, Obstacle } from "./obstacles.js";

export interface Source {
  /** Its `import.meta.url`. */
  url: string;
  code: string;
  /** Where each static import leads: to the source with that index, or to a built-in. */
  targets: Map<string, number | string>;
}

export interface Part extends Source {
  analysis: Analysis;
  bindings: Bindings;
  /** The parts that it imports, in order. */
  requests: number[];
  /** Its variables that are assigned to after its code has run. */
  changing: Set<string>;
  /** It is in a cycle or below one, so its functions may be called before its code has run. */
  isEarly: boolean;
}

/** A part, or the URL of a built-in. */
export type Owner = Part | string;

function partOf(source: Source): Part {
  const { url, code, targets } = source;
  let analysis: Analysis;
  try {
    analysis = analyseModule(code);
  } catch (error) {
    throw new Obstacle(url, `cannot be parsed (${messageOf(error)})`);
  }
  const flaw = flawOfModule(code, analysis);
  if (flaw) throw new Obstacle(url, flaw);
  const { tree, references } = analysis;
  const requested = tree.body.flatMap((node) =>
    "source" in node && node.source ? [targets.get(String(node.source.value))] : [],
  );
  if (requested.includes(undefined)) throw new Obstacle(url, "has an import that the gate did not see");
  const written = references.filter(
    ({ origin, isWrite, isInFunction }) => origin === "module" && isWrite && isInFunction,
  );
  return {
    ...source,
    analysis,
    bindings: bindingsIn(tree),
    requests: [...new Set(requested.filter((target) => typeof target === "number"))],
    changing: new Set(written.map(({ node }) => node.name)),
    isEarly: true,
  };
}

/** Takes away what nothing imports, again and again. What is left is the cycles, and all below them. */
function markLate(parts: Part[]): void {
  const importers = parts.map(() => 0);
  for (const { requests } of parts) for (const index of requests) (importers[index] as number)++;
  const late = parts.filter((_, index) => importers[index] === 0);
  for (const part of late) {
    part.isEarly = false;
    for (const index of part.requests)
      if (--(importers[index] as number) === 0) late.push(parts[index] as Part);
  }
}

/** Its methods throw an `Obstacle`. */
export class Parts {
  readonly all: Part[];

  readonly #tables: ExportTables<Owner> = {
    exported: (owner, name) => {
      const own = typeof owner === "string" ? name : owner.bindings.exports.get(name);
      return typeof own === "object" ? { module: this.#ownerOf(owner as Part, own), name: own.name } : own;
    },
    stars: (owner) => this.#starsOf(owner as Part),
  };

  constructor(sources: Source[]) {
    this.all = sources.map(partOf);
    markLate(this.all);
  }

  /** The variable behind each of a part's imported names. */
  importsOf(part: Part): [local: string, Binding<Owner>][] {
    return [...part.bindings.locals].map(([local, imported]) => [
      local,
      this.#trace(part, this.#ownerOf(part, imported), imported.name),
    ]);
  }

  /** The same for each name of its namespace. */
  exportsOf(part: Part): [name: string, Binding<Owner>][] {
    const names = new Set(part.bindings.exports.keys());
    const sources = new Set([part]);
    for (const source of sources) {
      for (const name of source.bindings.exports.keys()) if (name !== "default") names.add(name);
      for (const star of this.#starsOf(source)) sources.add(star);
    }
    return [...names].map((name) => {
      const binding = this.#trace(part, part, name);
      // Whether two such exports conflict under `export *` depends on the version of V8.
      if (binding.local === NAMESPACE) throw new Obstacle(part.url, "exports the namespace of a built-in");
      return [name, binding];
    });
  }

  #ownerOf({ targets }: Part, { specifier }: ImportedName): Owner {
    const target = targets.get(specifier) as number | string;
    return typeof target === "string" ? target : (this.all[target] as Part);
  }

  #starsOf(part: Part): Part[] {
    return part.bindings.stars.map((star) => {
      const owner = this.#ownerOf(part, star);
      if (typeof owner === "string") throw new Obstacle(part.url, `exports all of ${owner}`);
      return owner;
    });
  }

  #trace(asker: Part, owner: Owner, name: string): Binding<Owner> {
    const found = resolveExport(this.#tables, owner, name);
    const [binding] = found;
    if (!binding || found.length > 1)
      throw new Obstacle((owner as Part).url, `${unlinkableFlaw(found)} "${name}"`);
    // Only Node can make a namespace, and importing one for that would run its module out of turn.
    if (binding.local === NAMESPACE && typeof binding.module !== "string")
      throw new Obstacle(asker.url, "takes the namespace of another module, with * as");
    return binding;
  }
}
