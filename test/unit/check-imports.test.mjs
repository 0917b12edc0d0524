import path from "node:path";
import { expect, test } from "vitest";
import { CHECKOUT } from "../helpers/folder.mjs";
import { createProject } from "../helpers/project.mjs";

test.for([
  [
    {
      "gate/a.ts": 'import { b } from "../policy/b.js";',
      "policy/b.ts": 'import "./c.js";',
      "policy/c.ts": "",
    },
    "",
  ],
  [
    { "policy/a.ts": 'import type { B } from "../gate/b.js";', "gate/b.ts": "" },
    "policy/a.ts imports gate/b.ts, which is not below it",
  ],
  [{ "gate/a.ts": 'require("../fetcher/b.js");', "fetcher/b.ts": "" }, "gate/a.ts imports fetcher/b.ts"],
  [
    { "gate/a.ts": 'export * from "./b.js";', "gate/b.ts": 'type A = typeof import("./a.js");' },
    "Import cycle: gate/a.ts -> gate/b.ts -> gate/a.ts",
  ],
  [{ "new/a.ts": "" }, "new/a.ts is in no layer"],
])("the linter refuses a cycle, and an import that does not point down (%#)", async ([files, flaw]) => {
  const project = createProject(
    null,
    Object.fromEntries(Object.entries(files).map(([file, text]) => [`src/${file}`, text])),
  );
  expect(await project.node([path.join(CHECKOUT, "scripts/check-imports.mjs")])).toMatchObject({
    status: flaw ? 1 : 0,
    stderr: expect.stringContaining(flaw),
  });
});
