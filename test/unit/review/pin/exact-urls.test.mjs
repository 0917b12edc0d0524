import { expect, test } from "vitest";
import { exactUrlOf } from "../../../../src/review/pin/exact-urls.ts";
import { esmSh } from "../../../helpers/esm-sh.mjs";
import { labFor, O } from "../../../helpers/lab.mjs";
import { redirect, sri } from "../../../helpers/origin.mjs";

const MOVING = `${O}/dep@^1.0.0?target=node`;
const resourcesOf = (lab) => JSON.parse(JSON.stringify(lab.policy.policy.resources).replaceAll(O, ""));

test.for([
  ["/dep@^1.0.0?target=node", "/dep@1.2.3/node/dep.mjs", "/dep@1.2.3?target=node"],
  ["/dep", "/dep@1.2.3/node/dep.mjs", "/dep@1.2.3"],
  ["/dep/dep?dev", "/dep@2.0.0-rc.1/X-ZXJl/node/__dep.development.mjs", "/dep@2.0.0-rc.1/dep?dev"],
  ["/%40s/dep@%3E=1%20%3C2/sub/a.js", "/@s/dep@1.2.3/node/sub/a.mjs", "/@s/dep@1.2.3/sub/a.js"],
  ["/*dep@latest&dev/sub", "/*dep@1.2.3/node/sub.mjs", "/*dep@1.2.3&dev/sub"],
  ["/*@s/dep", "/*@s/dep@1.2.3/node/dep.mjs", "/*@s/dep@1.2.3"],
  ["/jsr/@std/path@1/join", "/@jsr/std__path@1.0.8/node/join.mjs", "/jsr/@std/path@1.0.8/join"],
  ["/gh/preact/preact", "/gh/preact/preact@abc1234/node/preact.mjs", "/gh/preact/preact@abc1234"],
  ["/dep@1.2.3?target=node", "/dep@1.2.3/node/dep.mjs", undefined],
  ["/dep@1", "/other@1.2.3/node/other.mjs", undefined],
  ["/dep@1", "/dep@..?x/a.mjs", undefined],
  ["/dep@1", "nonsense", undefined],
])("%s with the build %s is %s", ([moving, esmPath, exact]) => {
  expect(exactUrlOf(O + moving, esmPath)?.replace(O, "")).toBe(exact);
});

test("a range whose exact URL gives other bytes, or is denied, is pinned where it is, with a warning", async () => {
  const routes = esmSh({ dep: { "1.0.0": "export default 1;" } });
  const labs = [
    labFor({ ...routes, "/dep@1.0.0": "other" }),
    labFor(routes, { resources: { [`${O}/dep@1.0.0?target=node`]: { deny: true } } }),
  ];
  for (const lab of labs) {
    await lab.ok("pin", [MOVING]);
    expect([resourcesOf(lab)["/dep@^1.0.0?target=node"].integrity, lab.messages]).toEqual([
      expect.any(String),
      [expect.stringContaining("moves with each release")],
    ]);
  }
});

test("a pin that stands on a range is left alone, until an update moves it to the exact URL", async () => {
  const packages = { dep: { "1.0.0": "export default 1;" } };
  const lab = labFor({ ...esmSh(packages), "/dep@1.0.0": { status: 404 } });
  await lab.ok("pin", [MOVING]);
  delete lab.routes["/dep@1.0.0"];
  const before = lab.read(".extmod.json");
  await lab.ok("pin", [MOVING]);
  await lab.ok("update", [], { check: true });
  expect([lab.read(".extmod.json"), lab.messages.at(-1)]).toEqual([
    before,
    expect.stringContaining("unpin it and pin it again"),
  ]);
  packages.dep["1.0.1"] = "export default 2;";
  await lab.ok("update", [], { yes: true });
  expect(resourcesOf(lab)).toEqual({
    "/dep@^1.0.0?target=node": { redirect: "/dep@1.0.1?target=node" },
    "/dep@1.0.1?target=node": expect.objectContaining({ format: "module" }),
    "/dep@1.0.1/node/dep.mjs": { integrity: sri("export default 2;"), dependencies: {} },
  });
});

test.for([
  [{ fs: false }, { denial: { code: "DEPENDENCY_DENIED" } }],
  [{ os: true }, { denial: { code: "DEPENDENCY_DENIED" } }],
  [{ fs: "path" }, { local: "node:path" }],
])("a limit on the moving URL is not lost behind a redirect (%#)", async ([dependencies, outcome]) => {
  const answer = { body: '() => import("fs");', headers: { "x-esm-path": "/dep@1.0.0/node/dep.mjs" } };
  const lab = labFor({ "*": answer }, { resources: { [MOVING]: { dependencies } } });
  await lab.ok("pin", [MOVING]);
  const program = lab.start();
  expect(await program.import("fs", { parent: (await program.import(MOVING)).url })).toMatchObject(outcome);
  expect(lab.messages.at(-1)).toContain("would not hold");
});

test("an outage of the exact URL stops pin and update, and changes nothing", async () => {
  const lab = labFor(esmSh({ dep: { "1.0.0": "export default 1;" } }));
  for (const [name, words] of [
    ["pin", [MOVING]],
    ["update", []],
  ]) {
    const before = lab.read(".extmod.json");
    lab.routes["/dep@1.0.0"] = { status: 503 };
    expect([
      (await lab.command(name, words, { yes: true })).passed,
      lab.read(".extmod.json"),
      lab.messages.at(-1),
    ]).toEqual([false, before, expect.stringContaining("503")]);
    delete lab.routes["/dep@1.0.0"];
    await lab.ok("pin", [MOVING]);
  }
});

test("pin follows the redirect behind a hand-written pin, and none behind one of its own", async () => {
  const index = 'import "./dep.mjs";';
  const routes = {
    "/latest/a.mjs": redirect("/2/a.mjs"),
    "/2/a.mjs": index,
    "/3/a.mjs": index,
    "/2/dep.mjs": "// 2",
    "/3/dep.mjs": "// 3",
  };
  const lab = labFor(routes, { resources: { [`${O}/latest/a.mjs`]: { integrity: sri(index) } } });
  await lab.ok("pin", [`${O}/latest/a.mjs`]);
  expect([Object.keys(resourcesOf(lab)), await lab.validate()]).toEqual([
    ["/2/a.mjs", "/2/dep.mjs", "/latest/a.mjs"],
    [],
  ]);
  const before = lab.read(".extmod.json");
  lab.routes["/2/a.mjs"] = redirect("/3/a.mjs");
  await lab.ok("pin", [`${O}/latest/a.mjs`]);
  expect(lab.read(".extmod.json")).toBe(before);
});
