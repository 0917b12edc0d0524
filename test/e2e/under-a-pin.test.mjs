// What a pin holds, in real programs. test/model varies the same things over thousands of cases.

import { expect, test } from "vitest";
import { esmSh } from "../helpers/esm-sh.mjs";
import { OPEN } from "../helpers/folder.mjs";
import { redirect, sha256Hex, sri, startOrigin, typed } from "../helpers/origin.mjs";
import { createProject, projectFor } from "../helpers/project.mjs";

const BODY = "export const ok = true;";
const SIGNING = ["keygen me", "policy add-signer me --key me.pub"];
const SIGN = "sign --pins --key me.key --out pins.json";
const STRICT = { flags: ["--strict", "--reload"] };

async function pinnedAndSigned(origin, path) {
  const project = createProject();
  await project.ok(
    ...SIGNING,
    `policy add-scope ${origin.url} --signer me --bundle pins.json`,
    `policy pin ${origin.url}${path}`,
    SIGN,
  );
  return project;
}

test.for(["^", "%5E"])(
  "a pin, a deny and a lock entry that are spelled with %s hold for either spelling",
  async (caret) => {
    const origin = await startOrigin({
      "*": "export default [import.meta.url, import.meta.resolve('./u@%5E2')];",
    });
    const [pinned, denied, locked] = ["t", "d", "l"].map(
      (name) => (mark) => `${origin.url}/${name}@${mark}1.2.0?target=node`,
    );
    const resources = { [pinned(caret)]: { integrity: sri(BODY) }, [denied(caret)]: { deny: true } };
    const project = projectFor(
      origin,
      { "deno.lock": { version: "5", remote: { [locked(caret)]: sha256Hex(origin.routes["*"]) } } },
      { resources },
    );
    const session = project.session(["--frozen"]);
    for (const mark of ["^", "%5E"]) {
      expect((await session.load(pinned(mark))).error.code).toBe("INTEGRITY_MISMATCH");
      expect((await session.load(denied(mark))).error.code).toBe("NOT_ALLOWED");
      expect(await session.load(locked(mark))).toEqual({ default: [locked("^"), `${origin.url}/u@^2`] });
    }
    expect(
      await session.ask(
        `Promise.all([import("${locked("^")}"), import("${locked("%5E")}")]).then(([a, b]) => a === b)`,
      ),
    ).toBe(true);
    expect(origin.paths().join()).not.toContain("^");
  },
);

test("a path with a dot name does not leave its scope", async () => {
  const origin = await startOrigin({ "*": BODY });
  const project = createProject({ scopes: { [`${origin.url}/ui/`]: OPEN } });
  expect([await project.codeOf(`${origin.url}/ui/.x/../../a.mjs`), origin.requests]).toEqual([
    "NOT_ALLOWED",
    [],
  ]);
});

test("no header changes what signed bytes do", async () => {
  const body = 'const f = () => "CALLED", a = 1, b = 2; export default f<a>(b);';
  const origin = await startOrigin({ "/lib@1.0.0": body });
  const project = await pinnedAndSigned(origin, "/lib@1.0.0");
  origin.routes["/lib@1.0.0"] = typed("application/typescript", body);
  expect(await project.import(`${origin.url}/lib@1.0.0`, STRICT)).toEqual({ default: false });
});

test("no redirect makes two pinned modules one", async () => {
  const index = 'export { default } from "./impl.mjs"; export const url = import.meta.url;';
  const origin = await startOrigin({
    "/root.mjs":
      'import * as a from "./v1/index.mjs"; import * as b from "./v2/index.mjs"; export default [{ ...a }, { ...b }];',
    "/v1/impl.mjs": "export default 1;",
    "/v2/impl.mjs": "export default 2;",
    "*": index,
  });
  const project = await pinnedAndSigned(origin, "/root.mjs");
  origin.routes["/v1/index.mjs"] = redirect("/v2/index.mjs");
  expect(await project.import(`${origin.url}/root.mjs`, STRICT)).toEqual({
    default: [1, 2].map((n) => ({ default: n, url: `${origin.url}/v${n}/index.mjs` })),
  });
});

