import { describe, expect, test } from "vitest";
import { BODY, createLab, labFor, O, SIGNERS } from "../../helpers/lab.mjs";
import { redirect, sri } from "../../helpers/origin.mjs";

const URLS = { globals: ["URL"] };

/** The grants of each isolated module that an import leads to, by its path. */
async function isolatedModulesOf(lab, path, options) {
  const program = lab.start();
  const { denial } = await program.import(O + path, options);
  const modules = program.last.isolatedModules ?? [];
  return (
    denial?.code ??
    modules.map(({ meta, compartment }) =>
      [meta.url.slice(O.length), ...compartment.grants.globals].join(" "),
    )
  );
}

test("an isolated instance keeps no code, so none can be given to Node", async () => {
  const lab = labFor(
    { "/a.js": BODY, "/host.js": 'import "./a.js";' },
    { resources: { [`${O}/a.js`]: { isolate: true } } },
  );
  expect((await lab.import(`${O}/host.js`)).imports["./a.js"]).toMatchObject({ isIsolated: true, code: "" });
  expect(lab.records.map(({ isolated }) => isolated)).toEqual([undefined, true]);
});

test("a module has one instance in each compartment, and a cycle of two entries ends", async () => {
  const lab = labFor(
    {
      "/a.js": 'import "./lib.js"; import "./b.js";',
      "/b.js": 'import "./lib.js"; import "./a.js";',
      "/lib.js": BODY,
    },
    {
      resources: {
        [`${O}/a.js`]: { isolate: { globals: ["URL", "Date"] } },
        [`${O}/b.js`]: { isolate: { globals: ["URL", "Intl"] } },
      },
    },
  );
  expect(await isolatedModulesOf(lab, "/a.js")).toEqual([
    "/a.js URL Date",
    "/lib.js URL Date",
    "/b.js URL",
    "/lib.js URL",
    "/a.js URL",
  ]);
});

test("no spelling of a URL names another compartment's instance", async () => {
  const lab = labFor(
    { "/a.js": BODY, "/b.js": BODY },
    { resources: { [`${O}/a.js`]: { isolate: URLS }, [`${O}/b.js`]: { isolate: true } } },
  );
  const program = lab.start();
  const [wide, bare] = [await program.import(`${O}/a.js`), await program.import(`${O}/b.js`)];
  expect((await program.import(wide.url, { parent: bare.url })).url).not.toBe(wide.url);
  expect(program.last.isolatedModules[0].compartment.grants.globals).toEqual([]);
  expect((await program.import(wide.url)).url).toBe(wide.url);
});

test("nor does one with two version marks take such an instance's place", async () => {
  const program = labFor(
    { "/a.js": 'import "./b.js";', "/b.js": BODY },
    { resources: { [`${O}/a.js`]: { isolate: true } } },
  ).start();
  await program.import(`${O}/a.js`);
  const { url } = program.last.isolatedModules[1];
  expect((await program.import(`${url}&extmod-1`)).url).not.toBe(url);
  expect(await program.codeOf("node:os", { parent: url })).toBe("DEPENDENCY_DENIED");
});

test("another query does not end a resource's isolation, unless its own entry does", async () => {
  const resources = {
    [`${O}/a.js?v=1`]: { isolate: URLS },
    [`${O}/a.js?v=2`]: { integrity: sri(BODY) },
    [`${O}/a.js?own`]: { isolate: false },
  };
  const lab = labFor({ "/a.js": BODY }, { resources });
  for (const path of ["/a.js", "/a.js?x", "/a.js?v=2"])
    expect(await isolatedModulesOf(lab, path)).toEqual([`${path} URL`]);
  expect(await isolatedModulesOf(lab, "/a.js?own")).toEqual([]);
});

describe("redirects", () => {
  const routes = {
    "/in.js": redirect("/guest/m.js"),
    "/guest/out.js": redirect("/m.js"),
    "/guest/m.js": BODY,
    "/m.js": BODY,
  };
  const scopes = { [`${O}/guest/`]: { isolate: URLS } };

  test("any hop isolates a live module", async () => {
    const lab = labFor(routes, { scopes });
    expect([await isolatedModulesOf(lab, "/in.js"), await isolatedModulesOf(lab, "/guest/out.js")]).toEqual([
      ["/guest/m.js URL"],
      ["/m.js URL"],
    ]);
  });

  test.for([
    ["one that leads to a pin isolates that", "/m.js", "/guest/out.js", ["/m.js URL"]],
    ["one past a pin changes nothing", "/in.js", "/in.js", []],
  ])("%s", async ([, pinned, imported, modules]) => {
    const lab = labFor(routes, { scopes, resources: { [O + pinned]: { integrity: sri(BODY) } } });
    expect(await isolatedModulesOf(lab, imported)).toEqual(modules);
  });
});

