import { printable } from "../common/messages/printable.js";
import { redactUrl } from "../common/messages/redact.js";
import type { Imported, Link, ModuleScript, Reader } from "../compile/isolated/script.js";
import { type Binding, NAMESPACE, unlinkableFlaw } from "../compile/resolve-export.js";
import { Evaluation } from "../evaluation/evaluation.js";
import { bindingsBehind, candidateNamesOf } from "../evaluation/exports.js";
import type { IsolatedModule } from "../protocol/isolated-modules.js";
import type { Enclosure } from "./enclosure.js";
import { scriptHelpers } from "./script-helpers.js";

/** A built-in, a package or a local file, which Node has loaded. */
export interface HostExports {
  namespace: object;
}

export type Dependency = IsolatedInstance | HostExports;

/** Whoever holds a namespace keeps its module, so that importing it again gives the same. */
const owners = new WeakMap<object, IsolatedInstance>();

/** One instance of an isolated module. */
export class IsolatedInstance {
  readonly script: ModuleScript;
  readonly dependencies: Dependency[] = [];
  readonly evaluation: Evaluation;
  /** What its `import()` calls last gave, by name. It keeps those alive as it does its static imports. */
  readonly imported = new Map<string, IsolatedInstance>();
  readonly #isolated: IsolatedModule;
  readonly #enclosure: Enclosure;
  readonly #watchers = new Map<string, (() => void)[]>();
  readonly #changing: Set<string>;
  #locals = new Map<string, Reader>();
  #connect: (readers: Reader[]) => void = () => undefined;
  #namespace: object | undefined;

  /** Declares its names, and runs none of its code. `load` is its `import()`. */
  constructor(
    isolated: IsolatedModule,
    enclosure: Enclosure,
    load: (importer: IsolatedInstance, ...call: unknown[]) => Promise<unknown>,
  ) {
    const { script, meta } = isolated;
    this.script = script;
    this.#changing = new Set(script.changing);
    this.#isolated = isolated;
    this.#enclosure = enclosure;
    const link: Link = {
      ...scriptHelpers(meta, enclosure.global),
      global: enclosure.global,
      bind: (locals, connect) => {
        this.#locals = new Map(script.locals.map((local, index) => [local, locals[index] as Reader]));
        this.#connect = connect;
      },
      changed: (local) => {
        for (const watcher of this.#watchers.get(local) ?? []) watcher();
      },
      load: (...call) => load(this, ...call),
    };
    const steps = (enclosure.evaluate(script.source, meta.url) as (link: Link) => Iterator<unknown>).call(
      undefined,
      link,
    );
    steps.next();
    this.evaluation = new Evaluation(script.isAsync, () => steps.next());
  }

  /** Connects its imports, once all of the graph has its `dependencies`. Throws a `SyntaxError` where Node would. */
  link(): void {
    const { imports, globals, exports } = this.script;
    for (const [, own] of exports) if (typeof own === "object") this.#resolve(own);
    for (const dependency of this.dependencies)
      if (dependency instanceof IsolatedInstance) this.evaluation.dependencies.push(dependency.evaluation);
    this.#connect([
      ...imports.map((imported) => IsolatedInstance.#readerOf(this.#resolve(imported))),
      ...globals.map((name) => this.#enclosure.readerOf(name, this.#isolated)),
    ]);
  }

  /** Gives `set` the value of an export, now and at each change. */
  watch(name: string, set: (value: unknown) => void): void {
    const binding = bindingsBehind<Dependency>(this, name)[0] as Binding<Dependency>;
    const read = IsolatedInstance.#readerOf(binding);
    const { module, local } = binding;
    if (module instanceof IsolatedInstance) {
      const watchers = module.#watchers.get(local) ?? [];
      module.#watchers.set(local, watchers);
      watchers.push(() => set(read()));
    }
    set(read());
  }

  /** It is made when it is first asked for, by when most names have their last values, and need no getter. */
  get namespace(): object {
    if (this.#namespace) return this.#namespace;
    const namespace = Object.setPrototypeOf({}, null);
    for (const name of candidateNamesOf(this)) {
      const [binding, other] = bindingsBehind<Dependency>(this, name);
      if (!binding || other) continue;
      const { module, local } = binding;
      const get = IsolatedInstance.#readerOf(binding);
      const isFinal =
        module instanceof IsolatedInstance &&
        module.evaluation.isDone &&
        local !== NAMESPACE &&
        !module.#changing.has(local);
      Object.defineProperty(namespace, name, { enumerable: true, ...(isFinal ? { value: get() } : { get }) });
    }
    this.#namespace = Object.freeze(
      Object.defineProperty(namespace, Symbol.toStringTag, { value: "Module" }),
    );
    owners.set(namespace, this);
    return namespace;
  }

  #resolve({ from, name }: Imported): Binding<Dependency> {
    const found = bindingsBehind(this.dependencies[from] as Dependency, name);
    if (found.length === 1) return found[0] as Binding<Dependency>;
    const specifier = redactUrl(this.script.requests[from]?.specifier ?? "");
    throw new SyntaxError(
      printable(
        `${redactUrl(this.#isolated.meta.url)} imports from "${specifier}", which ${unlinkableFlaw(found)} "${name}".`,
      ),
    );
  }

  static #readerOf({ module, local }: Binding<Dependency>): Reader {
    if (local === NAMESPACE) return () => module.namespace;
    return module instanceof IsolatedInstance
      ? (module.#locals.get(local) as Reader)
      : () => Reflect.get(module.namespace, local);
  }
}
