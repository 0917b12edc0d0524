import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import {
  dependencyLab,
  ESM,
  offlineCodeOf,
  pinsOf,
  STRICT,
  snapshotOf,
} from "../../../helpers/dependencies.mjs";
import { BODY, createLab, O, OTHER } from "../../../helpers/lab.mjs";
import { redirect } from "../../../helpers/origin.mjs";

const PLAIN = "export default 1;";
const USES_DEP = 'import dep from "/dep@^1.0.0"; export default dep;';
const [OLD, NEW] = ["1.0.0", "2.0.0"].map((version) => `${ESM}/a@${version}`);
const TWO = { a: { "1.0.0": PLAIN, "2.0.0": "export default 2;" } };
const YES = { yes: true };
const text = async (output) => (await output).join("\n");
const versionsOf = (lab) => [
  ...new Set(pinsOf(lab).flatMap((url) => /^\/(\w+@\d[\d.]+)/.exec(url)?.[1] ?? [])),
];

async function added(packages, urls, options) {
  const lab = await dependencyLab(packages, options);
  await lab.ok("add", urls);
  return lab;
}

test("upgrade shows the review, and then moves, rewrites, vendors, prelinks and signs", async () => {
  const packages = { a: { "1.0.0": PLAIN, "2.0.0": 'import "node:os"; export default process.env.TOKEN;' } };
  const lab = await added(packages, [OLD], { files: { "app.mjs": `import a from "${OLD}";` } });
  await lab.ok("prelink", [lab.path("app.mjs")]);
  await lab.ok("sign", [], { pins: true, key: lab.path("me.key"), out: lab.path("pins.sigstore.json") });
  const before = snapshotOf(lab);
  const asked = await lab.command("upgrade");
  expect(asked.output.join("\n")).toMatch(
    /a 1.0.0 -> 2.0.0 \(a major version\).*\+import "node:os".*new built-in +node:os.*variable +TOKEN.*app.mjs:1/s,
  );
  await lab.ok("upgrade", [], { dryRun: true });
  expect([asked.problem, snapshotOf(lab)]).toEqual([expect.stringContaining("pass --yes"), before]);

  await lab.ok("upgrade", [], YES);
  expect([lab.read("app.mjs"), versionsOf(lab), lab.policy.aliases]).toEqual([
    `import a from "${NEW}";`,
    ["a@2.0.0"],
    { a: NEW },
  ]);
  expect([await lab.codeOf(NEW), lab.records.at(0).prelinked]).toEqual([
    undefined,
    lab.policy.policy.resources[NEW].prelinked ?? "a hash",
  ]);
  expect([await offlineCodeOf(lab, NEW), await lab.validate({ strict: true, entries: ["app.mjs"] })]).toEqual(
    [undefined, []],
  );
  expect(await lab.ok("upgrade", [], YES)).toEqual(["There is nothing to upgrade."]);
});

const FORMS = (url, kept) => `#!/usr/bin/env node
import a from '${url}'; // from "${kept}", and don't "
export * from "${url}#part";
import type { A } from "${url}";
import { live as follow } from "extmod";
/* import "${kept}"; */
const link = "${kept}", pattern = /["']/, late = import(/* a */ \`${url}\`);
const shown = \`\${await import("${url}")} import "${kept}"\`;
follow("${url}"); fetch("${kept}");
type B = typeof import("${url}");
`;

test.for([
  ["app.ts", (url) => FORMS(url, OLD)],
  [
    "page.jsx",
    (url) =>
      `import A from "${url}";\nimport("${url}");\nexport default <p>Don't <a href="${OLD}"><A/></a></p>;\n`,
  ],
  ["types.ts", (url) => `import type { A } from "${url}";\r\nexport type { B } from "${url}";\r\n`],
  ["types.d.ts", (url) => `export type { B } from "${url}";`],
  ["src/build/a.mjs", (url) => `import "${url}";`],
  ["latin1.mjs", (url) => Buffer.from(`// caf\xe9\nimport "${url}";`, "latin1")],
  ["marked.mjs", (url) => `\ufeffimport "${url}"; // é`],
  ["utf16.mjs", (url) => Buffer.from(`\ufeffimport "${url}";`, "utf16le")],
  ["prefix.mjs", (url) => `import "${url.replace(ESM, "cdn")}";`],
])("upgrade rewrites the imports of %s, and no other byte", async ([file, source]) => {
  const lab = await added(TWO, [OLD], {
    policy: { imports: { "cdn/": `${ESM}/` } },
    files: { [file]: source(OLD) },
  });
  await lab.ok("upgrade", ["a"], YES);
  expect(readFileSync(lab.path(file), "latin1")).toBe(Buffer.from(source(NEW)).toString("latin1"));
});

