// No command drops or weakens a `sandbox` in silence, or writes an `isolate` for a module that has one.
import { describe, expect, test } from "vitest";
import { baselineWith, OPEN, policyWith } from "../../helpers/folder.mjs";
import { DEP, entryAt, namesAt, ROOT, terminal } from "../../helpers/isolation.mjs";
import { BODY, createLab, labFor, O } from "../../helpers/lab.mjs";
import { mergeIn } from "../../helpers/merge.mjs";
import { redirect } from "../../helpers/origin.mjs";

const DATE = { globals: ["Date"] };
const TIGHT = { timeout: 50, memoryMb: 32, ...DATE };
const LIMITS = "50 ms a call, 32 MB";
const CLOCK = "export const now = Date.now();";
const ROUTES = { "/a.mjs": 'import "./dep.mjs";', "/dep.mjs": CLOCK };
const [LATEST, V1, V2] = ["latest.mjs", "v1/a.mjs", "v2/a.mjs"].map((path) => `${O}/${path}`);
const VERSIONS = { "/v1/a.mjs": CLOCK, "/v2/a.mjs": `${CLOCK} // 2`, "/latest.mjs": redirect("/v1/a.mjs") };

const calling = (name, url = ROOT) => `import { ${name} } from "extmod";\nawait ${name}("${url}");\n`;
const textOf = async (done) => (await done).join("\n");
const hasIsolate = (lab) => lab.read(".extmod.json").includes('"isolate"');
const withRoot = (entry, routes = ROUTES, files = {}) =>
  labFor({ ...routes }, { resources: { [ROOT]: entry } }, files);
const setAt = (lab, url, fields) =>
  lab.editPolicy(({ policy }) => Object.assign(policy.resources[url], fields));