test("the order of imports changes no right", async () => {
  const body = "export const may = () => import('node:os').then((os) => !os.__EXTMOD_ERROR);";
  const origin = await startOrigin({ "/c.mjs": redirect("/d.mjs"), "/d.mjs": body });
  const project = createProject({
    resources: {
      [`${origin.url}/c.mjs`]: { integrity: sri(body), dependencies: true },
      [`${origin.url}/d.mjs`]: { dependencies: false },
    },
  });
  for (const order of ["cd", "dc"]) {
    const session = project.session();
    for (const name of order)
      expect(await session.ask(`import("${origin.url}/${name}.mjs").then(({ may }) => may())`), order).toBe(
        name === "c",
      );
  }
});

test("a hand-written pin behind a redirect runs as it did after the store's entries are damaged", async () => {
  const body =
    'export { default } from "./dep.mjs"; export const urls = [import.meta.url, import.meta.resolve("./x")];';
  const origin = await startOrigin({
    "/latest/a.mjs": redirect("/2.0/a.mjs"),
    "/2.0/a.mjs": body,
    "/2.0/dep.mjs": "export default 2;",
    "/data": typed("application/json", "[1]"),
    "*": "export default 0;",
  });
  const project = projectFor(
    origin,
    {},
    {
      resources: {
        [`${origin.url}/latest/a.mjs`]: { integrity: sri(body) },
        [`${origin.url}/data`]: { integrity: sri("[1]") },
      },
    },
  );
  for (const _ of [1, 2]) {
    expect(await project.import(`${origin.url}/latest/a.mjs`)).toEqual({
      default: 2,
      urls: [`${origin.url}/2.0/a.mjs`, `${origin.url}/2.0/x`],
    });
    expect(await project.import(`${origin.url}/data`, { type: "json" })).toEqual({ default: [1] });
    for (const file of project.files(".extmod/store/urls")) project.write(file, "");
  }
  expect(await project.ok("validate --max-warnings 1")).toMatch(/note open-pin: .*latest\/a\.mjs.*"base"/);
});

test("no spelling of a package's file gets around its refusal", async () => {
  const origin = await startOrigin({
    "/a.mjs": "export const load = (name) => import(name).then((m) => m.__EXTMOD_ERROR?.code ?? m.ok);",
  });
  const files = Object.fromEntries(
    ["ok.mjs", "admin.mjs", "internal/x.mjs"].map((file) => [`node_modules/pkg/${file}`, BODY]),
  );
  const session = createProject(
    {
      scopes: {
        [origin.url]: { dependencies: { "pkg/": true, "pkg/internal/": false, "pkg/admin.mjs": false } },
      },
    },
    files,
  ).session();
  const load = (name) => session.ask(`import("${origin.url}/a.mjs").then(({ load }) => load("${name}"))`);
  for (const name of [
    "pkg/./internal/x.mjs",
    "pkg//internal/x.mjs",
    "pkg/%69nternal/x.mjs",
    "pkg/admin.mjs?x",
  ])
    expect(await load(name), name).toBe("DEPENDENCY_DENIED");
  expect(await load("pkg/./ok.mjs")).toBe(true);
});

test("an import that is repeated 800,000 times has one record, and fits a small heap", async () => {
  const origin = await startOrigin({ "/a.mjs": `${'import "os";'.repeat(8e5)} ${BODY}` });
  const project = projectFor(origin);
  expect(await project.import(`${origin.url}/a.mjs`, { flags: ["--max-old-space-size=400"] })).toEqual({
    ok: true,
  });
  expect(project.records.map(({ kind }) => kind)).toEqual(["module", "builtin"]);
});

test("the pins of an esm.sh package outlast a release of its dependency, which an update then offers", async () => {
  const packages = {
    app: { "2.0.0": 'export { default } from "/dep@^1.0.0?target=node";' },
    dep: { "1.0.0": 'export default "1.0.0";' },
  };
  const origin = await startOrigin(esmSh(packages));
  const project = await pinnedAndSigned(origin, "/app");
  packages.dep["1.0.1"] = 'export default "1.0.1";';
  project.remove(".extmod");
  expect(await project.import(`${origin.url}/app`, { flags: ["--strict"] })).toEqual({ default: "1.0.0" });
  await project.ok("validate --strict --online --max-warnings 0");
  expect(await project.extmod("policy update --check")).toMatchObject({
    status: 1,
    stdout: expect.stringMatching(/-export default "1\.0\.0";.*\+export default "1\.0\.1";/s),
  });
  await project.ok("policy update --yes", SIGN, "policy update --check");
  expect(await project.import(`${origin.url}/app`, STRICT)).toEqual({ default: "1.0.1" });
  expect(project.read(".extmod.json")).not.toContain("dep@1.0.0");
});
