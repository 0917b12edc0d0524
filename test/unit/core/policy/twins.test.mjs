import { expect, test } from "vitest";
import { catchRefusal } from "../../../../src/common/messages/refusal.ts";
import { judgeUrl } from "../../../../src/core/policy/route.ts";
import { OPEN } from "../../../helpers/folder.mjs";
import { BODY, createLab, labFor, O } from "../../../helpers/lab.mjs";
import { sri } from "../../../helpers/origin.mjs";
import { CDN, policyOf } from "../../../helpers/urls.mjs";

const [PLAIN_KEY, ESCAPED_KEY] = [`${CDN}/t@^1`, `${CDN}/t@%5E1`];
const PIN = sri("a");

test.for([
  [{ integrity: PIN }, { integrity: PIN }, { integrity: PIN, deny: false }],
  [
    { integrity: PIN, dependencies: {} },
    { integrity: true, dependencies: true },
    { integrity: PIN, dependencies: {}, deny: false },
  ],
  [
    { integrity: PIN },
    { integrity: false, signers: ["me"] },
    { integrity: PIN, signers: ["me"], deny: false },
  ],
  [{ integrity: false, dependencies: false }, OPEN, { integrity: false, dependencies: false, deny: false }],
  [{ dependencies: { a: true } }, { dependencies: { a: true }, deny: false }, { deny: false }],
  [{ deny: true }, { integrity: PIN, deny: false }, { deny: true }],
  [{ integrity: PIN }, { integrity: sri("b") }, { deny: true }],
  [{ dependencies: false }, { dependencies: { a: true } }, { deny: true }],
  [{ format: "module" }, { format: "typescript" }, { deny: true }],
])("two spellings of one URL both hold, in either order (%#)", ([one, other, rule]) => {
  for (const [first, second] of [
    [one, other],
    [other, one],
  ]) {
    const entries = { [PLAIN_KEY]: first, [ESCAPED_KEY]: second };
    expect(policyOf({}, entries).ruleFor(PLAIN_KEY)).toMatchObject(rule);
    expect(policyOf(entries).ruleFor(`${PLAIN_KEY}/a.mjs`)).toMatchObject(rule);
  }
});

test("a contradiction is named, also past a third spelling", () => {
  const policy = policyOf(
    {},
    { [PLAIN_KEY]: { integrity: PIN }, [ESCAPED_KEY]: { integrity: sri("b") }, [`${CDN}/t@%5e1`]: {} },
  );
  expect(catchRefusal(() => judgeUrl(policy, PLAIN_KEY))).toMatchObject({
    code: "NOT_ALLOWED",
    reason: expect.stringContaining('disagree on "integrity"'),
  });
});

test("such a policy opens with a note, and an edit changes both spellings", async () => {
  const resources = {
    [`${O}/t@^1.mjs`]: { integrity: sri(BODY) },
    [`${O}/t@%5E1.mjs`]: { integrity: sri(BODY) },
    [`${O}/b.mjs`]: {},
    [`${O}/.a/../b.mjs`]: {},
  };
  const lab = createLab({ resources }, { "*": BODY });
  expect((await lab.validate()).map(({ level, id }) => `${level} ${id}`)).toEqual(
    Array(2).fill("note two-spellings"),
  );
  lab.routes["*"] = "export {};";
  await lab.ok("update", [], { yes: true });
  expect(await lab.import(`${O}/t@%5E1.mjs`)).toMatchObject({ code: "export {};" });
  await lab.ok("unpin", [`${O}/t@^1.mjs`]);
  expect(lab.policy.policy.resources).toEqual({ [`${O}/b.mjs`]: {} });
});

test("an edit leaves a contradiction for the user to settle", async () => {
  const resources = { [`${O}/t@%5E1`]: { integrity: sri("b") }, [`${O}/t@^1`]: { integrity: PIN } };
  const lab = labFor({ "*": BODY }, { resources });
  await lab.ok("pin", [`${O}/z.mjs`]);
  expect(lab.policy.policy.resources).toMatchObject(resources);
});
