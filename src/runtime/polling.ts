import { LONGEST_TIMER_MS } from "../common/async/timers.js";

export const DEFAULT_INTERVAL_MS = 5000;
/** The gate may be in another process, which only answers, so it is asked this often whether its policy has changed. */
export const REVOCATION_CHECK_MS = 200;

export function requireMilliseconds(name: string, value: number): void {
  if (!(value >= 0 && value <= LONGEST_TIMER_MS))
    throw new RangeError(`"${name}" must be a number of milliseconds from 0 to ${LONGEST_TIMER_MS}.`);
}

export async function pause(
  milliseconds: number,
  signal: AbortSignal | undefined,
  keepsAlive = true,
): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  const waited = new Promise((resolve) => {
    timer = setTimeout(resolve, milliseconds);
    if (!keepsAlive) timer.unref();
  });
  await unlessAborted(waited, signal);
  clearTimeout(timer);
}

/** A pause that does not keep the process alive. */
export function pauseInBackground(milliseconds: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, milliseconds).unref());
}

/** Waits for the gate's answer to a follower. The gate's own work for it does not keep the process alive. */
export async function waitForGate<T>(answer: Promise<T>, signal: AbortSignal): Promise<T | undefined> {
  const hold = setInterval(() => undefined, LONGEST_TIMER_MS);
  try {
    return await unlessAborted(answer, signal);
  } finally {
    clearInterval(hold);
  }
}

export function unlessAborted<T>(work: Promise<T>, signal: AbortSignal | undefined): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    const abort = (): void => resolve(undefined);
    if (signal?.aborted) abort();
    signal?.addEventListener("abort", abort, { once: true });
    work.then(resolve, reject).finally(() => signal?.removeEventListener("abort", abort));
  });
}
