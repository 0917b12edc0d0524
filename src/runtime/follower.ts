// Follows a module for `live()` and `sandbox()`, and keeps its last good version through every bad one.

import { redactUrl } from "../common/messages/redact.js";
import { type Denial, ExtmodError } from "../errors.js";
import type { Look } from "../protocol/linker-calls.js";
import {
  type Followed,
  type ImportRequest,
  MOST_ACCEPTED_VERSIONS,
  type VersionStatus,
} from "../protocol/requests.js";
import type { LiveOptions } from "./live-options.js";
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

export type Admitted = Exclude<Look, { denial: unknown }>;

/** What a follower uses of the runtime. */
export interface FollowerRuntime {
  startFollowing(followed: Followed, signal: AbortSignal): string;
  look(request: ImportRequest): Promise<Look>;
  hasGood(followed: Followed): Promise<boolean>;
  keepGood(followed: Followed & { version: string }): Promise<void>;
  policyMayChange(): Promise<boolean>;
  epoch(): Promise<number>;
  revocationOf(version: string): Promise<Denial | undefined>;
  errorOf(denial: Denial): ExtmodError;
  warn(text: string): void;
}

/** Where the versions run. */
interface Runner<T> {
  isSandbox?: true;
  /** Runs a version. `late` starts the clock for that and for `accept`. A sandbox has its own limits for loading. */
  open(look: Admitted, late: () => Promise<never>): Promise<T>;
}

/** What became of a version. `retryAt` is set for what may pass: `accept` threw, or a sandbox's process failed. */
type Trial<T> = Pick<Admitted, "ticket" | "version"> & ({ module: T } | { error: Error; retryAt?: number });

const DEFAULT_TIMEOUT_MS = 30_000;
/** How long a revoked version stays current while the origin is asked for a newer one. */
const REPLACEMENT_MS = 500;

export function asError(thrown: unknown): Error {
  if (thrown instanceof Error) return thrown;
  const shown = Object(thrown) === thrown ? "something that is no Error" : String(thrown);
  return new Error(`The version threw ${shown}.`, { cause: thrown });
}

export function requireFollowOptions<T>(options: LiveOptions<T>): void {
  const { interval = DEFAULT_INTERVAL_MS, timeout = 0, signal } = options;
  requireMilliseconds("interval", interval);
  requireMilliseconds("timeout", timeout);
  for (const name of ["accept", "onError"] as const)
    if (options[name] !== undefined && typeof options[name] !== "function")
      throw new TypeError(`"${name}" must be a function.`);
  signal?.throwIfAborted();
}

export class Follower<T> {
  good: (Trial<T> & { module: T }) | undefined;
  error: Error | undefined;
  /** Why there is no good version any more. */
  revocation: Error | undefined;
  readonly health: Health;
  readonly #runtime: FollowerRuntime;
  readonly #runner: Runner<T>;
  readonly #name: string;
  readonly #followed: Followed;
  readonly #options: LiveOptions<T>;
  readonly #signal: AbortSignal;
  /** The versions that `accept` is looking at. */
  readonly #trying = new Set<T | undefined>();
  #last: Trial<T> | undefined;
  /** The versions that have been current, newest first. */
  #accepted: string[] = [];
  #polling: Promise<Error | undefined> | undefined;

  constructor(
    runtime: FollowerRuntime,
    specifier: string,
    options: LiveOptions<T>,
    signal: AbortSignal,
    runner: Runner<T>,
  ) {
    this.#runner = runner;
    this.#runtime = runtime;
    this.#followed = { specifier, type: options.type, acceptor: options.accept?.toString() };
    this.#name = runtime.startFollowing(this.#followed, signal);
    this.health = new Health(options.interval ?? DEFAULT_INTERVAL_MS);
    this.#options = options;
    this.#signal = signal;
  }

