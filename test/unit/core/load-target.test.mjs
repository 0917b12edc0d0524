import { expect, test } from "vitest";
import { BODY, labFor, O } from "../../helpers/lab.mjs";
import { typed } from "../../helpers/origin.mjs";

const ROUTES = {
  "/a.mjs": BODY,
  "/d.json": "1",
  "/s.css": typed("text/css", "a {}"),
  "/client.mjs": '"use client"; export default 1;',
  "/c.cjs": "exports.ok = true;",
  "/es.cjs": BODY,
  "/es.cts": "export const ok: boolean = true;",
  "/page": typed("text/html", "<p>"),
};
const REFUSED = "UNSUPPORTED_TYPE";

test.for([
  ["/a.mjs", undefined, "module"],
  ["/a.mjs", "json", REFUSED],
  ["/a.mjs", "css", REFUSED],
  ["/a.mjs", "client", "proxy"],
  ["/client.mjs", undefined, "proxy"],
  ["/d.json", "json", "json"],
  ["/d.json", undefined, REFUSED],
  ["/d.json", "client", REFUSED],
  ["/s.css", undefined, REFUSED],
  ["/c.cjs", undefined, "EXPECTED_ESM"],
  ["/es.cjs", undefined, "module"],
  ["/es.cts", undefined, "module"],
  ["/page", undefined, REFUSED],
  ["/page", "text", "module"],
  ["/c.cjs", "bytes", "module"],
])("%s imported as %s is %s", async ([path, type, expected]) => {
  const { denial, isProxy, format } = await labFor(ROUTES).import(O + path, { type });
  expect(denial?.code ?? (isProxy ? "proxy" : format)).toBe(expected);
});

test.for([
  [
    'import "./s.css"; import "./d.json"; import "./client.mjs"; import "react"; import "react-dom"; import "react/jsx-runtime"; import "react/jsx-dev-runtime"; import "web"; import("./a.mjs");',
    undefined,
  ],
  ['import "os";', "DEPENDENCY_DENIED"],
  ['import "absent";', "DEPENDENCY_NOT_FOUND"],
  ["import(name);", "DEPENDENCY_DENIED"],
  ['import("./absent.mjs");', "HTTP_STATUS"],
])("a client module's whole graph must be fit for a browser (%#)", async ([imports, code]) => {
  const lab = labFor(
    { ...ROUTES, "/root.mjs": `"use client"; ${imports}` },
    {},
    { "node_modules/web/package.json": { exports: { browser: "./a.js" } } },
  );
  const { denial } = await lab.import(`${O}/root.mjs`);
  expect(denial?.code).toBe(code);
  if (code) expect(denial.chain.slice(1, -1)).toEqual([`${O}/root.mjs`]);
  else expect(lab.records.filter(({ kind }) => kind === "client")).toHaveLength(5);
});

test("on the server, React is a package like any other", async () => {
  expect(await labFor({ "/a.mjs": 'import "react";' }).codeOf(`${O}/a.mjs`)).toBe("DEPENDENCY_NOT_FOUND");
});

test("source is given with a record each time, of any format, and without its imports", async () => {
  const lab = labFor({ ...ROUTES, "/a.mjs": 'import "ftp://h/";' });
  const { gate } = lab.start();
  for (const path of ["/a.mjs", "/a.mjs", "/s.css"])
    expect((await gate.call("source", O + path)).denial).toBe(undefined);
  expect(lab.records.map(({ kind, source }) => `${kind} ${source}`)).toEqual([
    "source network",
    "source cache",
    "source network",
  ]);
  expect(() => gate.call("loadables", `${O}/a.mjs`)).toThrow("no such module");
});

test("what is only read is logged as source, and its imports are not followed", async () => {
  const lab = labFor({ "/a.mjs": 'import "./absent.mjs";' });
  for (const type of ["text", "bytes"]) expect(await lab.codeOf(`${O}/a.mjs`, { type })).toBeUndefined();
  expect([lab.requests, lab.records.map(({ kind }) => kind)]).toEqual([["/a.mjs"], ["source", "source"]]);
});

test("the format data can be read and walked, and never runs", async () => {
  const lab = labFor(ROUTES, { resources: { [`${O}/a.mjs`]: { format: "data" } } });
  for (const type of [undefined, "client", "json"])
    expect(await lab.codeOf(`${O}/a.mjs`, { type })).toBe(REFUSED);
  expect(await lab.codeOf(`${O}/a.mjs`, { type: "text" })).toBeUndefined();
  await lab.ok("fetch", [`${O}/a.mjs`]);
});

test("import source is refused with the fix", async () => {
  const { denial } = await labFor({ ...ROUTES, "/s.mjs": 'import source a from "./a.mjs";' }).import(
    `${O}/s.mjs`,
  );
  expect(denial).toMatchObject({ code: REFUSED, hint: expect.stringContaining("WebAssembly.Module") });
});
