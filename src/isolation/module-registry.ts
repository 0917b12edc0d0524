import { EXTMOD_ERROR } from "../errors.js";
import type { AssetUser } from "../protocol/assets.js";
import type { HostModule } from "../protocol/destinations.js";
import type { IsolatedModule } from "../protocol/isolated-modules.js";
import type { IsolatedAnswer, IsolatedImport } from "../protocol/linker-calls.js";
import { errorForIsolated } from "./denials.js";
import { Enclosure } from "./enclosure.js";
import { Freezer } from "./freezer.js";
import type { Network } from "./grants/fetch.js";
import { grantedNamespace } from "./host-modules.js";
import { type Dependency, type HostExports, IsolatedInstance } from "./isolated-instance.js";
import type { LockedRealm } from "./lockdown.js";
import { withPlainErrors } from "./plain-errors.js";

/** What a facade says of its module, which is the first of `isolatedModules`. */
interface FacadePlan {
  isolatedModules: IsolatedModule[];
  hosts: { host: HostModule; type?: string }[];
  names: string[];
}

const hostKey = (host: HostModule, type: string | undefined): string => JSON.stringify([host, type]);

/** All that compartments have from outside. The app's thread supplies it, and so does a sandbox's process. */
export interface Surroundings {
  /** Puts an `import()` to the gate. */
  request(asked: IsolatedImport): Promise<IsolatedAnswer>;
  importHost(host: HostModule, isJson: boolean): Promise<object>;
  /** The way out for a granted `fetch` of the module `parent`. */
  networkOf(parent: string): Network;
  noteAssets?(user: AssetUser): void;
  /** Every compartment gets these. */
  globals?: object;
}