  isTrying(module: T): boolean {
    return this.#trying.has(module);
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

  /** `live()` keeps the process alive between polls, and `sandbox()` does not. */
  async follow(interval: number): Promise<void> {
    const wait = (): Promise<void> => pause(interval, this.#signal, !this.#runner.isSandbox);
    for (await wait(); !this.#signal.aborted; await wait()) {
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
    const polled = this.#signal.aborted ? undefined : await briefly(this.#poll());
    // The same code may have come again with a new signature.
    const denial = this.good === revoked && (await this.#runtime.revocationOf(revoked.version));
    if (!denial || this.good !== revoked) return;
    // An `accept` that takes long must not keep the revoked version current.
    await briefly(this.#fallBack(revoked));
    this.revocation = this.#runtime.errorOf(denial);
    if (this.good === revoked) this.good = this.health.versionStatus = undefined;
    this.#report(polled ?? this.revocation);
  }

  /**
   * Takes the current version out of use at once, and then looks for another. With no `revocation`, the policy has
   * changed in another way, and the same code may come back with other grants.
   */
  async withdraw(revocation: Error | undefined): Promise<void> {
    const { good } = this;
    this.good = this.health.versionStatus = undefined;
    const polled = await briefly(this.#poll());
    const fallen = await this.#fallBack(revocation && good);
    const slow = this.good || revocation ? undefined : await this.#polling;
    const why = revocation ?? polled ?? slow ?? fallen;
    this.revocation = why ?? new Error("The policy has changed, and no longer admits this version.");
    if (!this.#signal.aborted) this.#report(polled ?? (this.good ? revocation : this.revocation));
  }

  /** Takes the newest of the earlier versions that will do. Gives why the first did not. */
  async #fallBack(revoked: Trial<T> | undefined): Promise<Error | undefined> {
    let first: Error | undefined;
    for (const version of this.#accepted.filter((each) => each !== revoked?.version)) {
      if (this.#signal.aborted || (this.good && this.good !== revoked)) break;
      const error = await this.#take("last-good", { version }, revoked);
      first ??= error;
    }
    return first;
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
      const { good } = this;
      const forSandbox = this.#runner.isSandbox && { isSandbox: true, held: good?.version };
      const look = await waitForGate(
        this.#runtime.look({
          ...this.#followed,
          acceptor: undefined,
          ...wanted,
          ...forSandbox,
          mode,
          follower,
        }),
        this.#signal,
      );
      if (!look) return undefined;
      if ("denial" in look) return this.#runtime.errorOf(look.denial);
      answer = look.versionStatus;
      const known = [this.good, good, this.#last].find((earlier) => earlier?.ticket === look.ticket);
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
    const { isSandbox, open } = this.#runner;
    const done = new AbortController();
    // A top-level await that never ends must not keep the next version out.
    let clock: Promise<never> | undefined;
    const late = (): Promise<never> => {
      clock ??= unlessAborted(pause(timeout, done.signal), this.#signal).then(() => {
        throw new Error(`This version did not run and pass "accept" within ${timeout} ms.`);
      });
      return clock;
    };
    let module: T | undefined;
    try {
      module = await open(look, late);
      this.#trying.add(module);
      const isGood = await Promise.race([accept(module), late()]);
      return isGood
        ? { ticket, version, module }
        : { ticket, version, error: new Error('"accept" did not give true for this version.') };
    } catch (error) {
      const mayPass = module !== undefined || (isSandbox && error instanceof ExtmodError);
      return { ticket, version, error: asError(error), retryAt: mayPass ? Date.now() + timeout : undefined };
    } finally {
      this.#trying.delete(module);
      done.abort();
    }
  }

  #report(error: Error | undefined): void {
    if (error?.message === this.error?.message) return;
    this.error = error;
    const name = this.#runner.isSandbox ? "sandbox()" : "live()";
    // The hooks print each denial.
    const isPrinted = error instanceof ExtmodError && !error.code.startsWith("SANDBOX_");
    if (error)
      this.tell(
        error,
        `${name} keeps the last good version of ${redactUrl(this.#followed.specifier)}:`,
        isPrinted,
      );
  }

  /** Gives an error to `onError`. With none, it is a warning that starts with `lead`. */
  tell(error: Error, lead: string, isPrinted = false): void {
    const warn = (what: string, cause: unknown): void =>
      this.#runtime.warn(`${what} ${asError(cause).message}`.trim());
    const { onError } = this.#options;
    if (onError) (async () => onError(error))().catch((thrown) => warn('"onError" threw:', thrown));
    else if (!isPrinted) warn(lead, error);
  }
}

/** The value of `work`, unless that takes longer than a replacement may. */
async function briefly<T>(work: Promise<T>): Promise<T | undefined> {
  const patience = new AbortController();
  const value = await Promise.race([work, pause(REPLACEMENT_MS, patience.signal)]);
  patience.abort();
  return value as T | undefined;
}
