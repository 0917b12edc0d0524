const FIRST_PAUSE_MS = 100;
const LONGEST_PAUSE_MS = 30_000;
/** A call waits out a pause up to this. In a longer one it fails at once, so that requests do not pile up. */
export const LONGEST_WAIT_MS = 1000;
/** A process that has lived this long starts the count anew. */
const STABLE_MS = 10_000;

/** How long a version must wait for its next process, after those that have died. */
export class BackOff {
  deaths = 0;
  last: Error | undefined;
  #until = 0;

  /** A process that has answered some call does useful work, so calls can always wait for its successor. */
  noteDeath(error: Error, livedMs: number, hasAnswered: boolean, now = performance.now()): void {
    this.deaths = hasAnswered && livedMs >= STABLE_MS ? 1 : this.deaths + 1;
    this.last = error;
    const pause = this.deaths < 2 ? 0 : FIRST_PAUSE_MS * 2 ** (this.deaths - 2);
    this.#until = now + Math.min(pause, hasAnswered ? LONGEST_WAIT_MS : LONGEST_PAUSE_MS);
  }

  /** A process has ended with no fault. */
  reset(): void {
    this.deaths = 0;
  }

  remainingMs(now = performance.now()): number {
    return Math.max(0, Math.floor(this.#until - now));
  }
}
