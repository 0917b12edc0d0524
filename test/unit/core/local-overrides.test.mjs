// `--override` loads a dev server's files under the rules of the URLs that they replace.
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { runAsync } from "../../../src/common/async/steps.ts";
import { Fetcher } from "../../../src/fetcher/fetcher.ts";
import { Builds } from "../../../src/plugins/builds.ts";
import { openPolicy } from "../../../src/policy/open.ts";
import { setOption, toEnvironment, withEnvironment } from "../../../src/settings/options.ts";
import { OPEN } from "../../helpers/folder.mjs";
import { createLab, O, SIGNERS, signedAt } from "../../helpers/lab.mjs";
import { live, redirect, sri } from "../../helpers/origin.mjs";
import { BASE, MAIN, releaseLab, tree, versionOf } from "../../helpers/release-lab.mjs";

const DEV = "http://127.0.0.1:3";
const UI = `${O}/ui/`;
const A = `${UI}a.js`;
const PUBLISHED = 'import "./old.js"; export const from = "published";';
const LOCAL = 'import "./new.js"; export const from = "local";';
const ROUTES = {
  "/ui/a.js": PUBLISHED,
  "/ui/old.js": "export {};",
  "/ui/new.js": "export const from = 'published';",
  "/shared.js": "export {};",
  [`${DEV}/a.js`]: live(LOCAL),
  [`${DEV}/new.js`]: live("export {};"),
};

function optionsOf(...texts) {
  const options = {};
  for (const text of texts) setOption(options, "override", text, "--override");
  return options;
}
const FOLDER = optionsOf(`${UI}=${DEV}/`);
const FILE = optionsOf(`${A}=${DEV}/a.js`);
const BOTH = [
  ["folder", FOLDER],
  ["file", FILE],
];
const labWith = (policy, routes) =>
  createLab({ scopes: { [UI]: OPEN }, ...policy }, { ...ROUTES, ...routes });
const serving = (code) => ({ [`${DEV}/a.js`]: live(code) });

function expectLocal(module) {
  expect(module.denial).toBe(undefined);
  expect([module.url, module.imports["./new.js"].url]).toEqual([`${DEV}/a.js`, `${DEV}/new.js`]);
}