test("a URL is written into the code as text", async () => {
  const to = `${O}/v2/it's$\{x}.mjs?\`\\`;
  const lab = await added({}, [`${O}/v1/a.mjs`], {
    routes: { "*": BODY },
    files: { "app.mjs": `import('${O}/v1/a.mjs');` },
  });
  await lab.ok("upgrade", [`${O}/v1/a.mjs`], { ...YES, to });
  expect(new Function("load", `return ${lab.read("app.mjs").replace("import", "load")}`)(String)).toBe(
    new URL(to).href,
  );
});

test.for([
  [
    "is in an installed package",
    {
      "app.mjs": 'import "pkg";',
      "node_modules/pkg/package.json": { type: "module", main: "index.js" },
      "node_modules/pkg/index.js": `import "${OLD}";`,
    },
  ],
  ["has another .extmod.json", { "service/.extmod.json": {}, "service/app.mjs": `import "${OLD}";` }],
  ["extmod cannot rewrite", { "app.mjs": `import "${OLD}"; import "${OLD.replace("@", "\\u0040")}";` }],
])("an import that %s stops that upgrade, and no other", async ([why, files]) => {
  const lab = await added({ ...TWO, b: TWO.a }, [OLD, `${ESM}/b@1.0.0`], { files });
  const before = snapshotOf(lab);
  expect([(await lab.command("upgrade", ["a"], YES)).problem, snapshotOf(lab)]).toEqual([
    expect.stringContaining(why),
    before,
  ]);
  await lab.ok("upgrade", [], YES);
  expect([versionsOf(lab), await offlineCodeOf(lab, OLD)]).toEqual([["a@1.0.0", "b@2.0.0"], undefined]);
});

test("one upgrade that fails leaves all the others unwritten", async () => {
  const lab = await added(
    { ...TWO, b: { "1.0.0": PLAIN, "2.0.0": 'import x from "/gone@1.0.0";' } },
    [OLD, `${ESM}/b@1.0.0`],
    { files: { "app.mjs": `import "${OLD}";` } },
  );
  const before = snapshotOf(lab);
  expect([(await lab.command("upgrade", [], YES)).problem, snapshotOf(lab)]).toEqual([
    expect.stringContaining("cannot be made"),
    before,
  ]);
  await lab.registry.stop();
  expect([(await lab.command("upgrade", ["a"], YES)).problem, snapshotOf(lab)]).toEqual([
    expect.stringContaining("ECONNREFUSED"),
    before,
  ]);
});

test("a file that changes during the review is not overwritten", async () => {
  const lab = await added({ ...TWO, b: TWO.a }, [OLD, `${ESM}/b@1.0.0`], {
    files: { "app.mjs": `import "${OLD}";` },
  });
  const edited = `import "${OLD}"; // mine`;
  const answer = lab.routes["*"];
  lab.routes["*"] = (request) => {
    if (request.url.includes("b@2")) lab.write("app.mjs", edited);
    return answer(request);
  };
  expect([(await lab.command("upgrade", [], YES)).problem, lab.read("app.mjs"), versionsOf(lab)]).toEqual([
    expect.stringContaining("changed while"),
    edited,
    ["a@1.0.0", "b@1.0.0"],
  ]);
});

test("a later step keeps what an earlier one has made the project import", async () => {
  const packages = { ...TWO, b: { "1.0.0": 'import a from "/a@2.0.0"; export default a;', "2.0.0": PLAIN } };
  const lab = await added(packages, [OLD, `${ESM}/b@1.0.0`], {
    files: { "app.mjs": `import "${OLD}"; import "${ESM}/b@1.0.0";` },
  });
  lab.editPolicy((policy) => Object.assign(policy, { aliases: {} }));
  await lab.ok("upgrade", [], YES);
  expect([versionsOf(lab), await lab.validate({ entries: ["app.mjs"] })]).toEqual([
    ["a@2.0.0", "b@2.0.0"],
    [],
  ]);
});

