import { expect, test } from "vitest";
import { sri } from "../helpers/origin.mjs";
import { createProject } from "../helpers/project.mjs";

const LIB = 'import "node:os"; console.log("ran");';

// The disk under the temporary folder decides which half of each test runs.
function projectWith(entry) {
  const files = { "app.mjs": 'import "./LIB/A.mjs";', "lib/a.mjs": LIB };
  const project = createProject({ resources: { "./lib/a.mjs": entry } }, files);
  const foldsCase = project.has("LIB");
  if (!foldsCase) project.write("LIB/A.mjs", LIB);
  return { project, foldsCase };
}

test.for([
  ["NOT_ALLOWED", { deny: true }],
  ["INTEGRITY_MISMATCH", { integrity: sri("") }],
  ["DEPENDENCY_DENIED", { dependencies: false }],
])("another letter case meets %s exactly where it names the same file", async ([code, entry]) => {
  const { project, foldsCase } = projectWith(entry);
  expect(await project.extmod("run app.mjs")).toMatchObject(
    foldsCase ? { status: 1, stdout: "", stderr: expect.stringContaining(code) } : { stdout: "ran\n" },
  );
});

test("the log names the pin that admitted another spelling", async () => {
  const { project, foldsCase } = projectWith({ integrity: sri(LIB) });
  expect(await project.ok("run app.mjs")).toBe("ran\n");
  expect(project.records.map(({ rule }) => rule)).toEqual(foldsCase ? ["./lib/a.mjs"] : []);
});