describe.for(BOTH)("an override of a %s", ([, options]) => {
  test("replaces signed pins, by a name of the import map, and asks the origin for nothing", async () => {
    const scopes = { [UI]: { integrity: false, dependencies: true, signers: ["me"], bundle: "pins.json" } };
    const lab = labWith({ signers: SIGNERS, scopes, imports: { ui: A } });
    await lab.ok("pin", [A]);
    await lab.ok("prelink", [A]);
    await lab.signPins();
    lab.takeRequests();
    expectLocal(await lab.import("ui", options));
    expect(lab.takeRequests()).toEqual([`${DEV}/a.js`, `${DEV}/new.js`]);
    expect(lab.messages.join()).toContain("whose files load with no pin or signature");
    const overrides = [`--override=${options.override[0].join("=")}`];
    expect(lab.records.slice(0, 2)).toMatchObject([
      { kind: "redirect", url: A, redirect: `${DEV}/a.js`, overrides },
      { kind: "module", url: `${DEV}/a.js`, integrity: sri(LOCAL), pinned: false, overrides },
    ]);
  });

  test("replaces a signed live module", async () => {
    const scopes = { [UI]: { dependencies: true, signers: ["me"] } };
    expectLocal(await labWith({ signers: SIGNERS, scopes }, signedAt("/ui/a.js", "")).import(A, options));
  });

  test("replaces what a prelinked graph imports", async () => {
    const lab = labWith({}, { "/top.js": `import "${A}";` });
    await lab.ok("pin", [`${O}/top.js`]);
    await lab.ok("prelink", [`${O}/top.js`]);
    expectLocal((await lab.import(`${O}/top.js`, options)).imports[A]);
  });

  test.for([
    [{ resources: { [A]: { deny: true } } }, "NOT_ALLOWED", A],
    [{ resources: { [`${UI}new.js`]: { deny: true } } }, "NOT_ALLOWED", `${UI}new.js`],
    [{ resources: { [`${DEV}/new.js`]: { deny: true } } }, "NOT_ALLOWED", `${DEV}/new.js`],
    [{ revoked: [{ url: A }] }, "REVOKED", A],
    [{ revoked: [{ url: `${UI}new.js` }] }, "REVOKED", `${UI}new.js`],
    [{ resources: { [A]: { integrity: sri(""), dependencies: false } } }, "DEPENDENCY_DENIED", `${UI}new.js`],
    [
      { resources: { [A]: { integrity: sri(""), dependencies: { "./new.js": false } } } },
      "DEPENDENCY_DENIED",
      `${UI}new.js`,
    ],
    [
      { resources: { [A]: { integrity: sri(""), dependencies: { "/": false } } } },
      "DEPENDENCY_DENIED",
      `${UI}new.js`,
    ],
  ])("keeps the rule %j", async ([policy, code, url]) => {
    expect((await labWith(policy).import(A, options)).denial).toMatchObject({ code, url });
  });

  test("keeps dependencies, with keys and imports read from the original URL", async () => {
    const dependencies = { [`${UI}new.js`]: true, "../shared.js": true, "node:os": true };
    const scopes = { [UI]: { dependencies }, [O]: OPEN };
    const lab = labWith(
      { scopes },
      serving(`${LOCAL} import "../shared.js"; import "os"; import "${DEV}/new.js";`),
    );
    const module = await lab.import(A, options);
    expectLocal(module);
    expect(module.imports["../shared.js"].url).toBe(`${O}/shared.js`);
    Object.assign(lab.routes, serving('import "node:fs";'));
    expect(await lab.codeOf(A, options)).toBe("DEPENDENCY_DENIED");
  });

  test("keeps ssr and isolation, also that of a redirect, whose target has the other rules", () => {
    const resources = {
      [A]: { redirect: `${O}/2/a.js`, isolate: { env: ["A"] } },
      [`${O}/2/a.js`]: { integrity: sri(""), ssr: true, isolate: true, base: `${O}/3/`, signers: ["me"] },
    };
    const rule = openPolicy(labWith({ signers: SIGNERS, resources }).setup(options).policy).ruleFor(
      `${DEV}/a.js`,
    );
    expect(rule).toMatchObject({ ssr: true, isolate: true, isolatedAlike: [{ match: { key: A } }] });
    expect(["integrity", "base", "signers", "redirect"].filter((field) => field in rule)).toEqual([]);
  });

  test("nothing is kept for a later run", async () => {
    const lab = labWith({}, { [`${DEV}/a.js`]: live(LOCAL, "max-age=1000") });
    const follow = async (more) => {
      const program = lab.start({ lock: true, ...more });
      const { url: version } = await program.import(A, { parent: null, mode: "poll" });
      await program.gate.call("keepGood", { specifier: A, version });
      return version;
    };
    const kept = () =>
      [...lab.files(".extmod/store"), ...lab.files(".extmod/state"), "deno.lock"].map((file) => [
        file,
        lab.read(file),
      ]);
    await follow();
    const before = kept();
    expect([await follow(options), await follow({ ...options, frozen: true })]).toEqual(
      Array(2).fill(`${DEV}/a.js`),
    );
    expect(kept()).toEqual(before);
  });
});

test("an override replaces a release", async () => {
  const { lab, host, load } = releaseLab({ scope: { integrity: "release" } });
  await host.publish(tree(1));
  for (const [name, code] of Object.entries(tree(2))) lab.routes[`${DEV}/${name}`] = live(code);
  const program = lab.start(optionsOf(`${BASE}=${DEV}`));
  const module = await program.import(MAIN);
  const lazy = await program.import("./lazy.js", { parent: module.url });
  expect([versionOf(module), versionOf(lazy), await load()]).toEqual([2, 2, 1]);
});

