// One process of a sandbox, from its place in the pool's line to its end. It is ended when a call takes too long,
// when it works on between calls, and when it breaks a rule of the channel.

import { setMaxListeners } from "node:events";
import type { Slots } from "../../common/async/slots.js";
import { list, text, wholeNumber } from "../../common/json/untrusted.js";
import type { SandboxFault } from "../../protocol/sandboxes.js";
import { Channel, encodeFor } from "../../sandbox/channel.js";
import { toError } from "../../sandbox/errors.js";
import type { Child, Launch } from "../../sandbox/launch.js";
import { MOST_OPEN_REQUESTS, type ToSandbox } from "../../sandbox/messages.js";
import type { Deadlines } from "./deadlines.js";
import { brokeRules, ended, tooSlow, uncaught } from "./faults.js";
import type { Holder, Pool } from "./pool.js";
import type { Asker, Requests } from "./requests.js";

/** For Node's start, and for compiling the code. None of the module's own code runs in those. */
const START_MS = 30_000;
/** A module's top level and a ping get at least this long, since neither is as brief as a call can be. */
const [SHORTEST_LOAD_MS, SHORTEST_PING_MS] = [1000, 500];
const TICK_MS = 250;
/** Between calls, a process may work for as long as one call may, and beyond that for this share of the time. */
const IDLE_SHARE = 0.1;
/** No call begins beyond these. Its time would run while its requests were still queued. */
const [MOST_OPEN_CALLS, MOST_BUSY_REQUESTS] = [100, MOST_OPEN_REQUESTS - 16];

/** What all sandboxes of a thread share. */
export interface Shared {
  pool: Pool;
  launch: Launch;
  deadlines: Deadlines;
  /** More starts at once than there are cores would only slow the calls of other sandboxes. */
  starts: Slots;
}

export interface Death {
  fault: SandboxFault;
  /** The error that the module left unhandled. */
  cause?: Error;
  /** The id of the call that took too long. */
  culprit?: number;
  /** The id of the last call that the process began, where that is known. */
  lastBegun?: number;
}

export interface Owner {
  requests: Requests;
  /** Whether new calls go to this version. */
  isCurrent(): boolean;
  /** It can take another call. */
  onFree(): void;
  /** With no `death`, it had no call open, and had been idle or has made room. */
  onEnd(death?: Death): void;
}

export class SandboxProcess implements Holder {
  readySince: number | undefined;
  idleSince: number | undefined;
  isLeaving = false;
  /** Settles once the operating system has no such process. */
  readonly gone: Promise<void>;
  readonly #shared: Shared;
  readonly #owner: Owner;
  readonly #channel: Channel;
  readonly #stopped = new AbortController();
  #markGone: () => void = () => undefined;
  #child: Child | undefined;
  #ticker: NodeJS.Timeout | undefined;
  #openCalls = 0;
  #openRequests = 0;
  #isPinging = false;
  #hasCrashed = false;
  /** The call that has the process's thread. The next is sent only once this one has ended, or waits. */
  #running: number | undefined;

  constructor(shared: Shared, owner: Owner) {
    this.#shared = shared;
    this.#owner = owner;
    this.gone = new Promise<void>((resolve) => {
      this.#markGone = resolve;
    }).then(() => shared.pool.release(this));
    const asker: Asker = { signal: this.#stopped.signal, applyLimits: () => this.#applyLimits() };
    setMaxListeners(MOST_OPEN_REQUESTS, asker.signal);
    this.#channel = new Channel({
      side: "app",
      write: (frame) => this.#child?.write(frame),
      accept: (name, argument) =>
        name === "crash" ? this.#crash(argument) : owner.requests.accept(name, argument, asker),
      onAnswered: () => this.takesCall && owner.onFree(),
      onWaiting: (id) => {
        if (id !== this.#running) throw new Error("it waits in a call that it was not given");
        this.#running = undefined;
        owner.onFree();
      },
    });
  }

  get takesCall(): boolean {
    const isFree =
      this.#running === undefined &&
      this.#openCalls < MOST_OPEN_CALLS &&
      this.#channel.unanswered < MOST_BUSY_REQUESTS;
    return isFree && this.readySince !== undefined && !this.isLeaving;
  }

