// Node's own signals and exceptions can be sent to a port. Through the symbols for that, an isolated module could have Node make
// it a `FileHandle` for any descriptor. So these are written anew, for each compartment.

import type { IsolatedTimers } from "./timers.js";

type Listener = ((event: object) => unknown) | { handleEvent(event: object): unknown };

export function isolatedAbortApi(
  timers: IsolatedTimers,
): Record<"AbortController" | "AbortSignal" | "DOMException", unknown> {
  const key = Symbol();
  let abort: (signal: AbortSignal, reason: unknown) => void;

  // The constructor of the prototype is the one that isolated modules share, and `Error` is the host's.
  class DOMException extends (Error.prototype.constructor as ErrorConstructor) {
    constructor(message = "", name: unknown = "Error") {
      super(message);
      Object.defineProperty(this, "name", { value: `${name}`, configurable: true });
    }
  }

  class AbortSignal {
    onabort: Listener | null = null;
    readonly #listeners = new Set<Listener>();
    #reason: unknown;

    static {
      abort = (signal, reason = new DOMException("This operation was aborted", "AbortError")) => {
        if (signal.#reason !== undefined) return;
        signal.#reason = reason;
        const event = { type: "abort", target: signal, currentTarget: signal };
        for (const listener of [...signal.#listeners, signal.onabort ?? {}] as Listener[])
          timers.attempt(() =>
            typeof listener === "function" ? listener.call(signal, event) : listener.handleEvent?.(event),
          );
        signal.#listeners.clear();
      };
    }

    constructor(given: unknown) {
      if (given !== key) throw new TypeError("Illegal constructor");
    }

    static abort(reason?: unknown): AbortSignal {
      const signal = new AbortSignal(key);
      abort(signal, reason);
      return signal;
    }

    static timeout(delay: unknown): AbortSignal {
      const signal = new AbortSignal(key);
      const late = (): void =>
        abort(signal, new DOMException("The operation was aborted due to timeout", "TimeoutError"));
      setTimeout(late, Number(delay)).unref();
      return signal;
    }

    static any(sources: Iterable<AbortSignal>): AbortSignal {
      const signal = new AbortSignal(key);
      for (const source of sources) {
        if (source.aborted) abort(signal, source.reason);
        else source.addEventListener("abort", () => abort(signal, source.reason));
      }
      return signal;
    }

    get aborted(): boolean {
      return this.#reason !== undefined;
    }

    get reason(): unknown {
      return this.#reason;
    }

    throwIfAborted(): void {
      if (this.aborted) throw this.#reason;
    }

    addEventListener(type: unknown, listener: Listener | null): void {
      if (type === "abort" && listener) this.#listeners.add(listener);
    }

    removeEventListener(type: unknown, listener: Listener): void {
      if (type === "abort") this.#listeners.delete(listener);
    }
  }

  class AbortController {
    readonly #signal = new AbortSignal(key);

    get signal(): AbortSignal {
      return this.#signal;
    }

    abort(reason?: unknown): void {
      abort(this.#signal, reason);
    }
  }

  const classes = { AbortController, AbortSignal, DOMException };
  // The build renames a class that hides a global.
  for (const [name, made] of Object.entries(classes)) Object.defineProperty(made, "name", { value: name });
  return classes;
}
