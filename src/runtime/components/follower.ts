import { messageOf } from "../../common/messages/problem.js";
import { redactUrl } from "../../common/messages/redact.js";
import type { Denial } from "../../errors.js";
import {
  type AdmittedComponent,
  type ComponentAnswer,
  type ComponentRequest,
  followedComponent,
  PATIENCE_MS,
  SERVER_LOADER,
  type ServerLoader,
} from "../../protocol/components.js";
import type { CallLinker } from "../../protocol/linker-calls.js";
import { MOST_ACCEPTED_VERSIONS } from "../../protocol/requests.js";
import { pause } from "../polling.js";
import { Version } from "./version.js";

export interface FollowerHost {
  call: CallLinker;
  warn(text: string): void;
  /** Gives an equal version that is in use, or else this one with its code. Undefined if it has been withdrawn. */
  open(version: Version): Promise<Version | undefined>;
  /** What the origin serves has changed. */
  changed(follower: ComponentFollower): void;
}

/** How long a search for the last good version that found nothing is not repeated. */
const SEARCH_AGAIN_MS = 60_000;
/** A version that has failed gets another try after this, since the cause may have been one request's. */
const TRY_AGAIN_MS = 30_000;
/** A little longer than the gate waits before it answers with a stored version. */
const LONGEST_WAIT_MS = PATIENCE_MS + 500;

/** Follows one export of one module. It asks the origin only when it is used, and so keeps no process alive. */
export class ComponentFollower {
  /** The gate's last answer. */
  answer: ComponentAnswer | undefined;
  readonly #host: FollowerHost;
  readonly #asked: Pick<ComponentRequest, "specifier" | "exportName">;
  #newest: Version | undefined;
  #good: Version | undefined;
  /** The gate's names for the versions that have been good, newest first. */
  #earlier: string[] = [];
  #checkedAt = Number.NEGATIVE_INFINITY;
  #searchedAt = Number.NEGATIVE_INFINITY;
  /** The check that is under way. `waited` is set for as long as a use waits for it, though it has a version. */
  #checking: { done: Promise<void>; waited: Promise<void> | undefined } | undefined;
  #fallenBackOn: Version | undefined;
  #outdated = 0;

  constructor(host: FollowerHost, specifier: string, exportName: string) {
    this.#host = host;
    this.#asked = { specifier, exportName };
  }

