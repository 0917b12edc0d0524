import { describe, expect, onTestFinished, test, vi } from "vitest";
import { hexOf } from "../../../src/core/content.ts";
import { createLab, KEYS, O, SIGNERS } from "../../helpers/lab.mjs";
import { redirect, sri } from "../../helpers/origin.mjs";
import { attestation, statementFor } from "../../helpers/signing.mjs";

const [A, B, C] = ["a", "b", "c"].map((name) => `${O}/${name}.js`);
const GRAPH = {
  "/a.js": 'export { b } from "./b.js"; import "node:path";',
  "/b.js": 'import c from "./c.js"; export const b = c;',
  "/c.js": "export default 1;",
  "/other.js": 'export { b } from "./b.js";',
};

async function prelinked(routes = {}, policy = {}, root = A) {
  const lab = createLab(policy, { ...GRAPH, ...routes });
  await lab.ok("pin", [root]);
  await lab.ok("prelink", [root]);
  return lab;
}

const hashOf = (lab) => lab.policy.policy.resources[A].prelinked;
const blobOf = (lab) => `.extmod/store/blobs/${hexOf(hashOf(lab))}`;
const edit = (lab, url, fields) =>
  lab.editPolicy(({ policy }) =>
    Object.assign(policy.resources, { [url]: { ...policy.resources[url], ...fields } }),
  );
const isFacade = (module) => module.imports["extmod:unit"] !== undefined;
const findings = async (lab, options) =>
  (await lab.validate(options))
    .filter(({ message }) => /^The prelinked graph|when it is prelinked/.test(message))
    .map(({ level, id }) => `${level} ${id}`);

async function wayOf(lab, options) {
  const module = await lab.import(A, options);
  return module.denial?.code ?? (isFacade(module) ? "unit" : "modules");
}

/** Another prelinked graph that is well formed, with its hash in the policy. */
function forge(lab, change = (text) => text.replace("default= 1", "default= 2")) {
  const forged = change(lab.read(blobOf(lab)));
  expect(forged).not.toBe(lab.read(blobOf(lab)));
  edit(lab, A, { prelinked: sri(forged) });
  lab.write(blobOf(lab), forged);
}

test("each module of a prelinked graph gets the record that it would have had, with the prelinked graph's hash", async () => {
  const lab = await prelinked();
  const recordsOf = async () => {
    lab.remove(".extmod/audit");
    await lab.import(A);
    return lab.records.map(({ time, run, prev, policy, ...rest }) => rest);
  };
  const [hash, linked] = [hashOf(lab), await recordsOf()];
  await lab.ok("prelink", [], { remove: true });
  const plain = await recordsOf();
  expect(plain.map(({ url }) => url)).toEqual([A, B, C, "node:path"]);
  expect(linked).toEqual(
    plain.map((record) => (record.kind === "module" ? { ...record, prelinked: hash } : record)),
  );
});

test.for([
  ["a deny", C, { deny: true }, "NOT_ALLOWED"],
  ["a dependency that is taken away", B, { dependencies: false }, "DEPENDENCY_DENIED"],
  ["a built-in that is taken away", A, { dependencies: { "./b.js": true } }, "DEPENDENCY_DENIED"],
  ["a pin that is demanded", C, { integrity: false }, "UNPINNED"],
  ["another pin", C, { integrity: sri("other") }, "INTEGRITY_MISMATCH"],
  ["a format", C, { format: "data" }, "UNSUPPORTED_TYPE"],
  ["no pin", C, { integrity: true }, "modules"],
  ["a charset", C, { charset: "windows-1252" }, "modules"],
  ["a base", C, { base: `${O}/elsewhere/c.js` }, "modules"],
  ["a replaced import", A, { dependencies: { "./b.js": C, "node:path": true } }, "modules"],
  ["a replaced built-in", A, { dependencies: { "./b.js": true, "node:path": "node:os" } }, "modules"],
  ["isolation", C, { isolate: true }, "modules"],
])("%s that comes after prelink holds", async ([, url, fields, outcome]) => {
  const lab = await prelinked();
  expect(await wayOf(lab)).toBe("unit");
  lab.remove(".extmod/audit");
  edit(lab, url, fields);
  const program = lab.start();
  await program.import(A);
  expect(program.last.denial?.code ?? "modules").toBe(outcome);
  expect(lab.records.length).toBeGreaterThan(0);
  expect(lab.records.filter(({ prelinked }) => prelinked)).toEqual([]);
});

