import { expect, test } from "vitest";
import { FINDING_FORMATS } from "../../../../src/review/validate/formats.ts";
import { createLab, labFor, O, OTHER } from "../../../helpers/lab.mjs";
import { sri } from "../../../helpers/origin.mjs";

const A = `${O}/a.mjs`;
const idsOf = async (lab, options) => (await lab.validate(options)).map(({ level, id }) => `${level} ${id}`);
const APP = { "app.mjs": `import "${A}";` };

test("a local file that a remote module gets through its map is judged, with all that it imports", async () => {
  const lab = labFor({ "/a.mjs": 'import "shim";' }, {}, { ...APP, "shim.mjs": "" });
  const under = (resources) => {
    lab.setPolicy({ resources: { [A]: { dependencies: { shim: "./shim.mjs" } }, ...resources } });
    return idsOf(lab, { online: true, entries: ["app.mjs"] });
  };
  expect([await under({}), await under({ "./shim.mjs": { deny: true } })]).toEqual([
    [],
    ["error NOT_ALLOWED"],
  ]);
  lab.write("shim.mjs", `import "${OTHER}/b.mjs";`);
  expect(await under({})).toEqual(["error NOT_ALLOWED"]);
  lab.remove("shim.mjs");
  expect(await under({})).toEqual(["error DEPENDENCY_NOT_FOUND"]);
});

test("so is a package that it imports, where local files need pins", async () => {
  const files = { ...APP, "node_modules/tiny/package.json": { main: "a.js" }, "node_modules/tiny/a.js": "" };
  const lab = labFor(
    { "/a.mjs": 'import "tiny";' },
    { scopes: { "./node_modules/": { integrity: false } } },
    files,
  );
  expect(await idsOf(lab, { online: true, entries: ["app.mjs"] })).toEqual(["error UNPINNED"]);
});

test("in a fresh clone it says that it has not read the code, and with the code it finds what the map lacks", async () => {
  const lab = createLab(
    { resources: { [A]: { integrity: sri('import "os";'), dependencies: {} } } },
    { "/a.mjs": 'import "os";' },
    APP,
  );
  expect(await idsOf(lab, { entries: ["app.mjs"] })).toEqual(["note not-checked"]);
  expect(await lab.codeOf(A)).toBe("DEPENDENCY_DENIED");
  expect(await idsOf(lab, { entries: ["app.mjs"] })).toEqual(["error DEPENDENCY_DENIED"]);
});

test("a pin with several hashes leaves the choice to the origin, and many notes are summed up", async () => {
  const either = createLab({
    resources: {
      [A]: { integrity: `${sri("a")} ${sri("b")} ${sri("c", "sha256")}` },
      [`${O}/b.mjs`]: { integrity: `${sri("a")} ${sri("a", "sha256")}` },
    },
  });
  expect(await either.validate()).toMatchObject([
    { level: "note", message: expect.stringContaining("2 hashes") },
  ]);
  const many = createLab({
    resources: Object.fromEntries(
      Array.from({ length: 30 }, (_, n) => [`${O}/${n}`, { integrity: sri("a") }]),
    ),
  });
  expect((await many.validate()).slice(20)).toMatchObject([
    { message: expect.stringContaining("9 more pins") },
  ]);
});

test("a note is no warning, in any format", () => {
  const findings = [{ level: "note", id: "open-pin", message: "m", file: "f", line: 1, column: 1 }];
  expect(FINDING_FORMATS.text(findings)).toBe("f:1:1: note open-pin: m\nThe policy is valid.");
  expect(JSON.parse(FINDING_FORMATS.json(findings, true))).toMatchObject({
    valid: true,
    warnings: 0,
    notes: 1,
  });
  expect(FINDING_FORMATS.github(findings)).toMatch(/^::notice file=f,/);
  expect(JSON.parse(FINDING_FORMATS.sarif(findings)).runs[0].results[0].level).toBe("note");
});

test.for([
  ['await import("absent").catch(() => 1); await import("./absent.mjs").catch(() => 1);', ["note", "note"]],
  ['await import("absent");', ["error"]],
  ['await import("https://127.0.0.1:2/denied.mjs").catch(() => 1);', ["error"]],
])("only a library's optional import that is not there is a note: %s", async ([code, levels]) => {
  const lab = labFor({ "/a.mjs": code }, {}, { "app.mjs": `import "${O}/a.mjs";` });
  expect((await lab.validate({ online: true, entries: ["app.mjs"] })).map(({ level }) => level)).toEqual(
    levels,
  );
});
