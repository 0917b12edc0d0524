import { redactUrl } from "../common/messages/redact.js";
import { ExtmodError } from "../errors.js";
import type { Look } from "../protocol/linker-calls.js";
import { type Followed, MOST_ACCEPTED_VERSIONS, type VersionStatus } from "../protocol/requests.js";
import type { Live, LiveOptions } from "./live-options.js";
import { Health } from "./live-status.js";
import {
  DEFAULT_INTERVAL_MS,
  pause,
  pauseInBackground,
  REVOCATION_CHECK_MS,
  requireMilliseconds,
  unlessAborted,
  waitForGate,
} from "./polling.js";
import type { Runtime } from "./runtime.js";

type Admitted = Exclude<Look, { denial: unknown }>;

/** What became of a version. `retryAt` is set when it ran and `accept` threw, which may pass. */
type Trial<T> = Pick<Admitted, "ticket" | "version"> & ({ module: T } | { error: Error; retryAt?: number });

const DEFAULT_TIMEOUT_MS = 30_000;
/** How long a revoked version stays current while the origin is asked for a newer one. */
const REPLACEMENT_MS = 500;

function asError(thrown: unknown): Error {
  if (thrown instanceof Error) return thrown;
  const shown = Object(thrown) === thrown ? "something that is no Error" : String(thrown);
  return new Error(`The version threw ${shown}.`, { cause: thrown });
}

class Follower<T> {
  good: (Trial<T> & { module: T }) | undefined;
  error: Error | undefined;
  /** Why there is no good version any more. */
  revocation: Error | undefined;
  readonly health: Health;
  readonly #runtime: Runtime;
  readonly #name: string;
  readonly #followed: Followed;
  readonly #options: LiveOptions<T>;
  readonly #signal: AbortSignal;
  #last: Trial<T> | undefined;
  /** The versions that have been current, newest first. */
  #accepted: string[] = [];
  #polling: Promise<Error | undefined> | undefined;

  constructor(runtime: Runtime, specifier: string, options: LiveOptions<T>, signal: AbortSignal) {
    this.#runtime = runtime;
    this.#followed = { specifier, type: options.type, acceptor: options.accept?.toString() };
    this.#name = runtime.startFollowing(this.#followed, signal);
    this.health = new Health(options.interval ?? DEFAULT_INTERVAL_MS);
    this.#options = options;
    this.#signal = signal;
  }

