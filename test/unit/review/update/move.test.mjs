import { describe, expect, test } from "vitest";
import { Context } from "../../../../src/cli/context.ts";
import { applyMove } from "../../../../src/review/update/move/apply.ts";
import { planMove } from "../../../../src/review/update/move/plan.ts";
import { esmSh } from "../../../helpers/esm-sh.mjs";
import { OPEN } from "../../../helpers/folder.mjs";
import { BODY, createLab, KEYS, O, OTHER, SIGNERS } from "../../../helpers/lab.mjs";
import { redirect, sri, typed } from "../../../helpers/origin.mjs";

const [V1, V2] = [`${O}/v1`, `${O}/v2`];
const [OLD, NEW] = [`${V1}/a.mjs`, `${V2}/a.mjs`];
const A = "import './b.mjs';\nimport './same.mjs';\nimport 'node:os';\n";
const FILES = { "a.mjs": A, "b.mjs": "export default 1;\n", "same.mjs": BODY };
const SIGNED = { signers: ["me"], bundle: "pins.json" };

const under = (folder, files) =>
  Object.fromEntries(Object.entries(files).map(([name, body]) => [`${folder}/${name}`, body]));
const keysOf = (lab) => Object.keys(lab.policy.policy.resources).map((url) => url.replace(O, ""));
const entryAt = (lab, url) => lab.policy.policy.resources[url];

/** Version 1 is pinned. Version 2 has another b.mjs, and `changes`. */
async function pinnedLab(policy = {}, changes = {}, files = {}) {
  const second = { ...FILES, "b.mjs": "export default 2;\n", ...changes };
  const routes = { ...under("/v1", FILES), ...under("/v2", second), ...under(`${OTHER}/v2`, second) };
  const lab = createLab(policy, routes, files);
  await lab.ok("pin", [OLD]);
  return lab;
}

async function move(lab, from = OLD, to = NEW) {
  return (await lab.ok("update", [from], { to, yes: true, json: true }))[0];
}

/** The move must fail, and change nothing. It gives all that was said. */
async function refusal(lab, words = [OLD], to = NEW) {
  const before = lab.read(".extmod.json");
  const { passed, problem } = await lab.command("update", words, { to, yes: true });
  expect([passed, lab.read(".extmod.json")]).toEqual([false, before]);
  return [...lab.messages.splice(0), problem].join("\n");
}