/** Links and runs the isolated modules of one thread. */
export class ModuleRegistry {
  readonly #realm: LockedRealm;
  readonly #freezer: Freezer;
  readonly #outside: Surroundings;
  readonly #enclosures = new Map<string, Enclosure>();
  readonly #hosts = new Map<string, HostExports>();
  /** Two specifiers can lead to one module, whose names are then not ambiguous under `export *`. */
  readonly #hostsByNamespace = new Map<object, HostExports>();
  /** A version stays while it is the last of its name to be asked for, has a facade, or anything refers to it. */
  readonly #byUrl = new Map<string, WeakRef<IsolatedInstance>>();
  readonly #latest = new Map<string, IsolatedInstance>();
  readonly #exposed = new Set<IsolatedInstance>();
  readonly #freed = new FinalizationRegistry<string>((url) => {
    if (!this.#byUrl.get(url)?.deref()) this.#byUrl.delete(url);
  });

  constructor(realm: LockedRealm, outside: Surroundings) {
    this.#realm = realm;
    this.#freezer = new Freezer(realm.harden);
    this.#outside = outside;
  }

  /** Runs a facade's module, and keeps the facade's exports up to date. */
  expose(
    { isolatedModules, hosts, names }: FacadePlan,
    namespaces: object[],
    setters: ((value: unknown) => void)[],
  ): unknown {
    for (const [index, { host, type }] of hosts.entries())
      this.#keepHost(host, type, namespaces[index] as object);
    const root = this.#link(isolatedModules);
    this.#exposed.add(root);
    const publish = (): void => {
      for (const [index, set] of setters.entries()) root.watch(names[index] as string, set);
    };
    if (!isolatedModules.some(({ script }) => script.isAsync)) return root.evaluation.run() ?? publish();
    return afterFirstSteps()
      .then(() => root.evaluation.run())
      .then(publish);
  }

  /** The namespace of the first of `isolatedModules`, of which Node hears nothing. */
  async open(isolatedModules: IsolatedModule[], importer?: IsolatedInstance): Promise<object> {
    for (const { links, script } of isolatedModules)
      for (const [index, link] of links.entries())
        if (typeof link !== "string") await this.#loadHost(link, script.requests[index]?.type);
    const root = this.#link(isolatedModules);
    importer?.imported.set((isolatedModules[0] as IsolatedModule).name, root);
    await afterFirstSteps();
    await root.evaluation.run();
    return root.namespace;
  }

  /** A graph that cannot be linked leaves nothing behind. */
  #link(isolatedModules: IsolatedModule[]): IsolatedInstance {
    const flaw = isolatedModules.find(({ syntaxError }) => syntaxError !== undefined)?.syntaxError;
    if (flaw !== undefined) throw new SyntaxError(flaw);
    const modules = new Map(isolatedModules.map(({ url }) => [url, this.#byUrl.get(url)?.deref()]));
    const added = isolatedModules.filter(({ url }) => !modules.get(url));
    const moduleOf = ({ url }: IsolatedModule): IsolatedInstance => modules.get(url) as IsolatedInstance;
    for (const isolated of added)
      modules.set(
        isolated.url,
        new IsolatedInstance(isolated, this.#enclosureOf(isolated), this.#loaderFor(isolated)),
      );
    for (const isolated of added) {
      for (const [index, link] of isolated.links.entries()) {
        const { type } = isolated.script.requests[index] ?? {};
        const dependency =
          typeof link === "string" ? modules.get(link) : this.#hosts.get(hostKey(link, type));
        moduleOf(isolated).dependencies.push(dependency as Dependency);
      }
    }
    for (const isolated of added) moduleOf(isolated).link();
    for (const isolated of added) {
      if (isolated.assets) this.#outside.noteAssets?.(isolated.assets);
      this.#byUrl.set(isolated.url, new WeakRef(moduleOf(isolated)));
      this.#freed.register(moduleOf(isolated), isolated.url);
    }
    for (const isolated of isolatedModules) this.#latest.set(isolated.name, moduleOf(isolated));
    return moduleOf(isolatedModules[0] as IsolatedModule);
  }

  #enclosureOf({ compartment, url: parent }: IsolatedModule): Enclosure {
    const enclosure =
      this.#enclosures.get(compartment.id) ??
      new Enclosure(
        this.#realm,
        this.#freezer,
        compartment,
        this.#outside.networkOf(parent),
        this.#outside.globals,
      );
    this.#enclosures.set(compartment.id, enclosure);
    return enclosure;
  }

  #loaderFor({
    url: parent,
    takesData,
  }: IsolatedModule): (importer: IsolatedInstance, ...call: unknown[]) => Promise<unknown> {
    return async (importer, written, options) => {
      const specifier = `${written}`;
      const { with: attributes } = (options ?? {}) as { with?: { type?: unknown } };
      const type = attributes?.type;
      if (type !== undefined && typeof type !== "string")
        throw new TypeError("An import's type must be a string.");
      const answer = await this.#outside.request({ specifier, parent, type, takesData });
      if ("denial" in answer) {
        const error = errorForIsolated(answer.denial);
        if (!answer.isData) throw error;
        return Object.freeze({ __proto__: null, [EXTMOD_ERROR]: error });
      }
      const { destination, isolatedModules = [] } = answer;
      return typeof destination === "string"
        ? this.open(isolatedModules, importer)
        : (await this.#loadHost(destination, type)).namespace;
    };
  }

  async #loadHost(host: HostModule, type: string | undefined): Promise<HostExports> {
    return (
      this.#hosts.get(hostKey(host, type)) ??
      this.#keepHost(host, type, await withPlainErrors(this.#outside.importHost)(host, type === "json"))
    );
  }

  #keepHost(host: HostModule, type: string | undefined, namespace: object): HostExports {
    const exports = this.#hostsByNamespace.get(namespace) ?? {
      namespace: grantedNamespace(host.specifier, namespace, this.#freezer),
    };
    this.#hostsByNamespace.set(namespace, exports);
    this.#hosts.set(hostKey(host, type), exports);
    return exports;
  }
}

/** An async generator can go on at once only when its first `yield` has been awaited. */
async function afterFirstSteps(): Promise<void> {
  await undefined;
}
