import { DEFAULT_INTERVAL_MS, pause, requireMilliseconds, waitForGate } from "./polling.js";
import type { Runtime } from "./runtime.js";
import type { WatchOptions } from "./watch-options.js";

export async function* watchModule(
  runtime: Runtime,
  url: string,
  options: WatchOptions,
): AsyncGenerator<object, void> {
  const { signal, interval = DEFAULT_INTERVAL_MS, type } = options;
  requireMilliseconds("interval", interval);
  const ended = new AbortController();
  const end = (): void => ended.abort();
  signal?.addEventListener("abort", end, { signal: ended.signal });
  const follower = runtime.startFollowing({ specifier: url, type }, ended.signal);
  let last: string | undefined;
  try {
    while (!signal?.aborted) {
      const mode = last === undefined ? "dynamic" : "poll";
      const settled = await waitForGate(runtime.request(url, type, mode, undefined, follower), ended.signal);
      if (!settled) return;
      const state = "ticket" in settled ? settled.ticket : `${settled.denial.code} ${settled.denial.reason}`;
      if (state !== last) yield await runtime.open(settled);
      last = state;
      await pause(interval, signal);
    }
  } finally {
    end();
  }
}
