import fc from "fast-check";
import { expect, test } from "vitest";
import { checkDepth, mayRepeatKeys } from "../../../../src/common/json/json.ts";
import { forAll, json, keys } from "../../../helpers/properties.mjs";

test("a repeated key is never missed", () => {
  forAll(json, keys, fc.constantFrom("", " ", "\n\t"), (value, key, gap) => {
    const pair = `${JSON.stringify(key)}${gap}:${JSON.stringify(value)}`;
    const text = `{"outer":{${pair},${pair}}}`;
    expect(mayRepeatKeys(text, JSON.parse(text))).toBe(true);
  });
});

test("depth counts brackets, but none in strings or comments", () => {
  const depthOf = (value) =>
    typeof value === "object" ? 1 + Math.max(0, ...Object.values(value).map(depthOf)) : 0;
  forAll(json, (value) => {
    const check = (limit) => () =>
      checkDepth(`/* [[[[[ */ ${JSON.stringify(value)}`, "file", { value: limit, setting: "it" });
    expect(check(depthOf(value))).not.toThrow();
    expect(check(depthOf(value) - 1)).toThrow("LIMIT_EXCEEDED");
  });
});