describe("the review", () => {
  test.for([
    [OLD, NEW],
    [`${V1}/`, `${V2}/`],
    [V1, `${V2}/`],
  ])("%s to %s pairs the files, counts those that are the same, and moves the pins", async ([from, to]) => {
    const lab = await pinnedLab();
    const before = lab.read(".extmod.json");
    const { passed, output } = await lab.command("update", [from], { to, check: true, yes: true });
    expect((await lab.command("update", [from], { to })).problem).toContain("--yes");
    expect([passed, lab.read(".extmod.json")]).toEqual([false, before]);
    const text = output.join("\n");
    expect(text).toContain(
      `--- ${V1}/b.mjs\n+++ ${V2}/b.mjs\n@@ -1,1 +1,1 @@\n-export default 1;\n+export default 2;`,
    );
    expect(text).toContain("Modules: 1 changed, 0 added, 0 removed, 2 the same.");
    expect(text).toContain("no new built-in");
    expect(text).not.toContain("same.mjs");

    await move(lab, from, to);
    const fresh = createLab({}, lab.routes);
    await fresh.ok("pin", [NEW]);
    expect(lab.policy).toEqual(fresh.policy);
    expect(await lab.codeOf(NEW, { cachedOnly: true })).toBeUndefined();
  });

  test("new reach is what no old module had, and each is named once", async () => {
    const lab = await pinnedLab(
      {},
      {
        "a.mjs": "import './b.mjs'; import './new.mjs';",
        "b.mjs": "import 'node:os'; import 'node:net';",
        "new.mjs": "import 'node:net'; process.getBuiltinModule('vm'); import(name);",
      },
    );
    const report = await move(lab);
    expect(report.reach.map(({ name }) => name)).toEqual([
      "node:net",
      "node:vm",
      "anything that its rule allows",
    ]);
    expect(report).toMatchObject({ added: [{ url: `${V2}/new.mjs` }], removed: [`${V1}/same.mjs`], same: 0 });
  });

  test("another host is new reach, and so is what a module of another root reaches", async () => {
    const lab = await pinnedLab({}, { "b.mjs": `import "${O}/tool.mjs";` });
    lab.routes["/tool.mjs"] = "import 'node:child_process';";
    await lab.ok("pin", [`${O}/tool.mjs`]);
    const { reach, same } = await move(lab, OLD, `${OTHER}/v2/a.mjs`);
    expect([reach.map(({ name }) => name), same]).toEqual([[OTHER, "node:child_process"], 2]);
  });

  test("on esm.sh, a dependency's new version is paired too, and a body that only names it has changed", async () => {
    const app = (range) => `export { default } from "/dep@${range}?target=node";\n`;
    const packages = { app: { "1.0.0": app("^1.0.0") }, dep: { "1.0.0": "export default 'one';\n" } };
    const lab = createLab({}, esmSh(packages));
    await lab.ok("pin", [`${O}/app@1.0.0?target=node`]);
    packages.app["2.0.0"] = app("^1.1.0");
    packages.dep["1.1.0"] = "export default 'two';\n";
    const report = await move(lab, `${O}/app@1.0.0?target=node`, `${O}/app@2.0.0?target=node`);
    expect(report).toMatchObject({ added: [], removed: [], reach: [], same: 0 });
    expect(report.changed.map(({ from, url }) => `${from} ${url}`.replaceAll(O, ""))).toEqual([
      "/app@1.0.0?target=node /app@2.0.0?target=node",
      "/dep@1.0.0?target=node /dep@1.1.0?target=node",
      "/app@1.0.0/node/app.mjs /app@2.0.0/node/app.mjs",
      "/dep@1.0.0/node/dep.mjs /dep@1.1.0/node/dep.mjs",
    ]);
    expect(keysOf(lab).filter((key) => key.includes("1.0.0"))).toEqual([]);
  });

  test.for([
    ["/npm/@s/app@#.0.0/+esm", "/npm/@s/dep@1.#.0/+esm"],
    ["/app.mjs?v=#", "/dep.mjs?v=#"],
    ["/app-#.0.0.min.js", "/libs/dep/1.#.0/dep.js"],
  ])("versions as in %s and %s", async ([app, dep]) => {
    const at = (path, n) => path.replace("#", n);
    const version = (n) => ({
      [at(app, n)]: `import "${at(dep, n)}";`,
      [at(dep, n)]: `export default ${n};`,
    });
    const lab = createLab({}, { ...version(1), ...version(2) });
    await lab.ok("pin", [O + at(app, 1)]);
    const { changed } = await move(lab, O + at(app, 1), O + at(app, 2));
    expect(changed.map(({ from }) => from)).toEqual([O + at(app, 1), O + at(dep, 1)]);
    expect(keysOf(lab).sort()).toEqual(Object.keys(version(2)).sort());
  });

  test("a file that only a new importer reaches is still paired, and NEW may be pinned already", async () => {
    const lab = await pinnedLab(
      {},
      { "a.mjs": "import './lib/new.mjs';", "lib/new.mjs": "import '../b.mjs';" },
    );
    await lab.ok("pin", [NEW]);
    expect((await move(lab)).changed.map(({ from }) => from)).toEqual([OLD, `${V1}/b.mjs`]);
    expect(keysOf(lab)).toEqual(["/v2/a.mjs", "/v2/b.mjs", "/v2/lib/new.mjs"]);
  });

  test("the old source comes from the store, the vendor folder or the origin, and only with the pinned hash", async () => {
    const lab = await pinnedLab();
    const diff = async () =>
      (await lab.command("update", [OLD], { to: NEW, check: true, json: true })).output[0].changed[0].diff;
    lab.remove(".extmod");
    expect(await diff()).toContain("-export default 1;");
    await lab.ok("vendor");
    lab.remove(".extmod");
    lab.routes["/v1/b.mjs"] = "export default 2;\n// forged";
    expect(await diff()).toContain("-export default 1;");
    lab.write(
      lab.files("vendor").find((file) => file.endsWith("b.mjs")),
      "// forged",
    );
    expect(await diff()).toMatch(/^\(The old source is unavailable.*\+export default 2;$/s);
    expect((await lab.ok("update", [OLD], { to: NEW, yes: true })).at(-1)).toContain("Run: extmod vendor");
  });
});

describe("the old pins", () => {
  test("those that another root, the import map or the project needs are kept", async () => {
    const lab = await pinnedLab({}, {}, { "app.mjs": `import "${OLD}";\nimport "${V1}/same.mjs";` });
    lab.routes["/plugin.mjs"] = "import './v1/b.mjs';";
    await lab.ok("pin", [`${O}/plugin.mjs`]);
    const { kept, oldImports } = await move(lab);
    expect(kept).toEqual([`${V1}/b.mjs`, `${V1}/same.mjs`]);
    expect(oldImports).toMatchObject([
      { file: expect.stringMatching(/app\.mjs$/), line: 1, url: OLD, replacement: NEW },
      { line: 2, replacement: `${V2}/same.mjs` },
    ]);
    expect([entryAt(lab, OLD), lab.read("app.mjs").includes(OLD)]).toEqual([undefined, true]);

    const mapped = await pinnedLab({ imports: { b: `${V1}/b.mjs` } });
    expect((await move(mapped)).kept).toEqual([`${V1}/b.mjs`]);
  });

  test("an import that is not rewritten yet does not load unpinned under an open scope", async () => {
    const lab = await pinnedLab({ scopes: { [O]: OPEN } }, {}, { "app.mjs": `import "${OLD}";` });
    await move(lab);
    expect([await lab.codeOf(OLD), lab.messages.filter((message) => message.includes("widens"))]).toEqual([
      "UNPINNED",
      [],
    ]);
  });

  test("a root that is gone from the new folder is removed, unless the project imports it", async () => {
    const lab = await pinnedLab({}, {}, { "app.mjs": `import "${V1}/extra.mjs";` });
    lab.routes["/v1/extra.mjs"] = BODY;
    await lab.ok("pin", [`${V1}/extra.mjs`]);
    expect(await refusal(lab, [V1], V2)).toContain(`${V2}/extra.mjs answered with status 404`);
    lab.remove("app.mjs");
    expect((await move(lab, V1, V2)).removed).toEqual([`${V1}/extra.mjs`]);
  });

  test("pins with no map, as from a lock file, are followed by their source", async () => {
    const resources = Object.fromEntries(
      Object.entries(under(V1, FILES)).map(([url, body]) => [
        url,
        { integrity: sri(body, "sha256"), dependencies: true },
      ]),
    );
    const lab = createLab({ resources }, { ...under("/v1", FILES), ...under("/v2", FILES) });
    expect(await move(lab)).toMatchObject({ same: 3, reach: [] });
    expect(keysOf(lab)).toEqual(["/v2/a.mjs", "/v2/b.mjs", "/v2/same.mjs"]);
  });

  test("what a computed import() loads moves too, and a live import stays live", async () => {
    const files = { "a.mjs": "import './live.mjs'; import(name);", "de.mjs": BODY, "live.mjs": BODY };
    const resources = {
      [OLD]: { integrity: sri(files["a.mjs"]), dependencies: { "./live.mjs": true, [`${V1}/de.mjs`]: true } },
      [`${V1}/de.mjs`]: { integrity: sri(BODY), dependencies: {} },
    };
    const lab = createLab(
      { resources, scopes: { [O]: OPEN } },
      { ...under("/v1", files), ...under("/v2", files) },
    );
    await move(lab);
    expect(keysOf(lab)).toEqual(["/v2/a.mjs", "/v2/de.mjs"]);
    expect(entryAt(lab, NEW).dependencies).toEqual({ "./live.mjs": true, [`${V2}/de.mjs`]: true });
  });

  test("comments follow their entries", async () => {
    const lab = await pinnedLab();
    const text = lab.read(".extmod.json").replace(`"${OLD}"`, `// reviewed by Ada\n"${OLD}"`);
    lab.write(".extmod.json", `// top\n${text.replace('"node:os": true', '"node:os": true // for the EOL')}`);
    await move(lab);
    expect(lab.read(".extmod.json")).toMatch(
      /^\/\/ top\n.*Ada\n +"[^"]*v2\/a.mjs".*"node:os": true \/\/ for the EOL/s,
    );
  });
});

