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
