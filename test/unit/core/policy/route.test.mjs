import { expect, test } from "vitest";
import { catchRefusal } from "../../../../src/common/messages/refusal.ts";
import {
  addHop,
  judgeUrl,
  pinnedStretch,
  planRoute,
  requirePins,
} from "../../../../src/core/policy/route.ts";
import { BODY, createLab, O } from "../../../helpers/lab.mjs";
import { sri } from "../../../helpers/origin.mjs";
import { CDN, outcomeOf, policyOf } from "../../../helpers/urls.mjs";

const PIN = { integrity: sri("a") };
const HTTP = "http://cdn.example.com";
const pathsOf = (hops) => hops.map(({ url }) => url.replace(CDN, ""));
const planned = (policy, path = "/a") => outcomeOf(() => pathsOf(planRoute(policy, CDN + path).hops));
const served = (policy, ...targets) =>
  targets.reduce(
    (hops, target) => addHop(policy, hops, new URL(target, CDN).href),
    [judgeUrl(policy, `${CDN}/a`)],
  );

test.for([
  "file:///a.mjs",
  "data:text/javascript,1",
  "https://me@cdn.example.com/a",
  "https://other.example.com/a",
])("%s is never requested", (url) => {
  const policy = policyOf({ [CDN]: {}, "file:": {}, "https://me@cdn.example.com/": {} });
  expect(outcomeOf(() => judgeUrl(policy, url))).toBe("NOT_ALLOWED");
});

test("the hint tells a missing rule from a path that is not plain", () => {
  const policy = policyOf({ [`${CDN}/ui/`]: {}, [`${CDN}/no/`]: { deny: true } });
  const hintFor = (path) => catchRefusal(() => judgeUrl(policy, CDN + path)).hint;
  expect(hintFor("/x/a%20b.mjs")).toContain(`extmod policy add-scope ${CDN}/x/ `);
  expect(hintFor("/ui/..%2fa")).toContain("Write the path plainly");
});

test("the policy's redirects are followed, ten at most, each to where it is allowed", () => {
  const chain = Object.fromEntries(
    Array.from({ length: 11 }, (_, n) => [`${CDN}/${n + 1}`, { redirect: `./${n}#x` }]),
  );
  const policy = policyOf({}, { ...chain, [`${CDN}/0`]: {}, [`${CDN}/out`]: { redirect: "/absent" } });
  expect(planned(policy, "/2")).toEqual(["/2", "/1", "/0"]);
  expect(planned(policy, "/10")).toHaveLength(11);
  expect([planned(policy, "/11"), planned(policy, "/out")]).toEqual(["TOO_MANY_REDIRECTS", "NOT_ALLOWED"]);
  expect(outcomeOf(() => addHop(policy, [judgeUrl(policy, `${CDN}/2`)], `${CDN}/0`))).toBe("NOT_ALLOWED");
});

test("https leads to plain http only by the policy's redirect, or under a pin", () => {
  const outcome = (resources, ...targets) =>
    outcomeOf(() => served(policyOf({ [CDN]: {}, [HTTP]: {} }, resources), ...targets).length);
  expect(outcome({}, `${HTTP}/b`)).toBe("NOT_ALLOWED");
  expect(outcome({}, "/b")).toBe(2);
  expect(outcome({ [`${CDN}/a`]: { redirect: `${HTTP}/b` } }, `${HTTP}/b`, `${HTTP}/c`, "/d")).toBe(4);
  expect(outcome({ [`${CDN}/a`]: PIN }, `${HTTP}/b`)).toBe(2);
  expect(outcome({ [`${HTTP}/b`]: PIN }, `${HTTP}/b`)).toBe(2);
});

test.for([
  [{}, {}, false, ["/a"]],
  [{ integrity: false }, {}, false, "UNPINNED"],
  [{ integrity: false }, PIN, false, ["/a"]],
  [{ integrity: false }, { redirect: "/free/b" }, false, ["/a", "/free/b"]],
  [{ signers: ["me"] }, {}, true, "UNPINNED"],
  [{}, PIN, true, "UNSIGNED"],
  [{ signers: ["me"] }, PIN, true, ["/a"]],
  [{}, { ...PIN, signers: ["me"], redirect: "/free/b" }, true, ["/a", "/free/b"]],
])("what needs a pin or a signer is refused before any request (%#)", ([scope, entry, strict, outcome]) => {
  expect(
    planned(
      policyOf({ [CDN]: scope, [`${CDN}/free/`]: { integrity: true } }, { [`${CDN}/a`]: entry }, { strict }),
    ),
  ).toEqual(outcome);
});

test("a server's redirect through what needs a pin needs one", () => {
  const required = (resources, ...targets) => {
    const policy = policyOf({ [CDN]: {}, [`${CDN}/held/`]: { integrity: false } }, resources);
    return outcomeOf(() => requirePins(policy, served(policy, ...targets)));
  };
  expect([required({}, "/held/b"), required({}, "/held/b", "/c"), required({}, "/c")]).toEqual([
    "UNPINNED",
    "UNPINNED",
    undefined,
  ]);
  expect(required({ [`${CDN}/a`]: PIN }, "/held/b")).toBe(undefined);
  expect(required({ [`${CDN}/held/b`]: { redirect: "/c" } }, "/held/b", "/c")).toBe(undefined);
});

test("a pin's own stretch of a route is what the policy's redirects join to it", () => {
  const stretch = (resources) => {
    const own = pinnedStretch(served(policyOf({ [CDN]: {} }, resources), "/b", "/c", "/d", "/e"));
    return own && pathsOf(own);
  };
  expect(stretch({})).toBe(undefined);
  expect(stretch({ [`${CDN}/a`]: PIN, [`${CDN}/e`]: PIN })).toEqual(["/a"]);
  expect(stretch({ [`${CDN}/b`]: { redirect: "/c" }, [`${CDN}/c`]: { ...PIN, redirect: "/d" } })).toEqual([
    "/b",
    "/c",
    "/d",
  ]);
  expect(stretch({ [`${CDN}/a`]: { redirect: "/b" }, [`${CDN}/d`]: PIN })).toEqual(["/d"]);
});

test("a refusal has its code, the entry that decided, and who demands the pin", () => {
  const refusal = (scope, path, strict) =>
    catchRefusal(() => planRoute(policyOf({ [CDN]: scope }, { [`${CDN}/a`]: {} }, { strict }), CDN + path));
  expect(refusal({}, "/..%2fa").code).toBe("NOT_ALLOWED");
  expect(refusal({ deny: true }, "/a").reason).toContain("denies");
  expect(refusal({ integrity: false }, "/a", true)).toMatchObject({
    rule: CDN,
    reason: expect.stringMatching(/^The policy entry/),
  });
  expect(refusal({}, "/a", true).reason).toMatch(/^Strict mode/);
});

test("each fix of a URL with no entry opens nothing beside it, and a pin comes first", async () => {
  const lab = createLab({}, { "*": BODY });
  const { hint } = (await lab.import(`${O}/lib/a.mjs`)).denial;
  const [, pinned, scope] = /^extmod policy pin (\S+) .* add-scope (\S+) --require-pin\)$/.exec(hint);
  await lab.ok("pin", [pinned]);
  await lab.ok("addScope", [scope], { requirePin: true });
  expect([await lab.codeOf(`${O}/lib/a.mjs`), await lab.codeOf(`${O}/lib/b.mjs`)]).toEqual([
    undefined,
    "UNPINNED",
  ]);
  expect((await lab.import(`${O}/a.mjs?token=hunter2`)).denial.hint).toMatch(/^extmod policy pin URL /);
});
