import fc from "fast-check";
import { expect, test } from "vitest";
import { parseRunArguments } from "../../../src/cli/run-arguments.ts";
import { forAll, unicode } from "../../helpers/properties.mjs";

test("whatever follows the script reaches it untouched", () => {
  const flags = fc.constantFrom(
    ["--strict"],
    ["-ll", "warn"],
    ["--cache-dir=x"],
    ["--require", "a.cjs"],
    ["--inspect"],
  );
  forAll(
    fc.array(flags, { maxLength: 4 }),
    fc.array(
      fc.oneof(
        unicode,
        flags.map(([flag]) => flag),
      ),
    ),
    (before, after) => {
      const { program, nodeFlags, options } = parseRunArguments([...before.flat(), "app.mjs", ...after]);
      expect(program).toEqual(["app.mjs", ...after]);
      expect(nodeFlags).toEqual(
        before.filter(([flag]) => flag === "--require" || flag === "--inspect").flat(),
      );
      expect(options.strict === true).toBe(before.flat().includes("--strict"));
    },
  );
});
