import { readFileSync } from "node:fs";
import { expect, onTestFinished, test, vi } from "vitest";
import { runAsync } from "../../../src/common/async/steps.ts";
import { Fetcher } from "../../../src/fetcher/fetcher.ts";
import { Builds } from "../../../src/plugins/builds.ts";
import { viteHooks } from "../../../src/plugins/hooks/vite.ts";
import { sync as resolveForJest } from "../../../src/plugins/jest/resolver.ts";
import { BODY, labFor, O } from "../../helpers/lab.mjs";
import { live, sri } from "../../helpers/origin.mjs";
import { MAIN, releaseLab, tree } from "../../helpers/release-lab.mjs";

function pinnedLab(pinned, unpinned = {}, rest = {}) {
  const pins = Object.entries(pinned).map(([name, body]) => [
    O + name,
    { integrity: sri(body), base: O + name },
  ]);
  return labFor(
    { ...pinned, ...unpinned },
    { ...rest, resources: { ...Object.fromEntries(pins), ...rest.resources } },
  );
}

function buildIn(lab, { purpose = "build", ...options } = {}) {
  const openFetcher = (setup) => (job) => new Fetcher(setup).fill(job);
  const build = Object.assign(new Builds(options, openFetcher), { root: lab.folder, purpose }).current;
  const asked = { importer: lab.path("app.js"), platform: "server", form: { dynamic: false } };
  const resolve = (specifier, question) => runAsync(build.resolve({ specifier, ...asked, ...question }));
  const load = async (id) => (await runAsync(build.modules.load(id))).code;
  return {
    modules: build.modules,
    resolve,
    load,
    codeOf: async (...request) => load((await resolve(...request)).id),
  };
}

test.for([
  ['import "./live.js";', "/live.js is live"],
  ['import("./live.js");', "/live.js is live"],
  ["import(globalThis.name);", "computes an import()"],
  ['new Worker(new URL("./job.js", import.meta.url));', "names files beside itself"],
  ['import.meta.resolve("ms");', "names files beside itself"],
  ['import("not-installed");', "npm:not-installed, which an import() asks for, is not there"],
  ['import("./gone.js");', "gone.js, which an import() asks for, is not there"],
  ['"use client";', "is a client module"],
  ['import "data:text/javascript,1";', "imports a data: URL"],
])("%s keeps a pinned module out of a server build, and nothing is admitted", async ([code, why]) => {
  const resources = code.includes("data:")
    ? { [`${O}/a.js`]: { integrity: sri(code + BODY), dependencies: { "data:text/javascript,1": true } } }
    : {};
  const lab = pinnedLab(
    { "/a.js": code + BODY, "/job.js": BODY, "/gone.js": BODY },
    { "/live.js": BODY },
    { resources },
  );
  delete lab.routes["/gone.js"];
  expect(await buildIn(lab).resolve(`${O}/a.js`)).toMatchObject({ external: `${O}/a.js` });
  expect(lab.messages).toEqual([expect.stringContaining(why)]);
  expect(lab.records).toEqual([]);
  expect(lab.requests).not.toContain("/live.js");
});

test("an external graph is still held to the policy, as far as it is pinned", async () => {
  const lab = pinnedLab({ "/a.js": 'import "./live.js"; import "https://denied.example.com/b.js";' });
  await expect(buildIn(lab).resolve(`${O}/a.js`)).rejects.toThrow("NOT_ALLOWED");
  await expect(buildIn(lab, { strict: true }).resolve(`${O}/live.js`)).rejects.toThrow(
    "Strict mode needs a pin",
  );
  expect(lab.denials.map(({ code }) => code)).toEqual(["NOT_ALLOWED", "UNPINNED"]);
});

test("a name stays as it is written, unless only its import scope knows it", async () => {
  const lab = labFor(
    {},
    { imports: { flags: `${O}/all.js` }, importScopes: { "./beta/": { flags: `${O}/beta.js` } } },
  );
  const { resolve } = buildIn(lab);
  expect(await resolve("flags")).toMatchObject({ external: "flags" });
  expect(await resolve("flags", { importer: lab.path("beta/a.js") })).toMatchObject({
    external: `${O}/beta.js`,
  });
  expect(await resolve("flags", { isRequire: true })).toBeUndefined();
});

