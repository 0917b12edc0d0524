import fc from "fast-check";
import { expect, test } from "vitest";
import { printable, printableJson } from "../../../../src/common/messages/printable.ts";
import { forAll, textOf, unicode } from "../../../helpers/properties.mjs";

test("no control character reaches a terminal, and JSON keeps its value", () => {
  forAll(
    fc.oneof(unicode, textOf(["\u001b", "\u009b", "\r", "\u202e", "\u2028", "\u007f", "é", "😀"])),
    (text) => {
      expect(printable(text) + printableJson(text)).not.toMatch(/[\p{Cc}\p{Bidi_Control}\u2028\u2029]/u);
      expect(JSON.parse(printableJson(text))).toBe(text);
    },
  );
});
