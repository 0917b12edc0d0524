import fc from "fast-check";
import { expect, test } from "vitest";
import { decodeProps, encodeProps } from "../../../src/client/props.ts";
import { forAll } from "../../helpers/properties.mjs";

test("props come back equal after JSON", () => {
  forAll(
    fc.anything({ withBigInt: true, withDate: true, withMap: true, withSet: true, maxDepth: 3 }),
    (value) => {
      const back = decodeProps(JSON.parse(JSON.stringify(encodeProps(value, () => expect.unreachable()))));
      expect(back).toEqual(value);
    },
  );
});