describe("the policy's names", () => {
  test("imports and aliases follow, and what the project imports through a prefix is pinned", async () => {
    const lab = await pinnedLab(
      { imports: { a: OLD, "lib/": `${V1}/`, other: `${O}/v10/a.mjs` } },
      { "extra.mjs": BODY },
      { "app.mjs": 'import "a"; import "lib/extra.mjs";' },
    );
    lab.routes["/v1/extra.mjs"] = BODY;
    await lab.ok("pin", [`${V1}/extra.mjs`]);
    lab.editPolicy((policy) => Object.assign(policy.aliases, { ui: OLD }));
    expect((await move(lab, "ui")).oldImports).toEqual([]);
    expect(lab.policy).toMatchObject({
      imports: { a: NEW, "lib/": `${V2}/`, other: `${O}/v10/a.mjs` },
      aliases: { ui: NEW },
    });
    expect(await lab.codeOf("lib/extra.mjs")).toBeUndefined();
  });

  test("a pin that only the import map names moves, though the new graph does not import it", async () => {
    const lab = await pinnedLab({ imports: { same: `${V1}/same.mjs` } }, { "a.mjs": BODY });
    await move(lab, V1, V2);
    expect(keysOf(lab)).toEqual(["/v2/a.mjs", "/v2/same.mjs"]);
  });

  test.for([
    { importScopes: { [`${V1}/`]: { "node:net": null } } },
    { imports: { [`${V1}/net.mjs`]: null } },
  ])("a block in the import map holds at the new URLs: %j", async (map) => {
    const lab = await pinnedLab(map, { "b.mjs": "import './net.mjs';", "net.mjs": "import 'node:net';" });
    expect(await refusal(lab)).toContain("blocks");
  });
});

