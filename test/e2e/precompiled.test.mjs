import { cpSync, readdirSync, readFileSync, statSync } from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { CHECKOUT } from "../helpers/process.mjs";
import { createProject } from "../helpers/project.mjs";

test("what V8 compiled is used again, but not for a changed file, nor when it is damaged or cannot be kept", async () => {
  const project = createProject(null, { "dist/one.cjs": 'module.exports = () => "old";' });
  cpSync(path.join(CHECKOUT, "dist/precompiled.cjs"), project.path("dist/precompiled.cjs"));
  const run = async () => {
    const result = await project.node([
      "-p",
      'require("./dist/precompiled.cjs").loadPrecompiled("one.cjs")()',
    ]);
    return result.stdout.trim() + result.stderr;
  };
  expect([await run(), await run(), await run()]).toEqual(["old", "old", "old"]);
  const kept = `dist/compiled/${readdirSync(project.path("dist/compiled"))}/one.cjs`;
  const { ino } = statSync(project.path(kept));
  expect([await run(), statSync(project.path(kept)).ino]).toEqual(["old", ino]);
  project.write("dist/one.cjs", 'module.exports = () => "new";');
  expect(await run()).toBe("new");
  project.write(kept, readFileSync(project.path(kept)).subarray(0, -100));
  expect(await run()).toBe("new");
  await run().then(run);
  const damaged = readFileSync(project.path(kept));
  // Past V8's own header, which is all that it checks.
  const at = damaged.indexOf("\n})") + 60;
  project.write(kept, damaged.fill(0, at, at + 200));
  expect([await run(), readFileSync(project.path(kept)).equals(damaged)]).toEqual(["new", false]);
  project.remove("dist/compiled");
  project.write("dist/compiled", "");
  expect(await run()).toBe("new");
});