test("the project's own import of a package's dependency keeps its version", async () => {
  const uses = (version) => `import d from "/dep@${version}"; export default d;`;
  const source = `import "${ESM}/dep@1.0.0";`;
  const lab = await added({ a: { "1.0.0": uses("1.0.0"), "2.0.0": uses("2.0.0") }, dep: TWO.a }, [OLD], {
    files: { "app.mjs": source },
  });
  await lab.ok("upgrade", ["a"], YES);
  expect([lab.read("app.mjs"), versionsOf(lab)]).toEqual([source, ["a@2.0.0", "dep@1.0.0", "dep@2.0.0"]]);
});

test("what was added by itself stays when its importer no longer needs it", async () => {
  const lab = await added(
    {
      a: { "1.0.0": 'import d from "/dep@1.0.0"; export default d;', "2.0.0": PLAIN },
      dep: { "1.0.0": PLAIN },
    },
    [OLD, `${ESM}/dep@1.0.0`],
  );
  await lab.ok("upgrade", ["a"], YES);
  expect(versionsOf(lab)).toEqual(["a@2.0.0", "dep@1.0.0"]);
});

test("a range moves within itself, also one that only a package imports", async () => {
  const packages = { a: { "1.0.0": USES_DEP }, dep: { "1.0.0": PLAIN } };
  const source = `import "${ESM}/a@^1.0.0";`;
  const lab = await added(packages, [`${ESM}/a@^1.0.0`], { files: { "app.mjs": source } });
  for (const name of ["a", "dep"])
    Object.assign(packages[name], { "1.1.0": `${packages[name]["1.0.0"]} `, "2.0.0": PLAIN });
  await lab.ok("upgrade", [], YES);
  expect([versionsOf(lab), lab.read("app.mjs"), await offlineCodeOf(lab, `${ESM}/a@^1.0.0`)]).toEqual([
    ["a@1.1.0", "dep@1.1.0"],
    source,
    undefined,
  ]);
  expect(lab.messages).toEqual([expect.stringContaining("extmod upgrade a --to 2.0.0")]);
  await lab.ok("upgrade", ["a"], { ...YES, to: "2.0.0" });
  expect([pinsOf(lab), lab.read("app.mjs")]).toEqual([
    ["/a@2.0.0", "/a@2.0.0/node/a.mjs"],
    `import "${NEW}";`,
  ]);
});

test("an exact version that a package imports moves only with that package", async () => {
  const lab = await added({ a: { "1.0.0": 'import d from "/dep@1.0.0"; export default d;' }, dep: TWO.a }, [
    OLD,
  ]);
  expect((await lab.command("upgrade", ["dep"], YES)).problem).toContain("by a. Upgrade that instead");
  expect(await lab.ok("upgrade", [], YES)).toEqual(["There is nothing to upgrade."]);
});

