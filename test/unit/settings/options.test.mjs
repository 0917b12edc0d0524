import fc from "fast-check";
import { expect, test } from "vitest";
import { toEnvironment, withEnvironment } from "../../../src/settings/options.ts";
import { forAll } from "../../helpers/properties.mjs";

test("options reach a child process unchanged", () => {
  const scope = fc.constantFrom("https://a.test/", "http://b.test:8080/x/");
  const model = {
    strict: fc.constant(true),
    reload: fc.boolean(),
    logLevel: fc.constantFrom("warn", "debug"),
    loaderTimeoutMs: fc.integer({ min: 1 }),
    allowImport: fc.array(scope, { minLength: 1, maxLength: 3 }),
  };
  forAll(fc.record(model, { requiredKeys: [] }), (options) =>
    expect(withEnvironment({}, toEnvironment(options))).toEqual({ ...options }),
  );
});
