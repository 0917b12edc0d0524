// The structured clone, as JSON. V8's own format is not safe to read from a hostile sender: 13 bytes that describe a
// sparse array make the reader allocate 240 MB.
//
// A string, a boolean, null and a plain number stand for themselves. Any other value is a list that starts with its kind.

import { types } from "node:util";
import { list, text, wholeNumber } from "../common/json/untrusted.js";
import { describeError, reviveError } from "./errors.js";

/** What each part counts for, beside its text. These follow what it costs the reader, in memory or in time. */
const [VALUE_BYTES, OBJECT_BYTES, PATTERN_BYTES] = [16, 96, 1024];
/** Keys can be chosen to collide in a `Map`, which no size shows. */
const LONGEST_READ_MS = 500;
const LAST_INDEX = 2 ** 32 - 2;
const DEEPEST = 500;
const VIEWS = `DataView Int8Array Uint8Array Uint8ClampedArray Int16Array Uint16Array Int32Array Uint32Array
  Float16Array Float32Array Float64Array BigInt64Array BigUint64Array`.split(/\s+/);

/**
 * Counts what a value would take if it were written out in full, as `JSON.stringify` would do in the app. So a hole
 * in an array counts, and a shared part counts each time.
 */
class Meter {
  readonly #limit: number;
  /** The size of each object, in the order that they were met. One that is still open is part of a cycle. */
  readonly #sizes: number[] = [];
  #total = 0;
  #depth = 0;

  constructor(limit: number) {
    this.#limit = limit;
  }