test("a release is live", async () => {
  const { lab, host } = releaseLab();
  host.publish(tree(1));
  expect(await buildIn(lab).resolve(MAIN)).toMatchObject({ external: MAIN });
  await expect(buildIn(lab).resolve(MAIN, { platform: "browser" })).rejects.toThrow("UNPINNED");
  expect(await buildIn(lab, { freezeLive: true }).resolve(MAIN)).toHaveProperty("id");
});

test.for([undefined, "max-age=0, stale-while-revalidate=600"])(
  "freezeLive asks the origin under Cache-Control: %s, and one build keeps to one version",
  async (cacheControl) => {
    const version = (n) =>
      cacheControl ? live(`export default ${n};`, cacheControl) : `export default ${n};`;
    const lab = labFor({ "/a.js": version(1) });
    await lab.import(`${O}/a.js`);
    lab.routes["/a.js"] = version(2);
    const { codeOf } = buildIn(lab, { freezeLive: true });
    expect(await codeOf(`${O}/a.js`)).toContain("default 2");
    lab.routes["/a.js"] = version(3);
    expect(await codeOf(`${O}/a.js`, { form: { dynamic: true } })).toContain("default 2");
  },
);

test("a denied import() in remote code fails a build, and in a test only its own load", async () => {
  const lab = pinnedLab({ "/a.js": 'export default () => import("https://denied.example.com/b.js");' });
  await expect(buildIn(lab).codeOf(`${O}/a.js`)).rejects.toThrow("NOT_ALLOWED");
  const { codeOf, load } = buildIn(lab, { purpose: "test" });
  await expect(load(/import\("(.*)"\)/.exec(await codeOf(`${O}/a.js`))[1])).rejects.toThrow("NOT_ALLOWED");
});

test("what the lexer misses is judged by the parser", async () => {
  const hidden = (code) =>
    `export default (name) => { if (name) label: {} /'/.test(name); return ${code}; } //'`;
  const lab = pinnedLab(
    { "/computes.js": hidden("import(name)"), "/literal.js": hidden('import("./live.js")') },
    { "/live.js": BODY },
  );
  const { codeOf } = buildIn(lab);
  await expect(codeOf(`${O}/computes.js`, { platform: "browser" })).rejects.toThrow("DEPENDENCY_DENIED");
  await expect(codeOf(`${O}/literal.js`, { platform: "browser" })).rejects.toThrow("UNPINNED");
  expect(lab.denials).toHaveLength(2);
});

test.for(["ms/index.js?raw", "ms/a!./secret.js", "ms/index.js#x"])(
  "%s is no package to a bundler",
  async (name) => {
    const lab = pinnedLab({ "/a.js": `import "${name}";` });
    lab.link("ms");
    await expect(buildIn(lab).codeOf(`${O}/a.js`, { platform: "browser" })).rejects.toThrow(
      "more than a name",
    );
  },
);

test("an id holds no secret, differs for each module, and loads only once it is admitted", async () => {
  const lab = labFor({ "/a.js": ({ url }) => `export default [${url.length}, import.meta.url];` });
  const { resolve, load } = buildIn(lab, { freezeLive: true });
  const ids = [(await resolve(`${O}/a.js?token=hunter2`)).id, (await resolve(`${O}/a.js?token=hunter22`)).id];
  expect(new Set(ids).size).toBe(2);
  expect(`${ids} ${await load(ids[0])}`).not.toContain("hunter");
  await expect(buildIn(lab).load(ids[0])).rejects.toThrow("no such module");
});

test("a local file's own rules hold, and a server's text stays text", async () => {
  const lab = pinnedLab(
    { "/a.js": "let \u001b[31m;" },
    {},
    { resources: { "./lib.js": { integrity: true, dependencies: false } } },
  );
  const { resolve, codeOf } = buildIn(lab);
  await expect(resolve(`${O}/a.js`, { importer: lab.path("lib.js?vue") })).rejects.toThrow(
    "DEPENDENCY_DENIED",
  );
  const { message } = await codeOf(`${O}/a.js`).catch((error) => error);
  expect(message).toContain(`${O}/a.js:1:`);
  expect(message).not.toContain("\u001b");
});