  /** Comes up on the current version, or else on the last good one. Throws why the current one failed. */
  async start(): Promise<void> {
    const error = await this.#poll();
    // Another `accept` may have found a version good that this one does not.
    for (const acceptor of new Set([undefined, this.#followed.acceptor])) {
      if (this.good || !(await this.#runtime.hasGood({ ...this.#followed, acceptor }))) break;
      if ((await this.#take("last-good", { acceptor })) instanceof ExtmodError) break;
    }
    this.#signal.throwIfAborted();
    if (!this.good) throw error;
    this.#report(error);
  }

  async follow(interval: number): Promise<void> {
    for (await pause(interval, this.#signal); !this.#signal.aborted; await pause(interval, this.#signal)) {
      const error = await this.#poll();
      if (!this.#signal.aborted) this.#report(error ?? (this.good ? undefined : this.revocation));
    }
  }

  /** Goes on after `stop()`, since `current` can still be read, and never keeps the process alive. */
  async watchForRevocation(isInUse: () => boolean): Promise<void> {
    let checked: { epoch: number; good: unknown } | undefined;
    while (isInUse() || !this.#signal.aborted) {
      await pauseInBackground(REVOCATION_CHECK_MS);
      const epoch = await this.#runtime.epoch();
      const { good } = this;
      if (!good || (checked?.epoch === epoch && checked.good === good)) continue;
      checked = { epoch, good };
      if (await this.#runtime.revocationOf(good.version)) await this.#leave(good);
    }
  }

  /** Replaces a revoked version with the origin's newest, or else an earlier one, or else nothing. */
  async #leave(revoked: Trial<T>): Promise<void> {
    const patience = new AbortController();
    const waited = pause(REPLACEMENT_MS, patience.signal);
    const polled = this.#signal.aborted ? undefined : await Promise.race([this.#poll(), waited]);
    patience.abort();
    // The same code may have come again with a new signature.
    const denial = this.good === revoked && (await this.#runtime.revocationOf(revoked.version));
    if (!denial || this.good !== revoked) return;
    const earlier = this.#accepted.filter((version) => version !== revoked.version);
    const fallBack = async (): Promise<void> => {
      for (const version of earlier)
        if (!this.#signal.aborted && (!this.good || this.good === revoked))
          await this.#take("last-good", { version }, revoked);
    };
    // An `accept` that takes long must not keep the revoked version current.
    const slow = new AbortController();
    await Promise.race([fallBack(), pause(REPLACEMENT_MS, slow.signal)]);
    slow.abort();
    this.revocation = this.#runtime.errorOf(denial);
    if (this.good === revoked) this.good = this.health.versionStatus = undefined;
    this.#report(polled ?? this.revocation);
  }

  /** Two polls at once could end in the wrong order. */
  #poll(): Promise<Error | undefined> {
    this.#polling ??= this.#take("poll").finally(() => {
      this.#polling = undefined;
    });
    return this.#polling;
  }

  /** Gives why the newest version is not the current one. It never throws. A fallback replaces only `revoked`. */
  async #take(
    mode: "poll" | "last-good",
    wanted?: Partial<Followed>,
    revoked?: Trial<T>,
  ): Promise<Error | undefined> {
    let answer: VersionStatus | undefined;
    let isCurrent = false;
    try {
      // The gate knows a follower by its one open poll. A fallback is on this machine, and may overlap with that.
      const follower = mode === "poll" ? this.#name : undefined;
      const look = await waitForGate(
        this.#runtime.look({ ...this.#followed, acceptor: undefined, ...wanted, mode, follower }),
        this.#signal,
      );
      if (!look) return undefined;
      if ("denial" in look) return this.#runtime.errorOf(look.denial);
      answer = look.versionStatus;
      const known = [this.good, this.#last].find((earlier) => earlier?.ticket === look.ticket);
      const isDue =
        !known || ("error" in known && known.retryAt !== undefined && known.retryAt <= Date.now());
      const trial = isDue ? await this.#try(look) : known;
      if (mode === "poll") this.#last = trial;
      if ("error" in trial) return trial.error;
      // First on the disk, or a restart could come up on an older one.
      await this.#runtime.keepGood({ ...this.#followed, version: look.version });
      // It may have been revoked while it ran.
      const denial = trial !== this.good && (await this.#runtime.revocationOf(look.version));
      if (denial) return this.#runtime.errorOf(denial);
      if (!this.#signal.aborted && (mode === "poll" || !this.good || this.good === revoked)) {
        this.good = trial;
        this.health.versionStatus = look.versionStatus;
        isCurrent = true;
        this.#accepted = [...new Set([look.version, ...this.#accepted])].slice(0, MOST_ACCEPTED_VERSIONS);
      }
      return look.heldBack && this.#runtime.errorOf(look.heldBack);
    } catch (error) {
      return asError(error);
    } finally {
      if (!this.#signal.aborted) this.health.notePoll(answer, isCurrent);
    }
  }

  async #try(look: Admitted): Promise<Trial<T>> {
    const { ticket, version } = look;
    const { accept = () => true, timeout = DEFAULT_TIMEOUT_MS } = this.#options;
    const done = new AbortController();
    // A top-level await that never ends must not keep the next version out.
    const late = unlessAborted(pause(timeout, done.signal), this.#signal).then(() => {
      throw new Error(`This version did not run and pass "accept" within ${timeout} ms.`);
    });
    let module: T | undefined;
    try {
      module = (await this.#runtime.withOwnRejections(() =>
        Promise.race([this.#runtime.open(look), late]),
      )) as T;
      const isGood = await Promise.race([accept(module), late]);
      return isGood
        ? { ticket, version, module }
        : { ticket, version, error: new Error('"accept" did not give true for this version.') };
    } catch (error) {
      return { ticket, version, error: asError(error), retryAt: module ? Date.now() + timeout : undefined };
    } finally {
      done.abort();
    }
  }

  #report(error: Error | undefined): void {
    if (error?.message === this.error?.message) return;
    this.error = error;
    if (!error) return;
    const warn = (what: string, cause: unknown): void =>
      this.#runtime.warn(`${what} ${asError(cause).message}`);
    const { onError } = this.#options;
    if (onError) (async () => onError(error))().catch((thrown) => warn('"onError" threw:', thrown));
    // A denial has been printed already.
    else if (!(error instanceof ExtmodError))
      warn(`live() keeps the last good version of ${redactUrl(this.#followed.specifier)}:`, error);
  }
}

export async function followModule<T>(
  runtime: Runtime,
  specifier: string,
  options: LiveOptions<T>,
): Promise<Live<T>> {
  const { interval = DEFAULT_INTERVAL_MS, timeout = 0, signal } = options;
  requireMilliseconds("interval", interval);
  requireMilliseconds("timeout", timeout);
  for (const name of ["accept", "onError"] as const)
    if (options[name] !== undefined && typeof options[name] !== "function")
      throw new TypeError(`"${name}" must be a function.`);
  signal?.throwIfAborted();
  const stopped = new AbortController();
  const stop = (): void => stopped.abort(signal?.reason);
  signal?.addEventListener("abort", stop, { signal: stopped.signal });
  const follower = new Follower(runtime, specifier, options, stopped.signal);
  await follower.start().catch((error) => {
    stop();
    throw error;
  });
  void follower.follow(interval);
  const handle = handleOf(follower, stop);
  if (await runtime.policyMayChange()) watchWhileInUse(runtime, follower, new WeakRef(handle));
  return handle;
}

/** In a function of its own, so that no closure keeps the handle from being collected. */
function watchWhileInUse<T>(runtime: Runtime, follower: Follower<T>, handle: WeakRef<Live<T>>): void {
  follower
    .watchForRevocation(() => handle.deref() !== undefined)
    .catch((error) => runtime.warn(`live() cannot check for revocations: ${asError(error).message}`));
}

function handleOf<T>(follower: Follower<T>, stop: () => void): Live<T> {
  return {
    get current() {
      if (!follower.good) throw follower.revocation;
      return follower.good.module;
    },
    get error() {
      return follower.error;
    },
    get status() {
      return follower.health.status;
    },
    stop,
  };
}