test("a live scope's map holds as it is for a folder", async () => {
  const lab = labWith({ scopes: { [UI]: { dependencies: { "./old.js": true } } } });
  expect(await lab.codeOf(A, FOLDER)).toBe("DEPENDENCY_DENIED");
});

test("the files beside one file have its rule, and replace nothing for other importers", async () => {
  const resources = {
    [A]: { integrity: sri(""), ssr: true, format: "module" },
    [`${UI}no.js`]: { deny: true },
  };
  const lab = labWith({ scopes: {}, resources });
  expectLocal(await lab.import(A, FILE));
  const policy = openPolicy(lab.setup(FILE).policy);
  expect(policy.ruleFor(`${DEV}/a.css`)).toMatchObject({ ssr: true, format: undefined });
  for (const name of ["no.js", "no.js?1", "/no.js"]) expect(policy.ruleFor(`${DEV}/${name}`).deny).toBe(true);
  expect((await labWith().import(`${UI}new.js`, FILE)).url).toBe(`${UI}new.js`);
});

test("an override allows no URL by itself, and no other local path", async () => {
  const lab = labWith(
    { scopes: {}, resources: { [A]: OPEN } },
    { [`${DEV}/ui/a.js`]: LOCAL, [`${DEV}/ui/b.js`]: redirect("/new.js") },
  );
  const options = optionsOf(`${UI}=${DEV}/ui/`);
  expect((await lab.import(A, options)).denial).toMatchObject({ code: "NOT_ALLOWED", url: `${UI}new.js` });
  const open = labWith({}, lab.routes);
  for (const url of [`${DEV}/new.js`, `${DEV}/ui/..%2fnew.js`, `${UI}b.js`])
    expect(await open.codeOf(url, options)).toBe("NOT_ALLOWED");
  expect(open.requests).toEqual([`${DEV}/ui/b.js`]);
  const policy = openPolicy(open.setup(options).policy);
  const urls = [`${DEV}/ui/a.js#extmod-2`, `${DEV}/ui/..%2fa.js`, `${DEV}/a.js`, A, "node:fs"];
  expect(urls.map((url) => policy.isOverride(url))).toEqual([true, false, false, false, false]);
});

test("a lock file's redirect does not lead away from a local file", async () => {
  const lab = labWith();
  lab.write("deno.lock", { version: "5", redirects: { [`${DEV}/a.js`]: `${UI}old.js` } });
  expectLocal(await lab.import(A, { ...FOLDER, lock: true }));
});

test("a client module is bundled from the local files", async () => {
  const lab = labWith({}, serving(`"use client"; ${LOCAL}`));
  expect(await lab.codeOf(A, FOLDER)).toBe(undefined);
  const clients = lab.records.filter(({ kind }) => kind === "client");
  expect(clients.map(({ url }) => url)).toEqual([`${DEV}/a.js`, `${DEV}/new.js`]);
});

test("a running local module is revoked with its original", async () => {
  const lab = labWith();
  const program = lab.start(FOLDER);
  await program.import(A);
  lab.editPolicy((policy) => Object.assign(policy, { revoked: [{ url: A }] }));
  program.gate.replacePolicy(lab.setup(FOLDER).policy);
  expect(lab.denials).toMatchObject([{ code: "REVOKED", loaded: true }]);
});

test.for([{ strict: true }, { baseline: "b.json" }])(
  "it ends when a watched policy gains %j",
  async (gain) => {
    const lab = labWith();
    lab.write("b.json", { version: "1.0", reportOnly: true });
    const program = lab.start({ ...FOLDER, watchPolicy: true });
    expectLocal(await program.import(A));
    lab.editPolicy((policy) => Object.assign(policy, gain));
    await vi.waitFor(() => expect(lab.messages.join()).toContain("--override no longer applies"), 5000);
    const { url, denial } = await program.import(A);
    expect(url ?? denial.url).toBe(A);
    expect(await program.codeOf("./new.js", { parent: `${DEV}/a.js` })).toBe("NOT_ALLOWED");
  },
);

