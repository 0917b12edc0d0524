import { expect, test } from "vitest";
import { decodeText, encodeText } from "../../../../src/common/text.ts";
import { forAll, saving, unicode } from "../../../helpers/properties.mjs";

test("text comes back as it was saved, in every encoding", () => {
  forAll(unicode, saving, (rest, form) => {
    const saved = { text: `{ ${rest}`, ...form };
    expect(decodeText(encodeText(saved), "file")).toEqual(saved);
  });
});