  add(bytes: number): void {
    this.#total += bytes;
    if (this.#total > this.#limit) throw tooLarge(this.#limit);
  }

  addAgain(index: number): void {
    this.add(this.#sizes[index] as number);
  }

  object<T>(work: () => T): T {
    if (++this.#depth > DEEPEST) throw limitError(`A value may be nested ${DEEPEST} levels deep at most.`);
    const [index, before] = [this.#sizes.push(0) - 1, this.#total];
    this.add(OBJECT_BYTES);
    const result = work();
    this.#sizes[index] = this.#total - before;
    this.#depth--;
    return result;
  }
}

export function limitError(message: string): Error {
  return Object.assign(new RangeError(message), { code: "LIMIT_EXCEEDED" });
}

export function tooLarge(limit: number): Error {
  return limitError(`A message from a sandbox may take ${limit} bytes at most. Send it in parts.`);
}

function notCloneable(what: string): Error {
  const error = new Error(`${what} cannot be copied into or out of a sandbox. Use plain data.`);
  return Object.defineProperty(error, "name", {
    value: "DataCloneError",
    configurable: true,
    writable: true,
  });
}

/** An instance of a class loses its class. Only a built-in kind with hidden state, such as a `URL`, is refused. */
function isOrdinary(value: object): boolean {
  const tag = Object.prototype.toString.call(value).slice("[object ".length, -1);
  return (
    tag === "Object" ||
    !(tag in globalThis || /Iterator$|Generator$|^WebAssembly\.|^Intl\.|^Temporal\./.test(tag))
  );
}

/** JSON text. An error keeps the stack frames of remote modules only `withFrames`. */
export function encodeValue(root: unknown, limit = Number.POSITIVE_INFINITY, withFrames = false): string {
  const meter = new Meter(limit);
  const indexes = new Map<object, number>();
  const pairsOf = (object: object, keys = Object.keys(object)): unknown[] => {
    const pairs: unknown[] = [];
    for (const key of keys) pairs.push(encode(key), encode((object as Record<string, unknown>)[key]));
    return pairs;
  };
  const base64 = (buffer: ArrayBufferLike, offset?: number, length?: number): unknown =>
    encode(Buffer.from(buffer, offset, length).toString("base64"));

  function encodeObject(value: object): unknown[] {
    if (Array.isArray(value)) {
      const { length } = value;
      const keys = Object.keys(value);
      if (keys.length === length && (length === 0 || keys[length - 1] === String(length - 1)))
        return ["array", [...value].map(encode)];
      meter.add(length * VALUE_BYTES);
      return ["sparse", pairsOf(value, keys), length];
    }
    if (Object.getPrototypeOf(value) === Object.prototype) return ["object", pairsOf(value)];
    if (types.isDate(value)) return ["date", encode(value.getTime())];
    if (types.isMap(value)) return ["map", [...value].flatMap((pair) => pair.map(encode))];
    if (types.isSet(value)) return ["set", Array.from(value, encode)];
    if (types.isRegExp(value)) {
      const { source, flags } = value;
      meter.add(source.length * PATTERN_BYTES);
      return ["regexp", source, flags];
    }
    if (types.isArrayBuffer(value)) return ["bytes", base64(value)];
    // Only the bytes in view, since the rest of a `Buffer`'s memory belongs to other buffers.
    if (ArrayBuffer.isView(value))
      return [
        "view",
        base64(value.buffer, value.byteOffset, value.byteLength),
        Reflect.get(value, Symbol.toStringTag),
      ];
    if (value instanceof Error || types.isNativeError(value))
      return ["error", describeError(value, withFrames).map(encode)];
    if (types.isBoxedPrimitive(value)) return ["boxed", encode(value.valueOf())];
    if (isOrdinary(value)) return ["object", pairsOf(value)];
    throw notCloneable(Object.prototype.toString.call(value));
  }

  function encode(value: unknown): unknown {
    meter.add(VALUE_BYTES + (typeof value === "string" ? value.length : 0));
    if (value === null || typeof value === "string" || typeof value === "boolean") return value;
    if (value === undefined) return ["undefined"];
    if (typeof value === "number")
      return Object.is(value, -0)
        ? ["number", "-0"]
        : Number.isFinite(value)
          ? value
          : ["number", String(value)];
    if (typeof value === "bigint")
      return ["bigint", encode((value < 0 ? -value : value).toString(16)), value < 0];
    if (typeof value !== "object") throw notCloneable(`A ${typeof value}`);
    const index = indexes.get(value);
    if (index !== undefined) {
      meter.addAgain(index);
      return ["again", index];
    }
    indexes.set(value, indexes.size);
    return meter.object(() => encodeObject(value));
  }

  return JSON.stringify(encode(root));
}

/** Builds a value anew from parsed JSON. Throws on anything that `encodeValue` would not have written. */
export function decodeValue(root: unknown, limit = Number.POSITIVE_INFINITY): unknown {
  const meter = new Meter(limit);
  const objects: unknown[] = [];
  const isLimited = Number.isFinite(limit);
  let count = 0;
  let deadline: number | undefined;
  const bytesOf = (written: unknown): ArrayBuffer =>
    new Uint8Array(Buffer.from(text(decode(written)), "base64")).buffer;
  const eachPair = (written: unknown, take: (key: unknown, value: unknown) => void): void => {
    const pairs = list(written);
    for (let at = 0; at < pairs.length; at += 2) take(decode(pairs[at]), decode(pairs[at + 1]));
  };

  function decodeObject([kind, content, extra]: unknown[]): unknown {
    const index = objects.push(undefined) - 1;
    const keep = <T>(object: T): T => {
      objects[index] = object;
      return object;
    };
    // A key such as `__proto__` must become a property, and call no setter.
    const withProperties = (object: Record<string, unknown>, length = 0): object => {
      let isCompact = Array.isArray(object);
      eachPair(content, (written, value) => {
        const key = text(written);
        // For a key such as 1000, V8 would make room for all the keys below it, unless it has once met a huge one.
        if (!isCompact && key[0] !== undefined && key[0] <= "9") {
          object[LAST_INDEX] = isCompact = true;
          delete object[LAST_INDEX];
        }
        if (Array.isArray(object) && (key === "length" || Number(key) >= length))
          throw new Error("an array is longer than it says");
        if (!(key in object)) object[key] = value;
        else
          Object.defineProperty(object, key, { value, enumerable: true, writable: true, configurable: true });
      });
      return object;
    };
    switch (kind) {
      case "object":
        return withProperties(keep({}));
      case "array": {
        const array = keep<unknown[]>([]);
        for (const item of list(content)) array.push(decode(item));
        return array;
      }
      case "sparse": {
        const length = wholeNumber(extra);
        meter.add(length * VALUE_BYTES);
        return withProperties(keep(new Array(length)) as never, length);
      }
      case "map": {
        const map = keep(new Map());
        eachPair(content, (key, value) => map.set(key, value));
        return map;
      }
      case "set": {
        const set = keep(new Set());
        for (const item of list(content)) set.add(decode(item));
        return set;
      }
      case "date":
        return keep(new Date(Number(decode(content))));
      case "regexp":
        meter.add(text(content).length * PATTERN_BYTES);
        return keep(new RegExp(text(content), text(extra)));
      case "bytes":
        return keep(bytesOf(content));
      case "view": {
        const View = VIEWS.includes(text(extra)) && Reflect.get(globalThis, text(extra));
        if (!View) throw new Error("bytes have no known kind");
        return keep(new View(bytesOf(content)));
      }
      case "error":
        return keep(reviveError(list(content).map(decode)));
      case "boxed":
        return keep(Object(decode(content)));
      default:
        throw new Error("a value has no known kind");
    }
  }

  function decode(written: unknown): unknown {
    if (++count % 512 === 0 && isLimited) {
      deadline ??= performance.now() + LONGEST_READ_MS;
      if (performance.now() > deadline) throw new Error(`it takes more than ${LONGEST_READ_MS} ms to read`);
    }
    meter.add(VALUE_BYTES + (typeof written === "string" ? written.length : 0));
    if (written === null || typeof written !== "object") return written;
    const parts = list(written);
    const [kind, content, extra] = parts;
    if (kind === "undefined") return undefined;
    if (kind === "number") return Number(text(content));
    if (kind === "bigint") return BigInt(`0x${text(decode(content))}`) * (extra ? -1n : 1n);
    if (kind !== "again") return meter.object(() => decodeObject(parts));
    const index = wholeNumber(content);
    if (index >= objects.length) throw new Error("a value names a part that it lacks");
    meter.addAgain(index);
    return objects[index];
  }

  return decode(root);
}
