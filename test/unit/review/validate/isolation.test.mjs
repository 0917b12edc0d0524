import { expect, test } from "vitest";
import { OPEN } from "../../../helpers/folder.mjs";
import { DEP, ROOT } from "../../../helpers/isolation.mjs";
import { createLab, O } from "../../../helpers/lab.mjs";

const global = (name) => ({ isolate: { globals: ["Date", name] } });
const map = (key, value = true) => ({ dependencies: { "./": true, [key]: value } });

test.for([
  [global("process"), '"process"', "warning", 'under "env"'],
  [global("fetch"), '"fetch"', "warning", 'under "fetch"'],
  [global("require"), '"require"', "warning", 'under "dependencies"'],
  [global("Buffer"), '"Buffer"', "warning", "host's own"],
  [global("Blob"), '"Blob"', "warning", "host's own"],
  [global("eval"), '"eval"', "warning", "no effect"],
  [global("setTimout"), '"setTimout"', "warning", 'Did you mean "setTimeout"?'],
  [{ isolate: { env: ["TZ", "API_KEY"], fetch: [O] } }, '"API_KEY"', "warning", "may also fetch"],
  [{ isolate: false }, '"isolate"', "warning", "ends the isolation"],
  [map("fs"), '"fs"', "warning", "host's own node:fs"],
  [map("path", "node:fs"), '"path"', "warning", "host's own node:fs"],
  [map("ms/"), '"ms/"', "warning", "all that lies below"],
  [map("@acme/"), '"@acme/"', "warning", "all that lies below"],
  [map("extmod/server"), '"extmod/server"', "warning", "extmod's API"],
  [map("./x.mjs", "./local.mjs"), '"./x.mjs"', "warning", "local code"],
  [map("ms"), '"ms"', "note", "app's rights"],
  [global("Map")],
  [{ isolate: { env: ["API_KEY"] } }],
  [map("node:path")],
  [map("fs", false)],
])("below an isolated scope, %j", async ([entry, place, level, words]) => {
  const lab = createLab({ scopes: { [O]: { integrity: false, isolate: true }, [`${O}/lib/`]: entry } });
  const lines = lab.read(".extmod.json").split("\n");
  const findings = (await lab.validate()).map((found) => [
    lines[found.line - 1].slice(found.column - 1, found.column - 1 + place?.length),
    found.level,
    found.message,
  ]);
  expect(findings).toEqual(place ? [[place, level, expect.stringContaining(words)]] : []);
});

test.for([
  [OPEN, true],
  [{ dependencies: { "./": true } }, true],
  [{ dependencies: { "./": true }, integrity: false }, false],
  [{ dependencies: { "./a.mjs": true } }, false],
  [{}, false],
])("a note says where imports are requests of the module's choosing: %j", async ([entry, isNoted]) => {
  const findings = await createLab({ scopes: { [O]: { ...entry, isolate: true } } }).validate();
  expect(findings.map(({ level, id }) => `${level} ${id}`)).toEqual(isNoted ? ["note open-imports"] : []);
});

test("a map that an isolated entry inherits counts, and one that nothing isolates does not", async () => {
  const scopes = {
    [O]: { ...map("fs"), integrity: false },
    [`${O}/free/`]: { ...map("fs"), isolate: false },
  };
  const lab = createLab({ scopes, resources: { [ROOT]: { isolate: true } } });
  expect((await lab.validate()).map(({ id }) => id)).toEqual(["weak-isolation"]);
});

async function isolatedGraph() {
  const routes = {
    "/a.mjs": "import './dep.mjs'; new URL(a);",
    "/dep.mjs": "import 'node:path'; Date.now();",
  };
  const lab = createLab({}, routes, { "app.mjs": `\nimport "${ROOT}";` });
  await lab.ok("pin", [ROOT]);
  lab.editPolicy(({ policy }) => Object.assign(policy.resources[ROOT], { isolate: { globals: ["URL"] } }));
  return lab;
}

test.for([
  [{}, ["note not-granted"]],
  [{ online: true }, ["note not-granted", "error DEPENDENCY_DENIED"]],
  [{ entries: ["app.mjs"] }, ["error DEPENDENCY_DENIED", "note not-granted"]],
])("validate %j notes a power that the code uses and is not granted", async ([options, ids]) => {
  const findings = await (await isolatedGraph()).validate(options);
  expect(findings.map(({ level, id }) => `${level} ${id}`)).toEqual(ids);
  expect(findings.find(({ level }) => level === "note").message).toContain(
    `${DEP} appears to use the global Date, which it is not granted. If you trust it with that, set "isolate": {"globals":["Date","URL"]} on "${ROOT}"`,
  );
});

test("ls and explain show the grants, also of a module that its importer isolates", async () => {
  const lab = await isolatedGraph();
  const placed = { by: [ROOT], grants: { globals: ["URL"], env: [], fetch: [] } };
  expect(JSON.parse(await lab.ok("ls", [], { json: true })).isolated).toEqual([
    { section: "resources", key: ROOT, ...placed, throughImporter: false },
    { section: "resources", key: DEP, ...placed, throughImporter: true },
  ]);
  expect((await lab.ok("ls")).join("\n")).toMatch(
    /ISOLATION\n.*globals URL\n.*globals URL \(through \S+a\.mjs\)/,
  );
  for (const from of [undefined, ROOT])
    expect((await lab.ok("explain", [DEP], { from, json: true }))[0].isolation).toEqual([
      { ...placed, throughImporter: true },
    ]);
  expect((await lab.ok("explain", [ROOT])).join("\n")).toContain(
    `It runs isolated:\n  globals URL  by ${ROOT}`,
  );
  const [{ normal }] = await lab.ok("explain", ["node:path"], { from: DEP, json: true });
  expect(normal.code).toBe(await lab.codeOf(ROOT));
  expect(normal.decision).toBe("deny");
});