describe("pin and add", () => {
  test.for(["pin", "add"])(
    "%s --sandbox proposes grants, and says how to add the others",
    async (command) => {
      const lab = createLab({}, { ...ROUTES, "/dep.mjs": `${CLOCK} fetch("https://api.example.com/v1/");` });
      const text = await textOf(lab.ok(command, [ROOT], { sandbox: true }));
      expect([entryAt(lab, ROOT).sandbox, hasIsolate(lab)]).toEqual([DATE, false]);
      expect(text).toContain(`In a sandbox:\n  ${ROOT}  globals Date (added: all)  1000 ms a call, 128 MB`);
      expect(text).toContain('set "sandbox": {"globals":["Date"],"fetch":["https://api.example.com/v1/"]}');
    },
  );

  test.for([
    ["sandbox", { sandbox: { timeout: 50 } }, { timeout: 50, ...DATE }],
    ["isolate", { sandbox: { timeout: 50 } }, { timeout: 50, ...DATE }],
    ["sandbox", { isolate: { env: ["TZ"] } }, { ...DATE, env: ["TZ"] }],
    ["sandbox", { sandbox: false }, DATE],
  ])("--%s on %j writes %j", async ([flag, entry, sandbox]) => {
    const lab = withRoot(entry);
    await lab.ok("pin", [ROOT], { [flag]: true });
    expect([entryAt(lab, ROOT).sandbox, hasIsolate(lab)]).toEqual([sandbox, false]);
  });

  test.for(["sandbox", "isolate"])("--%s below a sandboxed scope adds to that scope", async (flag) => {
    const lab = createLab({ scopes: { [O]: { ...OPEN, sandbox: { memoryMb: 32 } } } }, ROUTES);
    await lab.ok("pin", [ROOT], { [flag]: true });
    expect(lab.policy.policy.scopes[O].sandbox).toEqual({ memoryMb: 32, ...DATE });
    expect([entryAt(lab, ROOT).sandbox, hasIsolate(lab)]).toEqual([undefined, false]);
  });

  test.for(["sandbox", "isolate"])(
    "--%s gives a module that needs more than its scope the scope's limits",
    async (flag) => {
      const lab = labFor(VERSIONS, { scopes: { [`${O}/v1/`]: { sandbox: { memoryMb: 32 } } } });
      await lab.ok("pin", [V1], { [flag]: true });
      expect([entryAt(lab, V1).sandbox, hasIsolate(lab)]).toEqual([{ memoryMb: 32, ...DATE }, false]);
    },
  );

  test("--sandbox below an isolated scope is not left to that scope", async () => {
    const lab = createLab({ scopes: { [O]: { ...OPEN, isolate: true } } }, ROUTES);
    await lab.ok("pin", [ROOT], { sandbox: true });
    expect([entryAt(lab, ROOT).sandbox, lab.policy.policy.scopes[O].isolate]).toEqual([DATE, DATE]);
  });

  test.for([
    ["sandbox", undefined],
    ["isolate", true],
  ])(
    "--%s with an entry file gives a sandbox to what sandbox() loads, and to no import",
    async ([flag, isolate]) => {
      const lab = labFor(
        { "/a.mjs": BODY, "/dep.mjs": BODY },
        {},
        { "app.mjs": `import "${DEP}";\n${calling("sandbox")}` },
      );
      await lab.ok("pin", [lab.path("app.mjs")], { [flag]: true });
      const fields = [ROOT, DEP].flatMap((url) => [entryAt(lab, url).sandbox, entryAt(lab, url).isolate]);
      expect(fields).toEqual([true, undefined, undefined, isolate]);
      expect(lab.messages.join().includes(`${DEP} is imported, so it gets no sandbox`)).toBe(!isolate);
    },
  );

  test.for([
    [{}, calling("sandbox"), "Pin it with --sandbox."],
    [{ sandbox: true }, `import "${ROOT}";`, "its import will be denied"],
  ])("under %j, it warns of a load that will be denied", async ([entry, code, warning]) => {
    const lab = withRoot(entry, ROUTES, { "app.mjs": code });
    await lab.ok("pin", [lab.path("app.mjs")]);
    expect(lab.messages.join()).toContain(warning);
  });

  test("a built-in is asked for, in words that are true of a sandbox", async () => {
    const lab = withRoot({ sandbox: true }, { "/a.mjs": 'import "node:os"; import "node:fs";' });
    const questions = terminal((question) => (question.includes("node:os") ? "y" : "n"));
    await lab.ok("pin", [ROOT]);
    expect(namesAt(lab, ROOT)).toEqual(["node:os"]);
    expect(questions).toEqual(Array(2).fill(expect.stringContaining("the sandbox process's own")));
  });

  test("a built-in that was listed with every right is no grant after --sandbox", async () => {
    const lab = createLab({}, { "/a.mjs": 'import "node:fs";' });
    await lab.ok("pin", [ROOT]);
    await lab.ok("pin", [ROOT], { sandbox: true });
    expect(namesAt(lab, ROOT)).toEqual([]);
  });

  test("nor is one listed for a sandboxed module that only a plain one imports", async () => {
    const routes = { "/a.mjs": 'import "./v1/a.mjs";', "/v1/a.mjs": 'import "node:fs";' };
    const lab = labFor(routes, { scopes: { [`${O}/v1/`]: { sandbox: true } } });
    await lab.ok("pin", [ROOT]);
    expect(namesAt(lab, V1)).toEqual([]);
  });

  test("a package stops --sandbox, and is never offered as a grant", async () => {
    const lab = labFor({ "/a.mjs": 'import "acorn";' });
    const { problem } = await lab.command("pin", [ROOT], { sandbox: true });
    expect(problem).toMatch(/imports "acorn".*\nThat cannot be sandboxed.*without --sandbox/);
    lab.editPolicy(({ policy }) => Object.assign(policy.scopes[O], { sandbox: true }));
    const questions = terminal(() => "y");
    await lab.ok("pin", [ROOT]);
    expect([questions, namesAt(lab, ROOT)]).toEqual([[], []]);
    expect(lab.messages.join()).toContain("It is sandboxed, so it will be denied.");
  });

  test.for([
    ["pin", { isolate: true }, "Drop --isolate or --sandbox"],
    ["addScope", { isolate: true }, "Drop --isolate or --sandbox"],
    ["add", { ssr: true }, "Drop --ssr or --sandbox"],
    ["pin", { fromAudit: true }, "which modules to sandbox"],
  ])("%s --sandbox does not go with %j", async ([command, flags, problem]) => {
    expect((await createLab().command(command, [ROOT], { sandbox: true, ...flags })).problem).toContain(
      problem,
    );
  });
});