test.for([
  [{ strict: true }, {}, /strict mode forbids.*separate policy for development/],
  [{}, { strict: true }, /strict mode forbids/],
  [{}, { layers: { company: { reportOnly: true } } }, /a baseline forbids/],
  [{ signers: SIGNERS, baseline: { url: `${O}/b.json`, signers: ["me"] } }, {}, /a baseline forbids/],
  [{}, { policyIntegrity: true }, /--policy-integrity forbids/],
  [{}, { cachedOnly: true }, /--cached-only forbids/],
  [{}, optionsOf(`${O}/iu/=${DEV}`), /No entry in the policy allows/],
  [{}, optionsOf(`${UI}=${DEV}/a/`, `${UI}=${DEV}/b/`), /twice/],
  [{}, optionsOf(`${UI}a/=${DEV}/`, `${UI}b/=${DEV}/b/`), /two rules/],
  [{}, optionsOf(`${A}=${DEV}/a.js`, `${UI}b.js=${DEV}/a.js`), /two rules/],
  [{}, optionsOf(`${UI}=${UI}dev/`), /another port/],
])("a program with %j and %j does not start", ([policy, options, message]) => {
  const lab = labWith(policy);
  const policyIntegrity = options.policyIntegrity && sri(lab.read(".extmod.json"));
  expect(() => lab.setup({ ...FOLDER, ...options, policyIntegrity })).toThrow(message);
});

test.for([
  [UI, /URL=LOCAL-URL/],
  [`ui=${DEV}`, /two http\(s\) URLs/],
  [`${UI}=http://dev.example.com/`, /not on loopback/],
  [`${UI}=http://localhost.example.com/`, /not on loopback/],
  [`${UI}=http://me:secret@localhost/`, /^(?!.*secret).*no user name/],
  [`${UI}=${DEV}/a.js`, /in the place of a folder/],
  [`${A}=${DEV}/a.js?v`, /cannot have a query/],
])("%s is no override", ([text, message]) => {
  expect(() => optionsOf(text)).toThrow(message);
});

test("files of one folder share a server, and a child reads the same pairs", async () => {
  const options = optionsOf(`${A}=${DEV},${UI}w?external=a,b=${DEV}/new.js`);
  expect(options.override).toEqual([
    [A, `${DEV}/a.js`],
    [`${UI}w?external=a,b`, `${DEV}/new.js`],
  ]);
  expect(withEnvironment({}, toEnvironment(options)).override).toEqual(options.override);
  expect((await labWith().import(`${UI}w?external=a,b`, options)).url).toBe(`${DEV}/new.js`);
});

test("commands and builds take the published module, and a dev server the local one", async () => {
  const lab = labWith();
  await lab.ok("pin", [A], {}, FOLDER);
  expect(lab.policy.policy.resources[A].integrity).toBe(sri(PUBLISHED));
  vi.stubEnv("EXTMOD_OVERRIDE", `${UI}=${DEV}`);
  onTestFinished(() => vi.unstubAllEnvs());
  const codeFor = async (purpose) => {
    const builds = new Builds({ freezeLive: true }, (setup) => (job) => new Fetcher(setup).fill(job));
    const build = Object.assign(builds, { root: lab.folder, purpose }).current;
    const question = { specifier: A, importer: lab.path("app.js"), platform: "browser", form: {} };
    return (await runAsync(build.modules.load((await runAsync(build.resolve(question))).id))).code;
  };
  expect(await codeFor("build")).toContain('"published"');
  expect(lab.messages.join()).toContain("it ignores --override");
  expect(await codeFor("dev")).toContain('"local"');
});
