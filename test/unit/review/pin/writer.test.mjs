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
  expect(await lab.ok("unpin", [`${O}/lib`])).toContain(`  "format": "module" of ${O}/lib`);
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
  lab.routes["/b.mjs"] = "// unrelated";
  await lab.ok("pin", [`${O}/b.mjs`]);
  expect((await lab.import(A)).imports["./b.mjs"].code).toBe("// 2");
  lab.routes["/a.mjs"] = 'import "./b.mjs"; // 3';
  await lab.ok("update", [], { yes: true });
  expect((await lab.import(A)).imports["./b.mjs"].code).toBe("// unrelated");
});

test("a module keeps the import scope of its presigned URL when it is pinned", async () => {
  const lab = labFor(
    {
      "/a.mjs": redirect("/1/a.mjs?signature=x"),
      "/1/a.mjs": 'import "dep";',
      "/0.mjs": "// 0",
      "/1.mjs": "// 1",
    },
    { imports: { dep: `${O}/0.mjs` }, importScopes: { [`${O}/1/`]: { dep: `${O}/1.mjs` } } },
  );
  expect((await lab.import(A)).imports.dep.code).toBe("// 1");
  await lab.ok("pin", [A]);
  expect((await lab.import(A)).imports.dep.code).toBe("// 1");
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

test("an update reads new content by its own type and charset", async () => {
  const lab = labFor({
    "/lib": typed("text/javascript; charset=latin1", Buffer.from('export default "é";', "latin1")),
  });
  await lab.ok("pin", [`${O}/lib`]);
  lab.routes["/lib"] = "module.exports = 1;";
  expect([(await lab.command("update", [], { yes: true })).passed, lab.messages.at(-1)]).toEqual([
    false,
    expect.stringContaining("EXPECTED_ESM"),
  ]);
  lab.routes["/lib"] = typed("text/typescript", 'export default "é" as string;');
  await lab.ok("update", [], { yes: true });
  expect(entryOf(lab, `${O}/lib`)).toMatchObject({ format: "typescript", charset: "utf-8" });
});

test("a pin whose imports lie in two places gets no base, which would move some of them", async () => {
  const body = 'import "./near.mjs"; import "./far.mjs";';
  const routes = {
    "/a.mjs": redirect("/x/a.mjs?signature=1"),
    "/x/a.mjs": body,
    "*": ({ url }) => `// ${url}`,
  };
  const lab = labFor(routes, {
    resources: { [A]: { integrity: sri(body) }, [`${O}/near.mjs`]: { integrity: sri("// /near.mjs") } },
  });
  await lab.ok("pin", [A]);
  expect(Object.values((await lab.import(A)).imports).map(({ code }) => code)).toEqual([
    "// /near.mjs",
    "// /x/far.mjs",
  ]);
  expect(await lab.validate()).toMatchObject([{ id: "open-pin" }]);
});

test("what --from-audit adds to a map leaves the pin closed", async () => {
  const lab = labFor({ "/lib/a.mjs": "export default (name) => import(name);", "/b.mjs": BODY });
  const program = lab.start();
  await program.import(`${O}/b.mjs`, { parent: (await program.import(`${O}/lib/a.mjs`)).url });
  await lab.ok("pin", [], { fromAudit: true });
  expect([entryOf(lab, `${O}/lib/a.mjs`).dependencies, await lab.validate()]).toEqual([
    { [`${O}/b.mjs`]: true },
    [],
  ]);
});
