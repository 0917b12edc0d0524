// While the app's own thread is blocked, it neither sends a call nor reads the answer. That time is not the plugin's.

const CHECK_MS = 20;
/** A timer is often this late with nothing wrong. */
const USUAL_DELAY_MS = 5;
const MOST_ADDED_MS = 10_000;

export class Deadlines {
  #users = 0;
  #timer: NodeJS.Timeout | undefined;
  #checkedAt = 0;
  #stalledMs = 0;

  /** Measures stalls until `signal` aborts. */
  useUntil(signal: AbortSignal): void {
    if (this.#users++ === 0) {
      this.#checkedAt = performance.now();
      this.#timer = setInterval(() => this.#stalled(), CHECK_MS).unref();
    }
    signal.addEventListener("abort", () => --this.#users === 0 && clearInterval(this.#timer));
  }

  /** Calls back once the app has run for `milliseconds`, unless the function that it gives is called first. */
  after(milliseconds: number, expire: () => void): () => void {
    const [before, started] = [this.#stalled(), this.#checkedAt];
    const check = (): void => {
      const added = Math.min(this.#stalled() - before, MOST_ADDED_MS);
      const left = started + milliseconds + added - this.#checkedAt;
      // One more turn, in which an answer that is waiting gets read.
      timer = left > 0 ? setTimeout(check, left) : setTimeout(expire);
    };
    let timer = setTimeout(check, milliseconds);
    return () => clearTimeout(timer);
  }

  /** For how many milliseconds the thread has been blocked in all. */
  #stalled(): number {
    const now = performance.now();
    const late = now - this.#checkedAt - CHECK_MS;
    if (late > USUAL_DELAY_MS) this.#stalledMs += late;
    this.#checkedAt = now;
    return this.#stalledMs;
  }
}