test.for([
  [
    "two imports that change places",
    (policy) => Object.assign(policy.policy.resources[A].dependencies, { "./b.js": C, "./c.js": B }),
  ],
  [
    "compilerOptions for all",
    (policy) => Object.assign(policy, { compilerOptions: { experimentalDecorators: true } }),
  ],
])("a prelinked graph is outdated by %s", async ([, change]) => {
  const lab = await prelinked({ "/a.js": 'import "./b.js"; import "./c.js";' });
  lab.editPolicy(change);
  expect(await wayOf(lab)).toBe("modules");
});

test("an import for live() or as text takes no prelinked graph, and neither does a run under coverage", async () => {
  const lab = await prelinked();
  expect(isFacade(await lab.start().import(A, { mode: "poll" }))).toBe(false);
  const program = lab.start();
  expect((await program.import(A, { type: "text" })).url).toBe(`${A}#extmod-t1`);
  expect(isFacade(await program.import(A))).toBe(true);
  vi.stubEnv("NODE_V8_COVERAGE", lab.path("coverage"));
  onTestFinished(vi.unstubAllEnvs);
  expect(await wayOf(lab)).toBe("modules");
});

test("the limits hold for a prelinked graph", async () => {
  // The prelinked graph leaves the comment out, and is smaller than its modules.
  const lab = await prelinked({ "/c.js": `/*${" ".repeat(9000)}*/ export default 1;` });
  for (const limits of [{ graphModules: 2 }, { moduleBytes: 20 }, { graphBytes: 9000 }]) {
    lab.editPolicy((policy) => Object.assign(policy, { limits }));
    expect(await wayOf(lab)).toBe("LIMIT_EXCEEDED");
  }
});

test("a prelinked graph that is missing or changed in the store is passed over, and fetch writes it again", async () => {
  const lab = await prelinked();
  for (const damage of [
    () => lab.remove(blobOf(lab)),
    () => lab.write(blobOf(lab), `${lab.read(blobOf(lab))};`),
  ]) {
    damage();
    expect(await wayOf(lab, { cachedOnly: true })).toBe("modules");
    await lab.ok("fetch");
    expect(await wayOf(lab)).toBe("unit");
  }
});

test.for([
  ["of a later version", (text) => text.replace("unit 1", "unit 2")],
  ["of another root", (text) => text.replace(`"home":"${A}"`, `"home":"${O}/other.js"`)],
  ["with a module that nothing imports", (text) => text.replace(/\]\}\n/, `,{"home":"${O}/other.js"}]}\n`)],
  ["that is no unit", () => "export const b = 2;"],
])("a prelinked graph %s is passed over", async ([, change]) => {
  const lab = await prelinked();
  forge(lab, change);
  expect(await wayOf(lab)).toBe("modules");
});

test.for([{ reload: true }, { lock: true }, { localMeta: true }, { sourceMaps: true }])(
  "with %o each module loads by itself",
  async (options) => expect(await wayOf(await prelinked(), options)).toBe("modules"),
);

