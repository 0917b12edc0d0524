import { expect, test } from "vitest";
import { identityMatches } from "../../../../src/core/signatures/identity.ts";
import { forAll, textOf } from "../../../helpers/properties.mjs";

test("an identity with no * matches itself alone, and a * before the end never crosses an @", () => {
  const part = textOf(["a", ".", "+", "(", "\\", "/", "$", "|", "?", "\n"], 4);
  forAll(part, part, part, (a, b, c) => {
    expect(identityMatches(a, b)).toBe(a === b);
    expect(identityMatches(`${a}*/x`, `${a}${b}/x`)).toBe(true);
    expect(identityMatches(`${a}*/x`, `${a}${b}@${c}/x`)).toBe(false);
  });
});
