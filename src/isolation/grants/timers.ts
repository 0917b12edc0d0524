import { formatIsolatedValues } from "./format.js";

type Schedule = (callback: unknown, ...rest: unknown[]) => unknown;

export interface IsolatedTimers
  extends Record<"setTimeout" | "setInterval" | "setImmediate" | "queueMicrotask" | "clear", Schedule> {
  /** Runs a callback now, as a timer would. */
  attempt(callback: () => unknown): void;
}

/**
 * The timers of one compartment. A handle is a number, since Node's own leads to every other timer. What a
 * callback throws is a warning, and does not end the host.
 */
export function isolatedTimers(label: string): IsolatedTimers {
  const cancels = new Map<unknown, () => void>();
  let last = 0;

  const warn = (thrown: unknown): void =>
    process.emitWarning(
      `A callback of a module that ${label} isolates threw: ${describe(thrown)}`,
      "ExtmodWarning",
    );
  const guarded = (callback: unknown, values: unknown[]): (() => void) => {
    if (typeof callback !== "function") throw new TypeError("A timer's callback must be a function.");
    const run = async (): Promise<unknown> => callback(...values);
    return () => void run().catch(warn);
  };
  const schedule = <Timer>(
    run: () => void,
    start: (fire: () => void) => Timer,
    stop: (timer: Timer) => void,
    repeats = false,
  ): number => {
    const handle = ++last;
    const timer = start(() => {
      if (!repeats) cancels.delete(handle);
      run();
    });
    cancels.set(handle, () => stop(timer));
    return handle;
  };
  const delayOf = (delay: unknown): number => Number(delay) || 0;

  return {
    setTimeout: (callback, delay, ...values) =>
      schedule(guarded(callback, values), (fire) => setTimeout(fire, delayOf(delay)), clearTimeout),
    setInterval: (callback, delay, ...values) =>
      schedule(guarded(callback, values), (fire) => setInterval(fire, delayOf(delay)), clearInterval, true),
    setImmediate: (callback, ...values) =>
      schedule(guarded(callback, values), (fire) => setImmediate(fire), clearImmediate),
    queueMicrotask: (callback) => queueMicrotask(guarded(callback, [])),
    attempt: (callback) => guarded(callback, [])(),
    clear: (handle) => {
      cancels.get(handle)?.();
      cancels.delete(handle);
    },
  };
}

function describe(thrown: unknown): string {
  try {
    return formatIsolatedValues("%O", thrown);
  } catch {
    return "something that cannot be shown";
  }
}
