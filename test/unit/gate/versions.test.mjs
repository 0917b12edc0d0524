import { expect, test } from "vitest";
import { withoutVersion } from "../../../src/core/version-urls.ts";
import { BODY, labFor, O } from "../../helpers/lab.mjs";
import { live, redirect, typed } from "../../helpers/origin.mjs";

const A = `${O}/a.mjs`;
const namesOf = (module, names = new Set()) => {
  if (names.has(module.url.replace(O, ""))) return [...names];
  names.add(module.url.replace(O, ""));
  for (const imported of Object.values(module.imports)) if (imported.url) namesOf(imported, names);
  return [...names];
};

test("a changed leaf gives its importers new versions, through a cycle too, and an old one comes back as it was", async () => {
  const lab = labFor({
    "/a.mjs": 'import "os"; import "./other.mjs"; import "./b.mjs";',
    "/b.mjs": 'import "./a.mjs"; import "./leaf.mjs";',
    "/other.mjs": BODY,
  });
  const program = lab.start();
  const withLeaf = async (n) => {
    lab.routes["/leaf.mjs"] = live(`// ${n}`);
    return namesOf(await program.import(A));
  };
  const first = ["/a.mjs", "/other.mjs", "/b.mjs", "/leaf.mjs"];
  expect([await withLeaf(1), await withLeaf(1)]).toEqual([first, first]);
  expect(await withLeaf(2)).toEqual([
    "/a.mjs#extmod-2",
    "/other.mjs",
    "/b.mjs#extmod-2",
    "/leaf.mjs#extmod-2",
  ]);
  expect(
    lab.records.slice(-4).map(({ url, source, parent }) => [url, source, parent].join(" ").replaceAll(O, "")),
  ).toEqual([
    "/leaf.mjs network /b.mjs",
    `/a.mjs cache ${lab.urlOf("app.mjs")}`,
    "node:os  /a.mjs",
    "/b.mjs cache /a.mjs",
  ]);
  expect(await withLeaf(1)).toEqual(first);
  expect((await withLeaf(3))[3]).toBe("/leaf.mjs#extmod-3");
});

test("a fragment keeps its place, and client code has versions of its own", async () => {
  const lab = labFor({ "/a.mjs": live("// 1") });
  const program = lab.start();
  await program.import(`${A}#x`);
  lab.routes["/a.mjs"] = live("// 2");
  expect((await program.import(`${A}#x`)).url).toBe(`${A}#x&extmod-2`);
  expect([(await program.import(A, { type: "client" })).url, (await program.import(A)).url]).toEqual([
    `${A}#extmod-p1`,
    A,
  ]);
  expect(
    [`${A}#x&extmod-12`, `${A}#extmod-p1`, `${A}#extmod-1x`, `${A}?a&extmod-1`].map(withoutVersion),
  ).toEqual([`${A}#x`, A, `${A}#extmod-1x`, `${A}?a&extmod-1`]);
});

test("the same bytes in another format, charset or place are another module", async () => {
  const body = Buffer.from("export default 'é';", "latin1");
  const lab = labFor({});
  const program = lab.start();
  const names = new Set();
  for (const [type, target] of [
    ["text/javascript", "/1"],
    ["text/typescript", "/1"],
    ["text/javascript; charset=latin1", "/1"],
    ["text/javascript", "/2"],
    ["text/javascript", "/1"],
  ]) {
    lab.routes = {
      "/a.mjs": redirect(`${target}?signature=1`, 302, { "cache-control": "no-cache" }),
      [target]: typed(type, body),
    };
    names.add((await program.import(A)).url);
  }
  expect(names.size).toBe(4);
});

test("two routes that find other bytes at one URL in one graph get a version each", async () => {
  let count = 0;
  const lab = labFor({
    "/a.mjs": 'import "./alias"; import "./b.mjs";',
    "/alias": redirect("/b.mjs"),
    "/b.mjs": () => `// ${++count}`,
  });
  expect(namesOf(await lab.import(A))).toEqual(["/a.mjs", "/b.mjs", "/b.mjs#extmod-2"]);
});

test("too many versions give one warning, and then the hard limit", async () => {
  let count = 0;
  const lab = labFor(
    { "/a.mjs": () => live(`// ${++count}`) },
    { limits: { versionsWarning: 2, versions: 4 } },
  );
  const program = lab.start();
  const seen = [];
  for (let round = 0; round < 5; round++) seen.push((await program.codeOf(A)) ?? lab.messages.length);
  expect(seen).toEqual([0, 0, 1, 1, "LIMIT_EXCEEDED"]);
});

test("only the entry point is import.meta.main", async () => {
  const lab = labFor({ "/a.mjs": "import.meta.main;" });
  expect([(await lab.start().import(A, { mode: "entry" })).code, (await lab.import(A)).code]).toEqual([
    "import.meta.main = true;import.meta.main;",
    "import.meta.main;",
  ]);
});

test("Node is given a whole static graph at once, and none of a client's code", async () => {
  const routes = {
    "/a.mjs": 'import "os"; import "./b.mjs"; import "./one.mjs"; import "./two.mjs";',
    "/b.mjs": 'import "./c.mjs";',
    "/c.mjs": BODY,
    "*": '"use client"; import "./c.mjs";',
  };
  const program = labFor(routes).start();
  await program.import(A);
  const urls = (await program.gate.call("loadables", A)).map(({ url }) => url.replace(O, ""));
  expect(urls).toEqual(["/a.mjs", "/b.mjs", "/one.mjs#extmod-p1", "/two.mjs#extmod-p1", "/c.mjs"]);
  expect((await program.import(`${O}/one.mjs`)).url).toBe(`${O}/one.mjs#extmod-p1`);
});

test("a client bundle is built from its module and all that it imports", async () => {
  const lab = labFor(
    { "/a.mjs": '"use client"; export { ok } from "./b.mjs";', "/b.mjs": 'export const ok = "from b";' },
    { limits: { versions: 1 } },
  );
  const program = lab.start();
  const { entry } = await program.gate.call("bundle", (await program.import(A)).url);
  expect(lab.read(entry.src.replace("/_extmod/", ".extmod/client/"))).toContain("from b");
});
