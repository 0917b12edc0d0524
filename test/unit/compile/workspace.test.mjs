import { existsSync } from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { workspaceMembersOf } from "../../../src/compile/workspace.ts";
import { createProject } from "../../helpers/project.mjs";

const FOLDERS = ["apps/web", "apps/old", "libs/ui", "libs/deep/core", "libs/node_modules/x", "libs/.cache"];
const PACKAGES = Object.fromEntries(FOLDERS.map((folder) => [`${folder}/package.json`, {}]));

test.for([
  [{ "package.json": { workspaces: ["apps/*", "!apps/old"] } }, ["apps/web"]],
  [{ "package.json": { workspaces: { packages: ["libs/**"] } } }, ["libs/deep/core", "libs/ui"]],
  [{ "package.json": { workspaces: ["./libs/ui/", "apps/w*"] } }, ["apps/web", "libs/ui"]],
  [
    {
      "pnpm-workspace.yaml":
        "packages:\r\n  - 'apps/*' # all\r\n  - \"!**/old\"\r\nonlyBuiltDependencies:\r\n  - libs/ui\r\n",
    },
    ["apps/web"],
  ],
  [{ "pnpm-workspace.yaml": 'packages: ["libs/*", apps/old]' }, ["apps/old", "libs/ui"]],
  [{}, []],
])("a workspace's members are found from inside one of them (%#)", ([files, members]) => {
  const project = createProject(null, { ...PACKAGES, ...files });
  const found = workspaceMembersOf(project.path("apps/web")).filter((folder) =>
    existsSync(path.join(folder, "package.json")),
  );
  expect(found.sort()).toEqual(members.map((folder) => project.path(folder)));
});
