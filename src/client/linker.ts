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
import { type Exports, sharedModule } from "./shared-modules.js";

export interface Definitions {
  definitionOf(id: string): Definition | undefined;
  /** Downloads a module that an `import()` asks for, with all that it imports. */
  loadLazy?(id: string): Promise<void>;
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
  constructor(script: ModuleDefinition, load: (target: ImportTarget) => Promise<Exports>) {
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
        return load(target);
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
  readonly #packages = new WeakMap<PackagesDefinition, (specifier: string) => Package>();

  constructor(definitions: Definitions) {
    this.#definitions = definitions;
  }

  /** Runs a bundle's module and gives its exports. It gives a promise only for a top-level await, so a server need not wait. */
  open(bundle: string): Exports | Promise<{ exports: Exports }> {
    const { root, packages } = this.#find(bundle) as BundleDefinition;
    const installed = packages === undefined ? undefined : (this.#find(packages) as PackagesDefinition);
    return this.#run(["module", root], installed, "");
  }

  #find(id: string): Definition {
    const definition = this.#definitions.definitionOf(id);
    if (!definition) throw new Error("A script of the component is missing.");
    return definition;
  }

  #run(
    target: ImportTarget,
    packages: PackagesDefinition | undefined,
    importer: string,
  ): Exports | Promise<{ exports: Exports }> {
    // Nothing is kept of a graph that does not link, so it can be tried again once the host shares what it lacked.
    const added = new Map<ModuleDefinition, Instance>();
    const module = this.#dependency(target, packages, importer, added);
    for (const instance of added.values()) {
      const { requests, targets, name } = instance.script;
      for (const { specifier, type } of requests) {
        const imported = targets[importKey(specifier, type)] as ImportTarget;
        instance.dependencies.push(this.#dependency(imported, packages, name, added));
      }
    }
    for (const instance of added.values()) instance.link();
    for (const [definition, instance] of added) this.#instances.set(definition, instance);
    return module.evaluation?.run()?.then(() => ({ exports: exportsOf(module) })) ?? exportsOf(module);
  }

  #dependency(
    [kind, name]: ImportTarget,
    packages: PackagesDefinition | undefined,
    importer: string,
    added: Map<ModuleDefinition, Instance>,
  ): Dependency {
    if (kind === "package") return this.#packagesIn(packages as PackagesDefinition)(name);
    if (kind === "shared") {
      const { namespace, isComplete } = sharedModule(name, importer);
      return { namespace, checkedAs: isComplete ? name : undefined };
    }
    const definition = this.#find(name) as ModuleDefinition;
    const known = this.#instances.get(definition) ?? added.get(definition);
    if (known) return known;
    const instance = new Instance(definition, this.#importCall(packages, definition.name));
    added.set(definition, instance);
    return instance;
  }

  /** In a method of its own, so that the function holds no other module of the version that first ran this one. */
  #importCall(
    packages: PackagesDefinition | undefined,
    importer: string,
  ): (target: ImportTarget) => Promise<Exports> {
    return async (target) => {
      await (target[0] === "module" ? this.#definitions.loadLazy?.(target[1]) : undefined);
      const result = this.#run(target, packages, importer);
      return result instanceof Promise ? (await result).exports : result;
    };
  }

  #packagesIn(definition: PackagesDefinition): (specifier: string) => Package {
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
    }
    const find = (specifier: string): Package => packages.get(specifier) as Package;
    this.#packages.set(definition, find);
    return find;
  }
}
