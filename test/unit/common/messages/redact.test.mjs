import fc from "fast-check";
import { expect, test } from "vitest";
import { redactUrl } from "../../../../src/common/messages/redact.ts";
import { forAll, textOf } from "../../../helpers/properties.mjs";

test("a secret never survives redaction, wherever it stands", () => {
  const name = fc.constantFrom("token", "X-Amz-Signature", "sig", "api_key", "access%5Ftoken", "Password");
  const others = textOf(["v=1&", "a&", "b=&", "next=/x&"], 3);
  forAll(
    name,
    others,
    others,
    fc.constantFrom("", "me:hunter2@", "hunter2@"),
    (secret, before, after, user) => {
      const redacted = redactUrl(`https://${user}a.test/p@1?${before}${secret}=hunter2&${after}`);
      expect(redacted).not.toContain("hunter2");
      expect(redacted).toContain(`a.test/p@1?${before}${secret}=`);
    },
  );
});
