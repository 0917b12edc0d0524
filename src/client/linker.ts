// Links and runs the definitions in a bundle's scripts, in the browser and on the server alike.

import type { Imported, Reader } from "../compile/isolated/script.js";
import { type Binding, NAMESPACE } from "../compile/resolve-export.js";
import { Evaluation } from "../evaluation/evaluation.js";
import { bindingsBehind, candidateNamesOf } from "../evaluation/exports.js";
import {
  type BundleDefinition,
  type Definition,
  type ImportTarget,
  importKey,
  type ModuleDefinition,
  type PackagesDefinition,
} from "../protocol/components.js";
import { assetUrl } from "./asset-url.js";
import { type Exports, sharedModule, warnIfOffered } from "./shared-modules.js";

export interface Definitions {
  definitionOf(id: string): Definition | undefined;
  /** Downloads a module that an `import()` asks for, with all that it imports. */
  loadLazy?(target: ImportTarget): Promise<void>;
}

/** A shared or an installed package. An installed one has no `namespace` until it has run. */
interface Package {
  namespace?: Exports;
  evaluation?: Evaluation;
  /** Set where an import of a name that it lacks is an error. */
  checkedAs?: string;
}

type Dependency = Instance | Package;

const exportsOf = (module: Dependency): Exports =>
  module instanceof Instance ? module.exports : (module.namespace as Exports);

class Instance {
  readonly script: ModuleDefinition;
  readonly dependencies: Dependency[] = [];
  readonly evaluation: Evaluation;
  #locals = new Map<string, Reader>();
  #connect: (readers: Reader[]) => void = () => undefined;
  #exports: Exports | undefined;

  /** Declares its names, and runs none of its code. `load` is its `import()`. */
  constructor(script: ModuleDefinition, load: (target: ImportTarget, importer: string) => Promise<Exports>) {
    const { steps: start, url, targets, name } = script;
    this.script = script;
    const steps = start({
      meta: { url, assetUrl },
      changed: () => undefined,
      bind: (locals, connect) => {
        this.#locals = new Map(script.locals.map((local, index) => [local, locals[index] as Reader]));
        this.#connect = connect;
      },
      load: async (specifier, options) => {
        const target = targets[importKey(String(specifier), Object(options).with?.type)];
        if (!target) throw new TypeError(`${name} imports a module that the gate has not admitted.`);
        return load(target, name);
      },
    });
    steps.next();
    this.evaluation = new Evaluation(script.isAsync, () => steps.next());
  }

  /** Connects its imports, once all of the graph has its `dependencies`. */
  link(): void {
    for (const { evaluation } of this.dependencies)
      if (evaluation) this.evaluation.dependencies.push(evaluation);
    this.#connect(this.script.imports.map((imported) => this.#readerOfImport(imported)));
  }

  get exports(): Exports {
    if (this.#exports) return this.#exports;
    const exports = Object.create(null);
    for (const name of candidateNamesOf(this)) {
      const found = bindingsBehind<Dependency>(this, name);
      if (found.length === 1)
        Object.defineProperty(exports, name, { enumerable: true, get: Instance.#readerOf(found) });
    }
    this.#exports = Object.freeze(Object.defineProperty(exports, Symbol.toStringTag, { value: "Module" }));
    return exports;
  }

  #readerOfImport({ from, name }: Imported): Reader {
    const dependency = this.dependencies[from] as Dependency;
    const found = bindingsBehind(dependency, name);
    if (found.length === 0 && "checkedAs" in dependency && dependency.checkedAs)
      throw new SyntaxError(
        `${this.script.name} imports "${name}" from "${dependency.checkedAs}", and the module that the host shares has no such export. Share a version that has it.`,
      );
    return Instance.#readerOf(found);
  }

  /** The bundler has checked each import of a remote module. Several bindings are packages that have not run yet. */
  static #readerOf(found: Binding<Dependency>[]): Reader {
    const own = found.find(({ module }) => module instanceof Instance) ?? found[0];
    if (!own) return () => undefined;
    const { module, local } = own;
    if (local === NAMESPACE) return () => exportsOf(module);
    if (module instanceof Instance) return module.#locals.get(local) as Reader;
    if (found.length === 1) return () => module.namespace?.[local];
    return () =>
      found.map((each) => exportsOf(each.module)?.[each.local]).find((value) => value !== undefined);
  }
}

/** Holds one instance of each module. An instance goes when its definition does. */
export class Linker {
  readonly #definitions: Definitions;
  readonly #instances = new WeakMap<ModuleDefinition, Instance>();
  readonly #packages = new WeakMap<PackagesDefinition, Map<string, Package>>();