test.for([
  [{ platform: "node" }, 'must be "browser" or "server"'],
  [{ freezeLive: "yes" }, "must be true or false"],
  [{ strict: "maybe" }, '"strict" must be'],
  [{ allowImport: O }, 'no option "allowImport"'],
  [{ policyIntegrity: sri("other") }, "INTEGRITY_MISMATCH"],
])("the options %j are refused", ([options, message]) => {
  expect(() => buildIn(labFor({}), options)).toThrow(message);
});

test("code in a data: URL is never handed to a tool, which would not see it sanitised", async () => {
  const code = 'import "data:text/javascript,1";';
  const resources = {
    [`${O}/a.js`]: { integrity: sri(code), dependencies: { "data:text/javascript,1": true } },
  };
  const { codeOf } = buildIn(pinnedLab({ "/a.js": code }, {}, { resources }), { purpose: "test" });
  await expect(codeOf(`${O}/a.js`)).rejects.toThrow("more than a name");
});

test("a tool may find a package in its own folder or in another package, and nowhere else", async () => {
  const lab = pinnedLab({ "/a.js": 'import "ui";' });
  lab.write("packages/ui/index.js", "");
  lab.link("ui", lab.path("packages/ui"));
  const { resolve, load, modules } = buildIn(lab);
  const { id } = await resolve(`${O}/a.js`, { platform: "browser" });
  await load(id);
  for (const file of ["packages/ui/index.js", "node_modules/other/index.js"])
    modules.checkFound(id, "ui", lab.path(file));
  expect(lab.denials).toEqual([]);
  expect(() => modules.checkFound(id, "ui", lab.path("packages/ui-secrets/index.js"))).toThrow(
    "DEPENDENCY_DENIED",
  );
});

test("Jest's resolver follows a change of the policy, as under --watch", async () => {
  const lab = pinnedLab({ "/a.js": BODY });
  await lab.ok("fetch");
  vi.stubEnv("TMPDIR", lab.folder);
  onTestFinished(() => vi.unstubAllEnvs());
  const resolved = () =>
    readFileSync(
      resolveForJest(`${O}/a.js`, { basedir: lab.folder, rootDir: lab.folder, conditions: ["import"] }),
      "utf8",
    );
  expect(resolved()).toContain("ok = true");
  lab.editPolicy(({ policy }) => Object.assign(policy.resources[`${O}/a.js`], { isolate: true }));
  expect(resolved()).toMatch(/^throw .*CAPABILITY_DENIED/);
  lab.editPolicy(({ policy }) => Object.assign(policy.resources[`${O}/a.js`], { deny: true }));
  expect(resolved()).toMatch(/^throw .*NOT_ALLOWED/);
});

test("no tool is given an isolated module, nor a graph that has one", async () => {
  const resources = { [`${O}/guest.js`]: { integrity: sri(BODY), isolate: true } };
  const lab = pinnedLab(
    { "/a.js": 'import "./guest.js";', "/lazy.js": 'import("./guest.js");', "/guest.js": BODY },
    {},
    { resources },
  );
  for (const platform of ["server", "browser"])
    for (const name of ["guest.js", "a.js", "lazy.js"])
      await expect(buildIn(lab).codeOf(`${O}/${name}`, { platform })).rejects.toThrow(
        /CAPABILITY_DENIED: .*guest\.js is isolated/,
      );
  expect(lab.denials).toHaveLength(6);
  expect(lab.records.filter(({ url, decision }) => decision === "allow" && url.endsWith("guest.js"))).toEqual(
    [],
  );
});

test("a build obeys the baseline in its options, and Vite starts again when that changes", async () => {
  const lab = pinnedLab({ "/a.js": BODY });
  lab.write("company.json", { version: "1.0", revoked: [{ integrity: sri(BODY) }] });
  const baseline = [lab.path("company.json")];
  await expect(buildIn(lab, { baseline }).codeOf(`${O}/a.js`)).rejects.toThrow("REVOKED");
  const config = { root: lab.folder, command: "serve", plugins: [], configFileDependencies: [] };
  viteHooks(new Builds({ baseline })).configResolved(config);
  expect(config.configFileDependencies).toEqual([lab.path(".extmod.json"), ...baseline]);
});
