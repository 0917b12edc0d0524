import { expect, test } from "vitest";
import { esmSh } from "../../../helpers/esm-sh.mjs";
import { OPEN } from "../../../helpers/folder.mjs";
import { labFor, O } from "../../../helpers/lab.mjs";

const QUERY = "?target=es2022&external=react,react-dom";
const hooks = ({ target, external }) =>
  `export { useState as default } from "${external ? "react" : `/react@^19.0.0?target=${target}`}";`;
const ROUTES = esmSh({
  picker: { "1.0.0": hooks },
  chart: { "1.0.0": (build) => (build.target === "node" ? 'import "node:process";' : "") + hooks(build) },
  "@icons/react": { "1.0.0": hooks },
  react: { "19.0.0": "export const useState = 1; export default 1;" },
});

async function notesFor(path, { type = "client", routes, ...policy } = {}) {
  const source = `\nimport a from "${O}${path}"${type ? ` with { type: "${type}" }` : ""};`;
  const lab = labFor({ ...ROUTES, ...routes }, policy, { "app.mjs": source });
  const findings = await lab.validate({ online: true, entries: ["app.mjs"] });
  expect(findings.filter(({ level }) => level === "error")).toEqual([]);
  return findings.filter(({ id }) => id.startsWith("client-"));
}

test("the denial of esm.sh's Node build gives the query", async () => {
  const own = 'import "node:process";';
  const lab = labFor(
    { ...ROUTES, "/own.js": own, "https://esm.sh/own@1.0.0": own },
    { scopes: { "https://esm.sh/": OPEN } },
  );
  const hintFor = async (path) => (await lab.import(new URL(path, O).href, { type: "client" })).denial?.hint;
  expect(await hintFor("/chart@1.0.0")).toContain(QUERY);
  expect(await hintFor("/chart@1.0.0?external=react")).toContain(QUERY);
  expect(await hintFor("https://esm.sh/own@1.0.0")).toContain(QUERY);
  expect(await hintFor("/own.js")).toMatch(/^Move that code/);
});

test("the server warns of a second React as it bundles", async () => {
  const lab = labFor(ROUTES);
  const program = lab.start();
  await program.gate.call("bundle", (await program.import(`${O}/picker@1.0.0`, { type: "client" })).url);
  expect(lab.messages).toEqual([expect.stringContaining(QUERY)]);
});

test("validate notes a Node build and a second React, at the import", async () => {
  const [both] = await notesFor("/picker@1.0.0");
  expect(both).toMatchObject({ level: "note", line: 2, message: expect.stringContaining(QUERY) });
  expect(both.message).toMatch(/build for servers \(.*\/node\/picker\.mjs\) and a second React.*\/react@/);
  expect((await notesFor("/picker@1.0.0?target=es2022"))[0].message).toMatch(/brings a second React/);
  expect((await notesFor("/picker@1.0.0?external=react"))[0].message).not.toContain("second React");
});

test("it notes a client module that a server module imports", async () => {
  const routes = {
    "/page.js": 'export { default } from "./ui.js";',
    "/ui.js": '"use client"; export { default } from "/picker@1.0.0";',
  };
  expect(await notesFor("/page.js", { type: null, routes })).toMatchObject([{ url: `${O}/ui.js`, line: 2 }]);
});

test("there is no note with the query, with React mapped to the page's, or on the server", async () => {
  for (const name of ["picker", "chart", "@icons/react"])
    expect(await notesFor(`/${name}@1.0.0${QUERY}`)).toEqual([]);
  const scopes = {
    [O]: { integrity: true, dependencies: { "/": true, "/react@^19.0.0?target=es2022": "react" } },
  };
  expect(await notesFor("/picker@1.0.0?target=es2022", { scopes })).toEqual([]);
  expect(await notesFor("/picker@1.0.0", { type: null })).toEqual([]);
});

test("it notes an import that keeps a component with ssr off the server", async () => {
  const routes = { "/ui/a.js": 'export { default } from "../lib.js";', "/lib.js": "export default 1;" };
  const notesWith = (...urls) =>
    notesFor("/ui/a.js", {
      routes,
      scopes: Object.fromEntries(urls.map((url) => [url, { ...OPEN, ssr: true }])),
    });
  expect(await notesWith(`${O}/ui/`)).toMatchObject([
    { id: "client-ssr", line: 2, message: expect.stringContaining("/lib.js may not run on the server") },
  ]);
  expect([await notesWith(), await notesWith(O)]).toEqual([[], []]);
});