test("a name follows its module, with its isolation and the comments", async () => {
  const lab = await dependencyLab(TWO, { files: { "app.mjs": 'import "lib";' } });
  await lab.ok("add", [OLD], { as: "lib", isolate: true });
  lab.write(
    ".extmod.json",
    lab.read(".extmod.json").replace(`"${OLD}": {`, `// Reviewed.\n      "${OLD}": {`),
  );
  await lab.ok("upgrade", ["lib"], { ...YES, to: NEW });
  expect(lab.read(".extmod.json")).toMatch(/"lib": "[^"]*a@2.0.0".*Reviewed.\s*"[^"]*a@2.0.0": \{/s);
  expect([await offlineCodeOf(lab, "lib"), lab.records.at(0).isolated]).toEqual([
    undefined,
    expect.anything(),
  ]);
});

test("a module of no known package is checked for new content, and moves with --to", async () => {
  const url = `${O}/ui/v1/index.mjs`;
  const lab = await added({}, [url], {
    routes: {
      "/ui/v1/index.mjs": BODY,
      [`${OTHER}/ui/v2/index.mjs`]: 'import "./more.mjs";',
      [`${OTHER}/ui/v2/more.mjs`]: BODY,
    },
  });
  expect([await lab.ok("upgrade", [], YES), lab.messages.pop()]).toEqual([
    ["There is nothing to upgrade."],
    expect.stringContaining("only its content was checked"),
  ]);
  lab.routes["/ui/v1/index.mjs"] = PLAIN;
  expect(await text(lab.ok("upgrade", ["ui"], YES))).toContain(`+${PLAIN}`);
  expect(await offlineCodeOf(lab, url)).toBeUndefined();
  await lab.ok("upgrade", ["ui"], { ...YES, to: `${OTHER}/ui/v2/index.mjs` });
  expect([await offlineCodeOf(lab, `${OTHER}/ui/v2/index.mjs`), lab.registry.requests]).toEqual([
    undefined,
    [],
  ]);
});

test.for([
  ["URL", () => OLD],
  ["hash", (lab) => lab.policy.policy.resources[OLD].integrity],
])("a version whose %s is revoked can be upgraded", async ([, target]) => {
  const lab = await added(TWO, [OLD]);
  await lab.ok("revoke", [target(lab)]);
  await lab.ok("upgrade", ["a"], YES);
  expect(await offlineCodeOf(lab, NEW)).toBeUndefined();
});

test("a scope that names its package has its versions, and the name moves with the scope", async () => {
  const scopes = { [`${O}/ui/1.0.0/`]: { integrity: false, package: "a" } };
  const lab = await added(TWO, [`${O}/ui/1.0.0/a.mjs`], {
    policy: { scopes },
    routes: { "/ui/1.0.0/a.mjs": BODY, "/ui/2.0.0/a.mjs": PLAIN },
  });
  await lab.ok("upgrade", ["a"], YES);
  expect(await lab.ok("outdated", [], { json: true })).toMatchObject([
    { packages: [{ name: "a", current: "2.0.0" }] },
  ]);
});

const AGED = () => ({
  a: {
    "1.0.0": [PLAIN, 90],
    "1.1.0": [USES_DEP, 10],
    "1.2.0": ['import x from "/extra@^1.0.0"; export default x;', 1],
  },
  dep: { "1.0.0": [PLAIN, 90], "1.1.0": [PLAIN, 2] },
  extra: { "1.0.0": [PLAIN, 90], "1.1.0": [PLAIN, 1] },
});
const WAITS = { policy: { ...STRICT, minimumReleaseAge: "3d" } };

test("add and upgrade pass over versions that are too new, those of dependencies too", async () => {
  const ranged = await added(AGED(), [`${ESM}/a`], WAITS);
  expect([
    pinsOf(ranged).filter((url) => url.includes("extra")),
    versionsOf(ranged),
    await offlineCodeOf(ranged, `${ESM}/a`),
  ]).toEqual([[], ["a@1.1.0", "dep@1.0.0"], undefined]);
  const lab = await added(AGED(), [OLD], WAITS);
  await lab.ok("upgrade", [], YES);
  expect([versionsOf(lab), await offlineCodeOf(lab, `${ESM}/a@1.1.0`)]).toEqual([
    ["a@1.1.0", "dep@1.0.0"],
    undefined,
  ]);
  expect(lab.messages).toContainEqual(
    'a@1.2.0 is 1 day old, and "minimumReleaseAge" in the policy is 3d. It is passed over.',
  );
  await lab.ok("upgrade", [], { ...YES, ignoreReleaseAge: true });
  expect(versionsOf(lab)).toEqual(["a@1.2.0", "extra@1.1.0"]);
});

test("a version that is named and too new is refused, and no flag lifts a baseline's demand", async () => {
  const files = { "baseline.json": { version: "1.0", minimumReleaseAge: "3 days" } };
  const lab = await added(AGED(), [OLD], {
    policy: { ...STRICT, minimumReleaseAge: "1h", baseline: "baseline.json" },
    files,
  });
  const before = snapshotOf(lab);
  for (const [command, words, flags] of [
    ["add", [`${ESM}/a@1.2.0`]],
    ["upgrade", ["a"], { to: "1.2.0" }],
    ["upgrade", ["a"], { to: `${ESM}/a@1.2.0`, ignoreReleaseAge: true }],
  ])
    expect((await lab.command(command, words, { ...YES, ...flags })).problem).toMatch(
      /a@1.2.0 is 1 day old.*baseline.json is 3 days.*old enough is 1.1.0/,
    );
  await lab.registry.stop();
  expect([(await lab.command("add", [`${ESM}/dep@1.0.0`])).problem, snapshotOf(lab)]).toEqual([
    expect.stringContaining("gave no versions"),
    before,
  ]);
});

test("new content behind a moving URL keeps to the age too", async () => {
  const lab = await added(AGED(), [`${O}/a.mjs`], {
    policy: { ...WAITS.policy, scopes: { [`${ESM}/`]: { integrity: false } } },
    routes: { "/a.mjs": BODY },
  });
  lab.routes["/a.mjs"] = `import "${ESM}/dep@1.1.0";`;
  expect([await lab.ok("upgrade", [], YES), lab.messages.pop()]).toEqual([
    ["There is nothing to upgrade."],
    expect.stringContaining("dep@1.1.0 is 2 days old"),
  ]);
});

test("an age that is unknown is said to be", async () => {
  const lab = await added(
    { a: { "1.0.0": [PLAIN, undefined] } },
    [OLD, `${O}/a.mjs`, `${ESM}/private@1.0.0`],
    { ...WAITS, routes: { "/a.mjs": BODY, [`${ESM}/private@1.0.0`]: BODY } },
  );
  expect(lab.messages.join("\n")).toMatch(
    /a@1.0.0 is unknown.*no time.*a.mjs is unknown.*private@1.0.0 is unknown.*no such package/s,
  );
});

test.for([
  [3, "no unit"],
  ["1440", "no unit"],
  ["6M", "minutes or months"],
  ["soon", "not a duration"],
  ["3 fortnights", "not a duration"],
  ["-3d", "not a duration"],
  ["P3D", "not a duration"],
  ["", "not a duration"],
  [true, "string"],
])(
  "a minimumReleaseAge of %o is an error, in a policy and in a baseline",
  async ([minimumReleaseAge, message]) => {
    const lab = await dependencyLab(TWO, { policy: { minimumReleaseAge } });
    expect((await lab.command("add", [OLD])).problem).toMatch(new RegExp(`json:\\d+:\\d+: .*${message}`));
    lab.setPolicy({ baseline: "baseline.json" });
    lab.write("baseline.json", { version: "1.0", minimumReleaseAge });
    expect((await lab.command("add", [OLD])).problem).toMatch(
      new RegExp(`baseline.json:3:\\d+: .*${message}`),
    );
  },
);

test("upgrade names each line that still has an old URL", async () => {
  const files = {
    "app.mjs": `import "${OLD}";\nconst url = "${OLD}"; import(url);`,
    "page.vue": `<script>import a from '${OLD}'</script>`,
    "other.md": `${OLD}1`,
  };
  const lab = await added(TWO, [OLD], { files });
  const lines = (await text(lab.ok("upgrade", [], YES))).split("STILL HAVE AN OLD URL")[1];
  expect(lines.match(/\w+\.\w+:\d/g)).toEqual(["app.mjs:2", "page.vue:1"]);
});

test("a file outside the project is not rewritten", async () => {
  const other = createLab({}, {}, { "shared.mjs": `import "${OLD}";` });
  const lab = await added(TWO, [OLD], { files: { "app.mjs": `import "${other.urlOf("shared.mjs")}";` } });
  expect([(await lab.command("upgrade", ["a"], YES)).problem, other.read("shared.mjs")]).toEqual([
    expect.stringContaining("outside the project"),
    `import "${OLD}";`,
  ]);
});

test("the dependencies of the project's own files follow the upgrade", async () => {
  const lab = await added(TWO, [OLD], {
    policy: { ...STRICT, scopes: { "./": { dependencies: { [OLD]: true } } } },
    files: { "app.mjs": `import "${OLD}";` },
  });
  await lab.ok("upgrade", [], YES);
  expect([lab.policy.policy.scopes["./"].dependencies, await offlineCodeOf(lab, NEW)]).toEqual([
    { [NEW]: true },
    undefined,
  ]);
});

test("a range follows its package's main file to another name", async () => {
  const U = "https://unpkg.com/a@";
  const routes = {
    [`${U}1`]: redirect(`${U}1.0.0/old.js`),
    [`${U}1.1.0`]: redirect(`${U}1.1.0/new.js`),
    [`${U}1.0.0/old.js`]: PLAIN,
    [`${U}1.1.0/old.js`]: PLAIN,
    [`${U}1.1.0/new.js`]: BODY,
  };
  const lab = await added({ a: { "1.0.0": PLAIN, "1.1.0": PLAIN } }, [`${U}1`], {
    routes,
    files: { "app.mjs": `import "${U}1";` },
  });
  expect(await text(lab.ok("upgrade", [], YES))).toContain(`-${PLAIN}`);
  expect([pinsOf(lab), await offlineCodeOf(lab, `${U}1`)]).toEqual([
    [`${U}1`, `${U}1.1.0`, `${U}1.1.0/new.js`],
    undefined,
  ]);
});

test("an isolated range stays isolated, and one that cannot move stays as it was", async () => {
  const packages = { a: { "1.0.0": PLAIN }, b: { "1.0.0": PLAIN }, dep: { "1.0.0": [PLAIN, 1] } };
  const lab = await dependencyLab(packages, WAITS);
  await lab.ok("add", [`${ESM}/a@^1`, `${ESM}/b@^1`], { isolate: true });
  Object.assign(packages.a, { "1.1.0": PLAIN });
  Object.assign(packages.b, { "1.1.0": 'import d from "/dep@1.0.0"; export default d;' });
  await lab.ok("upgrade", [], YES);
  expect([versionsOf(lab), lab.messages]).toEqual([
    expect.arrayContaining(["a@1.1.0", "b@1.0.0"]),
    [expect.stringContaining("b is not upgraded")],
  ]);
  expect([
    await offlineCodeOf(lab, `${ESM}/a@^1`),
    await lab.codeOf(`${ESM}/b@^1`),
    lab.records.filter(({ kind }) => kind === "module").every(({ isolated }) => isolated),
  ]).toEqual([undefined, undefined, true]);
});

test("where a CDN answers a range with no redirect, upgrade says which versions it cannot reach", async () => {
  const url = "https://cdn.jsdelivr.net/npm/a@1/+esm";
  const built = (version) =>
    `/**\n * Bundled by jsDelivr using Rollup.\n * Original file: /npm/a@${version}/index.js\n */\n${PLAIN}`;
  const lab = await added({ a: { "1.0.0": PLAIN, "1.1.0": PLAIN, "2.0.0": PLAIN } }, [url], {
    routes: { [url]: built("1.0.0") },
  });
  await lab.ok("upgrade", [], YES);
  expect(lab.messages.splice(0).join()).toMatch(/--to 2.0.0.*does not serve a@1.1.0/);
  lab.routes[url] = built("1.1.0");
  await lab.ok("upgrade", [], YES);
  expect([lab.messages.join(), await offlineCodeOf(lab, url)]).toEqual([
    expect.not.stringContaining("does not serve"),
    undefined,
  ]);
});

test("--to takes a range or a tag, and a prerelease is followed by the next", async () => {
  const lab = await added(
    { a: { "1.0.0": PLAIN, "1.1.0": PLAIN, "2.0.0": PLAIN, "3.0.0-beta.1": PLAIN, "3.0.0-beta.2": PLAIN } },
    [OLD],
  );
  const after = async (to) => (await lab.ok("upgrade", ["a"], { ...YES, to })) && pinsOf(lab)[0];
  expect([await after("^1"), await after("latest"), await after("3.0.0-beta.1"), await after()]).toEqual([
    "/a@1.1.0",
    "/a@2.0.0",
    "/a@3.0.0-beta.1",
    "/a@3.0.0-beta.2",
  ]);
  expect((await lab.command("upgrade", ["a"], { to: "^9" })).problem).toContain('No version of a fits "^9"');
});

test("each package whose age is unknown is named", async () => {
  const urls = ["a", "z"].map((name) => `https://cdn.jsdelivr.net/npm/${name}@1/x.js`);
  const lab = await added({}, urls, { ...WAITS, routes: Object.fromEntries(urls.map((url) => [url, BODY])) });
  expect(lab.messages.join()).toMatch(/a@1.*z@1/s);
});

test("upgrade rewrites the URL that remoteComponent is given", async () => {
  const page = (url) => `import * as server from "extmod/server";
    import { remoteComponent } from "extmod/server";
    await remoteComponent("${url}", { export: "Cart" });
    await server.remoteComponent('${url}');
    other.remoteComponent("${OLD}");`;
  const lab = await added(TWO, [OLD], { files: { "page.mjs": page(OLD) } });
  await lab.ok("upgrade", [], YES);
  expect([lab.read("page.mjs"), versionsOf(lab)]).toEqual([page(NEW), ["a@2.0.0"]]);
});
