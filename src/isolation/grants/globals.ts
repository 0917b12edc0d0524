import { EventEmitter } from "node:events";
import type { CheckedGlobal } from "../../core/policy/isolation/powers.js";
import type { Freezer } from "../freezer.js";
import { withPlainErrors } from "../plain-errors.js";
import { isolatedAbortApi } from "./abort.js";
import { isolatedCrypto } from "./crypto.js";
import { formatIsolatedValues } from "./format.js";
import { isolatedTimers } from "./timers.js";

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
  const timers = isolatedTimers(label);
  const abortion = isolatedAbortApi(timers);
  return {
    AbortController: own(abortion.AbortController),
    AbortSignal: own(abortion.AbortSignal),
    Atomics: shared("Atomics"),
    DOMException: own(abortion.DOMException),
    Date: shared("Date"),
    FinalizationRegistry: shared("FinalizationRegistry"),
    Float16Array: shared("Float16Array"),
    Float32Array: shared("Float32Array"),
    Float64Array: shared("Float64Array"),
    Intl: shared("Intl", segments, () => segments()[Symbol.iterator]()),
    Math: shared("Math"),
    SharedArrayBuffer: shared("SharedArrayBuffer"),
    Temporal: shared("Temporal"),
    URL: shared("URL", ...URL_SAMPLES),
    URLSearchParams: shared("URLSearchParams", ...URL_SAMPLES),
    WeakRef: shared("WeakRef"),
    WebAssembly: () => freezer.freeze(withoutStreaming()),
    atob: own(withPlainErrors((text: unknown) => atob(String(text)))),
    btoa: own(withPlainErrors((text: unknown) => btoa(String(text)))),
    clearImmediate: own(timers.clear),
    clearInterval: own(timers.clear),
    clearTimeout: own(timers.clear),
    console: () => freezer.freeze(isolatedConsole()),
    crypto: () => freezer.freeze(isolatedCrypto()),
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
  () => new URL("http://a/"),
  () => Object.assign(new URL("http://a/"), { href: "" }),
  () => URL.createObjectURL(0 as never),
  () => new URLSearchParams([[]] as never),
  () => new URLSearchParams({ [Symbol.iterator]: 0 } as never),
  () => Reflect.apply(URLSearchParams.prototype.get, new URLSearchParams(), []),
  () => Reflect.apply(URLSearchParams.prototype.get, {}, []),
  () => new URLSearchParams().forEach(0 as never),
];

/** The two that take a `Response` are Node's, and not V8's. */
function withoutStreaming(): object {
  const members = Object.entries(Object.getOwnPropertyDescriptors(WebAssembly));
  return Object.defineProperties(
    {},
    Object.fromEntries(members.filter(([name]) => !name.endsWith("Streaming"))),
  );
}

function isolatedConsole(): object {
  const print =
    (method: (typeof CONSOLE_METHODS)[number]) =>
    (...values: unknown[]): void =>
      console[method === "dir" ? "log" : method]("%s", formatIsolatedValues(...values));
  return Object.fromEntries(CONSOLE_METHODS.map((method) => [method, withPlainErrors(print(method))]));
}
