import { AsyncLocalStorage } from "node:async_hooks";

type Storage = AsyncLocalStorage<unknown> & { enabled?: boolean };

/**
 * Before Node 24, each promise holds the current store of every `AsyncLocalStorage` under a symbol, and so does a
 * isolated module's. It is given an empty token to hold instead.
 */
export function hideAsyncStores(): void {
  const { prototype } = AsyncLocalStorage;
  if (!("_propagate" in prototype)) return;
  const { run, enterWith, getStore } = prototype as Storage;
  const stores = new WeakMap<object, unknown>();
  /** Those that were in use before the lockdown have bare stores under way. For the others, one is a forgery. */
  const hidden = new WeakSet<Storage>();
  const tokenFor = (storage: Storage, store: unknown): object => {
    if (!storage.enabled) hidden.add(storage);
    const token = Object.freeze({});
    stores.set(token, store);
    return token;
  };
  Object.assign(prototype, {
    run(this: Storage, store: unknown, ...call: [() => unknown]): unknown {
      return run.call(this, tokenFor(this, store), ...call);
    },
    enterWith(this: Storage, store: unknown): void {
      enterWith.call(this, tokenFor(this, store));
    },
    getStore(this: Storage): unknown {
      const held = getStore.call(this) as object;
      return stores.has(held) || hidden.has(this) ? stores.get(held) : held;
    },
  });
}