describe("demands", () => {
  const TWO = { ...SIGNERS, you: { publicKey: "me.pub" } };

  test.for([
    ["its scope", { scopes: { [`${V1}/`]: SIGNED } }, NEW],
    ["its own entry", { resources: { [OLD]: SIGNED } }, NEW],
    ["its host", { scopes: { [O]: SIGNED } }, `${OTHER}/v2/a.mjs`],
    ["its host, where the new one is open", { scopes: { [O]: SIGNED, [OTHER]: OPEN } }, `${OTHER}/v2/a.mjs`],
  ])("the signers of %s are demanded at NEW", async ([, policy, to]) => {
    const lab = await pinnedLab({ signers: SIGNERS, ...policy });
    await lab.signPins();
    expect(await move(lab, OLD, to)).toMatchObject({ needsSigning: true, lost: [] });
    expect(await lab.codeOf(to)).toBe("UNSIGNED");
    await lab.signPins();
    expect(await lab.codeOf(to)).toBeUndefined();
  });

  test("a scope that is copied covers added files, admits nothing, and keeps its threshold", async () => {
    const demands = { signers: ["me", "you"], threshold: 2, bundle: `${V1}/all.json` };
    const scopes = { [O]: { integrity: false, signers: ["me", "you"] }, [`${V1}/`]: { ...OPEN, ...demands } };
    const lab = await pinnedLab({ signers: TWO, scopes });
    await move(lab);
    expect(lab.policy.policy.scopes[`${V2}/`]).toEqual({ threshold: 2, bundle: `${V2}/all.json` });

    const open = await pinnedLab({ signers: TWO, scopes: { [`${V1}/`]: { ...OPEN, ...demands } } });
    await move(open);
    expect(open.policy.policy.scopes[`${V2}/`]).toEqual({
      ...demands,
      bundle: `${V2}/all.json`,
      integrity: false,
    });
  });

  test("no scope is made over the pins of others", async () => {
    const lab = await pinnedLab(
      { signers: SIGNERS, scopes: { [`${V1}/`]: SIGNED } },
      { "x.mjs": BODY, "b.mjs": "import './new.mjs';", "new.mjs": BODY },
    );
    await lab.ok("pin", [`${V2}/x.mjs`]);
    await move(lab);
    expect(await lab.codeOf(`${V2}/x.mjs`)).toBeUndefined();
    expect(entryAt(lab, `${V2}/new.mjs`)).toMatchObject(SIGNED);
  });

  test("the signers of an old redirect, and of a dependency that changed version, are copied", async () => {
    const routes = {
      "/latest": redirect("/v1/a.mjs"),
      "/v1/a.mjs": "import '/dep@1/d.mjs';",
      "/v2/a.mjs": "import '/dep@2/d.mjs';",
      "*": BODY,
    };
    const policy = {
      signers: SIGNERS,
      scopes: { [`${O}/dep@1/`]: SIGNED },
      resources: { [`${O}/latest`]: SIGNED },
    };
    const lab = createLab(policy, routes);
    await lab.ok("pin", [`${O}/latest`]);
    await move(lab, `${O}/latest`);
    expect([entryAt(lab, NEW), lab.policy.policy.scopes[`${O}/dep@2/`]]).toMatchObject([SIGNED, SIGNED]);
    expect(keysOf(lab)).toEqual(["/dep@2/d.mjs", "/v2/a.mjs"]);
  });

  test("signers that the user chose for NEW stand, and the review says what is lost", async () => {
    const scopes = { [`${V1}/`]: SIGNED, [`${V2}/`]: { signers: ["you"] } };
    const lab = await pinnedLab({ signers: TWO, scopes });
    expect((await lab.ok("update", [OLD], { to: NEW, yes: true })).join("\n")).toContain(
      `LESS IS DEMANDED OF THE NEW URLS:\n  ${NEW} no longer needs a signature from the same signers, and so do 2 more`,
    );
    expect(lab.policy.policy.scopes[`${V2}/`]).toEqual({ signers: ["you"] });
  });

  test.for([
    { scopes: { [`${V1}/secret/`]: { deny: true } } },
    { resources: { [`${V1}/secret/x.mjs`]: { deny: true } } },
  ])("what was denied is denied at NEW, and never requested: %j", async (policy) => {
    const lab = await pinnedLab(policy, { "b.mjs": "import './secret/x.mjs';", "secret/x.mjs": BODY });
    expect(await refusal(lab)).toContain(`denies ${V2}/secret/x.mjs`);
    expect(lab.requests).not.toContain("/v2/secret/x.mjs");
    lab.routes["/v2/b.mjs"] = BODY;
    await move(lab);
    expect((await lab.command("pin", [`${V2}/secret/x.mjs`])).passed).toBe(false);
  });

  test.for([
    [false, "node:net"],
    [{ net: false }, "node:net"],
    [{ "./no/": false }, "./no/x.mjs"],
    [{ "/dep@1.0.0/": false }, "/dep@1.1.0/x.mjs"],
    [{}, "data:text/javascript,"],
  ])("dependencies of %j still refuse %s, also in a plain update", async ([dependencies, specifier]) => {
    const lab = await pinnedLab({}, { "b.mjs": `import "${specifier}";` });
    lab.routes["*"] = BODY;
    lab.editPolicy(({ policy }) => Object.assign(policy.resources[`${V1}/b.mjs`], { dependencies }));
    expect(await refusal(lab)).toContain("DEPENDENCY_DENIED");
    lab.routes["/v1/b.mjs"] = lab.routes["/v2/b.mjs"];
    expect((await lab.command("update", [], { yes: true })).passed).toBe(false);
    lab.routes["/v2/b.mjs"] = BODY;
    await move(lab);
    expect(entryAt(lab, `${V2}/b.mjs`).dependencies).toEqual(dependencies);
  });

  test("a scope's dependencies hold at NEW, and so do those that the user chose for NEW", async () => {
    const dependencies = { "./": true, "node:os": true };
    for (const folder of [V1, V2]) {
      const lab = await pinnedLab(
        { scopes: { [`${folder}/`]: { dependencies } } },
        { "b.mjs": "import 'node:net';" },
      );
      expect(await refusal(lab)).toContain("node:net");
    }
  });

  test("a site's releases are demanded at the new site, and its minimum sequence is said to be lost", async () => {
    const scopes = { [`${V1}/`]: { signers: ["me"], releases: true, minSequence: 1 } };
    const lab = createLab({ signers: SIGNERS, scopes }, under("/v2", FILES), {
      "me.key": KEYS.privateKey,
      ...under("src", FILES),
    });
    const publish = async (name) => {
      await lab.ok("publish", [lab.path("src")], {
        baseUrl: `${O}/${name}/`,
        key: lab.path("me.key"),
        out: lab.path(name),
      });
      for (const file of lab.files(name)) lab.routes[`/${file}`] = lab.read(file);
    };
    await publish("v1");
    await lab.ok("pin", [OLD]);
    expect(await refusal(lab)).toContain("release.sigstore.json");
    await publish("v2");
    expect(await move(lab)).toMatchObject({
      same: 3,
      lost: [expect.stringContaining("takes releases below 1")],
    });
    expect(lab.policy.policy.scopes[`${V2}/`]).toMatchObject({ releases: true, signers: ["me"] });
  });

  test("a format that the old entry set is copied", async () => {
    const routes = {
      "/v1/a": typed("application/x-odd", BODY),
      "/v2/a": typed("application/x-odd", "export const n: number = 2;"),
    };
    const lab = createLab({ resources: { [`${V1}/a`]: { format: "typescript" } } }, routes);
    await lab.ok("pin", [`${V1}/a`]);
    await move(lab, `${V1}/a`, `${V2}/a`);
    expect(entryAt(lab, `${V2}/a`).format).toBe("typescript");
  });

  test("an origin that the policy does not allow is never visited, though its path fits an old one", async () => {
    const lab = await pinnedLab(
      { signers: SIGNERS, scopes: { [`${V1}/`]: SIGNED } },
      { "a.mjs": `import "${OTHER}/v2/b.mjs";` },
    );
    expect(await refusal(lab)).toContain("NOT_ALLOWED");
    expect(lab.requests.filter((url) => url.startsWith(OTHER))).toEqual([]);
  });
});

