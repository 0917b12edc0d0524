// One call of `sandbox()`. It follows the module, sends each call to the current version, and ends a version that the
// policy no longer allows.

import type { CallLinker } from "../../protocol/linker-calls.js";
import type { SandboxGraph } from "../../protocol/sandboxes.js";
import { type Admitted, Follower, type FollowerRuntime } from "../follower.js";
import { DEFAULT_INTERVAL_MS } from "../polling.js";
import { CLOSED, sandboxError } from "./faults.js";
import { GateRequests } from "./gate-requests.js";
import type { Shared } from "./process.js";
import type { Sandbox, SandboxedModule, SandboxOptions } from "./types.js";
import { encodeCall, type Keeper, SandboxVersion } from "./version.js";

export class FollowedSandbox {
  readonly handle: Sandbox;
  readonly closed = new AbortController();
  readonly #runtime: FollowerRuntime;
  readonly #specifier: string;
  readonly #keeper: Keeper;
  readonly #follower: Follower<SandboxedModule>;
  readonly #versions = new WeakMap<SandboxedModule, SandboxVersion>();
  /** For each version, the state of the policy and of its own imports that was last found to be in order. */
  readonly #checked = new WeakMap<SandboxVersion, string>();
  /** Set while the current version is being replaced. Calls wait for that. */
  #replacing: Promise<void> | undefined;

  constructor(
    runtime: FollowerRuntime,
    call: CallLinker,
    shared: Shared,
    specifier: string,
    options: SandboxOptions,
  ) {
    const { interval, accept, onError, signal } = options;
    this.#runtime = runtime;
    this.#specifier = specifier;
    const follower = new Follower<SandboxedModule>(
      runtime,
      specifier,
      { interval, accept, onError },
      this.closed.signal,
      {
        isSandbox: true,
        open: (look) => this.#open(look),
      },
    );
    this.#follower = follower;
    this.#keeper = {
      shared,
      call,
      gate: new GateRequests(runtime, call, specifier, this.closed.signal),
      options,
      active: new Set(),
      processes: new Set(),
      isCurrent: (version) => version === this.#current || (this.#replacing !== undefined && !this.#current),
      tell: (error) => follower.tell(error, ""),
    };
    signal?.addEventListener("abort", () => void this.#close(signal.reason), { signal: this.closed.signal });
    this.handle = {
      call: (name, ...values) => this.#call(name, values),
      get exports() {
        return follower.good?.module.exports ?? [];
      },
      get error() {
        return follower.error;
      },
      get status() {
        return follower.health.status;
      },
      close: () => this.#close(sandboxError(specifier, CLOSED)),
    };
  }

  get #current(): SandboxVersion | undefined {
    const { good } = this.#follower;
    return good && this.#versions.get(good.module);
  }

  /** Rejects when there is no version to start on. */
  async start(): Promise<void> {
    await this.#follower.start().catch(async (error) => {
      await this.#close(error);
      throw error;
    });
    void this.#follower.follow(this.#keeper.options.interval ?? DEFAULT_INTERVAL_MS);
  }

  /** Ends each version that the policy of this `epoch` has revoked, and replaces one that it would not admit again. */
  async check(epoch: number): Promise<void> {
    for (const version of new Set([this.#current ?? [], ...this.#keeper.active].flat())) {
      const { imported } = version.requests;
      const isCurrent = version === this.#current;
      const state = `${epoch} ${imported.size} ${isCurrent}`;
      if (this.#checked.get(version) === state) continue;
      const denial = await this.#runtime.revocationOf(version.id);
      const revocation = denial && this.#runtime.errorOf(denial);
      version.revocation = revocation;
      if (revocation) version.stop(revocation);
      else await this.#checkImportsOf(version);
      const held = { specifier: this.#specifier, version: version.id };
      if (!revocation && (!isCurrent || (await this.#keeper.call("keepsSandbox", held))))
        this.#checked.set(version, state);
      else if (version === this.#current) {
        // If the gate gives the same version back twice, only the store was unable to tell.
        const isAgain = !revocation && this.#checked.get(version) === `${state}?`;
        this.#checked.set(version, isAgain ? state : `${state}?`);
        this.#replace(version, revocation);
      }
    }
  }

  /** The version itself stays. Its next process is denied the import. */
  async #checkImportsOf(version: SandboxVersion): Promise<void> {
    for (const url of version.requests.imported) {
      const denial = await this.#runtime.revocationOf(url);
      if (!denial) continue;
      version.requests.imported.delete(url);
      version.stop(this.#runtime.errorOf(denial));
    }
  }

  #replace(version: SandboxVersion, revocation: Error | undefined): void {
    const replacing = this.#follower.withdraw(revocation).finally(() => {
      if (this.#replacing === replacing) this.#replacing = undefined;
      // With a successor, the calls that it has already may finish.
      if (!this.#current) version.stop(this.#follower.revocation);
    });
    this.#replacing = replacing;
  }

  async #open({ sandbox }: Admitted): Promise<SandboxedModule> {
    const { modules, pool } = sandbox as SandboxGraph;
    this.closed.signal.throwIfAborted();
    this.#keeper.shared.pool.limits = pool;
    const version = new SandboxVersion(modules, this.#keeper);
    await version.load();
    const module: SandboxedModule = {
      exports: version.exports,
      call: async (name, ...values) => {
        this.closed.signal.throwIfAborted();
        // Any other version may be revoked with nobody looking.
        if (version !== this.#current && !this.#follower.isTrying(module))
          throw new TypeError(
            'Only "accept" may call the version that it is given. Call the sandbox itself.',
          );
        return version.call(name, encodeCall(name, values));
      },
    };
    this.#versions.set(module, version);
    return module;
  }

  async #call(name: string, values: unknown[]): Promise<unknown> {
    const encoded = encodeCall(name, values);
    while (this.#replacing && !this.#current && !this.closed.signal.aborted) await this.#replacing;
    this.closed.signal.throwIfAborted();
    if (!this.#current) throw this.#follower.revocation;
    // The follower takes a version again only once the gate has admitted it again.
    this.#current.revocation = undefined;
    return this.#current.call(name, encoded);
  }

  async #close(reason: unknown): Promise<void> {
    const { active, processes } = this.#keeper;
    this.closed.abort(reason);
    for (const version of active) version.stop(reason);
    await Promise.all([...processes].map(({ gone }) => gone));
  }
}
