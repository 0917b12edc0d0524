import fc from "fast-check";
import { expect, test } from "vitest";
import { decodePack, encodePack } from "../../../src/store/pack.ts";
import { bytes, forAll, unicode } from "../../helpers/properties.mjs";

test("a pack comes back whole, and a change to its index empties it", () => {
  const modules = fc.uniqueArray(
    fc.tuple(
      unicode,
      fc.record({ bytes, imports: fc.array(unicode, { maxLength: 3 }) }, { noNullPrototype: true }),
    ),
    { selector: ([digest]) => digest, maxLength: 4 },
  );
  forAll(modules, fc.nat(), (entries, place) => {
    const file = encodePack(new Map(entries));
    expect([...decodePack(file)]).toEqual(entries);
    file[place % file.indexOf("\n")] ^= 1;
    expect(decodePack(file).size).toBe(0);
  });
});