describe("bad input", () => {
  test.for([
    [[`${O}/v0/a.mjs`], NEW, "no pin at or below"],
    [[OLD], `${OLD}#x`, "names the URL that is to move"],
    [[V1], `${V1}/`, "names the URL that is to move"],
    [[OLD, `${V1}/b.mjs`], NEW, "takes one URL"],
    [[], NEW, "takes one URL"],
    [[OLD], "v2", "not an http(s) URL"],
    [["app.mjs"], NEW, "not an http(s) URL"],
    [[OLD], `${V2}/`, "two modules"],
    [[`${V1}/`], NEW, "two modules"],
    [[V1], NEW, "two modules"],
    [[OLD], `${O}/v3/a.mjs`, "status 404"],
    [[V1], `${O}/v3`, "status 404"],
  ])("%j to %s", async ([words, to, said]) => {
    expect(await refusal(await pinnedLab(), words, to)).toContain(said);
  });

  test("an origin that is down, or a policy that changes during the review", async () => {
    const lab = await pinnedLab();
    const context = new Context({ path: lab.path(".extmod.json") });
    const plan = await planMove(context.setup, { from: OLD, to: NEW });
    lab.editPolicy(({ policy }) => Object.assign(policy.scopes, { [`${V1}/x/`]: { deny: true } }));
    expect(() => context.edit((document) => applyMove(plan, document))).toThrow("policy changed");
    lab.isDown = true;
    expect(await refusal(lab)).toContain("NETWORK");
  });
});

