import type { LockedRealm } from "../../isolation/lockdown.js";
import { ModuleRegistry } from "../../isolation/module-registry.js";
import type { IsolatedModule } from "../../protocol/isolated-modules.js";
import type { SandboxModule } from "../../protocol/sandboxes.js";
import { type AskApp, compileAll, sandboxSurroundings } from "./surroundings.js";

/** The one module of a sandbox, in its compartment. */
export class Plugin {
  readonly #registry: ModuleRegistry;
  #modules: IsolatedModule[] = [];
  #exports: Record<string, unknown> = {};

  constructor(realm: LockedRealm, ask: AskApp, hostNames: string[]) {
    this.#registry = new ModuleRegistry(realm, sandboxSurroundings(ask, hostNames));
  }

  compile(modules: SandboxModule[]): void {
    this.#modules = compileAll(modules);
  }

  /** Runs its top level, and gives the names of its exports. */
  async open(): Promise<string[]> {
    this.#exports = (await this.#registry.open(this.#modules)) as Record<string, unknown>;
    return Object.keys(this.#exports);
  }

  call(name: string, values: unknown[]): unknown {
    const exported = this.#exports[name];
    if (typeof exported === "function") return exported(...values);
    const functions = Object.keys(this.#exports).filter((key) => typeof this.#exports[key] === "function");
    const known =
      functions.length > 0 ? `It exports: ${functions.slice(0, 20).join(", ")}.` : "It exports none.";
    throw new TypeError(`The module exports no function named ${JSON.stringify(name)}. ${known}`);
  }
}
