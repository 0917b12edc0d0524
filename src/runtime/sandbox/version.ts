// One version of a module in a sandbox. It queues the calls, and starts a process whenever it has calls and none.

import type { ExtmodError } from "../../errors.js";
import type { CallLinker } from "../../protocol/linker-calls.js";
import type { SandboxModule } from "../../protocol/sandboxes.js";
import { encodeFor } from "../../sandbox/channel.js";
import { toError } from "../../sandbox/errors.js";
import { BackOff, LONGEST_WAIT_MS } from "./back-off.js";
import { alongWith, neverStarted, paused, sandboxError } from "./faults.js";
import type { GateRequests } from "./gate-requests.js";
import { type Death, SandboxProcess, type Shared } from "./process.js";
import { Requests } from "./requests.js";
import type { SandboxOptions } from "./types.js";

/** How much longer than its own limit a call may wait to begin. */
const LONGEST_QUEUED_MS = 30_000;

interface Call {
  /** With none, it only waits for the module to load. */
  sent?: { name: string; encoded: string };
  since: number;
  isRepeated?: boolean;
  resolve(value: unknown): void;
  reject(error: unknown): void;
}

/** The sandbox that a version belongs to. */
export interface Keeper {
  shared: Shared;
  call: CallLinker;
  gate: GateRequests;
  options: SandboxOptions;
  /** Each version is in here while it has a call or a process. */
  active: Set<SandboxVersion>;
  /** The processes that may still exist. */
  processes: Set<SandboxProcess>;
  isCurrent(version: SandboxVersion): boolean;
  /** Hears of a fault that no call was rejected for. */
  tell(error: Error): void;
}

export class SandboxVersion {
  /** The gate's name for it. */
  readonly id: string;
  readonly requests: Requests;
  exports: readonly string[] = [];
  /** While it is set, the version takes no call. */
  revocation: Error | undefined;
  readonly #url: string;
  readonly #variables: string[];
  readonly #keeper: Keeper;
  readonly #backOff = new BackOff();
  #queue: Call[] = [];
  readonly #open = new Map<number, Call>();
  #process: SandboxProcess | undefined;
  #pause: NodeJS.Timeout | undefined;
  #hasAnswered = false;

  constructor(modules: SandboxModule[], keeper: Keeper) {
    const [root] = modules as [SandboxModule];
    this.id = root.url;
    this.#url = root.meta.url;
    this.#variables = root.compartment.grants.env;
    this.#keeper = keeper;
    this.requests = new Requests(keeper.gate, modules, keeper.options);
  }

  /** Settles once its top level has run. */
  load(): Promise<unknown> {
    return this.#enqueue(undefined);
  }

  /** `encoded` has the name and the arguments, as `encodeCall` gives them. */
  call(name: string, encoded: string): Promise<unknown> {
    return this.revocation ? Promise.reject(this.revocation) : this.#enqueue({ name, encoded });
  }

