import { expect, test } from "vitest";
import { OPEN } from "../../helpers/folder.mjs";
import { BODY, labFor, O } from "../../helpers/lab.mjs";
import { redirect, sri } from "../../helpers/origin.mjs";

const A = `${O}/a.mjs`;

test("a server's redirect to where a pin is needed needs one, and each pin on the way must match", async () => {
  const routes = { "/a.mjs": redirect("/held/b.mjs"), "/held/b.mjs": BODY };
  const under = (resources) =>
    labFor(routes, { scopes: { [`${O}/held/`]: { integrity: false } }, resources }).codeOf(A);
  expect(await under({})).toBe("UNPINNED");
  expect(await under({ [`${O}/held/b.mjs`]: { integrity: sri(BODY) } })).toBe(undefined);
  expect(await under({ [`${O}/held/b.mjs`]: { integrity: sri("other") } })).toBe("INTEGRITY_MISMATCH");
  expect(
    await under({ [A]: { integrity: sri(BODY) }, [`${O}/held/b.mjs`]: { integrity: sri("other") } }),
  ).toBe("INTEGRITY_MISMATCH");
});

test("a stored redirect gives way to one that the policy has gained", async () => {
  const lab = labFor({ "/a.mjs": redirect("/1.mjs", 301), "/1.mjs": "// 1", "/2.mjs": "// 2" });
  await lab.import(A);
  lab.editPolicy(({ policy }) => Object.assign(policy.resources, { [`${O}/1.mjs`]: { redirect: "/2.mjs" } }));
  expect([await lab.codeOf(A, { cachedOnly: true }), (await lab.import(A)).code]).toEqual([
    "NOT_CACHED",
    "// 2",
  ]);
});

test("a stored presigned hop is judged only where no resource could apply to it", async () => {
  const lab = labFor({ "/a.mjs": redirect("/b.mjs"), "/b.mjs": redirect("/m.mjs?key=app"), "/m.mjs": BODY });
  expect(await lab.import(A)).toMatchObject({ url: `${O}/b.mjs`, base: `${O}/m.mjs` });
  const under = (resources, options) => {
    lab.setPolicy({ scopes: { [O]: OPEN }, resources });
    return lab.import(A, options);
  };
  expect((await under({ [`${O}/b.mjs`]: {} }, { cachedOnly: true })).url).toBe(`${O}/b.mjs`);
  const pinned = { [`${O}/m.mjs?key=app`]: { integrity: sri(BODY) } };
  expect((await under(pinned, { cachedOnly: true })).denial.code).toBe("NOT_CACHED");
  expect((await under(pinned)).url).toBe(`${O}/m.mjs?key=app`);
});