describe("scopes", () => {
  test.for([
    ["sandbox", {}, undefined, { sandbox: true }],
    ["sandbox", { sandbox: TIGHT }, undefined, { sandbox: TIGHT }],
    ["sandbox", {}, { isolate: DATE }, { sandbox: DATE }],
    ["isolate", {}, { sandbox: TIGHT }, { sandbox: TIGHT }],
    ["isolate", { sandbox: TIGHT }, undefined, {}],
  ])("add-scope --%s below %j, in the place of %j, writes %j", async ([flag, outer, own, fields]) => {
    const key = `${O}/v1/`;
    const lab = createLab({ scopes: { [O]: { ...OPEN, ...outer }, [key]: own } });
    await lab.ok("addScope", [key], { [flag]: true, force: true });
    const { isolate, sandbox } = lab.policy.policy.scopes[key];
    expect({ isolate, sandbox }).toEqual(fields);
  });

  test("add-scope --sandbox lets a customer import from its own scope, and not from another's", async () => {
    const lab = createLab(
      {},
      { "/a/m.js": 'import "../b/m.js";', "/a/sub/m.js": 'import "../n.js";', "/a/n.js": "", "/b/m.js": "" },
    );
    for (const name of ["a", "b"]) await lab.ok("addScope", [`${O}/${name}/`], { sandbox: true });
    const { gate } = lab.start();
    const codeOf = async (path) =>
      (await gate.call("link", { specifier: O + path, mode: "poll", isSandbox: true })).denial?.code;
    expect([await codeOf("/a/m.js"), await codeOf("/a/sub/m.js")]).toEqual(["DEPENDENCY_DENIED", undefined]);
  });

  test("a plugin that imports an unlisted package is not told to list it", async () => {
    const lab = createLab({ scopes: { [`${O}/`]: { sandbox: true } } }, { "/m.js": 'import "ms";' });
    const { denial } = await lab
      .start()
      .gate.call("link", { specifier: `${O}/m.js`, mode: "poll", isSandbox: true });
    expect(denial.hint).toContain("publish --build");
  });

  test("an edit that drops a sandbox says so", async () => {
    const lab = createLab({ scopes: { [`${O}/`]: { ...OPEN, sandbox: true } } });
    await lab.ok("addScope", [`${O}/`], { force: true });
    expect(lab.messages.join()).toContain("is no longer in a sandbox, and runs with every right");
  });

  test.for([
    [{ sandbox: TIGHT }, {}, TIGHT],
    [{ sandbox: TIGHT }, { sandbox: true }, TIGHT],
    [{ isolate: DATE }, { sandbox: { timeout: 50, globals: ["Date", "URL"] } }, { timeout: 50, ...DATE }],
  ])("an entry that moves from %j to %j gets the sandbox %j", async ([from, to, sandbox]) => {
    const lab = labFor({}, { scopes: { [`${O}/v1/`]: from, [`${O}/v2/`]: to }, resources: { [V1]: OPEN } });
    await lab.ok("updateRemote", [V1, V2]);
    expect(entryAt(lab, V2)).toEqual({ ...OPEN, sandbox });
  });
});

