import fc from "fast-check";
import { expect, test } from "vitest";
import { parseCall } from "../../../src/confine/untrusted-calls.ts";
import { forAll, unicode } from "../../helpers/properties.mjs";

test("a call from a confined program keeps only its known fields, as text", () => {
  const field = fc.oneof({ arbitrary: unicode, weight: 8 }, fc.jsonValue({ maxDepth: 1 }));
  let accepted = 0;
  forAll(
    fc.record({
      specifier: field,
      parent: field,
      mode: fc.constantFrom("static", "dynamic", "survey", "refresh"),
      realm: field,
    }),
    (argument) => {
      const frame = Buffer.from(JSON.stringify({ id: 1, name: "link", argument }));
      const { specifier, parent, mode } = argument;
      if (
        typeof specifier !== "string" ||
        typeof parent !== "string" ||
        !["static", "dynamic"].includes(mode)
      )
        return expect(() => parseCall(frame)).toThrow();
      accepted++;
      return expect(parseCall(frame).argument).toEqual({ specifier, parent, mode });
    },
  );
  expect(accepted).toBeGreaterThan(100);
});