  get release(): string | undefined {
    return (this.#newest ?? this.#good)?.admitted.release;
  }

  /** The next use waits for a new check. */
  outdate(): void {
    this.#checkedAt = Number.NEGATIVE_INFINITY;
    this.#outdated++;
  }

  /** The version to render, and the one to fall back on while that is untried. */
  get choice(): { version: Version; orElse?: Version } | { denial: Denial } | undefined {
    const newest = this.#newest?.isUsable ? this.#newest : undefined;
    // Someone who works on a component wants to see that it is broken.
    const good = this.#good?.isUsable && !this.answer?.changesPath ? this.#good : undefined;
    if (newest && (newest.state !== "failed" || !good))
      return { version: newest, orElse: newest.state === "untried" && good !== newest ? good : undefined };
    if (good) return { version: good };
    return this.answer && "denial" in this.answer ? this.answer : undefined;
  }

  /** Starts a check if one is due. A busy server never waits for it, so this gives a promise only after a lull. */
  refresh(interval: number): Promise<void> | undefined {
    const age = performance.now() - this.#checkedAt;
    const longest = this.answer?.changesPath ? 0 : interval;
    const hasChoice = this.choice !== undefined;
    if (age < longest && hasChoice) return undefined;
    this.#checking ??= this.#startCheck(age >= 2 * longest);
    return hasChoice ? this.#checking.waited : this.#checking.done;
  }

  #startCheck(isAwaited: boolean): { done: Promise<void>; waited: Promise<void> | undefined } {
    const ended = new AbortController();
    const done = this.#check().finally(() => {
      this.#checking = undefined;
      ended.abort();
    });
    const waited = isAwaited ? Promise.race([done, pause(LONGEST_WAIT_MS, ended.signal)]) : undefined;
    const checking = { done, waited };
    // Whoever waits gets the error. After one in the background, the next use starts another check.
    (waited ?? done)
      .catch(() => undefined)
      .then(() => {
        checking.waited = undefined;
      });
    return checking;
  }

  async #check(): Promise<void> {
    const [before, outdated] = [this.answer, this.#outdated];
    const answer = await this.#host.call("component", { ...this.#asked, mode: "poll" });
    const newest = "denial" in answer ? undefined : await this.#open(answer);
    // Another policy may not trust the signer, or the content, of what was good under the last one.
    const isNewPolicy = answer.generation !== before?.generation;
    if (isNewPolicy) this.#searchedAt = Number.NEGATIVE_INFINITY;
    let good = isNewPolicy || !this.#good?.isUsable ? undefined : this.#good;
    const isKnownGood =
      newest?.state === "good" || (newest?.state === "untried" && newest.admitted.isLastGood);
    if (!isKnownGood && !answer.changesPath) good ??= await this.#findLastGood();
    if (newest?.state === "failed" && performance.now() - newest.failedAt > TRY_AGAIN_MS)
      newest.state = "untried";
    // No request need meet a version that does not even load.
    if (good && newest?.state === "untried")
      await (Reflect.get(globalThis, SERVER_LOADER) as ServerLoader | undefined)?.(newest.described);
    // A version may have become good meanwhile.
    if (!isNewPolicy && this.#good?.isUsable) good = this.#good;
    [this.answer, this.#newest, this.#good] = [answer, newest, good];
    const isKept = newest === good && newest?.admitted.isLastGood;
    if (newest?.state === "good" && !isKept) await this.#keep(newest);
    this.#warnOfFallback();
    if (outdated === this.#outdated) this.#checkedAt = performance.now();
    if (before && outcomeOf(before) !== outcomeOf(answer)) this.#host.changed(this);
  }

  async #open(admitted: AdmittedComponent): Promise<Version | undefined> {
    const version = await this.#host.open(new Version(admitted, this.#asked, this.#onOutcome));
    // A renewal moves the expiry.
    if (version) version.admitted = admitted;
    return version;
  }

  /** The gate checks it again. If the last one is revoked, an earlier one of this process may do. */
  async #findLastGood(): Promise<Version | undefined> {
    if (performance.now() - this.#searchedAt < SEARCH_AGAIN_MS) return undefined;
    const isOnDisk = await this.#host.call("hasGood", followedComponent(this.#asked));
    for (const version of [...(isOnDisk ? [undefined] : []), ...this.#earlier]) {
      const answer = await this.#host.call("component", { ...this.#asked, mode: "last-good", version });
      const found = "denial" in answer ? undefined : await this.#open(answer);
      if (found && found.state !== "failed") return found;
    }
    this.#searchedAt = performance.now();
    return undefined;
  }

  async #keep(good: Version): Promise<void> {
    const { version } = good.admitted;
    this.#good = good;
    this.#searchedAt = Number.NEGATIVE_INFINITY;
    this.#earlier = [...new Set([version, ...this.#earlier])].slice(0, MOST_ACCEPTED_VERSIONS);
    await this.#host.call("keepGood", { ...followedComponent(this.#asked), version });
  }

  get #name(): string {
    return `The export "${this.#asked.exportName}" of ${redactUrl(this.#asked.specifier)}`;
  }

  #warnOfFallback(): void {
    const { choice } = this;
    const used =
      choice && "version" in choice && choice.version !== this.#newest ? choice.version : undefined;
    if (!used || used === this.#fallenBackOn) return;
    this.#fallenBackOn = used;
    const { sequence } = used.admitted;
    this.#host.warn(
      sequence === undefined
        ? `${this.#name} stays on its last good version.`
        : `${this.#name} stays on release ${sequence}. Components that move to a newer one share no changed module with it, so fix or roll back the release.`,
    );
  }

  readonly #onOutcome = (version: Version, failure?: { error: unknown }): void => {
    if (failure) {
      if (this.#good === version) this.#good = undefined;
      const { sequence } = version.admitted;
      const warning = `${this.#name} has failed on the server${sequence ? ` in release ${sequence}` : ""}: ${messageOf(failure.error)}`;
      if (warning !== version.warning) this.#host.warn(warning);
      version.warning = warning;
      this.#warnOfFallback();
    } else if (version === this.#newest || !this.#good)
      this.#keep(version).catch((error) => this.#host.warn(messageOf(error)));
  };
}

function outcomeOf(answer: ComponentAnswer): string {
  return "denial" in answer ? answer.denial.reason : answer.version;
}
