import fc from "fast-check";
import { expect, test } from "vitest";
import { authorizationFor, readTokens } from "../../../src/fetcher/tokens.ts";
import { forAll, textOf } from "../../helpers/properties.mjs";

test("a token goes to its own host and port only", () => {
  const hosts = fc.constantFrom(
    "a.test",
    "A.test:443",
    "a.test:8443",
    "b.a.test",
    "a.test.evil.test",
    "[::1]:8443",
  );
  forAll(textOf(["t", "@", "=", "/", "x"]), hosts, hosts, (secret, owner, asked) => {
    const tokens = readTokens({ EXTMOD_AUTH_TOKENS: ` ;s${secret}@${owner} ` }, () => expect.unreachable());
    const url = new URL(`https://${asked}/`);
    expect(authorizationFor(tokens, url)).toBe(
      new URL(`https://${owner}`).host === url.host ? `Bearer s${secret}` : undefined,
    );
  });
});