  /** Waits for its turn, and loads the module. Gives the names of its exports. */
  async start(given: Parameters<ToSandbox["start"]>[0]): Promise<string[]> {
    const { pool, launch, starts } = this.#shared;
    const { requests } = this.#owner;
    await pool.acquire(this);
    await starts.run(() => {
      this.#stopped.signal.throwIfAborted();
      this.#shared.deadlines.useUntil(this.#stopped.signal);
      this.#child = launch(requests.limits.memoryMb, {
        data: (chunk) => this.#read(chunk),
        end: (ending) => {
          this.#die({ fault: ended(ending, requests.limits) });
          this.#markGone();
        },
      });
      return this.#request("start", encodeFor("app", given), START_MS, "to start").reply;
    });
    await this.#applyLimits();
    await this.#request("compile", encodeFor("app", requests.modules), START_MS, "to compile").reply;
    const loadMs = Math.max(requests.limits.timeout, SHORTEST_LOAD_MS);
    const names = list(await this.#request("open", "null", loadMs, "to load").reply).map(text);
    this.#stopped.signal.throwIfAborted();
    this.readySince = this.idleSince = performance.now();
    this.#ticker = setInterval(() => this.#tick(), TICK_MS).unref();
    return names;
  }

  /** Call it only while `takesCall`. */
  call(name: string, encoded: string): { id: number; reply: Promise<unknown> } {
    const what = `for a call of ${JSON.stringify(name.slice(0, 100))}`;
    const { id, reply } = this.#request("call", encoded, this.#owner.requests.limits.timeout, what);
    this.#running = id;
    this.#openCalls++;
    this.idleSince = undefined;
    const finish = (): void => {
      if (this.#running === id) this.#running = undefined;
      if (--this.#openCalls === 0) this.idleSince = performance.now();
      if (this.isLeaving) this.leave();
      else this.#owner.onFree();
    };
    reply.then(finish, finish);
    return { id, reply };
  }

  leave(): void {
    this.isLeaving = true;
    if (this.#openCalls > 0 || this.#hasCrashed || this.#stopped.signal.aborted) return;
    this.#owner.onEnd();
    this.stop(new Error("The sandbox's process has been stopped."));
  }

  /** Ends it now. Each open call rejects with `error`. */
  stop(error: unknown): void {
    if (this.#stopped.signal.aborted) return;
    this.isLeaving = true;
    this.#stopped.abort(error);
    clearInterval(this.#ticker);
    this.#channel.close(error);
    this.#child?.kill();
    if (!this.#child) this.#markGone();
  }

  #die(death: Death): void {
    if (this.#stopped.signal.aborted) return;
    // The owner rejects the calls, since it knows which can be made again.
    this.#owner.onEnd(death);
    this.stop(new Error(death.fault.code));
  }

  #read(chunk: Buffer): void {
    try {
      this.#channel.push(chunk);
    } catch (error) {
      this.#die({ fault: brokeRules(error) });
    }
  }

  #crash(argument: unknown): () => void {
    if (this.#hasCrashed) throw new Error("it has crashed already");
    const [thrown, begun] = list(argument);
    const [cause, lastBegun] = [toError(thrown), wholeNumber(begun)];
    // The answer that came just before it is still on its way to its caller.
    setImmediate(() => this.#die({ fault: uncaught(cause), cause, lastBegun }));
    this.isLeaving = this.#hasCrashed = true;
    return () => undefined;
  }

  async #applyLimits(): Promise<void> {
    await this.#child?.limitMemory(this.#owner.requests.limits.memoryMb);
  }

  #request(
    name: keyof ToSandbox,
    encoded: string,
    milliseconds: number,
    what: string,
  ): { id: number; reply: Promise<unknown> } {
    this.#stopped.signal.throwIfAborted();
    const { id, reply } = this.#channel.call(name, encoded);
    if (this.#openRequests++ === 0) this.#child?.expect?.(true);
    const cancel = this.#shared.deadlines.after(milliseconds, () =>
      this.#die({
        fault: tooSlow(what, milliseconds, name === "start" || name === "compile"),
        culprit: name === "call" ? id : undefined,
      }),
    );
    const finish = (): void => {
      cancel();
      if (--this.#openRequests === 0 && !this.#stopped.signal.aborted) this.#child?.expect?.(false);
    };
    reply.then(finish, finish);
    return { id, reply };
  }

  #tick(): void {
    const { idleSince } = this;
    if (idleSince === undefined || this.#isPinging) return;
    const idleMs = performance.now() - idleSince;
    if (idleMs >= (this.#owner.isCurrent() ? this.#shared.pool.limits.idleMs : TICK_MS)) {
      this.leave();
      return;
    }
    const what = "for work that it left running between calls";
    const allowed = Math.max(this.#owner.requests.limits.timeout, SHORTEST_PING_MS);
    this.#isPinging = true;
    const judge = (activeMs: unknown): void => {
      this.#isPinging = false;
      if (typeof activeMs !== "number" || !(activeMs <= allowed + IDLE_SHARE * idleMs))
        this.#die({ fault: tooSlow(what, allowed) });
    };
    this.#request("ping", "null", allowed, what).reply.then(judge, judge);
  }
}
