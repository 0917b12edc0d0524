import fc from "fast-check";
import { expect, test } from "vitest";
import { FrameReader, toFrame } from "../../../src/common/async/frames.ts";
import { bytes, chunksOf, cuts, forAll } from "../../helpers/properties.mjs";

test("frames survive any cutting, and one over the limit is refused at its header", () => {
  forAll(fc.array(bytes, { maxLength: 5 }), cuts, (messages, places) => {
    const reader = new FrameReader(1000);
    expect(
      chunksOf(Buffer.concat(messages.map(toFrame)), places).flatMap((chunk) => reader.push(chunk)),
    ).toEqual(messages);
    expect(() => reader.push(toFrame(Buffer.alloc(1001)).subarray(0, 4))).toThrow("limit");
  });
});
