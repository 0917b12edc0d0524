import { asError, Follower, requireFollowOptions } from "./follower.js";
import type { Live, LiveOptions } from "./live-options.js";
import { DEFAULT_INTERVAL_MS } from "./polling.js";
import type { Runtime } from "./runtime.js";

export async function followModule<T>(
  runtime: Runtime,
  specifier: string,
  options: LiveOptions<T>,
): Promise<Live<T>> {
  requireFollowOptions(options);
  const { interval = DEFAULT_INTERVAL_MS, signal } = options;
  const stopped = new AbortController();
  const stop = (): void => stopped.abort(signal?.reason);
  signal?.addEventListener("abort", stop, { signal: stopped.signal });
  const follower = new Follower(runtime, specifier, options, stopped.signal, {
    open: (look, late) =>
      runtime.withOwnRejections(() => Promise.race([runtime.open(look), late()])) as Promise<T>,
  });
  await follower.start().catch((error) => {
    stop();
    throw error;
  });
  void follower.follow(interval);
  const handle = handleOf(follower, stop);
  if (await runtime.policyMayChange()) watchWhileInUse(runtime, follower, new WeakRef(handle));
  return handle;
}

/** In a function of its own, so that no closure keeps the handle from being collected. */
function watchWhileInUse<T>(runtime: Runtime, follower: Follower<T>, handle: WeakRef<Live<T>>): void {
  follower
    .watchForRevocation(() => handle.deref() !== undefined)
    .catch((error) => runtime.warn(`live() cannot check for revocations: ${asError(error).message}`));
}

function handleOf<T>(follower: Follower<T>, stop: () => void): Live<T> {
  return {
    get current() {
      if (!follower.good) throw follower.revocation;
      return follower.good.module;
    },
    get error() {
      return follower.error;
    },
    get status() {
      return follower.health.status;
    },
    stop,
  };
}
