import { EventEmitter } from "node:events";
import { formatWithOptions } from "node:util";
import { printableLines } from "../../common/messages/printable.js";
import type { CheckedGlobal } from "../../policy/isolation/powers.js";
import { type Freezer, withPlainErrors } from "../freezer.js";
import { guestCrypto } from "./crypto.js";
import { guestTimers } from "./timers.js";

const host = (name: string): unknown => Reflect.get(globalThis, name);
const CONSOLE_METHODS = ["debug", "dir", "error", "info", "log", "trace", "warn"] as const;

/** Makes each checked global for one compartment. Undefined is one that this Node lacks. `label` names the compartment. */
export function checkedGlobals(
  freezer: Freezer,
  global: object,
  label: string,
): Record<CheckedGlobal, () => unknown> {
  const own = (value: unknown) => (): unknown => freezer.freeze(value);
  const shared =
    (name: string, ...samples: (() => unknown)[]) =>
    (): unknown => {
      if (host(name) !== undefined) freezer.freezeKindsOf(...samples);
      return freezer.freeze(host(name));
    };
  const timers = guestTimers(label);
  return {
    AbortController: shared("AbortController", ...ABORT_SAMPLES),
    AbortSignal: shared("AbortSignal", ...ABORT_SAMPLES),
    Atomics: shared("Atomics"),
    DOMException: shared("DOMException"),
    Date: shared("Date"),
    FinalizationRegistry: shared("FinalizationRegistry"),
    Float16Array: shared("Float16Array"),
    Float32Array: shared("Float32Array"),
    Float64Array: shared("Float64Array"),
    Intl: shared("Intl", segments, () => segments()[Symbol.iterator]()),
    Math: shared("Math"),
    SharedArrayBuffer: shared("SharedArrayBuffer"),
    Temporal: shared("Temporal"),
    URL: shared("URL", () => new URL("http://a/"), ...URL_SAMPLES),
    URLSearchParams: shared("URLSearchParams", ...URL_SAMPLES),
    WeakRef: shared("WeakRef"),
    WebAssembly: shared("WebAssembly"),
    atob: own(withPlainErrors((text: unknown) => atob(String(text)))),
    btoa: own(withPlainErrors((text: unknown) => btoa(String(text)))),
    clearImmediate: own(timers.clear),
    clearInterval: own(timers.clear),
    clearTimeout: own(timers.clear),
    console: () => freezer.freeze(guestConsole()),
    crypto: () => freezer.freeze(guestCrypto()),
    global: () => global,
    performance: () => freezer.freeze({ now: () => performance.now(), timeOrigin: performance.timeOrigin }),
    queueMicrotask: own(timers.queueMicrotask),
    self: () => global,
    setImmediate: own(timers.setImmediate),
    setInterval: own(timers.setInterval),
    setTimeout: own(timers.setTimeout),
    structuredClone: own(withPlainErrors((value: unknown) => structuredClone(value))),
  };
}

/** The host's own. A class is frozen, unless that would freeze `EventEmitter` with it. */
export function uncheckedGlobal(name: string, freezer: Freezer): unknown {
  const value = Object.hasOwn(globalThis, name) ? host(name) : undefined;
  const isEmitter =
    typeof value === "function" && (value === EventEmitter || value.prototype instanceof EventEmitter);
  return typeof value === "function" && !isEmitter ? freezer.freeze(value) : value;
}

const segments = (): Intl.Segments => new Intl.Segmenter().segment("");

/** Node's errors have a prototype for each code. */
const URL_SAMPLES = [
  () => new URLSearchParams(),
  () => new URLSearchParams().keys(),
  () => new URL(""),
  () => new URLSearchParams([[]] as never),
  () => new URLSearchParams({ [Symbol.iterator]: 0 } as never),
  () => Reflect.apply(URLSearchParams.prototype.get, new URLSearchParams(), []),
  () => Reflect.apply(URLSearchParams.prototype.get, {}, []),
  () => new URLSearchParams().forEach(0 as never),
];

const ABORT_SAMPLES = [
  () => new AbortController(),
  () => {
    const { signal } = new AbortController();
    signal.addEventListener("abort", () => undefined);
    signal.onabort = () => undefined;
    return [signal, AbortSignal.any([signal])];
  },
  () => AbortSignal.abort(),
  () => new Event("abort"),
  () => Reflect.construct(AbortSignal, []),
  () => AbortSignal.timeout(-1),
  () => AbortSignal.prototype.onabort,
  () => AbortSignal.timeout("" as never),
  () => Reflect.apply(AbortSignal.prototype.throwIfAborted, {}, []),
  () => Reflect.apply(EventTarget.prototype.addEventListener, new EventTarget(), []),
];

/** A hook for `inspect` is not called, and what is printed stays text. */
function guestConsole(): object {
  const print =
    (method: (typeof CONSOLE_METHODS)[number]) =>
    (...values: unknown[]): void =>
      console[method === "dir" ? "log" : method](
        "%s",
        printableLines(formatWithOptions({ customInspect: false }, ...values)),
      );
  return Object.fromEntries(CONSOLE_METHODS.map((method) => [method, withPlainErrors(print(method))]));
}