  constructor(definitions: Definitions) {
    this.#definitions = definitions;
  }

  /** Runs a bundle's module and gives its exports. Only a top-level await makes that a promise, so a server need not wait. */
  open(bundle: string): Exports | Promise<{ exports: Exports }> {
    return this.#run({ id: (this.#find(bundle) as BundleDefinition).root }, "");
  }

  #find(id: string): Definition {
    const definition = this.#definitions.definitionOf(id);
    if (!definition) throw new Error("A script of the component is missing.");
    return definition;
  }

  #run(target: ImportTarget, importer: string): Exports | Promise<{ exports: Exports }> {
    // Nothing is kept of a graph that does not link, so it can be tried again once the host shares what it lacked.
    const added = new Map<ModuleDefinition, Instance>();
    const module = this.#dependency(target, importer, added);
    for (const { script, dependencies } of added.values())
      for (const imported of staticImportsOf(script))
        dependencies.push(this.#dependency(imported, script.name, added));
    for (const instance of added.values()) instance.link();
    for (const [definition, instance] of added) this.#instances.set(definition, instance);
    return module.evaluation?.run()?.then(() => ({ exports: exportsOf(module) })) ?? exportsOf(module);
  }

  #dependency(target: ImportTarget, importer: string, added: Map<ModuleDefinition, Instance>): Dependency {
    const { id, package: specifier = "" } = target;
    if (id === undefined) {
      const { namespace, isComplete } = sharedModule(specifier, importer);
      return { namespace, checkedAs: isComplete ? specifier : undefined };
    }
    if (specifier) return this.#packagesIn(this.#find(id) as PackagesDefinition).get(specifier) as Package;
    const definition = this.#find(id) as ModuleDefinition;
    const instance =
      this.#instances.get(definition) ?? added.get(definition) ?? new Instance(definition, this.#import);
    if (!this.#instances.has(definition)) added.set(definition, instance);
    return instance;
  }

  readonly #import = async (target: ImportTarget, importer: string): Promise<Exports> => {
    await this.#definitions.loadLazy?.(target);
    const result = this.#run(target, importer);
    return result instanceof Promise ? (await result).exports : result;
  };

  #packagesIn(definition: PackagesDefinition): Map<string, Package> {
    const known = this.#packages.get(definition);
    if (known) return known;
    const loaders = definition.open((specifier) => ({
      __esModule: true,
      ...sharedModule(specifier, "An installed package").namespace,
    }));
    const packages = new Map<string, Package>();
    for (const [specifier, load] of Object.entries(loaders)) {
      const take = ({ namespace }: { namespace: object }): void => {
        own.namespace = namespace as Exports;
      };
      const run = definition.isAsync ? async () => take(await load()) : () => take(load());
      const own: Package = { evaluation: new Evaluation(definition.isAsync, run) };
      packages.set(specifier, own);
      warnIfOffered(specifier);
    }
    this.#packages.set(definition, packages);
    return packages;
  }
}

export function staticImportsOf({ requests, targets }: ModuleDefinition): ImportTarget[] {
  return requests.map(({ specifier, type }) => targets[importKey(specifier, type)] as ImportTarget);
}
