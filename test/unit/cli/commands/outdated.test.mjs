import { expect, test, vi } from "vitest";
import { openPolicy } from "../../../../src/policy/open.ts";
import { locatePackage } from "../../../../src/review/sbom/cdn-packages.ts";
import { dependencyLab, ESM } from "../../../helpers/dependencies.mjs";
import { policyWith } from "../../../helpers/folder.mjs";
import { BODY, O } from "../../../helpers/lab.mjs";
import { advisory, asJson, BULK, nameRegistry, startRegistry } from "../../../helpers/registry.mjs";

const PLAIN = "export default 1;";
const A = `${ESM}/a@1.0.0`;
const reportOf = async (lab, flags) => {
  const {
    output,
    passed,
    status = passed ? 0 : 1,
  } = await lab.command("outdated", [], { json: true, ...flags });
  return { ...output[0], status };
};

async function added(packages, urls, options) {
  const lab = await dependencyLab(packages, { policy: {}, ...options });
  await lab.ok("add", urls);
  return lab;
}

test("it lists newer versions and advisories, and its status says which", async () => {
  const packages = {
    a: { "1.0.0": 'import d from "/dep@^1.0.0"; export default d;' },
    dep: { "1.0.0": PLAIN },
  };
  const advisories = { a: [advisory("<1.0.0")] };
  const lab = await added(packages, [A], { advisories });
  lab.takeRequests();
  expect(await lab.ok("outdated")).toEqual(["Checked 2 packages: 0 outdated, 0 with a known advisory."]);
  expect([lab.registry.asked, lab.takeRequests()]).toEqual([[{ a: ["1.0.0"], dep: ["1.0.0"] }], []]);

  Object.assign(packages.a, { "1.1.0": PLAIN, "2.0.0-beta.1": PLAIN });
  expect(await reportOf(lab)).toMatchObject({
    status: 1,
    packages: [
      { name: "a", url: A, current: "1.0.0", wanted: "1.1.0", latest: "1.1.0", outdated: true },
      { name: "dep", direct: false, via: ["a"], outdated: false },
    ],
  });
  expect((await reportOf(lab, { failOn: "advisory" })).status).toBe(0);

  packages.dep["1.0.1"] = PLAIN;
  advisories.dep = [advisory("<1.0.1")];
  expect([
    (await reportOf(lab, { failOn: "advisory" })).status,
    (await reportOf(lab, { failOn: "error" })).status,
  ]).toEqual([1, 0]);
  expect((await lab.command("outdated")).output.join("\n")).toMatch(
    /dep@1.0.0, imported by a, has 1 advisory:\n +high +Prototype pollution.*\n +1.0.1 is not affected/,
  );
});

test("a version that is too new is shown, and fails nothing", async () => {
  const lab = await added({ a: { "1.0.0": PLAIN, "1.1.0": [PLAIN, 1] } }, [A], {
    policy: { minimumReleaseAge: "3d" },
  });
  expect(await reportOf(lab)).toMatchObject({
    status: 0,
    packages: [{ wanted: "1.0.0", latest: "1.1.0", tooNew: expect.stringContaining("1 day old") }],
  });
});

test.for([
  ["is down", ({ stop }) => stop(), "ECONNREFUSED"],
  ["refuses", ({ routes }) => Object.assign(routes, { "/a": { status: 401 } }), "status 401"],
  ["lacks the package", ({ routes }) => Object.assign(routes, { "/a": { status: 404 } }), "no such package"],
  ["sends a page", ({ routes }) => Object.assign(routes, { "/a": "<html>" }), "not JSON"],
  [
    "sends other JSON",
    ({ routes }) => Object.assign(routes, { "/a": asJson({ ok: true }) }),
    "no list of them",
  ],
  [
    "lists no real version",
    ({ routes }) =>
      Object.assign(routes, { "/a": asJson({ "dist-tags": { latest: "../x" }, versions: { "../x": {} } }) }),
    "lists no version",
  ],
  [
    "has no advisories",
    ({ routes }) => Object.assign(routes, { [BULK]: { status: 404 } }),
    "--no-advisories",
  ],
  [
    "sends an error for advisories",
    ({ routes }) => Object.assign(routes, { [BULK]: asJson({ error: "later" }) }),
    "another form",
  ],
])("a registry that %s is an error, even after it has answered once", async ([, damage, message]) => {
  const lab = await added({ a: { "1.0.0": PLAIN } }, [A]);
  await lab.ok("outdated");
  await damage(lab.registry);
  const { status, errors } = await reportOf(lab, { failOn: "error" });
  expect([status, errors.join(), (await lab.command("outdated")).output.join()]).toEqual([
    2,
    expect.stringContaining(message),
    expect.not.stringContaining("Checked"),
  ]);
});

