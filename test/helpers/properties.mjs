import fc from "fast-check";

export const SEED = Number(process.env.TEST_SEED ?? 20_240_229);

/** Checks a property on the same inputs each time. TEST_SEED chooses others. */
export function forAll(...arbitrariesAndCheck) {
  const check = arbitrariesAndCheck.pop();
  fc.assert(
    fc.property(...arbitrariesAndCheck, (...values) => void check(...values)),
    { seed: SEED, numRuns: 2000 },
  );
}

/** Text that is glued together from awkward pieces. */
export function textOf(pieces, maxLength = 8) {
  return fc.array(fc.constantFrom(...pieces), { maxLength }).map((parts) => parts.join(""));
}

/** `bytes` cut at the given places. */
export function chunksOf(bytes, cuts) {
  const places = [0, ...cuts.map((cut) => cut % (bytes.length + 1)).sort((a, b) => a - b), bytes.length];
  return places.slice(1).map((end, index) => bytes.subarray(places[index], end));
}

/** The same numbers in [0, 1) for the same seed. */
export function randomFrom(seed) {
  let state = seed;
  return () => {
    state = (state * 48_271) % 2_147_483_647;
    return state / 2_147_483_647;
  };
}

export const unicode = fc.string({ unit: "binary" });
export const cuts = fc.array(fc.nat(), { maxLength: 6 });
export const bytes = fc.uint8Array().map((array) => Buffer.from(array));
export const keys = textOf(["a", "b", '"', ":", "\\", "{", "[", "//", " "], 3);
export const json = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    fc.boolean(),
    fc.integer(),
    keys,
    fc.array(keys, { maxLength: 2 }),
    tie("object"),
  ),
  object: fc.dictionary(keys, tie("value"), { maxKeys: 3, noNullPrototype: true }),
})).object;
export const saving = fc.record({
  encoding: fc.constantFrom("utf-8", "utf-16le", "utf-16be"),
  byteOrderMark: fc.boolean(),
});
export const trivia = textOf([" ", "\n", "/* 'use client' * as */", "// import * as x\n"], 3);