describe("a pin that moves or goes", () => {
  async function pinnedBehindRedirect(sandbox, policy = {}) {
    const lab = createLab(policy, { ...VERSIONS });
    await lab.ok("pin", [LATEST]);
    setAt(lab, V1, { sandbox });
    lab.routes["/latest.mjs"] = redirect("/v2/a.mjs");
    return lab;
  }
  const scopesWith = (entry) => ({ scopes: { [O]: { integrity: false }, [`${O}/v2/`]: entry } });

  test.for([
    [{}, TIGHT],
    [{ isolate: DATE }, TIGHT],
    [{ sandbox: { timeout: 9 } }, undefined],
  ])("update follows a redirect to a scope with %j, and writes %j", async ([entry, sandbox]) => {
    const lab = await pinnedBehindRedirect(TIGHT, scopesWith(entry));
    const text = await textOf(lab.ok("update", [], { yes: true }));
    expect([entryAt(lab, V2).sandbox, entryAt(lab, V2).isolate]).toEqual([sandbox, undefined]);
    expect(text).toContain("In a sandbox:");
  });

  test.for([50, 1000])("update keeps a timeout of %i below a scope with a higher one", async (timeout) => {
    const lab = await pinnedBehindRedirect({ timeout }, { scopes: { [O]: { sandbox: { timeout: 5000 } } } });
    await lab.ok("update", [], { yes: true });
    expect(entryAt(lab, V2).sandbox).toEqual({ timeout });
  });

  test("update grants nothing new, and its hint keeps the limits", async () => {
    const lab = withRoot({ sandbox: { timeout: 50 } }, { "/a.mjs": BODY });
    await lab.ok("pin", [ROOT]);
    lab.routes["/a.mjs"] = `import "node:fs"; ${CLOCK}`;
    const text = await textOf(lab.ok("update", [], { yes: true }));
    expect(text).toContain(`set "sandbox": {"timeout":50,"globals":["Date"]} on "${ROOT}"`);
    expect([entryAt(lab, ROOT).sandbox, namesAt(lab, ROOT)]).toEqual([{ timeout: 50 }, []]);
  });

  test.for(["update", "upgrade"])("%s --to carries it, and upgrade rewrites the call", async (command) => {
    const lab = labFor(
      VERSIONS,
      { resources: { [V1]: { sandbox: TIGHT } } },
      { "app.mjs": calling("sandbox", V1) },
    );
    await lab.ok("pin", [V1]);
    await lab.ok(command, [V1], { to: V2, yes: true });
    expect([entryAt(lab, V2).sandbox, hasIsolate(lab)]).toEqual([TIGHT, false]);
    expect(lab.read("app.mjs")).toContain(command === "upgrade" ? V2 : V1);
  });

  test("update --to carries a scope's to the new folder", async () => {
    const lab = labFor(VERSIONS, { scopes: { [`${O}/v1/`]: { sandbox: TIGHT } } });
    await lab.ok("pin", [V1]);
    await lab.ok("update", [`${O}/v1/`], { to: `${O}/v2/`, yes: true });
    expect(lab.policy.policy.scopes[`${O}/v2/`].sandbox).toEqual(TIGHT);
  });

  test.for(["unpin", "remove"])("%s keeps it, in an entry that allows nothing", async (command) => {
    const lab = createLab({}, ROUTES);
    await lab.ok("pin", [ROOT]);
    setAt(lab, ROOT, { sandbox: TIGHT });
    await lab.ok(command, [ROOT]);
    expect(entryAt(lab, ROOT)).toEqual({ integrity: false, sandbox: TIGHT });
  });

  test.for([{}, { isolate: DATE }])("unpin gives a redirect under %j its target's", async (scope) => {
    const lab = await pinnedBehindRedirect(TIGHT, { scopes: { [O]: scope } });
    await lab.ok("unpin", [LATEST]);
    expect(entryAt(lab, LATEST)).toEqual({ sandbox: TIGHT });
  });
});