test("a move away from a revoked version has the same diff and the same demands, and does not request it", async () => {
  const results = [];
  for (const revoked of [[], [{ url: V1 }]]) {
    const lab = await pinnedLab();
    const latest = `${V1}/latest.mjs`;
    Object.assign(lab.routes, {
      "/v1/latest.mjs": redirect("/v1/a.mjs"),
      "/v2/latest.mjs": redirect("/v2/a.mjs"),
    });
    await lab.ok("pin", [latest]);
    lab.editPolicy((policy) => {
      Object.assign(policy, { revoked, signers: { me: { publicKey: KEYS.publicKey } } });
      Object.assign(policy.policy.resources[latest], SIGNED);
    });
    lab.takeRequests();
    const { output } = await lab.command("update", [`${V1}/`], { to: `${V2}/`, check: true });
    lab.remove(".extmod/store");
    await move(lab, `${V1}/`, `${V2}/`);
    expect(lab.requests.some((url) => url.startsWith("/v1"))).toBe(revoked.length === 0);
    results.push({
      text: output.join("\n").replaceAll(lab.folder, ""),
      resources: lab.policy.policy.resources,
    });
  }
  expect(results[0].text).toContain("-export default 1;");
  expect(results[1]).toEqual(results[0]);
});

test.for([
  ["a folder to another host", `${O}/npm/`, `${OTHER}/npm/`],
  ["a module to another host", `${O}/npm/a.mjs`, `${OTHER}/npm/a.mjs`],
  ["a folder to another folder", `${O}/npm/`, `${O}/new/npm/`],
])("a move of %s copies only the entries that moved", async ([, from, to]) => {
  const others = { [`${O}/flags/`]: { isolate: true }, [`${O}/private/`]: { deny: true } };
  const lab = createLab(
    {
      scopes: { ...others, [`${O}/npm/`]: { integrity: false, isolate: true } },
      importScopes: { [`${O}/flags/`]: { x: "y" } },
    },
    { "*": "export {};" },
  );
  await lab.ok("pin", [`${O}/npm/a.mjs`]);
  await lab.ok("update", [from], { to, yes: true });
  const { policy, importScopes } = lab.policy;
  expect([Object.keys(policy.scopes).sort(), Object.keys(importScopes)]).toEqual([
    [...Object.keys(others), `${O}/npm/`, to.replace("a.mjs", "")].sort(),
    [`${O}/flags/`],
  ]);
});
