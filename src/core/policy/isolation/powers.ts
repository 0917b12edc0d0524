// The names that an isolated module has, and those that it can be granted with its isolation intact.

/** What every compartment has on every Node. `Date` there has no clock, and `Math` no `random`. */
export const STANDARD_GLOBALS: ReadonlySet<string> = new Set(
  `AggregateError Array ArrayBuffer BigInt BigInt64Array BigUint64Array Boolean DataView Date Error EvalError
  Function Infinity Int8Array Int16Array Int32Array JSON Map Math NaN Number Object Promise Proxy RangeError
  ReferenceError Reflect RegExp Set String Symbol SyntaxError TextDecoder TextEncoder TypeError URIError
  Uint8Array Uint8ClampedArray Uint16Array Uint32Array WeakMap WeakSet decodeURI decodeURIComponent encodeURI
  encodeURIComponent escape eval globalThis isFinite isNaN parseFloat parseInt undefined unescape`.split(
    /\s+/,
  ),
);

/** These are wrapped or frozen, so that each gives only what its name says. Any other is the host's own. */
export const CHECKED_GLOBALS = [
  "AbortController",
  "AbortSignal",
  "Atomics",
  "DOMException",
  "Date",
  "FinalizationRegistry",
  "Float16Array",
  "Float32Array",
  "Float64Array",
  "Intl",
  "Math",
  "SharedArrayBuffer",
  "Temporal",
  "URL",
  "URLSearchParams",
  "WeakRef",
  "WebAssembly",
  "atob",
  "btoa",
  "clearImmediate",
  "clearInterval",
  "clearTimeout",
  "console",
  "crypto",
  "global",
  "performance",
  "queueMicrotask",
  "self",
  "setImmediate",
  "setInterval",
  "setTimeout",
  "structuredClone",
] as const;
export type CheckedGlobal = (typeof CHECKED_GLOBALS)[number];

const FLOAT_ARRAYS = ["Float16Array", "Float32Array", "Float64Array"];

/** The names that come with a grant. None is a further power. */
export const COMES_WITH: ReadonlyMap<string, string[]> = new Map([
  ...FLOAT_ARRAYS.map((name): [string, string[]] => [name, FLOAT_ARRAYS]),
  ["AbortController", ["AbortSignal"]],
  ["URL", ["URLSearchParams"]],
  ["setImmediate", ["clearImmediate"]],
  ["setInterval", ["clearInterval"]],
  ["setTimeout", ["clearTimeout"]],
]);

export function isCheckedGlobal(name: string): name is CheckedGlobal {
  return (CHECKED_GLOBALS as readonly string[]).includes(name);
}

/** The built-ins that do no I/O, and are wrapped before an isolated module gets them. Any other is the host's own. */
export const CHECKED_BUILTINS = ["node:path", "node:path/posix", "node:path/win32"];