describe("commands that only read", () => {
  async function pinned(files) {
    const lab = withRoot({ sandbox: TIGHT }, ROUTES, { "app.mjs": calling("sandbox"), ...files });
    await lab.ok("pin", [ROOT]);
    return lab;
  }

  test("they take a named URL and a call of sandbox()", async () => {
    const lab = await pinned();
    const app = lab.path("app.mjs");
    for (const words of [[ROOT], [app]]) {
      await lab.ok("fetch", words);
      expect(await textOf(lab.ok("prelink", words))).toContain("runs in a sandbox");
      expect(await textOf(lab.ok("prune", words))).toContain("Dropped 0 pins");
    }
    expect(JSON.stringify(await lab.ok("sbom", [app]))).toContain(DEP);
    expect(await textOf(lab.ok("vendor"))).toContain("2 modules");
    for (const options of [{}, { online: true }, { entries: ["app.mjs"] }])
      expect((await lab.validate(options)).filter(({ level }) => level !== "note")).toEqual([]);
    expect(entryAt(lab, ROOT).sandbox).toEqual(TIGHT);
  });

  test("fetch --frozen takes what is locked", async () => {
    const lab = withRoot({ sandbox: true });
    await lab.start({ lock: true }).gate.call("link", { specifier: ROOT, mode: "poll", isSandbox: true });
    lab.remove(".extmod");
    expect(await textOf(lab.ok("fetch", [], {}, { lock: true, frozen: true }))).toContain("2 ");
  });

  test.for([`import "${ROOT}";`, calling("live"), calling("extmod"), calling("sandbox", DEP)])(
    "validate denies %s",
    async (code) => {
      const lab = await pinned({ "app.mjs": code });
      expect(await lab.validate({ entries: ["app.mjs"] })).toContainEqual(
        expect.objectContaining({ level: "error", id: "CAPABILITY_DENIED" }),
      );
    },
  );

  test("explain and ls show it with its limits", async () => {
    const lab = await pinned();
    const text = await textOf(lab.ok("explain", [ROOT]));
    expect(text).toContain(`It runs in a sandbox (${LIMITS}):\n  globals Date  by ${ROOT}`);
    expect(text).toContain("(in force): allow");
    expect(await textOf(lab.ok("explain", [DEP], { from: ROOT }))).toContain("(in force): allow");
    expect(await textOf(lab.ok("explain", [ROOT], { from: lab.path("app.mjs") }))).toContain(
      "deny, CAPABILITY_DENIED",
    );
    lab.write("b.json", baselineWith({ scopes: { [O]: { ...OPEN, sandbox: { timeout: 70, ...DATE } } } }));
    const listed = await textOf(lab.ok("ls", [], {}, { baseline: [lab.path("b.json")] }));
    expect(listed).toContain(`in a sandbox (${LIMITS}): globals Date`);
    expect(listed).toContain("in a sandbox (70 ms a call)");
  });

  test.for([
    [{ sandbox: false }, "warning weak-isolation", "ends the sandbox of"],
    [{ sandbox: false, isolate: true }, "warning weak-isolation", "runs in the app's process"],
    [{ sandbox: { globals: ["process"] } }, "warning weak-isolation", "the sandbox process's own"],
    [{ sandbox: { env: ["API_TOKEN"], fetch: [O] } }, "warning weak-isolation", "looks secret"],
    [{ sandbox: { globals: ["eval"] } }, "warning idle-grant", "a sandboxed module has its own"],
    [{ dependencies: { fs: true } }, "warning weak-isolation", "before Node 25"],
    [{ dependencies: { acorn: true } }, "note sandbox-import", "cannot load"],
    [{ sandbox: true, dependencies: true }, "note open-imports", "no pin"],
    [{ ssr: true }, "note isolated-ssr", '"ssr" and "sandbox"'],
    [{ isolate: true }, "note isolated-sandbox", "locks the app down"],
  ])("below a sandboxed scope, %j is a %s", async ([entry, finding, words]) => {
    const lab = createLab({ scopes: { [O]: { sandbox: true } }, resources: { [ROOT]: entry } });
    const findings = await lab.validate();
    expect(findings.map(({ level, id }) => `${level} ${id}`)).toEqual([finding]);
    expect(findings[0].message).toContain(words);
  });

  test("to end isolate inside a sandbox is no finding", async () => {
    const resources = { [ROOT]: { isolate: false, sandbox: true } };
    expect(await createLab({ scopes: { [O]: { isolate: true } }, resources }).validate()).toEqual([]);
  });

  test("the note on a missing grant names the field, also of a baseline", async () => {
    const lab = await pinned({
      "b.json": baselineWith({ scopes: { [O]: { ...OPEN, sandbox: { timeout: 9 } } } }),
    });
    const findings = await lab.validate({ baseline: [lab.path("b.json")] });
    const { message } = findings.find(({ id }) => id === "not-granted");
    expect(message).toContain(`set "sandbox": {"timeout":9,"globals":["Date"]} on "${O}"`);
  });
});

