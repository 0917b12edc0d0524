import { expect, test } from "vitest";
import { hasSecret, maskSecrets } from "../../../../src/common/url/secrets.ts";

test("a lock file's keys keep their spelling", () => {
  expect(
    maskSecrets("https://h/a?token=1&v=2&X-Amz-Signature=3&code=en&policy=123456789&next=/b?key=4"),
  ).toBe(
    "https://h/a?token=REDACTED&v=2&X-Amz-Signature=REDACTED&code=en&policy=REDACTED&next=/b?key=REDACTED",
  );
  expect(hasSecret("https://h/a?target=node&deps=a@1&monkey=1")).toBe(false);
});
