import type { Runtime } from "./runtime.js";
import type { WatchOptions } from "./watch-options.js";

const LONGEST_TIMER_MS = 2 ** 31 - 1;

export async function* watchModule(
  runtime: Runtime,
  url: string,
  options: WatchOptions,
): AsyncGenerator<object, void> {
  const { signal, interval = 5000, type } = options;
  if (!(interval >= 0 && interval <= LONGEST_TIMER_MS)) {
    throw new RangeError(`"interval" must be a number of milliseconds from 0 to ${LONGEST_TIMER_MS}.`);
  }
  let last: string | undefined;
  while (!signal?.aborted) {
    const settled = await unlessAborted(
      runtime.request(url, type, last === undefined ? "dynamic" : "poll"),
      signal,
    );
    if (!settled) return;
    const state = "ticket" in settled ? settled.ticket : `${settled.denial.code} ${settled.denial.reason}`;
    if (state !== last) yield await runtime.open(settled);
    last = state;
    let timer: NodeJS.Timeout | undefined;
    const pause = new Promise((resolve) => {
      timer = setTimeout(resolve, interval);
    });
    await unlessAborted(pause, signal);
    clearTimeout(timer);
  }
}

function unlessAborted<T>(work: Promise<T>, signal: AbortSignal | undefined): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    const abort = (): void => resolve(undefined);
    if (signal?.aborted) abort();
    signal?.addEventListener("abort", abort, { once: true });
    work.then(resolve, reject).finally(() => signal?.removeEventListener("abort", abort));
  });
}
