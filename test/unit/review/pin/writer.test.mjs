import { expect, test } from "vitest";
import { BODY, labFor, O } from "../../../helpers/lab.mjs";
import { redirect, sri, typed } from "../../../helpers/origin.mjs";

const A = `${O}/a.mjs`;
const AMBIGUOUS = "export default f<a>(b);";
const entryOf = (lab, url = A) => lab.policy.policy.resources[url];

test("a URL with no extension gets a format, which unpin takes away again", async () => {
  const lab = labFor({ "/lib": AMBIGUOUS });
  await lab.ok("pin", [`${O}/lib`]);
  expect(entryOf(lab, `${O}/lib`)).toEqual({ integrity: sri(AMBIGUOUS), dependencies: {}, format: "module" });
  await lab.ok("unpin", [`${O}/lib`]);
  expect(lab.policy.policy.resources).toEqual({});
});

test("neither pin nor update lets a header change how the same bytes are read", async () => {
  const resources = {
    [`${O}/lib`]: { integrity: sri(AMBIGUOUS), dependencies: {} },
    [A]: { integrity: sri("old") },
  };
  const lab = labFor({ "/lib": typed("text/typescript", AMBIGUOUS), "/a.mjs": BODY }, { resources });
  await lab.ok("update", [], { yes: true });
  expect(entryOf(lab, `${O}/lib`).format).toBe(undefined);
  await lab.ok("pin", [`${O}/lib`]);
  expect(entryOf(lab, `${O}/lib`).format).toBe("module");
});

test("a module behind a presigned URL gets that as its base, which an update moves", async () => {
  const routes = {
    "/1/a.mjs": 'import "./b.mjs"; // 1',
    "/2/a.mjs": 'import "./b.mjs"; // 2',
    "/1/b.mjs": "// 1",
    "/2/b.mjs": "// 2",
  };
  const lab = labFor({ ...routes, "/a.mjs": redirect("/1/a.mjs?signature=x") });
  await lab.ok("pin", [A]);
  expect(entryOf(lab).base).toBe(`${O}/1/a.mjs`);
  lab.routes["/a.mjs"] = redirect("/2/a.mjs?signature=y");
  await lab.ok("update", [], { yes: true });
  expect([entryOf(lab).base, Object.keys(lab.policy.policy.resources)]).toEqual([
    `${O}/2/a.mjs`,
    [`${O}/2/b.mjs`, A],
  ]);
  expect((await lab.import(A, { cachedOnly: true })).imports["./b.mjs"].code).toBe("// 2");
});

test("an importer stays where it is when its neighbour is unpinned", async () => {
  const lab = labFor({
    "/a.mjs": 'import "./b.mjs";',
    "/b.mjs": "// beside",
    "/x/a.mjs": 'import "./b.mjs";',
    "/x/b.mjs": "// elsewhere",
  });
  await lab.ok("pin", [A]);
  await lab.ok("unpin", [`${O}/b.mjs`]);
  lab.routes["/a.mjs"] = redirect("/x/a.mjs");
  expect([(await lab.import(A, { reload: true })).imports["./b.mjs"].code, await lab.validate()]).toEqual([
    "// beside",
    [],
  ]);
});

test("two spellings that one entry covers get one entry", async () => {
  const lab = labFor({ "*": BODY });
  await lab.ok("pin", [`${O}/%40a.mjs`, `${O}/@a.mjs`]);
  expect(Object.keys(lab.policy.policy.resources)).toEqual([`${O}/%40a.mjs`]);
});
