import { spawnSync } from "node:child_process";
import { buildSync } from "esbuild";
import fc from "fast-check";
import { expect, onTestFinished, test, vi } from "vitest";
import { decodeValue, encodeValue } from "../../../src/sandbox/values.ts";
import { CHECKOUT } from "../../helpers/folder.mjs";
import { SEED } from "../../helpers/properties.mjs";

const across = (value, limit) => decodeValue(JSON.parse(encodeValue(value, limit, true)), limit);
const ALL = {
  withBigInt: true,
  withDate: true,
  withMap: true,
  withSet: true,
  withTypedArray: true,
  withSparseArray: true,
  withBoxedValues: true,
  withNullPrototype: true,
};

test("any value arrives as structuredClone would give it", () => {
  fc.assert(
    fc.property(
      fc.anything(ALL),
      (value) => void expect(across(value)).toStrictEqual(structuredClone(value)),
    ),
    { seed: SEED, numRuns: 500 },
  );
});

test("so do the kinds that the generator lacks", () => {
  class Money {
    cents = 5;
    get [Symbol.toStringTag]() {
      return "Money";
    }
  }
  const values = [
    /a+/giu,
    new DataView(Uint8Array.of(1, 2).buffer),
    Uint8Array.of(3).buffer,
    new Money(),
    Object.assign([1], { note: "x" }),
    "\ud800",
    Object(2n),
  ];
  expect(across(values)).toStrictEqual(structuredClone(values));
});

test("cycles and shared parts stay so", () => {
  const shared = { map: new Map() };
  shared.map.set(shared, [shared]);
  const [a, b] = across([shared, shared]);
  expect(a).toBe(b);
  expect(a.map.get(a)[0]).toBe(a);
});

test("a Buffer brings only its own bytes, and no key reaches a prototype", () => {
  const bytes = across(Buffer.from("secret, mine").subarray(8));
  expect([bytes.constructor, bytes.buffer.byteLength]).toEqual([Uint8Array, 4]);
  const object = across(JSON.parse('{ "__proto__": { "isAdmin": true }, "toString": 1 }'));
  expect([object.isAdmin, Object.keys(object)]).toEqual([undefined, ["__proto__", "toString"]]);
});

test.for([
  [() => 1],
  [Symbol("s")],
  [new WeakMap()],
  [Promise.resolve()],
  [new SharedArrayBuffer(1)],
  [new URL("http://a/")],
])("%o is refused, and not sent as an empty object", ([value]) => {
  expect(() => encodeValue({ value })).toThrow(expect.objectContaining({ name: "DataCloneError" }));
});

const doubled = (times) => Array.from({ length: times }).reduce((below) => [below, below], []);
const nested = (times) => Array.from({ length: times }).reduce((below) => [below], []);

test.for([
  ["a long text", "x".repeat(10_001)],
  ["many small values", Array(2000).fill(0)],
  ["many empty objects", Array.from({ length: 100 }, () => new Map())],
  ["a long pattern", /\p{L}\p{L}\p{L}/u],
  ["a sparse array", Array(3e7)],
  ["a part that is shared over and over", doubled(40)],
  ["deep nesting", nested(501)],
])("%s passes the limit, for the sender and for the reader", ([, value]) => {
  const overLimit = expect.objectContaining({ code: "LIMIT_EXCEEDED" });
  expect(() => encodeValue(value, 10_000)).toThrow(overLimit);
  // Nothing but the limit on depth stops a sender that has no limit on size.
  const written =
    value[0]?.length === 1 ? `${'["array",['.repeat(502)}${"]]".repeat(502)}` : encodeValue(value);
  expect(() => decodeValue(JSON.parse(written), 10_000)).toThrow(overLimit);
});

test.for([
  [{ plain: 1 }],
  [["again", 0]],
  [["sparse", ["length", 4e9], 1]],
  [["sparse", ["4000000000", 1], 1]],
  [["view", "", "Object"]],
  [["object", [1, 1]]],
  [["bigint", "zz"]],
  [["error", [1]]],
])("the reader refuses %j", ([written]) => {
  expect(() => decodeValue(written, 10_000)).toThrow();
});

test("whatever JSON the reader takes gives data that holds no function", () => {
  const kinds = fc.constantFrom(
    ..."object array sparse map set date regexp bytes view error boxed again number bigint".split(" "),
  );
  const { node } = fc.letrec((tie) => ({
    node: fc.oneof(
      { maxDepth: 4 },
      fc.constantFrom(0, 1, "", "constructor", "__proto__", "Uint8Array", null),
      fc.tuple(kinds, fc.oneof(tie("node"), fc.array(tie("node"), { maxLength: 4 })), tie("node")),
    ),
  }));
  let taken = 0;
  for (const written of fc.sample(node, { seed: SEED, numRuns: 3000 })) {
    let value;
    try {
      value = decodeValue(written, 10_000);
    } catch {
      continue;
    }
    taken += typeof value === "object" && value !== null;
    expect(() => structuredClone(value)).not.toThrow();
  }
  expect(taken).toBeGreaterThan(50);
});

test("an error of the app's goes into a sandbox with no stack frame and no cause", () => {
  const error = new Error("no", { cause: new Error("password=1") });
  error.stack += "\n    at f (https://cdn.example.com/a.mjs?token=1:1:1)";
  const copy = decodeValue(JSON.parse(encodeValue(error)));
  expect([copy.stack, copy.cause]).toEqual(["Error: no", undefined]);
});

test("the reader gives up on a message that takes too long, as one with colliding keys does", () => {
  const written = JSON.parse(encodeValue(new Set(Array.from({ length: 2000 }, (_, n) => BigInt(n) << 64n))));
  let now = 0;
  const clock = vi.spyOn(performance, "now").mockImplementation(() => 100 * now++);
  onTestFinished(() => clock.mockRestore());
  expect(() => decodeValue(written, 2 ** 23)).toThrow("ms to read");
});

test("the costliest objects that fit in a message fit in a small heap", () => {
  const entryPoints = [`${CHECKOUT}/src/sandbox/values.ts`];
  const [{ text }] = buildSync({ entryPoints, bundle: true, platform: "node", write: false }).outputFiles;
  const input = `${text}; console.log(decodeValue(["array", Array(50_000).fill(["object", ["1023", 0]])], 2 ** 23).at(-1));`;
  const { stdout } = spawnSync(process.execPath, ["--max-old-space-size=64"], { input, encoding: "utf8" });
  expect(stdout).toBe("{ '1023': 0 }\n");
});