describe("diff and merge", () => {
  const scope = (entry, rest) => ({ scopes: { [O]: entry }, ...rest });

  async function wideningsOf(sides, files = {}) {
    const lab = createLab({}, {}, { "old.json": sides[0], "new.json": sides[1], ...files });
    const [text] = await lab.ok("diff", [lab.path("old.json"), lab.path("new.json")], { json: true });
    return JSON.parse(text).widenings.map(({ message }) => message);
  }

  /** The old and the new fields, and what is said of a project, and of a baseline if that differs. */
  const CHANGES = [
    [{ sandbox: true }, {}, "no longer in a sandbox, and runs with every right"],
    [{ sandbox: true }, { sandbox: false }, "no longer in a sandbox"],
    [{ sandbox: DATE }, { isolate: DATE }, "runs isolated in the app's process"],
    [{ sandbox: true }, { sandbox: DATE }, "is granted globals Date"],
    [{ sandbox: { memoryMb: 32 } }, { sandbox: { memoryMb: 64 } }, '"memoryMb" rises from 32 to 64'],
    [{ sandbox: { timeout: 50 } }, { sandbox: true }, "from 50 to 1000", "from 50 to no limit"],
    [{ sandbox: { timeout: 2000 } }, { sandbox: true }, false, "from 2000 to no limit"],
    [{ sandbox: true }, { sandbox: { timeout: 2000 } }, "from 1000 to 2000", false],
    [
      { sandbox: true, dependencies: true },
      { sandbox: true, dependencies: { fs: true } },
      "now gets node:fs there",
    ],
    [{ isolate: true }, { sandbox: DATE }, "is granted globals Date"],
    [{ isolate: DATE }, { sandbox: { ...DATE, timeout: 5000 } }, false],
    [{ sandbox: TIGHT }, { sandbox: { timeout: 10, memoryMb: 8 } }, false],
    [{}, { sandbox: DATE }, false],
    [{ deny: true }, { sandbox: TIGHT }, `runs in a sandbox (${LIMITS}) with globals Date`],
  ];

  test.for(CHANGES)("from %j to %j", async ([old, now, ofProject, ofBaseline = ofProject]) => {
    for (const [fileWith, said] of [
      [policyWith, ofProject],
      [baselineWith, ofBaseline],
    ])
      expect(await wideningsOf([old, now].map((entry) => fileWith(scope(entry))))).toEqual(
        said ? [expect.stringContaining(said)] : [],
      );
  });

  test.for(["b.json", { url: `${O}/b.json`, signers: ["ci"] }])(
    "a new sandbox can raise the limits of one that the baseline %j demands",
    async (baseline) => {
      const signers = { ci: { issuer: "https://issuer.example.com", identity: "ci@example.com" } };
      const sides = [{}, { sandbox: { timeout: 5000 } }].map((entry) =>
        policyWith(scope(entry, { baseline, signers })),
      );
      const said = await wideningsOf(sides, { "b.json": baselineWith(scope({ sandbox: true })) });
      expect(said).toEqual([expect.stringContaining("from 1000 to 5000")]);
    },
  );

  test.for([
    [policyWith, {}, { sandbox: true }, { sandbox: false }, "no longer in a sandbox"],
    [
      policyWith,
      { isolate: true },
      { sandbox: true },
      { sandbox: false, isolate: true },
      "no longer in a sandbox",
    ],
    [policyWith, { sandbox: true }, { sandbox: { timeout: 50 } }, { sandbox: true }, "from 50 to 1000"],
    [policyWith, { sandbox: DATE }, { sandbox: true }, { sandbox: DATE }, "is granted globals Date"],
    [baselineWith, { sandbox: true }, { sandbox: { timeout: 1000 } }, { sandbox: true }, "to no limit"],
    [policyWith, { isolate: DATE }, { sandbox: DATE }, { dependencies: false }, false],
  ])(
    "merge %#: ours changes a scope, and theirs adds an entry below",
    async ([fileWith, base, ours, theirs, said]) => {
      const versions = [scope(base), scope(ours), scope(base, { resources: { [ROOT]: theirs } })];
      const merged = await mergeIn(
        createLab(),
        versions.map((version) => fileWith(version)),
        fileWith === baselineWith ? "baseline.json" : ".extmod.json",
      );
      expect(merged.passed).toBe(!said);
      expect(merged.said).toContain(said || "");
    },
  );
});