describe("one instance", () => {
  test("a member that is imported later is the prelinked graph's, directly and through another module", async () => {
    const lab = await prelinked();
    await lab.ok("pin", [`${O}/other.js`]);
    const program = lab.start();
    const unit = (await program.import(A)).imports["extmod:unit"];
    const before = lab.records.length;
    const direct = await program.import(B);
    expect([direct.url, direct.imports["extmod:unit"], lab.records.length]).toEqual([B, unit, before]);
    expect((await program.import(`${O}/other.js`)).imports["./b.js"]).toBe(direct);
    expect((await program.import(C, { mode: "poll" })).imports["extmod:unit"]).toBe(unit);
  });

  test("a prelinked graph is passed over once one of its modules is loaded, by itself or in another prelinked graph", async () => {
    const lab = await prelinked();
    await lab.ok("pin", [`${O}/other.js`]);
    await lab.ok("prelink", [A, `${O}/other.js`]);
    expect(lab.messages.join()).toContain("shares modules with");
    for (const first of [C, `${O}/other.js`]) {
      const program = lab.start();
      await program.import(first);
      expect(isFacade(await program.import(A))).toBe(false);
    }
  });

  test("the same bytes, read another way, do not take a member's place", async () => {
    const lab = await prelinked();
    edit(lab, `${O}/alias.js`, { redirect: C, format: "typescript" });
    const program = lab.start();
    await program.import(A);
    expect(await program.import(`${O}/alias.js`)).toMatchObject({ url: `${C}#extmod-2`, imports: {} });
    expect((await program.import(C, { mode: "poll" })).url).toBe(C);
  });

  test("a member is still read as text, and no import can name the prelinked graph", async () => {
    const program = (await prelinked()).start();
    await program.import(A);
    expect((await program.import(C, { type: "text" })).url).toBe(`${C}#extmod-t1`);
    expect((await program.import(`${A}#extmod-u1`)).url).toBe(A);
  });

  test("an import that code in a prelinked graph builds at run time is denied, and gets no rights of the root's", async () => {
    const program = (await prelinked()).start();
    const unit = (await program.import(A, { mode: "entry" })).imports["extmod:unit"];
    expect(await program.codeOf("node:path", { parent: unit.url })).toBe("DEPENDENCY_DENIED");
  });

  test("an isolated importer gets no prelinked graph", async () => {
    const lab = await prelinked({
      "/a.js": 'export { b } from "./b.js";',
      "/guest.js": 'await import("./a.js");',
    });
    await lab.ok("pin", [`${O}/guest.js`]);
    edit(lab, `${O}/guest.js`, { isolate: true });
    const program = lab.start();
    const guest = await program.gate.call("link", { specifier: `${O}/guest.js`, mode: "static" });
    const { isolatedModules } = await program.gate.call("link", {
      specifier: "./a.js",
      parent: guest.destination,
      mode: "dynamic",
    });
    expect(isolatedModules).toHaveLength(3);
  });
});

describe("under a signer", () => {
  const scopes = { [O]: { integrity: false, signers: ["me"], bundle: "pins.json" } };
  const signed = { strict: true, signers: SIGNERS, scopes };

  test("a prelinked graph is used only once sign --pins has covered its hash", async () => {
    const lab = createLab(signed, GRAPH);
    await lab.ok("pin", [A]);
    await lab.signPins();
    await lab.ok("prelink", [A]);
    expect(lab.messages.join()).toContain("extmod sign --pins");
    expect([await wayOf(lab, { logLevel: "debug" }), await findings(lab)]).toEqual([
      "modules",
      ["note unit-unsigned"],
    ]);
    expect(lab.messages.join()).toMatch(/without its prelinked graph: .* needs a signature/);
    expect(await lab.signPins()).toEqual([expect.stringContaining("3 pins and 1 prelinked graph")]);
    lab.remove(".extmod/audit");
    expect([await wayOf(lab), await findings(lab)]).toEqual(["unit", []]);
    expect(lab.records.filter(({ signer, prelinked }) => signer === "me" && prelinked)).toHaveLength(3);
    forge(lab);
    expect(await wayOf(lab)).toBe("modules");
    await expect(lab.signPins()).rejects.toThrow("does not match its pinned modules");
    lab.remove(`.extmod/store/blobs/${hexOf(sri(GRAPH["/c.js"]))}`);
    expect(await findings(lab)).toEqual(["error not-checked"]);
    lab.isDown = true;
    await expect(lab.signPins()).rejects.toThrow("cannot be checked");
  });

  test("a member whose pin is not signed is denied, though its prelinked graph is", async () => {
    const lab = await prelinked({}, signed);
    await lab.signPins();
    lab.write("unit.json", attestation(statementFor(lab.read(blobOf(lab)), `${A}?extmod-unit`), KEYS));
    edit(lab, C, { bundle: "unit.json" });
    expect(await wayOf(lab)).toBe("UNSIGNED");
  });

  test("a prelinked graph needs each signature that one of its modules does, and no module of it may be a release's", async () => {
    const lab = await prelinked({}, signed);
    await lab.ok("prelink", [], { remove: true });
    await lab.signPins();
    lab.write("older.json", lab.read("pins.json"));
    await lab.ok("prelink", [A]);
    await lab.signPins();
    edit(lab, C, { bundle: "older.json" });
    expect(await wayOf(lab)).toBe("modules");
    edit(lab, C, { bundle: undefined });
    expect(await wayOf(lab)).toBe("unit");
    lab.editPolicy(({ policy }) => Object.assign(policy.scopes, { [C]: { releases: true } }));
    expect((await lab.import(A)).denial).toBeDefined();
  });

  test("a prelinked graph whose bundle is not at hand is passed over", async () => {
    const lab = await prelinked({}, signed);
    await lab.signPins();
    lab.routes["/pins.json"] = lab.read("pins.json");
    edit(lab, A, { bundle: `${O}/pins.json` });
    expect([await wayOf(lab, { logLevel: "debug" }), await wayOf(lab)]).toEqual(["modules", "unit"]);
    expect(lab.messages.join()).toContain("a signature is not at hand");
  });

  test("a pin in another algorithm is checked against the signature too", async () => {
    const lab = createLab(
      { ...signed, resources: { [C]: { integrity: sri(GRAPH["/c.js"], "sha256") } } },
      GRAPH,
    );
    await lab.ok("pin", [A]);
    await lab.ok("prelink", [A]);
    await lab.signPins();
    expect(await wayOf(lab)).toBe("unit");
  });

  test("no prelinked graph runs without its records", async () => {
    const lab = await prelinked({}, signed);
    await lab.signPins();
    lab.write("file", "");
    expect(await wayOf(lab, { auditDir: lab.path("file/audit") })).toBe("AUDIT_FAILED");
  });
});

