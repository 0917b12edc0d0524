import { describe, expect, test } from "vitest";
import { OPEN } from "../../helpers/folder.mjs";
import { BODY, createLab, labFor, O, SIGNERS, signedAt } from "../../helpers/lab.mjs";
import { redirect, sri, typed } from "../../helpers/origin.mjs";

const AMBIGUOUS = 'const f = () => "CALLED", a = 1, b = 2; export default f<a>(b);';
const TYPESCRIPT = "export const n: number = 1;";
const INDEX = 'export { default } from "./impl.mjs";';
const pinAt = (path, body, rest) => ({ [O + path]: { integrity: sri(body), ...rest } });

describe("how pinned bytes are read", () => {
  test.for([
    ["/lib@1.0.0", AMBIGUOUS, "application/typescript", { code: AMBIGUOUS }],
    ["/lib@1.0.0", AMBIGUOUS, "text/css", { code: AMBIGUOUS }],
    ["/lib@1.0.0", AMBIGUOUS, "application/json", { format: "module" }],
    ["/lib@1.0.0", AMBIGUOUS, "text/html", { code: AMBIGUOUS }],
    ["/lib@1.0.0", TYPESCRIPT, "application/typescript", { code: expect.stringContaining("const n = 1") }],
    ["/lib.mjs", TYPESCRIPT, "application/typescript", { code: TYPESCRIPT }],
    ["/lib.ts", TYPESCRIPT, "text/javascript", { code: expect.stringContaining("const n = 1") }],
    [
      "/lib.mjs",
      'export default "a\0";',
      "text/javascript; charset=utf-16le",
      { code: 'export default "a\0";' },
    ],
    [
      "/lib.mjs",
      Buffer.from('export default "é";', "latin1"),
      "text/javascript; charset=latin1",
      { code: 'export default "é";' },
    ],
    [
      "/lib",
      Buffer.from([0, 0x61, 0x73, 0x6d, 1, 0, 0, 0]),
      "text/javascript",
      { code: expect.stringContaining("WebAssembly.Instance") },
    ],
  ])(
    "a header says only what bytes are that cannot run as they stand (%#)",
    async ([path, body, type, module]) => {
      const lab = createLab({ resources: pinAt(path, body) }, { [path]: typed(type, body) });
      expect(await lab.import(O + path)).toMatchObject(module);
      expect(await lab.import(O + path)).toMatchObject(module);
      expect(lab.requests).toHaveLength(1);
    },
  );

  test("JSON with no extension is JSON, with or without its header", async () => {
    const lab = createLab({ resources: pinAt("/data", "[1]") }, { "/data": typed("text/plain", "[1]") });
    expect(await lab.import(`${O}/data`, { type: "json" })).toMatchObject({ format: "json", code: "[1]" });
    lab.remove(".extmod/store/urls");
    expect(await lab.import(`${O}/data`, { type: "json" })).toMatchObject({ format: "json" });
    expect(lab.requests).toHaveLength(1);
  });

  test("a redirect into a scope with a format changes nothing", async () => {
    const lab = labFor(
      { "/a.mjs": redirect("/ts/a"), "/ts/a": AMBIGUOUS },
      { scopes: { [`${O}/ts/`]: { format: "typescript" } }, resources: pinAt("/a.mjs", AMBIGUOUS) },
    );
    expect((await lab.import(`${O}/a.mjs`)).code).toBe(AMBIGUOUS);
  });

  test("nor does a header turn signed JavaScript into TypeScript", async () => {
    const routes = {
      ...signedAt("/a", AMBIGUOUS),
      ...signedAt("/b", TYPESCRIPT),
      "/a": typed("text/typescript", AMBIGUOUS),
      "/b": typed("text/typescript", TYPESCRIPT),
    };
    const lab = labFor(routes, { signers: SIGNERS, scopes: { [O]: { signers: ["me"] } } });
    expect([(await lab.import(`${O}/a`)).code, (await lab.import(`${O}/b`)).code]).toEqual([
      AMBIGUOUS,
      expect.stringContaining("n = 1"),
    ]);
    lab.setPolicy({ scopes: { [O]: OPEN } });
    expect((await lab.import(`${O}/a`)).code).toContain("f(b)");
  });
});

