import { expect, onTestFinished, test, vi } from "vitest";
import { Importer } from "../../../../src/core/policy/dependencies.ts";
import { BODY, createLab, O } from "../../../helpers/lab.mjs";
import { itemsSearchedBy } from "../../../helpers/work.mjs";

/** The work of an update, for a module that imports `size` packages whose versions all change. */
async function workOf(size, isMove) {
  const root = (version) =>
    Array.from({ length: size }, (_, index) => `import "/p${index}@${version}.0.0/a.js";`).join("");
  const lab = createLab({}, { "/v1/a.js": root(1), "/v2/a.js": root(2), "*": BODY });
  await lab.ok("pin", [`${O}/v1/a.js`]);
  if (!isMove) lab.routes["/v1/a.js"] = root(2);
  const parse = vi.spyOn(Importer.prototype, "parse");
  onTestFinished(() => parse.mockRestore());
  parse.mockClear();
  const flags = { to: isMove ? `${O}/v2/a.js` : undefined, yes: true, json: true };
  const searched = await itemsSearchedBy(() => lab.ok("update", [`${O}/v1/a.js`], flags));
  const pins = Object.keys(lab.policy.policy.resources);
  expect([pins.length, pins.filter((url) => url.includes("@2.0.0/")).length]).toEqual([size + 1, size]);
  return { searched, parsed: parse.mock.calls.length };
}

test.for([
  ["update", false],
  ["update --to", true],
])("%s does four times the work for four times the pins", async ([, isMove]) => {
  const [small, large] = [await workOf(40, isMove), await workOf(160, isMove)];
  expect(large.parsed / small.parsed).toBeLessThan(4.5);
  expect(large.searched / small.searched).toBeLessThan(4.5);
});