describe("the commands", () => {
  test("validate links the prelinked graph again, and fails on a forged or an outdated hash", async () => {
    const lab = await prelinked();
    expect(await findings(lab)).toEqual([]);
    forge(lab);
    expect(await findings(lab)).toEqual(["error unit-outdated"]);
    await lab.ok("fetch");
    expect(lab.messages.join()).toContain("no longer matches its pinned modules");
    lab.remove(".extmod");
    expect(await findings(lab)).toEqual(["warning not-checked"]);
    expect(await findings(lab, { online: true })).toEqual(["error unit-outdated"]);
    await lab.ok("prelink", [A]);
    expect(await findings(lab)).toEqual([]);
    edit(lab, C, { isolate: true });
    expect(await findings(lab)).toEqual(["error unit-outdated"]);
    edit(lab, C, { isolate: undefined, deny: true });
    expect((await lab.validate()).find(({ id }) => id === "unit-outdated").message).toContain("denies");
  });

  test("validate says when the policy maps the root of a prelinked graph away", async () => {
    const lab = await prelinked();
    lab.editPolicy((document) => Object.assign(document, { imports: { [A]: "data:text/javascript," } }));
    const { message } = (await lab.validate()).find(({ id }) => id === "unit-outdated");
    expect(message).toContain("the policy maps that URL");
  });

  test("a pinned redirect leads to the prelinked graph of its target", async () => {
    const lab = await prelinked({ "/latest": redirect("/a.js") }, {}, `${O}/latest`);
    expect(isFacade(await lab.import(`${O}/latest`))).toBe(true);
    expect(lab.records[0]).toMatchObject({ kind: "redirect", redirect: A });
    expect(await findings(lab)).toEqual([]);
  });

  test("unpin leaves no entry that would allow the URL, and update drops the hash of a changed root", async () => {
    const lab = await prelinked();
    lab.routes["/a.js"] += "// changed";
    expect((await lab.ok("update", [], { yes: true })).join()).toContain("extmod policy prelink");
    expect(hashOf(lab)).toBeUndefined();
    await lab.ok("prelink", [A]);
    await lab.ok("unpin", [A]);
    expect(lab.policy.policy.resources[A]).toBeUndefined();
  });

  test("an import that another prelinked graph holds gets none of its own, nor does one module", async () => {
    const lab = await prelinked();
    expect(await lab.ok("prelink", [B, A])).toEqual([
      expect.stringContaining("Linked 3 modules"),
      `${B} is in the prelinked graph of ${A}`,
    ]);
    expect(await lab.ok("prelink", [C])).toEqual([expect.stringContaining("one module already")]);
  });

  test("a graph that a cycle of local files can use before it has run is declined, and validate says so later", async () => {
    const lab = await prelinked();
    const outcome = async (app, cycle) => {
      lab.write("app.mjs", app);
      lab.write("x.mjs", `${cycle}; export const use = () => b;`);
      lab.write("y.mjs", 'import { use } from "./x.mjs"; use();');
      lab.write("pass.mjs", `export * from "${B}";`);
      const found = await findings(lab, { entries: ["app.mjs"] });
      return [
        ...found,
        (await lab.ok("prelink", [lab.path("app.mjs")]))[0].replace(/.*(Linked|import cycle).*/, "$1"),
      ];
    };
    const late = `import "./y.mjs"; import { b } from "${A}"`;
    expect(await outcome('import "./x.mjs";', `import { b } from "${A}"; import "./y.mjs"`)).toEqual([
      "Linked",
    ]);
    expect(await outcome(`import "${A}"; await import("./x.mjs");`, late)).toEqual(["Linked"]);
    expect(await outcome('import "./x.mjs";', late)).toEqual(["warning unit-in-cycle", "import cycle"]);
    const passedOn = 'import "./y.mjs"; import { b } from "./pass.mjs"';
    expect(await outcome(`import "./x.mjs"; import "${A}";`, passedOn)).toEqual(["import cycle"]);
  });

  test("prelink declines a pin that leaves something to its origin", async () => {
    const lab = await prelinked({ "/c.js": "export default import.meta.url;" });
    edit(lab, C, { dependencies: undefined, base: undefined });
    expect(await lab.ok("prelink", [A])).toEqual([expect.stringContaining("leaves its base to the origin")]);
  });

  test("another import of the root's URL leaves its hash alone", async () => {
    const lab = await prelinked();
    lab.write("app.mjs", `import "${A}"; import text from "${A}" with { type: "text" }; import "${A}#x";`);
    await lab.ok("prelink", [lab.path("app.mjs")]);
    expect(await wayOf(lab)).toBe("unit");
  });

  test("a denied graph, and no argument, change nothing", async () => {
    const lab = await prelinked();
    edit(lab, C, { deny: true });
    const before = lab.read(".extmod.json");
    expect((await lab.command("prelink", [A])).problem).toContain("Nothing was linked");
    expect((await lab.command("prelink", [])).problem).toContain("entry files");
    expect(lab.read(".extmod.json")).toBe(before);
  });

  test.for([
    ["await 0; export default 1;", "top-level await"],
    ['export default () => import("./a.js");', "has an import()"],
    ['export default new Function("x", "return import(x)");', "has an import()"],
    ['export default new Function("x", "return\\timport(x)");', "has an import()"],
    ["export default import.meta.resolve;", "import.meta"],
    ["export default { ...import.meta };", "import.meta"],
    ['export default eval("1");', "uses eval"],
    ["export default () => arguments;", "uses arguments"],
    ["export default (url) => new Worker(url);", "worker"],
    ['import { b } from "./b.js"; export default () => b++;', 'assigns to "b"'],
    ["const a = 1; export default () => a++;", 'assigns to "a"'],
    ['import * as all from "./b.js"; export default all;', "namespace"],
    ['export * as default from "./b.js";', "namespace"],
    ['export * as default from "node:os";', "namespace"],
    ['export * from "node:os"; export default 1;', "exports all of node:os"],
    ['export * from "./x.js"; export * from "./y.js"; export default 1;', 'conflicting star exports of "x"'],
    ["export {};", 'does not export "default"'],
    ['export { default } from "./d.json" with { type: "json" };', "format json"],
    ['export { default } from "./x.js" with { type: "text" };', "imported as text"],
    ['export { x as default } from "./x.js#other";', "fragment"],
    ['export { default } from "ms";', "only Node can load"],
    ["export default 1; let a; let a;", "cannot be parsed"],
  ])("prelink declines %s", async ([code, why]) => {
    const leaves = { "/x.js": "export let x;", "/y.js": "export let x;", "/d.json": "1" };
    const lab = createLab({}, { ...GRAPH, ...leaves, "/c.js": code });
    lab.link("ms");
    await lab.ok("pin", [A]);
    expect(await lab.ok("prelink", [A])).toEqual([expect.stringMatching(/is left to Node/)]);
    expect((await lab.ok("prelink", [A], { json: true }))[0].imports).toEqual([
      { url: A, declined: expect.stringContaining(why) },
    ]);
    expect(hashOf(lab)).toBeUndefined();
  });

  test.for([
    [{ integrity: true }, "has no pin"],
    [{ isolate: true }, "is isolated"],
  ])("prelink takes the prelinked graph away when a member becomes %o", async ([fields, why]) => {
    const lab = await prelinked();
    edit(lab, C, fields);
    expect(await lab.ok("prelink", [A])).toEqual([expect.stringContaining(why)]);
    expect(hashOf(lab)).toBeUndefined();
  });
});
