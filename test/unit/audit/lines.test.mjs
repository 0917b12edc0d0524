import fc from "fast-check";
import { expect, test } from "vitest";
import { LineSplitter } from "../../../src/audit/lines.ts";
import { encodeText } from "../../../src/common/text.ts";
import { chunksOf, cuts, forAll, saving, unicode } from "../../helpers/properties.mjs";

test("a log gives the same lines however it is encoded, ended and cut", () => {
  const line = unicode.map((text) => `{ ${text.replace(/[\r\n]/g, "")}`);
  forAll(
    fc.array(line, { maxLength: 4 }),
    fc.constantFrom("\n", "\r\n", "\r"),
    saving,
    cuts,
    (lines, end, form, places) => {
      const seen = [];
      const splitter = new LineSplitter((text) => seen.push(text));
      for (const chunk of chunksOf(
        encodeText({ text: lines.map((text) => text + end).join(""), ...form }),
        places,
      ))
        splitter.push(chunk);
      splitter.end();
      expect(seen).toEqual(lines);
    },
  );
});
