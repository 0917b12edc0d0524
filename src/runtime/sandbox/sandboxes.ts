import { availableParallelism } from "node:os";
import { Slots } from "../../common/async/slots.js";
import { messageOf } from "../../common/messages/problem.js";
import type { CallLinker } from "../../protocol/linker-calls.js";
import { launch } from "../../sandbox/launch.js";
import { type FollowerRuntime, requireFollowOptions } from "../follower.js";
import { pauseInBackground, REVOCATION_CHECK_MS } from "../polling.js";
import { Deadlines } from "./deadlines.js";
import { FollowedSandbox } from "./followed.js";
import { Pool } from "./pool.js";
import type { Shared } from "./process.js";
import { relayedLaunch } from "./relayed-launch.js";
import type { Sandbox, SandboxOptions } from "./types.js";

/** The sandboxes of one thread. */
export class Sandboxes {
  readonly #runtime: FollowerRuntime;
  readonly #call: CallLinker;
  readonly #shared: Shared;
  readonly #open = new Set<FollowedSandbox>();
  #isWatching = false;

  constructor(runtime: FollowerRuntime, call: CallLinker) {
    this.#runtime = runtime;
    this.#call = call;
    this.#shared = {
      pool: new Pool(),
      deadlines: new Deadlines(),
      launch: process.permission ? relayedLaunch(call) : launch,
      starts: new Slots(availableParallelism()),
    };
  }

  async open(specifier: string, options: SandboxOptions): Promise<Sandbox> {
    const sandbox = new FollowedSandbox(this.#runtime, this.#call, this.#shared, specifier, checked(options));
    this.#open.add(sandbox);
    sandbox.closed.signal.addEventListener("abort", () => this.#open.delete(sandbox));
    if (!this.#isWatching) void this.#watchPolicy();
    await sandbox.start();
    return sandbox.handle;
  }

  /** One loop for all, so that a hundred sandboxes ask the gate no more often than one does. */
  async #watchPolicy(): Promise<void> {
    this.#isWatching = true;
    if (!(await this.#runtime.policyMayChange())) return;
    for (
      await pauseInBackground(REVOCATION_CHECK_MS);
      this.#open.size > 0;
      await pauseInBackground(REVOCATION_CHECK_MS)
    ) {
      try {
        const epoch = await this.#runtime.epoch();
        await Promise.all([...this.#open].map((sandbox) => sandbox.check(epoch)));
      } catch (error) {
        this.#runtime.warn(`sandbox() cannot check for revocations: ${messageOf(error)}`);
      }
    }
    this.#isWatching = false;
  }
}

/** A copy, so that a later change to the caller's objects gives a sandbox nothing. */
function checked(options: SandboxOptions): SandboxOptions {
  const { host = {}, timeout, memoryMb, ...following } = options;
  requireFollowOptions(following);
  for (const [name, value, least] of [
    ["timeout", timeout, 1],
    ["memoryMb", memoryMb, 8],
  ] as const)
    if (value !== undefined && !(Number.isInteger(value) && value >= least))
      throw new RangeError(`"${name}" must be a whole number, and at least ${least}.`);
  if (typeof host !== "object" || host === null)
    throw new TypeError('"host" must be an object of functions, as in { host: { lookup } }.');
  const functions = Object.entries(host).map(([name, value]) => {
    if (typeof value !== "function")
      throw new TypeError(`"host.${name}" must be a function. To give a module data, return that from one.`);
    return [name, value.bind(host)];
  });
  return { ...options, host: Object.fromEntries(functions) };
}