describe("where a pin's imports lead", () => {
  const routes = () => ({
    "/v1/index.mjs": redirect("/v2/index.mjs"),
    "/v2/index.mjs": INDEX,
    "/v1/impl.mjs": "export default 1;",
    "/v2/impl.mjs": "export default 2;",
  });
  const impls = {
    ...pinAt("/v1/impl.mjs", "export default 1;"),
    ...pinAt("/v2/impl.mjs", "export default 2;"),
  };

  test.for([true, { "./impl.mjs": true }])(
    "two pins of the same bytes stay two modules (%#)",
    async (dependencies) => {
      for (const order of [
        ["v1", "v2"],
        ["v2", "v1"],
      ]) {
        const resources = {
          ...impls,
          ...pinAt("/v1/index.mjs", INDEX, { dependencies }),
          ...pinAt("/v2/index.mjs", INDEX, { dependencies }),
        };
        const program = createLab({ resources }, routes()).start({ reload: true });
        for (const version of order) {
          const url = `${O}/${version}/index.mjs`;
          expect(await program.import(url)).toMatchObject({
            url,
            base: url,
            imports: { "./impl.mjs": { url: `${O}/${version}/impl.mjs` } },
          });
        }
      }
    },
  );

  test.for([
    [INDEX, true, true],
    [INDEX, { "./impl.mjs": true }, true],
    [INDEX, { [`${O}/v2/impl.mjs`]: true }, true],
    ["export default import.meta.url;", false, true],
    [
      `import "os"; import "${O}/v2/impl.mjs"; export default (name) => import(name);`,
      { [`${O}/v2/impl.mjs`]: true, os: true },
      false,
    ],
    ["export default (name) => import(name);", { [`${O}/v2/impl.mjs`]: true }, true],
    ["export default (name) => import(name);", { [`${O}/v1/impl.mjs`]: true, os: true }, false],
    ["export default (name) => import(name);", true, true],
    ['export default () => import("./impl.mjs");', { "./impl.mjs": true }, true],
    ['import "os"; export default () => import("./impl.mjs");', { os: true, "./impl.mjs": false }, false],
    ["export default [import.meta.url, (name) => import(name)];", {}, false],
    [`import "${O}/v2/impl.mjs";`, true, false],
    [`import "${O}/v2/impl.mjs";`, { [`${O}/`]: true }, false],
    ['import "../pinned.mjs"; import "/pinned.mjs";', { "/pinned.mjs": true }, false],
  ])(
    "a redirect moves only a pin that does not say where it lies (%#)",
    async ([body, dependencies, isMoved]) => {
      const resources = {
        ...pinAt("/v1/index.mjs", body, { dependencies }),
        ...pinAt("/pinned.mjs", BODY, { dependencies: {} }),
      };
      const lab = labFor({ ...routes(), "/v2/index.mjs": body, "/pinned.mjs": BODY }, { resources });
      const expected = { url: `${O}/v1/index.mjs`, base: `${O}/${isMoved ? "v2" : "v1"}/index.mjs` };
      expect(await lab.import(expected.url)).toMatchObject(expected);
      expect(await lab.import(expected.url, { cachedOnly: true })).toMatchObject(expected);
      expect((await lab.validate()).map(({ level, id }) => `${level} ${id}`)).toEqual(
        isMoved ? ["note open-pin"] : [],
      );
    },
  );

  test.for([
    [
      "dep",
      { importScopes: { [`${O}/v1/`]: { dep: `${O}/v1/impl.mjs` } }, imports: { dep: `${O}/v2/impl.mjs` } },
    ],
    [
      "dep",
      { importScopes: { [`${O}/v2/`]: { dep: `${O}/v2/impl.mjs` } }, imports: { dep: `${O}/v1/impl.mjs` } },
    ],
    ["./impl.mjs", { imports: { [`${O}/v2/impl.mjs`]: `${O}/v2/impl.mjs` } }],
  ])(
    "a redirect does not choose what the import map gives a pin with an unpinned attribute (%#)",
    async ([specifier, map]) => {
      const body = `import "${specifier}"; export default import.meta.url;`;
      const resources = { ...impls, ...pinAt("/v1/index.mjs", body, { dependencies: true }) };
      const lab = labFor({ ...routes(), "/v2/index.mjs": body }, { ...map, resources });
      expect(await lab.import(`${O}/v1/index.mjs`)).toMatchObject({
        base: `${O}/v2/index.mjs`,
        imports: { [specifier]: { url: `${O}/v1/impl.mjs` } },
      });
    },
  );

  test("a base holds whatever the server does, and is import.meta.url", async () => {
    const body = `${INDEX} export const url = import.meta.url;`;
    const lab = labFor(
      { ...routes(), "/v2/index.mjs": body, "/v3/impl.mjs": BODY },
      { resources: pinAt("/v1/index.mjs", body, { base: "/v3/index.mjs" }) },
    );
    expect(await lab.import(`${O}/v1/index.mjs#x`)).toMatchObject({
      code: `import.meta.url = "${O}/v3/index.mjs#x";${body}`,
      imports: { "./impl.mjs": { code: BODY } },
    });
  });

  test("with no bytes at hand, validate says what may be open", async () => {
    const resources = {
      ...pinAt("/a", BODY),
      ...pinAt("/b.mjs", BODY, { dependencies: true }),
      ...pinAt("/c.mjs", BODY),
      ...pinAt("/d.mjs", BODY, { dependencies: {} }),
    };
    expect((await createLab({ resources }).validate()).map(({ message }) => message)).toEqual([
      expect.stringMatching(/\/a .*"format"/),
      expect.stringMatching(/\/b\.mjs .*"base"/),
    ]);
  });
});

