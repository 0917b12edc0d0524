import { expect, test } from "vitest";
import { OPEN } from "../../../helpers/folder.mjs";
import { entryAt, ROOT } from "../../../helpers/isolation.mjs";
import { BODY, createLab, O, OTHER } from "../../../helpers/lab.mjs";
import { redirect, sri } from "../../../helpers/origin.mjs";

const GRANTS = { globals: ["Date"] };
const LIB = `${O}/lib/`;
const ISOLATED = { ...OPEN, isolate: GRANTS };

test.for([
  [{}, true],
  [{ [LIB]: { integrity: false, isolate: GRANTS } }, GRANTS],
  [{ [O]: { integrity: false, isolate: GRANTS } }, GRANTS],
])("add-scope --isolate over %j grants and loosens nothing", async ([scopes, isolate]) => {
  const lab = createLab({ scopes });
  await lab.ok("addScope", [LIB], { isolate: true, force: true });
  expect(lab.policy.policy.scopes[LIB]).toMatchObject({ integrity: isolate === true, isolate });
  expect(lab.messages).toEqual([]);
});

test("add-scope --isolate says which pins keep their built-ins", async () => {
  const lab = createLab({}, { "*": "import 'node:fs';" });
  await lab.ok("pin", [`${LIB}a.mjs`, `${O}/library.mjs`]);
  await lab.ok("addScope", [LIB], { isolate: true });
  expect(lab.messages).toEqual([expect.stringContaining(`${LIB}a.mjs still gets "node:fs"`)]);
});

test.for([
  ["addScope", [LIB], { force: true }],
  ["deleteRemote", [LIB], {}],
  ["updateRemote", [LIB, `${O}/other/`], {}],
])("%s warns when it ends isolation", async (command) => {
  const lab = createLab({ scopes: { [O]: OPEN, [LIB]: ISOLATED } });
  await lab.ok(...command);
  expect(lab.messages).toEqual([expect.stringContaining(`${LIB} is no longer isolated`)]);
});

test("update-remote takes inherited isolation along, and says what stays behind", async () => {
  const lab = createLab({
    scopes: { [O]: ISOLATED, [LIB]: OPEN },
    resources: { [`${LIB}a.mjs`]: { isolate: true } },
  });
  await lab.ok("updateRemote", [LIB, `${OTHER}/lib/`]);
  expect(lab.policy.policy.scopes[`${OTHER}/lib/`].isolate).toEqual(GRANTS);
  expect(lab.messages.join()).toContain(`The "isolate" of ${LIB}a.mjs has not moved`);
});

test.for([{}, { [O]: OPEN }])(
  "unpin keeps a module isolated wherever its redirect leads next, under %j",
  async (scopes) => {
    const lab = createLab({ scopes }, { "/latest": redirect("/a.mjs"), "*": "Date.now();" });
    await lab.ok("pin", [`${O}/latest`], { isolate: true });
    await lab.ok("unpin", [`${O}/latest`]);
    const kept = { integrity: scopes[O] ? undefined : false, isolate: GRANTS };
    expect([entryAt(lab, `${O}/latest`), entryAt(lab, ROOT)]).toEqual([kept, kept]);
  },
);

test("vendor, sbom, prune and import leave isolation as it is", async () => {
  const resources = { [ROOT]: { integrity: sri(BODY), isolate: GRANTS }, [`${O}/b.mjs`]: { isolate: true } };
  const map = { imports: {}, integrity: { [`${O}/b.mjs`]: sri(BODY) } };
  const lab = createLab({ resources }, { "*": BODY }, { "app.mjs": "", "importmap.json": map });
  await lab.ok("import", [lab.path("importmap.json")]);
  await lab.ok("vendor");
  await lab.ok("sbom");
  await lab.ok("prune", [lab.path("app.mjs")]);
  expect(Object.values(lab.policy.policy.resources)).toEqual(
    [GRANTS, true].map((isolate) => ({ integrity: false, isolate })),
  );
});
