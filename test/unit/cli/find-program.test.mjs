import path from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { findScript } from "../../../src/cli/find-program.ts";
import { createProject } from "../../helpers/project.mjs";

const NODE_SCRIPT = "#!/usr/bin/env node\n";
const shim = (line) => `#!/bin/sh\nbasedir=$(dirname "$0")\n${line} "$@"\n`;

function enter(files) {
  const project = createProject(null, files);
  const cwd = vi.spyOn(process, "cwd").mockReturnValue(project.folder);
  vi.stubEnv("BERRY_BIN_FOLDER", project.path("wrappers"));
  onTestFinished(() => {
    cwd.mockRestore();
    vi.unstubAllEnvs();
  });
  return project;
}

test.for([
  ["npm's older", 'exec "$basedir/node"  "$basedir/../tööl/cli"', NODE_SCRIPT],
  ["npm's newer", 'exec "$PROG_EXE"  "$basedir_win/../tööl/cli"', NODE_SCRIPT],
  ["a flagged", 'exec A=1 "$PROG_EXE" --no-warnings "$basedir_win/../tööl/cli"', NODE_SCRIPT],
  ["pnpm's newer", 'exec "$basedir/node.exe"  "$basedir_win/../tööl/cli"', NODE_SCRIPT],
  ["a direct", 'exec "$basedir/../tööl/cli"  ', "console.log(1);"],
])("%s shim leads to its script", ([, line, script]) => {
  const project = enter({ "node_modules/.bin/tool": shim(line), "node_modules/tööl/cli": script });
  expect(findScript("tool")).toBe(project.path("node_modules/tööl/cli"));
});

test("pnpm's shim for a script on another drive leads there", () => {
  const project = enter({ "node_modules/.bin/tool": shim('exec node  "D:/my store/cli.js"') });
  expect(findScript("tool")).toBe(path.resolve(project.path("node_modules/.bin"), "D:/my store/cli.js"));
});

test.for([
  ["a shell script", "#!/bin/sh\necho node\n"],
  ["a native program", "MZ\0\0"],
])("a shim for %s is refused", ([, content]) => {
  enter({ "node_modules/.bin/tool": shim('exec "$basedir/../tool/cli"'), "node_modules/tool/cli": content });
  expect(() => findScript("tool")).toThrow("is not a Node program");
});

test("Yarn's wrapper leads to its script, whatever marks the path has", () => {
  const project = enter({});
  const script = project.path("o'brien é/$tool.zip/cli.js");
  project.write("wrappers/tool", shim(`exec "/opt/my node" '${script.replaceAll("'", `'"'"'`)}'`));
  expect(findScript("tool")).toBe(script);
  expect(() => findScript("./tool")).toThrow("is not a file");
  expect(() => findScript("absent")).toThrow("is not a file");
});

test("Yarn's own commands are no scripts, and hide none of the project's", () => {
  const project = enter({
    "wrappers/node": shim('exec "/usr/bin/node" '),
    "wrappers/run": shim(`exec "/usr/bin/node" '/opt/yarn.js' 'run'`),
  });
  for (const name of ["node", "run"]) expect(() => findScript(name)).toThrow("is not a Node program");
  project.write("run.js", "");
  expect(findScript("run")).toBe(project.path("run"));
});