describe("whose rights a module has", () => {
  const LOADER = "export const load = (name) => import(name);";
  const mayUseOs = async (program, path) =>
    (await program.codeOf("os", { parent: (await program.import(O + path)).url })) === undefined;

  test.for([
    [{ integrity: sri(LOADER), dependencies: true }, { dependencies: false }, [true, false]],
    [
      { integrity: sri(LOADER), dependencies: {} },
      { integrity: sri(LOADER), dependencies: true },
      [false, true],
    ],
    [{ signers: ["me"], dependencies: false }, { dependencies: true }, [false, true]],
    [{ signers: ["me"], dependencies: true }, { dependencies: false }, [true, false]],
    [{ dependencies: true }, { dependencies: false }, [false, false]],
    [{ redirect: "/d.mjs", signers: ["me"], dependencies: true }, { dependencies: false }, [false, false]],
    [{ dependencies: true }, { integrity: sri(LOADER), dependencies: {} }, [false, false]],
  ])("the order of imports changes no right (%#)", async ([alias, target, rights]) => {
    for (const paths of [
      ["/c.mjs", "/d.mjs"],
      ["/d.mjs", "/c.mjs"],
    ]) {
      const lab = createLab(
        { signers: SIGNERS, resources: { [`${O}/c.mjs`]: alias, [`${O}/d.mjs`]: target } },
        { "/c.mjs": redirect("/d.mjs"), ...signedAt("/d.mjs", LOADER) },
      );
      const program = lab.start();
      for (const path of paths)
        expect(await mayUseOs(program, path), `${path} of ${paths}`).toBe(rights[path === "/c.mjs" ? 0 : 1]);
    }
  });

  test.for([
    ["/1/latest", LOADER, true],
    ["/latest/a.mjs", 'import "./b.mjs"; import "os"; () => import("file:///");', true],
    ["/latest/a.mjs", LOADER, false],
    ["/latest/a.mjs", 'import "./b.mjs"; import "./pinned.mjs";', false],
    ["/latest/a.mjs", '() => import("./held/c.mjs");', false],
  ])(
    "a signed alias and its target are one module where no import can tell them apart (%#)",
    async ([alias, body, isOne]) => {
      const routes = {
        [alias]: redirect("/1/a.mjs"),
        ...signedAt("/1/a.mjs", body),
        ...signedAt("/1/b.mjs", BODY),
        ...signedAt("/1/pinned.mjs", BODY),
        ...signedAt("/latest/pinned.mjs", BODY),
      };
      const scopes = { [O]: { ...OPEN, signers: ["me"] }, [`${O}/latest/held/`]: { integrity: false } };
      const program = labFor(routes, {
        signers: SIGNERS,
        scopes,
        resources: pinAt("/latest/pinned.mjs", BODY),
      }).start();
      expect(await program.import(O + alias)).toMatchObject({
        url: O + (isOne ? "/1/a.mjs" : alias),
        base: `${O}/1/a.mjs`,
      });
      expect((await program.import(`${O}/1/a.mjs`)).url).toBe(`${O}/1/a.mjs`);
    },
  );

  test("what a presigned URL gives does not take the name of a pinned module", async () => {
    const routes = {
      "/a.mjs": redirect("/m.mjs?signature=1"),
      "/m.mjs?signature=1": "export default 1;",
      "/m.mjs": BODY,
    };
    const program = labFor(routes, { resources: pinAt("/m.mjs", BODY) }).start();
    expect(await program.import(`${O}/a.mjs`)).toMatchObject({ url: `${O}/a.mjs`, base: `${O}/m.mjs` });
    expect(await program.import(`${O}/m.mjs`)).toMatchObject({ url: `${O}/m.mjs`, code: BODY });
  });
});

