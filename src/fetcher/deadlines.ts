import type { Settings } from "../settings/setup.js";

type Phase = "headers" | "body";
type Timeouts = Pick<Settings, "resolverTimeoutMs" | "loaderTimeoutMs">;

export class Timeout extends Error {
  readonly waitedFor: Phase;

  constructor(waitedFor: Phase) {
    super("timed out");
    this.waitedFor = waitedFor;
  }
}

/** When a response's headers and its last byte are due, counted from now. */
export class Deadlines {
  readonly #timeouts: Timeouts;
  #started = performance.now();

  constructor(timeouts: Timeouts) {
    this.#timeouts = timeouts;
  }

  /** Gives back time that was spent in a queue. */
  postpone(milliseconds: number): void {
    this.#started += milliseconds;
  }

  timeLeft(phase: Phase): number {
    const { resolverTimeoutMs, loaderTimeoutMs } = this.#timeouts;
    const allowed = phase === "body" ? loaderTimeoutMs : Math.min(resolverTimeoutMs, loaderTimeoutMs);
    return Math.max(0, this.#started + allowed - performance.now());
  }

  watch(phase: Phase, onTimeout: (timeout: Timeout) => void): NodeJS.Timeout {
    const { resolverTimeoutMs, loaderTimeoutMs } = this.#timeouts;
    const waitedFor = loaderTimeoutMs < resolverTimeoutMs ? "body" : phase;
    return setTimeout(() => onTimeout(new Timeout(waitedFor)), this.timeLeft(phase));
  }

  /** Waits for something that the headers depend on, until they are due. */
  meet<T>(work: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const timer = this.watch("headers", reject);
      work.then(resolve, reject).finally(() => clearTimeout(timer));
    });
  }
}