describe("a built-in", () => {
  const OS = { "node:os": true };
  const routes = { "/a.js": 'import "./lib.js";', "/lib.js": 'import "os";' };
  const labWith = (root, lib) =>
    createLab(
      { resources: { [`${O}/a.js`]: { isolate: true, dependencies: root }, [`${O}/lib.js`]: lib } },
      routes,
    );

  test.for([
    ["both maps name it", { "./lib.js": true, ...OS }, { dependencies: OS }, undefined],
    ["only the library's map does", { "./lib.js": true }, { dependencies: OS }, "a.js"],
    ["the library is isolated too", true, { isolate: true, dependencies: OS }, "a.js"],
    [
      "the root's map gives something else",
      { "./lib.js": true, os: "node:path" },
      { dependencies: OS },
      "a.js",
    ],
    ["only the root's map does", { "./lib.js": true, ...OS }, { dependencies: true }, "lib.js"],
  ])("that a library imports, where %s", async ([, root, lib, lacking]) => {
    const { denial } = await labWith(root, lib).import(`${O}/a.js`);
    expect(denial?.reason).toEqual(
      lacking && expect.stringContaining(`the "dependencies" of "${O}/${lacking}" do not name`),
    );
  });

  test("is named by a scope's map, or by a resource's own below an isolated scope", async () => {
    const scopes = { [`${O}/`]: { isolate: true, dependencies: { "./": true } } };
    expect(await createLab({ scopes }, routes).codeOf(`${O}/a.js`)).toBe("DEPENDENCY_DENIED");
    expect(
      await createLab({ scopes, resources: { [`${O}/lib.js`]: { dependencies: OS } } }, routes).codeOf(
        `${O}/a.js`,
      ),
    ).toBeUndefined();
  });

  test("is not lent to an isolated module by its importer's entry", async () => {
    const scopes = {
      [`${O}/a/`]: { isolate: true, dependencies: { [`${O}/`]: true, ...OS } },
      [`${O}/b/`]: { isolate: true, dependencies: true },
    };
    const lab = createLab(
      { scopes },
      { "/a/m.js": 'import "/b/m.js";', "/b/m.js": 'import "/a/os.js";', "/a/os.js": 'export * from "os";' },
    );
    expect((await lab.import(`${O}/a/m.js`)).denial.reason).toContain(
      `the "dependencies" of "${O}/b/" do not name`,
    );
  });

  test("validate gives the same verdict", async () => {
    const lab = labWith({ "./lib.js": true }, { dependencies: OS });
    expect((await lab.dryRun(`${O}/a.js`)).violations.map(({ refusal }) => refusal.code)).toEqual([
      "DEPENDENCY_DENIED",
    ]);
  });
});

test("a data: URL is refused though a map names it", async () => {
  const lab = createLab(
    { scopes: { [`${O}/`]: { isolate: true, dependencies: { "data:text/javascript,1": true } } } },
    { "/a.js": 'import "data:text/javascript,1";' },
  );
  expect((await lab.import(`${O}/a.js`)).denial.reason).toContain("would run outside");
});

test("no client bundle takes an isolated module, or what one imports, and fetchModule still reads it", async () => {
  const lab = labFor(
    {
      "/guest/m.js": BODY,
      "/guest/page.js": 'import "../ui.js";',
      "/ui.js": '"use client";',
      "/uses.js": '"use client"; import("./guest/m.js");',
    },
    { scopes: { [`${O}/guest/`]: { isolate: true } } },
  );
  const codes = [
    await isolatedModulesOf(lab, "/guest/m.js", { type: "client" }),
    await isolatedModulesOf(lab, "/guest/page.js"),
    await isolatedModulesOf(lab, "/uses.js"),
  ];
  expect(codes).toEqual(Array(3).fill("CAPABILITY_DENIED"));
  expect(await lab.start().gate.call("source", `${O}/guest/m.js`)).toMatchObject({ source: BODY });
});

test("a pack's hints do not choose what an isolated module is linked to", async () => {
  const [root, dep] = ['import "./dep.js";', BODY];
  const resources = {
    [`${O}/a.js`]: { integrity: sri(root), isolate: true },
    [`${O}/dep.js`]: { integrity: sri(dep) },
  };
  const lab = labFor({ "/a.js": root, "/dep.js": dep }, { resources });
  lab.store.writePack(sri(root), new Map([[sri(root), { bytes: Buffer.from(root), imports: [] }]]));
  expect(await isolatedModulesOf(lab, "/a.js")).toEqual(["/a.js", "/dep.js"]);
});

test("a request needs the grant of every entry, and in strict mode a record", async () => {
  const resources = {
    [`${O}/a.js`]: { integrity: sri('import "./b.js";'), isolate: { fetch: [`${O}/api/`] } },
    [`${O}/b.js`]: { integrity: sri(BODY), isolate: { fetch: [`${O}/api/v1/`, `${O}/other/`] } },
  };
  const scopes = { [O]: { dependencies: true, signers: ["me"], bundle: "pins.json" } };
  const lab = labFor(
    { "/a.js": 'import "./b.js";', "/b.js": BODY },
    { resources, scopes, signers: SIGNERS, strict: true },
  );
  await lab.signPins();
  const program = lab.start();
  await program.import(`${O}/a.js`);
  const parent = program.last.isolatedModules[1].url;
  const judge = async (url) => (await program.gate.call("judgeFetch", { url, parent })).denial;
  expect(await judge(`${O}/api/v1/x`)).toBeUndefined();
  expect((await judge(`${O}/api/v2/x`)).hint).toContain(
    `add "${O}/api/v2/" to "fetch" in the "isolate" of "${O}/b.js".`,
  );
  expect((await judge(`${O}/other/x`)).hint).toContain(`"isolate" of "${O}/a.js".`);
  expect((await judge(`${O.replace("//", "//me:secret@")}/api/v1/x`)).hint).toContain("no user name");
  expect(JSON.stringify(lab.records)).not.toContain("secret");
  lab.remove(".extmod/audit");
  lab.write(".extmod/audit", "");
  expect((await judge(`${O}/api/v1/x`)).code).toBe("AUDIT_FAILED");
});
