// Bounds how many sandboxes have a process. Each waits in one line, once, however many calls it has.

import type { PoolLimits } from "../../protocol/sandboxes.js";

/** While others wait, a sandbox that is never idle keeps its process for this long. */
const TURN_MS = 500;
/** An idle one keeps it for this long, so that two calls in a row need one start. */
const GRACE_MS = 20;

export interface Holder {
  /** When its process was ready, and when that last had no call. Both are by `performance.now()`. */
  readonly readySince: number | undefined;
  readonly idleSince: number | undefined;
  readonly isLeaving: boolean;
  /** It is to take no more calls, and to end once those that are open have. */
  leave(): void;
}

export class Pool {
  limits: PoolLimits = { processes: 1, idleMs: 0 };
  readonly #holders = new Set<Holder>();
  readonly #waiting = new Map<Holder, () => void>();
  #timer: NodeJS.Timeout | undefined;

  /** Settles when `holder` may start a process, or has been released. */
  acquire(holder: Holder): Promise<void> {
    return new Promise((resolve) => {
      this.#waiting.set(holder, resolve);
      this.#balance();
    });
  }

  release(holder: Holder): void {
    this.#waiting.get(holder)?.();
    this.#waiting.delete(holder);
    this.#holders.delete(holder);
    this.#balance();
  }

  #balance(): void {
    for (const [holder, start] of this.#waiting) {
      if (this.#holders.size >= this.limits.processes) break;
      this.#waiting.delete(holder);
      this.#holders.add(holder);
      start();
    }
    if (this.#waiting.size === 0) {
      clearInterval(this.#timer);
      this.#timer = undefined;
      return;
    }
    this.#timer ??= setInterval(() => this.#balance(), GRACE_MS);
    const now = performance.now();
    const staying = [...this.#holders].filter(({ isLeaving }) => !isLeaving);
    const wanted = this.#waiting.size - (this.limits.processes - staying.length);
    const due = staying
      .filter(
        ({ readySince = now, idleSince = now }) => now - idleSince >= GRACE_MS || now - readySince >= TURN_MS,
      )
      .sort((a, b) => (a.idleSince ?? now) - (b.idleSince ?? now));
    for (const holder of due.slice(0, Math.max(0, wanted))) holder.leave();
  }
}
