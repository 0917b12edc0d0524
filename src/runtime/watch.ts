import { DEFAULT_INTERVAL_MS, pause, requireMilliseconds, unlessAborted } from "./polling.js";
import type { Runtime } from "./runtime.js";
import type { WatchOptions } from "./watch-options.js";

export async function* watchModule(
  runtime: Runtime,
  url: string,
  options: WatchOptions,
): AsyncGenerator<object, void> {
  const { signal, interval = DEFAULT_INTERVAL_MS, type } = options;
  requireMilliseconds("interval", interval);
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
    await pause(interval, signal);
  }
}