test.for([
  ["/a.wasm", Buffer.from([0, 0x61, 0x73, 0x6d, 1, 0, 0, 0]), {}, []],
  ["/a.mjs", Buffer.from("// é", "latin1"), {}, ["charset"]],
  ["/a.mjs", Buffer.from("// é", "latin1"), { charset: "latin1" }, []],
  ["/a.mjs", 'import "./b.mjs";', { base: "./a.mjs" }, []],
  ["/a.mjs", 'import "/b.mjs";', {}, ["base"]],
  [
    "/a.mjs",
    'import "os"; import "./b.mjs";',
    { dependencies: { os: true, [`${O}/b.mjs`]: true } },
    ["base"],
  ],
  ["/a.mjs", 'import "os"; import("./b.mjs");', { dependencies: { os: true } }, []],
  ["/a.mjs", 'import "./b.mjs";', { dependencies: { "./b.mjs": "os" } }, []],
])("the unpinned attributes of a pin (%#)", async ([path, body, entry, open]) => {
  const { nodes } = await labFor(
    { [path]: body, "/b.mjs": BODY },
    { resources: pinAt(path, body, entry) },
  ).dryRun(O + path);
  expect(nodes[0].module.unpinned).toEqual(open);
});

test("a signed alias with a base of its own is not its target", async () => {
  const routes = { "/latest": redirect("/a.mjs"), ...signedAt("/a.mjs", BODY) };
  const lab = labFor(routes, {
    signers: SIGNERS,
    resources: { [`${O}/latest`]: { signers: ["me"], base: "/b.mjs" } },
  });
  expect(await lab.import(`${O}/latest`)).toMatchObject({ url: `${O}/latest`, base: `${O}/b.mjs` });
});

test("two routes to one file are two modules when their compiler options differ", async () => {
  const body = "class A { @d m() {} }";
  const resources = {
    [`${O}/legacy.ts`]: { redirect: `${O}/a.ts`, compilerOptions: { experimentalDecorators: true } },
    [`${O}/a.ts`]: { integrity: sri(body) },
  };
  const program = labFor({ "/a.ts": body }, { resources, compilerOptions: {} }).start();
  expect((await program.import(`${O}/a.ts`)).code).toContain("__decorateElement");
  expect((await program.import(`${O}/legacy.ts`)).code).toContain("__decorateClass");
});