test("each registry gets its own token, and is told only of its own packages", async () => {
  const packages = { a: { "1.0.0": PLAIN }, "@acme/ui": { "1.0.0": PLAIN } };
  const lab = await added(
    packages,
    [A, `${ESM}/@acme/ui@1.0.0`, "https://jsr.io/@std/path/1.0.0/mod.ts", `${O}/a.mjs`],
    { routes: { "/a.mjs": BODY, "https://jsr.io/@std/path/1.0.0/mod.ts": BODY } },
  );
  const own = await startRegistry({
    "@acme/ui": { "1.0.0": 9, "1.2.0": 9 },
    "@jsr/std__path": { "1.0.0": 9, "1.0.9": 9 },
  });
  nameRegistry(
    lab,
    lab.registry,
    `@acme:registry=${own.url}/\n@jsr:registry=${own.url}/\n//${own.host}/:_authToken=$\{ACME_TOKEN}\n`,
  );
  vi.stubEnv("ACME_TOKEN", "secret");
  const { packages: found, unchecked } = await reportOf(lab);
  expect([found.map(({ name, latest }) => `${name} ${latest}`), unchecked]).toEqual([
    ["@acme/ui 1.2.0", "@std/path 1.0.9", "a 1.0.0"],
    [{ url: `${O}/a.mjs`, reason: expect.stringContaining('"package"') }],
  ]);
  const tokensAt = ({ requests }) => [...new Set(requests.map(({ headers }) => headers.authorization))];
  expect([tokensAt(own), own.asked, tokensAt(lab.registry), lab.registry.asked]).toEqual([
    ["Bearer secret"],
    [{ "@acme/ui": ["1.0.0"] }],
    [undefined],
    [{ a: ["1.0.0"] }],
  ]);
});

test("a password in the registry's URL is not shown", async () => {
  const lab = await added({ a: { "1.0.0": PLAIN } }, [A]);
  nameRegistry(lab, { url: lab.registry.url.replace("//", "//me:hunter2@") });
  await lab.registry.stop();
  expect(JSON.stringify(await reportOf(lab))).toMatch(/^(?!.*hunter2).*gave no versions/);
});

test("to name a package on a scope allows nothing, and the SBOM uses it", async () => {
  const lab = await dependencyLab({}, { policy: {}, routes: { "*": BODY } });
  await lab.ok("addScope", [`${O}/ui/`], { package: "@acme/ui" });
  expect(await lab.codeOf(`${O}/ui/1.0.0/a.mjs`)).toBe("UNPINNED");
  await lab.ok("add", [`${O}/ui/1.0.0/a.mjs`]);
  expect(JSON.stringify(await lab.ok("sbom"))).toContain("pkg:npm/%40acme/ui@1.0.0");
});

test.for([
  ["https://esm.sh/ms@2.1.3", "https://esm.sh/ms@9.0.0"],
  ["https://esm.sh/ms?target=es2022", "https://esm.sh/ms@9.0.0"],
  ["https://esm.sh/v135/*@acme/ui@%5E2&dev/button.js", "https://esm.sh/v135/*@acme/ui@9.0.0&dev"],
  ["https://esm.sh/jsr/@std/path@1/posix", "https://esm.sh/jsr/@std/path@9.0.0"],
  ["https://cdn.jsdelivr.net/npm/ms@2.1.3/+esm", "https://cdn.jsdelivr.net/npm/ms@9.0.0"],
  ["https://unpkg.com/@acme/ui/index.js?module", "https://unpkg.com/@acme/ui@9.0.0"],
  ["https://ga.jspm.io/npm:ms@2.1.3/index.js", "https://ga.jspm.io/npm:ms@9.0.0"],
  ["https://cdn.skypack.dev/ms@v2.1.3", "https://cdn.skypack.dev/ms@v9.0.0"],
  ["https://jsr.io/@std/path/1.0.0/mod.ts", "https://jsr.io/@std/path/9.0.0"],
  [`${O}/ui/v2.1.0-rc.1/lib/a.js`, `${O}/ui/v9.0.0`],
  [`${O}/ui/ui-2.1.0-rc.1.min.js`, `${O}/ui/ui-9.0.0.min.js`],
  [`${O}/npm/@acme/ui@2.1.0/a.js`, `${O}/npm/@acme/ui@9.0.0`],
  [`${O}/ui/latest/a.js`, undefined],
])("another version of %s lies below %s", ([url, prefix]) => {
  const scopes = { [`${O}/ui/`]: { package: "ui" }, [`${O}/npm/`]: { package: "*" } };
  expect(
    locatePackage(url, openPolicy({ document: policyWith({ scopes }), folder: "/" }))?.prefixFor("9.0.0"),
  ).toBe(prefix);
});

test("a version that is too new does not hide an older one outside the range", async () => {
  const lab = await added({ a: { "1.0.0": PLAIN, "1.1.0": [PLAIN, 1], "2.0.0": PLAIN } }, [`${ESM}/a@^1`], {
    policy: { minimumReleaseAge: "3d" },
  });
  expect(await reportOf(lab)).toMatchObject({
    status: 1,
    packages: [{ wanted: "1.0.0", available: "2.0.0" }],
  });
});

test.for([
  ["<2.0.0", "only a new version of a can bring it"],
  ["any old one", "The latest version is affected too"],
])(
  "an advisory for %s on an exact version that a package imports says what helps",
  async ([range, advice]) => {
    const packages = {
      a: { "1.0.0": 'import d from "/dep@1.0.0"; export default d;' },
      dep: { "1.0.0": PLAIN, "2.0.0": PLAIN },
    };
    const lab = await added(packages, [A], { advisories: { dep: [advisory(range)] } });
    expect((await lab.command("outdated")).output.join()).toContain(advice);
  },
);
