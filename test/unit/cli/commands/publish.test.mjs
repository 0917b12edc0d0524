import { spawnSync } from "node:child_process";
import { statSync, symlinkSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { Site } from "../../../../src/publish/site.ts";
import { KEYS } from "../../../helpers/lab.mjs";
import { requirePosix } from "../../../helpers/process.mjs";
import { BASE, DAY, MAIN, releaseLab, tree, versionOf } from "../../../helpers/release-lab.mjs";
import { keyPair } from "../../../helpers/signing.mjs";
import { contentPath, HEAD } from "../../../helpers/site.mjs";
import { WIDGET } from "../../../helpers/widget.mjs";

const SECOND = keyPair();

/** A publisher and a consumer in one lab, whose origin serves `site`. */
function publisher(policy) {
  const keys = { "me.key": KEYS.privateKey, "second.key": SECOND.privateKey, "second.pub": SECOND.publicKey };
  const { lab, load } = releaseLab(policy, keys);
  lab.routes["*"] = ({ url }) =>
    lab.has(url.replace("/flags/", "site/")) ? lab.read(url.replace("/flags/", "site/")) : { status: 404 };
  const run = (flags, ...words) => lab.command("publish", words, { out: lab.path("site"), ...flags });
  const sign = (flags, ...words) => run({ key: lab.path("me.key"), ...flags }, ...words);
  const publish = (sources, flags) => {
    lab.remove("src");
    for (const [name, text] of Object.entries(sources)) lab.write(`src/${name}`, text);
    return sign({ baseUrl: BASE, ...flags }, lab.path("src"));
  };
  const list = async () => (await run({ list: true, json: true })).output[0];
  const contents = () => lab.files("site").map((file) => [file, lab.read(file)]);
  return { lab, load, run, sign, publish, list, contents };
}

test("a site is its manifest and files named by their content, and later releases only add to it", async () => {
  const { lab, load, publish, contents } = publisher();
  const hidden = { ".env": "A=1", "a.key": "secret", "node_modules/a/a.js": "module.exports = 1;" };
  expect((await publish({ ...tree(1), ...hidden })).output).toEqual([expect.stringContaining("release 1")]);
  expect(lab.files("site/files")).toEqual(
    Object.values(tree(1))
      .map((text) => `site/${contentPath(text)}`)
      .sort(),
  );
  const before = contents().filter(([file]) => !file.endsWith(HEAD));
  const modified = statSync(lab.path(`site/${HEAD}`)).mtimeMs;
  expect((await publish(tree(2), { baseUrl: undefined, json: true })).output).toMatchObject([
    { sequence: 2, files: 4, added: 2, baseUrl: BASE },
  ]);
  expect(contents()).toEqual(expect.arrayContaining(before));
  expect(statSync(lab.path(`site/${HEAD}`)).mtimeMs).toBeGreaterThanOrEqual(modified + 1000);
  expect(await load()).toBe(2);
  await lab.ok("verify", [lab.path("src/dep.js")], {
    bundle: lab.path(`site/${HEAD}`),
    key: lab.path("me.pub"),
  });
});

describe("a folder that would not link changes nothing", () => {
  const A = { "a.js": "export const a = 1;" };

  test.for([
    [{ "m.js": "\nexport const = ;" }, "m.js:2: Unexpected token"],
    [{ "m.js": "export { nothing };" }, "'nothing' is not defined"],
    [{ "m.js": "export const a = /(/;" }, "Invalid regular expression"],
    [{ "m.js": "export {}; return;" }, "'return' outside"],
    [{ "m.ts": "export const a: = 1;" }, "m.ts:1:"],
    [{ "m.jsx": "export default <a>;" }, "m.jsx:1:"],
    [{ "m.json": "{ a: 1 }" }, "m.json"],
    [{ "m.wasm": "text" }, "m.wasm"],
    [{ "m.js": "module.exports = 1;" }, "is CommonJS"],
    [{ "m.js": Buffer.from('export default "\xe9";', "latin1") }, "is not UTF-8"],
    [{ "m.js": 'import "./a";', ...A }, '"./a" is no file of the folder'],
    [{ "m.js": 'import "./A.js";', ...A }, '"./A.js" is no file'],
    [{ "m.js": 'export const f = () => import("./b.js");' }, '"./b.js" is no file'],
    [{ "m.js": `import "${BASE}b.js";` }, "is no file"],
    [{ "m.js": 'import "./.a.js";', ".a.js": "" }, "hidden files"],
    [{ "m.js": 'import "../a.js";' }, "lies outside the folder"],
    [{ "m.css": '@import "b.css";' }, '"./b.css" is no file'],
    [{ "m.js": 'import "./a.txt";', "a.txt": "" }, "is no ES module"],
    [{ "m.js": 'import "./a.js" with { type: "json" };', ...A }, "imported as JSON"],
    [{ "m.js": '\n\nimport { b } from "./a.js";', ...A }, 'm.js:3: "./a.js" does not export "b"'],
    [{ "m.js": 'import a from "./a.js";', ...A }, 'does not export "default"'],
    [{ "m.js": 'export { b as a } from "./a.js";', ...A }, 'does not export "b"'],
    [{ "m.js": 'import { a } from "./e.js";', "e.js": "" }, 'does not export "a"'],
    [
      { "m.js": 'import d from "./s.js";', "s.js": 'export * from "./d.js";', "d.js": "export default 1;" },
      'does not export "default"',
    ],
    [
      {
        "m.js": 'import { a } from "./s.js";',
        "s.js": 'export * from "./a.js"; export * from "./b.js";',
        "b.js": "export let a;",
        ...A,
      },
      "conflicting star exports",
    ],
    [{ "m.js": 'export { a } from "./n.js";', "n.js": 'export { a } from "./m.js";' }, 'does not export "a"'],
    [
      { "m.js": 'import { a } from "./a.json" with { type: "json" };', "a.json": '{"a":1}' },
      'does not export "a"',
    ],
    [{ "m.js": 'import { a } from "./a.js" with { type: "text" };', ...A }, 'does not export "a"'],
    [{ "m.ts": 'export { T } from "./t.ts";', "t.ts": "export type T = 1;" }, 'does not export "T"'],
    [{ "m.js": 'import d from "./d.json";', "d.json": "1" }, "is not imported as JSON"],
    [{ "m.js": 'import "./a.js" with { type: "css" };', ...A }, "the unknown type"],
    [
      { "k.pem": `-----BEGIN EC PARAMETERS-----\n${"A".repeat(300)}\n${KEYS.privateKey}` },
      "holds a private key",
    ],
    [{ "account.json": JSON.stringify(KEYS) }, "holds a private key"],
    [{ ".hidden": "" }, "holds no file"],
  ])("%j", async ([sources, cause]) => {
    const { lab, publish, contents } = publisher();
    expect((await publish(sources)).problem).toContain(cause);
    expect(lab.has("site")).toBe(false);
    await publish(A);
    const before = contents();
    expect([(await publish(sources)).passed, contents()]).toEqual([false, before]);
  });
});

test("what would link is published, and none of it runs", async () => {
  const { lab, publish } = publisher();
  const { problem } = await publish({
    "m.js": `globalThis.ranByPublish = true;
      import { a, c, rest, f, ns, "a b" as ab, outside } from "./stars.js?x#y";
      import { one } from "./two-ways.js";
      import text from "./a.js" with { type: "text" };
      import data from "./data.json" assert { type: "json" };
      import { v } from "./sub dir/é%25.ts";
      import { readFile } from "node:fs"; import ms from "ms"; import { x } from "https://example.com/x.js";
      await import(\`./\${a}.js\`);`,
    "a.js":
      'export const { a, b: [c = 1], ...rest } = {}; export function f() {} const one = 1; export { one, one as "a b" };',
    "stars.js":
      'export * from "./a.js"; export * from "./stars.js"; export * as ns from "./a.js"; export * from "ms";',
    "two-ways.js": 'export * from "./a.js"; export * from "./again.js";',
    "again.js": 'import { one } from "./a.js"; export { one };',
    "data.json": "\ufeff{}",
    "sub dir/é%.ts": 'import { T } from "./types.js"; export const v: T = 1;',
    "sub dir/types.d.ts": "export const a: number;",
    "index.cjs": "module.exports = 1;",
    LICENSE: "text",
    "tsconfig.json": "// A comment\n{}",
    "both.js":
      'import { a } from "./a.js"; import text from "./a.js" with { type: "text" }; import "./a.css";',
    "a.css": "",
    "client.js": '"use client"; import "./part.js";',
    "part.js": 'import data from "./data.json";',
    "named.js": "export default function f() {} export { f };",
    "by-default.js": 'export { default as f } from "./named.js";',
    "one-f.js":
      'export * from "./named.js"; export * from "./by-default.js"; import { f } from "./one-f.js";',
  });
  expect([problem, globalThis.ranByPublish]).toEqual([undefined, undefined]);
  expect(versionOf(await lab.import(`${BASE}sub dir/é%25.ts`))).toBe(1);
});

test("a link may lead only to what is published too", async (context) => {
  requirePosix(context, "symbolic links");
  const { lab, sign } = publisher();
  for (const file of ["outside.txt", "src/.env", "src/a.txt"]) lab.write(file, "text");
  for (const [target, passed] of [
    ["../outside.txt", false],
    [".env", false],
    ["a.txt", true],
  ]) {
    lab.remove("src/link.txt");
    symlinkSync(target, lab.path("src/link.txt"));
    expect((await sign({ baseUrl: BASE }, lab.path("src"))).passed, target).toBe(passed);
  }
});

test("sign warns of a file that does not parse", async () => {
  const { lab } = publisher();
  lab.write("src/a.mjs", "export const = ;");
  await lab.ok("sign", [lab.path("src/a.mjs")], { key: lab.path("me.key") });
  await lab.ok("sign", [lab.path("src")], {
    key: lab.path("me.key"),
    baseUrl: BASE,
    out: lab.path("b.json"),
  });
  expect(lab.messages).toEqual(Array(2).fill(expect.stringContaining("a.mjs:1: Unexpected token")));
});

test("sign does not parse a file of over 2 MiB", async () => {
  const { lab } = publisher();
  lab.write("large.mjs", "export const = ;".padEnd(2 * 1024 * 1024 + 1));
  await lab.ok("sign", [lab.path("large.mjs")], { key: lab.path("me.key") });
  expect([lab.has("large.mjs.sigstore.json"), lab.messages]).toEqual([true, []]);
});

test("--rollback goes further back each time, past renewals, under new sequences", async () => {
  const { load, sign, publish, list } = publisher();
  for (const version of [1, 2, 3]) await publish(tree(version));
  const after = async (flags) => (await sign(flags)).problem ?? (await load());
  expect([
    await after({ renew: true }),
    await after({ rollback: true }),
    await after({ rollback: true }),
  ]).toEqual([3, 2, 1]);
  expect(await after({ rollback: true })).toContain("no earlier release");
  expect(await after({ rollback: "9" })).toContain("has no release 9");
  expect(await after({ rollback: "3" })).toBe(3);
  expect((await list()).map(({ sequence, origin, current }) => [sequence, origin, current])).toEqual(
    [3, 1, 2, 3, 3, 2, 1].map((origin, index) => [7 - index, origin, index === 0]),
  );
});

test("--expires takes a span or a time, and --renew never shortens a life unasked", async () => {
  const { lab, sign, publish } = publisher();
  await publish(tree(1), { expires: "1h" });
  await sign({ renew: true });
  expect(lab.messages).toEqual([expect.stringContaining("Pass --expires to keep it short")]);
  const lifeOf = ({ output: [{ published, expires }] }) => Date.parse(expires) - Date.parse(published);
  for (const [expires, life] of [
    ["90s", 90_000],
    ["1.5h", 5_400_000],
    [undefined, 30 * DAY],
    ["52w", 364 * DAY],
  ])
    expect(lifeOf(await publish(tree(1), { expires, json: true }))).toBe(life);
  expect(lifeOf(await sign({ renew: true, json: true }))).toBe(364 * DAY);
  expect((await sign({ renew: true, expires: "2999-01-02", json: true })).output[0].expires).toBe(
    "2999-01-02T00:00:00.000Z",
  );
  for (const expires of [
    "30",
    "0d",
    "-1d",
    "1y",
    "2001-01-01",
    "2999-01-01T00:00",
    "2999-13-01",
    "2999-02-31",
    `${"9".repeat(20)}d`,
  ])
    expect((await sign({ renew: true, expires })).problem, expires).toContain("--expires takes");
});

test("what someone else has put in the site is not signed again", async () => {
  const { lab, load, sign, publish, contents } = publisher();
  await publish(tree(1));
  await publish(tree(666), { key: lab.path("second.key") });
  const before = contents();
  for (const flags of [{ renew: true }, { rollback: "2" }])
    expect((await sign(flags)).problem).toMatch(/Release 2 is not signed by.*--trust/);
  expect(contents()).toEqual(before);
  await sign({ renew: true, trust: [lab.path("second.pub")] });
  expect(await load()).toBe(666);
  lab.write(`site/${contentPath(tree(1)["dep.js"])}`, "export const v = 666;");
  expect((await sign({ rollback: "1" })).problem).toContain("no longer has the file that release 1 lists");
  await publish(tree(1));
  expect(await load()).toBe(1);
});

test("--cosign adds a signature to the release that was reviewed, under the same sequence", async () => {
  const signers = { me: { publicKey: "me.pub" }, second: { publicKey: "second.pub" } };
  const { lab, load, sign, publish, list } = publisher({
    signers,
    scope: { signers: ["me", "second"], threshold: 2 },
  });
  const cosign = (flags, ...words) => sign({ cosign: true, key: lab.path("second.key"), ...flags }, ...words);
  await publish(tree(1));
  lab.write("other/m.js", "export {};");
  expect((await cosign({})).problem).toContain("needs the folder");
  expect((await cosign({}, lab.path("other"))).problem).toContain("does not hold the files of");
  expect((await cosign({ trust: [lab.path("second.pub")] })).problem).toContain("is not signed by");
  expect(await load()).toBe("UNSIGNED");
  await cosign({}, lab.path("src"));
  expect((await cosign({ trust: [lab.path("me.pub")] })).output[0]).toContain("already signed");
  expect([await load(), await list(), lab.files("site/releases").length]).toMatchObject([
    1,
    [{ sequence: 1, signatures: 2 }],
    1,
  ]);
  expect((await sign({ renew: true })).output[1]).toContain("--cosign");
});

test("--prune drops old releases and their files, and nothing else", async () => {
  const { lab, load, run, sign, publish, list } = publisher();
  for (const version of [1, 2, 3]) await publish(tree(version));
  for (const name of ["index.html", "files/notes.txt"]) lab.write(`site/${name}`, "mine");
  expect((await run({ prune: "2" })).output[0]).toContain("Dropped 1 release and 2 files");
  expect([lab.has("site/index.html"), lab.has("site/files/notes.txt"), (await list()).length]).toEqual([
    true,
    true,
    2,
  ]);
  await sign({ rollback: true });
  expect(await load()).toBe(2);
  expect((await run({ list: true })).output[1]).toMatch(/^4 .* current, the files of 2$/);
  lab.write(lab.files("site/releases")[0], "{");
  expect((await run({ prune: "9" })).problem).toContain("delete it to give up release 2");
});

test("a sequence is never used twice, whatever has become of the manifest", async () => {
  const { lab, publish } = publisher();
  const next = async (flags) => {
    const { output, problem } = await publish(tree(1), { json: true, ...flags });
    return problem ?? output[0].sequence;
  };
  await next();
  const first = lab.read(`site/${HEAD}`);
  expect([await next({ sequence: "5" }), await next({ sequence: "5" })]).toEqual([
    5,
    expect.stringContaining("needs a higher one"),
  ]);
  for (const [head, sequence] of [
    [first, 6],
    ["{", 7],
  ]) {
    lab.write(`site/${HEAD}`, head);
    expect(await next()).toBe(sequence);
  }
  lab.remove("site/releases");
  expect(await next()).toBe(8);
  lab.remove("site/releases");
  lab.write(`site/${HEAD}`, "{");
  expect(await next()).toContain("--sequence");
  await next({ sequence: String(Number.MAX_SAFE_INTEGER) });
  expect(await next()).toContain("publish to an empty folder");
});

test("a publisher that was held up until another took its lock writes nothing more", async () => {
  const { lab, publish, contents } = publisher();
  await publish(tree(1));
  const site = new Site(lab.path("site"));
  const { manifest } = site;
  await publish(tree(2));
  lab.write(`site/${HEAD}.editing`, "1 another");
  const after = contents();
  lab.remove(`site/${HEAD}.editing`);
  const late = site.change(() => {
    lab.write(`site/${HEAD}.editing`, "1 another");
    site.setManifest(manifest);
  });
  await expect(late).rejects.toThrow("Another publisher took");
  expect(contents()).toEqual(after);
});

test("a site inside the folder is left out of it, and a mistaken command is refused", async () => {
  const { lab, run, sign, publish } = publisher();
  expect((await publish(tree(1), { baseUrl: undefined })).problem).toContain("--base-url");
  expect((await sign({ renew: true })).problem).toContain("holds no release");
  const inside = () =>
    sign({ baseUrl: BASE.slice(0, -1), out: lab.path("src/site"), json: true }, lab.path("src"));
  await inside();
  expect((await inside()).output).toMatchObject([{ files: 4, sequence: 2, baseUrl: BASE }]);
  await publish(tree(1));
  for (const [result, cause] of [
    [await publish(tree(1), { baseUrl: `${BASE}next/` }), "is published at"],
    [await sign({ renew: true, baseUrl: `${BASE}next/` }), "was made for"],
    [await publish(tree(1), { out: lab.path("src") }), "--out must be another folder"],
    [await publish(tree(1), { out: lab.path("me.key") }), "is a file"],
    [await publish(tree(1), { out: undefined }), "--out"],
    [await publish(tree(1), { key: undefined }), "--key"],
    [await publish(tree(1), { keyless: true }), "--key"],
    [await publish(tree(1), { renew: true }), "Name a folder to publish, or"],
    [await sign({}, lab.path("src/m.js")), "is not a folder"],
    [await sign({ renew: true, rollback: true }), "--renew does not go with --rollback"],
    [await run({ list: true, expires: "1d" }), "--expires does not go with --list"],
    [await run({ prune: "0" }), "above 0"],
  ])
    expect(result.problem).toContain(cause);
  expect(await lab.codeOf(MAIN)).toBe(undefined);
});

test("publish lists what hosts need, and what the release before did not", async () => {
  const { publish } = publisher();
  const first = { "m.jsx": 'import "fs"; import "npm:ms@2"; export default <p />;' };
  expect((await publish(first)).output.slice(1)).toEqual([
    "Hosts must have these packages: ms, react",
    expect.stringMatching(/built-ins.*: node:fs$/),
    `A host's scope needs "dependencies": { "./": true, "ms": true, "node:fs": true, "react/jsx-runtime": true }`,
  ]);
  const second = {
    ...first,
    "sub/n.js": 'import "../m.jsx"; export const later = () => import("zod/mini");',
  };
  expect((await publish(second, { json: true })).output).toMatchObject([
    { packages: ["ms", "react", "zod"], builtins: ["node:fs"], newDependencies: [BASE, "zod/mini"] },
  ]);
  expect((await publish({ ...second, "o.js": 'import "dayjs";' })).output.at(-1)).toContain(
    "did not import dayjs.",
  );
});

describe("--build", () => {
  function widgetPublisher(policy) {
    const made = publisher(policy);
    for (const [name, text] of Object.entries(WIDGET)) made.lab.write(name, text);
    for (const name of ["typescript", "@types", "react"]) made.lab.link(name);
    const build = (flags) => made.sign({ build: true, ...flags }, made.lab.path("widget"));
    return { ...made, build };
  }

  test("gives a release that loads under the map that it prints, and that a second signer can build again", async () => {
    const { lab, build } = widgetPublisher({ client: { shared: ["money"] } });
    const [{ dependencies, packages }] = (await build({ baseUrl: BASE, json: true })).output;
    expect(packages).toEqual(["money", "react"]);
    lab.editPolicy(({ policy }) => Object.assign(policy.scopes[BASE], { dependencies }));
    for (const name of ["cart.js", "cart.tsx", "parts/badge.tsx"])
      expect(await lab.codeOf(BASE + name)).toBeUndefined();
    expect(new Site(lab.path("site")).manifest.release.files.get(`${BASE}cart.tsx`).format).toBe("module");

    const cosign = (flags) => build({ cosign: true, key: lab.path("second.key"), ...flags });
    expect((await cosign({ entry: ["cart.tsx"] })).problem).toContain("the same --entry and --shared");
    expect((await cosign()).output).toEqual([expect.stringContaining("Signed release 1")]);
  });

  test("gives a host the props of each component that remoteComponent names", async () => {
    const { lab, build } = widgetPublisher({ imports: { badge: `${BASE}parts/badge.js` } });
    await build({ baseUrl: BASE });
    const names = [`${BASE}cart.js`, `${BASE}cart.tsx`, "badge"];
    lab.write(
      "page.ts",
      `import { remoteComponent as remote } from "extmod/server";\n${names.map((name) => `remote("${name}", {});`).join("\n")}`,
    );
    await lab.ok("types", [lab.path("page.ts")]);
    const uses = names.map(
      (name, index) => `declare const c${index}: ExtmodModules["${name}"]["default"];
        c${index}({ total: 1 });
        // @ts-expect-error
        c${index}({ total: "1" });`,
    );
    lab.write("check.ts", uses.join("\n"));
    lab.write("tsconfig.json", {
      compilerOptions: { strict: true, noEmit: true, types: [] },
      files: ["check.ts", "extmod-env.d.ts"],
    });
    const tsc = spawnSync(process.execPath, [lab.path("node_modules/typescript/bin/tsc"), "-p", lab.folder], {
      encoding: "utf8",
    });
    expect(tsc).toMatchObject({ stdout: "", status: 0 });
  });

  test.for([
    [{ build: undefined, entry: ["cart.tsx"] }, "--entry says how to build the folder"],
    [{ shared: ["@acme/*"] }, "--shared takes one package's name"],
    [{ shared: ["./store"] }, "--shared takes one package's name"],
    [{ renew: true }, "--build does not go with --renew"],
  ])("with %j is refused", async ([flags, message]) => {
    const { lab, build } = widgetPublisher();
    expect([(await build({ baseUrl: BASE, ...flags })).problem, lab.has("site")]).toEqual([
      expect.stringContaining(message),
      false,
    ]);
  });
});