  /** Ends its process now, and rejects every call with `error`. A later call starts it again. */
  stop(error: unknown): void {
    clearTimeout(this.#pause);
    this.#process?.stop(error);
    this.#pause = this.#process = undefined;
    for (const call of [...this.#open.values(), ...this.#queue.splice(0)]) call.reject(error);
    this.#open.clear();
    this.#keeper.active.delete(this);
  }

  #enqueue(sent: Call["sent"]): Promise<unknown> {
    return new Promise((resolve, reject) => {
      this.#queue.push({ sent, since: performance.now(), resolve, reject });
      this.#advance();
    });
  }

  #advance(): void {
    const longest = LONGEST_QUEUED_MS + this.requests.limits.timeout;
    for (
      let [first] = this.#queue;
      first?.sent && performance.now() - first.since > longest;
      [first] = this.#queue
    )
      this.#queue.shift()?.reject(sandboxError(this.#url, neverStarted(longest)));
    while (this.#queue.length > 0 && this.#process?.takesCall)
      this.#send(this.#process, this.#queue.shift() as Call);
    if (this.#process || this.#pause) return;
    const remaining = this.#backOff.remainingMs();
    const { deaths, last } = this.#backOff;
    if (this.#queue.length === 0) this.#keeper.active.delete(this);
    else if (remaining > LONGEST_WAIT_MS)
      this.stop(sandboxError(this.#url, paused(deaths, remaining, last as Error)));
    else {
      this.#keeper.active.add(this);
      if (remaining > 0) this.#pause = setTimeout(() => this.#start(), remaining);
      else this.#start();
    }
  }

  #start(): void {
    const { shared, options, processes, isCurrent } = this.#keeper;
    const process: SandboxProcess = new SandboxProcess(shared, {
      requests: this.requests,
      isCurrent: () => isCurrent(this),
      onFree: () => this.#advance(),
      onEnd: (death) => this.#onEnd(process, death),
    });
    [this.#process, this.#pause, this.#hasAnswered] = [process, undefined, false];
    processes.add(process);
    void process.gone.then(() => processes.delete(process));
    process.start({ env: variablesOf(this.#variables), hostNames: Object.keys(options.host ?? {}) }).then(
      (names) => {
        this.exports = Object.freeze(names);
        this.#advance();
      },
      (thrown) => {
        // Otherwise the process has ended, which has been dealt with.
        if (this.#process !== process) return;
        this.#backOff.noteDeath(toError(thrown), 0, false);
        this.stop(thrown);
      },
    );
  }

  #send(process: SandboxProcess, call: Call): void {
    if (!call.sent) {
      call.resolve(undefined);
      return;
    }
    const { id, reply } = process.call(call.sent.name, call.sent.encoded);
    this.#open.set(id, call);
    const settle = (how: "resolve" | "reject") => (outcome: unknown) => {
      if (this.#open.get(id) !== call) return;
      this.#open.delete(id);
      this.#hasAnswered = true;
      call[how](outcome);
    };
    reply.then(settle("resolve"), settle("reject"));
  }

  #onEnd(process: SandboxProcess, death: Death | undefined): void {
    this.#process = undefined;
    if (death) this.#fail(process, death);
    else this.#backOff.reset();
    this.#advance();
  }

  #fail({ readySince }: SandboxProcess, { fault, cause, culprit, lastBegun }: Death): void {
    const { call: ask, tell } = this.#keeper;
    const error: ExtmodError = sandboxError(this.#url, fault, cause);
    this.#backOff.noteDeath(error, performance.now() - (readySince ?? performance.now()), this.#hasAnswered);
    const recorded = ask("sandboxFailed", { ...fault, reason: error.reason, version: this.id }).catch(
      () => undefined,
    );
    const failures: [Call, Error][] =
      readySince === undefined ? this.#queue.splice(0).map((call) => [call, error]) : [];
    for (const [id, call] of [...this.#open].reverse()) {
      // It never began, so nothing of it is done twice.
      if (lastBegun !== undefined && id > lastBegun && !call.isRepeated)
        this.#queue.unshift({ ...call, isRepeated: true });
      else
        failures.unshift([call, (culprit ?? id) === id ? error : sandboxError(this.#url, alongWith(error))]);
    }
    this.#open.clear();
    // The record comes first, since the app may end on the error.
    void recorded.then(() => {
      for (const [call, failure] of failures) call.reject(failure);
      if (failures.length === 0) tell(error);
    });
  }
}

/** Throws when the arguments cannot be cloned. */
export function encodeCall(name: unknown, values: unknown[]): string {
  if (typeof name !== "string")
    throw new TypeError('call() takes the name of an export first, as in call("price", order).');
  return encodeFor("app", [name, values]);
}

function variablesOf(names: string[]): Record<string, string> {
  return Object.fromEntries(
    names.flatMap((name) => (Object.hasOwn(process.env, name) ? [[name, process.env[name] as string]] : [])),
  );
}
