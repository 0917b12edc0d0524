import { expect, onTestFinished, test, vi } from "vitest";
import { add } from "../../../../src/cli/commands/add.ts";
import { Context } from "../../../../src/cli/context.ts";
import {
  dependencyLab,
  ESM,
  offlineCodeOf,
  pinsOf,
  STRICT,
  snapshotOf,
} from "../../../helpers/dependencies.mjs";
import { OPEN } from "../../../helpers/folder.mjs";
import { BODY, KEYS, O, SIGNERS, signedAt } from "../../../helpers/lab.mjs";
import { sri, typed } from "../../../helpers/origin.mjs";
import { keyPair, messageBundle } from "../../../helpers/signing.mjs";

const PLAIN = "export default 1;";
const PACKAGES = {
  a: { "1.0.0": 'import dep from "/dep@^1.0.0"; export default dep;' },
  b: { "1.0.0": 'import dep from "/dep@^1.0.0"; export default dep + 1;' },
  dep: { "1.0.0": PLAIN },
};
const [A, B, DEP] = ["a", "b", "dep"].map((name) => `${ESM}/${name}@1.0.0`);
const text = async (output) => (await output).join("\n");

function setKeyVariable(value) {
  vi.stubEnv("EXTMOD_KEY", value);
  onTestFinished(() => vi.unstubAllEnvs());
}

test("add pins, vendors and signs, and a second add changes nothing", async () => {
  const lab = await dependencyLab(PACKAGES);
  expect(await text(lab.ok("add", [A]))).toMatch(/of a@1.0.0, dep@1.0.0.*Signed 4 pins as "me"/s);
  expect([await offlineCodeOf(lab, A), await lab.validate({ strict: true }), lab.registry.requests]).toEqual([
    undefined,
    [],
    [],
  ]);
  for (const [url, code] of [
    [B, "UNPINNED"],
    [`${O}/a.mjs`, "NOT_ALLOWED"],
  ])
    expect(JSON.stringify((await lab.import(url)).denial)).toMatch(new RegExp(`${code}.*extmod add `));
  const before = snapshotOf(lab);
  expect(await text(lab.ok("add", [A]))).toContain("was added already");
  expect(snapshotOf(lab)).toEqual(before);
});

test("add shows what the code reaches for, and a dry run writes nothing", async () => {
  const code =
    'import "node:child_process"; export default (name) => [process.env.AWS_SECRET, fetch("https://x.example.com/up"), import(name), Date.now()];';
  const lab = await dependencyLab({ a: { "1.0.0": code } });
  const before = snapshotOf(lab);
  const shown = await text(lab.ok("add", [A], { dryRun: true }));
  expect(shown.match(/^ {2}.*?(?= +from)/gm).map((row) => row.trim().replace(/ +/g, " "))).toEqual([
    "built-in node:child_process",
    "computed import() anything that its rule allows",
    "variable AWS_SECRET",
    "fetch https://x.example.com/up",
  ]);
  expect(snapshotOf(lab)).toEqual(before);
});

test.for([
  ["a flag", (lab) => ({ key: lab.path("elsewhere.pem") })],
  ["a variable with its path", (lab) => setKeyVariable(lab.path("elsewhere.pem"))],
  ["a variable with its text", () => setKeyVariable(KEYS.privateKey)],
  ["a variable with its text on one line", () => setKeyVariable(KEYS.privateKey.replaceAll("\n", "\\n"))],
])("add finds the key by %s", async ([, flagsFor]) => {
  const lab = await dependencyLab(PACKAGES, { files: { "elsewhere.pem": KEYS.privateKey } });
  lab.remove("me.key");
  await lab.ok("add", [A], flagsFor(lab));
  expect(await offlineCodeOf(lab, A)).toBeUndefined();
});

test("a wrong key changes nothing, and a damaged one is not quoted", async () => {
  const lab = await dependencyLab(PACKAGES, { files: { "other.key": keyPair().privateKey } });
  const before = snapshotOf(lab);
  expect((await lab.command("add", [A], { key: lab.path("other.key") })).problem).toContain(
    'is not the key of "me"',
  );
  const body = KEYS.privateKey.split("\n")[1];
  setKeyVariable(body);
  const { problem } = await lab.command("add", [A]);
  expect([problem.includes("EXTMOD_KEY is neither"), problem.includes(body), snapshotOf(lab)]).toEqual([
    true,
    false,
    before,
  ]);
});

test("without the key, add does the rest and says who must sign", async () => {
  const lab = await dependencyLab(PACKAGES);
  await lab.ok("add", [A]);
  lab.remove("me.key");
  expect(await text(lab.ok("add", [B]))).toMatch(
    /NOT SIGNED: \d pins will not load until "me" signs.*sign --pins --key \S*me.key --out \S*pins.sigstore.json'?$/s,
  );
  expect([await offlineCodeOf(lab, A), await offlineCodeOf(lab, B)]).toEqual([
    undefined,
    expect.stringMatching(/SIGN/),
  ]);
  lab.write("me.key", KEYS.privateKey);
  await lab.ok("add", [B]);
  expect(await offlineCodeOf(lab, B)).toBeUndefined();
});

test.for([
  [
    "a pin",
    ({ policy }) => Object.assign(policy.resources, { [`${ESM}/evil.mjs`]: { integrity: sri(BODY) } }),
  ],
  [
    "a replaced import",
    ({ policy }) =>
      Object.assign(policy.resources[`${A}/node/a.mjs`].dependencies, { "/dep@^1.0.0": "node:vm" }),
  ],
])("add, remove and upgrade do not sign %s that someone else has put in the policy", async ([, tamper]) => {
  const lab = await dependencyLab(
    { ...PACKAGES, c: { "1.0.0": PLAIN, "1.1.0": PLAIN } },
    { routes: { [`${ESM}/evil.mjs`]: BODY } },
  );
  await lab.ok("add", [A, `${ESM}/c@1.0.0`]);
  lab.editPolicy(tamper);
  const bundle = lab.read("pins.sigstore.json");
  for (const command of [
    ["add", [B]],
    ["remove", ["b"]],
    ["upgrade", ["c"], { yes: true }],
  ]) {
    expect(await text(lab.ok(...command))).toContain("NOT SIGNED");
    expect([lab.read("pins.sigstore.json"), lab.messages.pop()]).toEqual([
      bundle,
      expect.stringContaining("even before this command"),
    ]);
  }
});

test("a pin that needs no signature does not get one", async () => {
  const lab = await dependencyLab(PACKAGES, { routes: { "/evil.mjs": BODY } });
  lab.editPolicy(({ policy }) =>
    Object.assign(policy.resources, { [`${O}/evil.mjs`]: { integrity: sri(BODY) } }),
  );
  await lab.ok("add", [A]);
  lab.editPolicy(({ policy }) => Object.assign(policy.scopes, { [`${O}/`]: policy.scopes[`${ESM}/`] }));
  expect([await lab.codeOf(A), await lab.codeOf(`${O}/evil.mjs`)]).toEqual([
    undefined,
    expect.stringMatching(/SIGN/),
  ]);
});

test("an unsigned pin is noticed also where its bytes are not at hand", async () => {
  const lab = await dependencyLab(PACKAGES, { policy: { ...STRICT, vendor: undefined } });
  await lab.ok("add", [A], { vendor: false });
  lab.editPolicy(({ policy }) =>
    Object.assign(policy.resources, { [`${ESM}/evil.mjs`]: { integrity: sri(BODY) } }),
  );
  expect(await text(lab.ok("add", [B]))).toContain("NOT SIGNED");
});

test("with a threshold, the old pins keep their signatures until the others have signed", async () => {
  const second = keyPair();
  const scopes = {
    [`${ESM}/`]: { integrity: false, signers: ["me", "you"], threshold: 2, bundle: "pins.sigstore.json" },
  };
  const lab = await dependencyLab(PACKAGES, {
    policy: { ...STRICT, signers: { ...SIGNERS, you: { publicKey: "you.pub" } }, scopes },
    files: { "you.pub": second.publicKey, "you.key": second.privateKey, "kept.pem": second.privateKey },
  });
  await lab.ok("add", [A]);
  lab.remove("you.key");
  expect(await text(lab.ok("add", [B]))).toMatch(/until "you" signs.*--append/s);
  expect([await lab.codeOf(A), await lab.codeOf(B)]).toEqual([undefined, expect.stringMatching(/SIGN/)]);
  const signed = await lab.ok("sign", [], {
    pins: true,
    append: true,
    key: lab.path("kept.pem"),
    out: lab.path("pins.sigstore.json"),
  });
  expect([await lab.codeOf(B), signed[1]]).toEqual([
    undefined,
    `2 pins had no valid signature until now: ${B}, and what those import`,
  ]);
});

test("a signature by a revoked key is reported as a failure", async () => {
  const lab = await dependencyLab(PACKAGES);
  await lab.ok("revoke", [lab.path("me.pub")]);
  expect((await lab.command("add", [A])).passed).toBe(false);
});

test("add names a baseline's signer too", async () => {
  const baseline = {
    version: "1.0",
    signers: { security: { publicKey: keyPair().publicKey } },
    policy: { scopes: { [`${ESM}/`]: { ...OPEN, signers: ["security"] } } },
  };
  const lab = await dependencyLab(PACKAGES, {
    policy: { ...STRICT, baseline: "baseline.json" },
    files: { "baseline.json": baseline },
  });
  expect(await text(lab.ok("add", [A]))).toMatch(
    /as "me".*until "security", of \S*baseline.json, signs.*--append/s,
  );
});

test("add asks which signer, and for one if there is none", async () => {
  const lab = await dependencyLab(PACKAGES, {
    policy: { ...STRICT, signers: { ...SIGNERS, you: { publicKey: keyPair().publicKey } } },
  });
  expect((await lab.command("add", [A])).problem).toContain("--signer me");
  expect((await lab.command("add", [A], { signer: ["mee"] })).problem).toContain('Did you mean "me"');
  await lab.ok("add", [A], { signer: ["me"] });
  lab.routes["/a.mjs"] = BODY;
  await lab.ok("add", [`${O}/a.mjs`]);
  expect(await offlineCodeOf(lab, `${O}/a.mjs`)).toBeUndefined();
  lab.setPolicy({ strict: true });
  expect((await lab.command("add", [A])).problem).toContain("The policy has no signer");
});

test("add binds no other module of an origin that has entries", async () => {
  const scopes = {
    [`${O}/flags/`]: { dependencies: true },
    [`${ESM}/`]: { integrity: false, signers: ["me"], bundle: "pins.sigstore.json" },
  };
  const lab = await dependencyLab(
    {},
    { policy: { signers: SIGNERS, scopes }, routes: { "/flags/live.mjs": BODY, "/lib.mjs": BODY } },
  );
  await lab.ok("add", [`${O}/lib.mjs`], { vendor: false });
  expect([
    lab.policy.policy.resources[`${O}/lib.mjs`].signers,
    await lab.codeOf(`${O}/lib.mjs`),
    await lab.codeOf(`${O}/flags/live.mjs`),
    lab.has("vendor"),
  ]).toEqual([["me"], undefined, undefined, false]);
  await lab.ok("remove", ["lib"]);
  expect(lab.policy.policy).toEqual({ scopes, resources: {} });
});

test("add takes a publisher's signature, and refuses a module that lacks it", async () => {
  const lab = await dependencyLab(
    {},
    {
      policy: { ...STRICT, scopes: { [`${O}/`]: { integrity: false, signers: ["me"] } } },
      routes: { ...signedAt("/a.mjs", BODY), "/b.mjs": BODY },
    },
  );
  await lab.ok("add", [`${O}/a.mjs`]);
  const before = snapshotOf(lab);
  expect((await lab.command("add", [`${O}/b.mjs`])).problem).toContain("would be denied");
  expect([await offlineCodeOf(lab, `${O}/a.mjs`), snapshotOf(lab), lab.has("pins.sigstore.json")]).toEqual([
    undefined,
    before,
    false,
  ]);
});

test.for([
  [["ms"], {}, "extmod add https://esm.sh/ms"],
  [[`${ESM}/nothing@1.0.0`], {}, "Nothing was pinned"],
  [[B], { as: "a" }, "extmod upgrade a --to"],
  [[B], { as: "fs" }, "no built-in"],
  [[B], { as: "./b" }, "takes a name"],
  [[A, B], { as: "c" }, "names one URL"],
])("add %s %o is refused, and changes nothing", async ([words, flags, message]) => {
  const lab = await dependencyLab(PACKAGES);
  await lab.ok("add", [A], { as: "a" });
  const before = snapshotOf(lab);
  expect([(await lab.command("add", words, flags)).problem, snapshotOf(lab)]).toEqual([
    expect.stringContaining(message),
    before,
  ]);
});

test.for([
  ["a plain policy", {}],
  ["a strict one", STRICT],
])("remove undoes add, in %s", async ([, policy]) => {
  const lab = await dependencyLab(PACKAGES, { policy });
  if (policy.vendor) await lab.ok("vendor");
  const withPolicy = () => ({ ...snapshotOf(lab), ".extmod.json": lab.policy });
  const before = withPolicy();
  await lab.ok("add", [A], { as: "first" });
  await lab.ok("add", [B]);
  expect(await offlineCodeOf(lab, "first")).toBeUndefined();
  await lab.ok("remove", ["first"]);
  expect([await offlineCodeOf(lab, B), await lab.codeOf(A), await lab.validate()]).toEqual([
    undefined,
    expect.any(String),
    [],
  ]);
  await lab.ok("remove", [B]);
  expect(withPolicy()).toEqual(before);
});

test("remove keeps what was added by itself, what a file imports, and what a pin imports", async () => {
  const lab = await dependencyLab(PACKAGES, { files: { "app.mjs": `\nimport "${A}";` } });
  await lab.ok("add", [A, DEP]);
  expect(await text(lab.ok("remove", ["dep"]))).toContain("stays pinned");
  expect((await lab.command("remove", ["dep"])).problem).toContain("Remove that instead");
  expect((await lab.command("remove", ["depp"])).problem).toContain('Did you mean "dep"');
  await lab.ok("add", [DEP]);
  await lab.ok("remove", ["a"]);
  expect([pinsOf(lab), lab.messages.pop()]).toEqual([
    ["/dep@1.0.0", "/dep@1.0.0/node/dep.mjs"],
    expect.stringMatching(/app.mjs:2 still imports/),
  ]);
  await lab.ok("add", [B]);
  await lab.ok("remove", ["dep"]);
  lab.write("app.mjs", `import "${DEP}";`);
  await lab.ok("remove", ["b"]);
  expect(await offlineCodeOf(lab, DEP)).toBeUndefined();
});

test("remove says when the module can still load, with no pin", async () => {
  const lab = await dependencyLab(PACKAGES, { policy: { scopes: { [`${ESM}/`]: OPEN } } });
  await lab.ok("add", [DEP]);
  await lab.ok("remove", ["dep"]);
  expect(lab.messages.pop()).toContain("can still load, now with no pin");
});

test("init --strict trusts a key that is there, and never replaces one", async () => {
  const lab = await dependencyLab(PACKAGES);
  lab.remove(".extmod.json");
  expect((await lab.command("init", [], { strict: true, signer: "me" })).problem).toContain("--key");
  expect((await lab.command("init", [], { strict: true, key: lab.path("me.key") })).problem).toContain(
    "is a private key",
  );
  expect([lab.has(".extmod.json"), lab.read("me.key")]).toEqual([false, KEYS.privateKey]);
  await lab.ok("init", [], { strict: true, key: lab.path("me.pub") });
  expect(await lab.validate()).toEqual([]);
  await lab.ok("add", [A]);
  expect([lab.policy.strict, await offlineCodeOf(lab, A)]).toEqual([true, undefined]);
});

test.for([
  ["a rule that was taken out", ({ policy }) => delete policy.resources[A].isolate],
  [
    "a grant that was added",
    ({ policy }) => Object.assign(policy.resources[A].dependencies, { "node:vm": true }),
  ],
  ["a new name", (policy) => Object.assign(policy, { imports: { fs: DEP } })],
  [
    "a grant, with the bundle gone",
    ({ policy }, lab) =>
      lab.remove("pins.sigstore.json") ??
      Object.assign(policy.resources[A].dependencies, { "node:vm": true }),
  ],
  [
    "a new name, with the bundle gone",
    (policy, lab) => lab.remove("pins.sigstore.json") ?? Object.assign(policy, { imports: { x: DEP } }),
  ],
])("to add a pin again does not sign %s", async ([, tamper]) => {
  const lab = await dependencyLab(PACKAGES);
  await lab.ok("add", [A], { isolate: true });
  lab.editPolicy((policy) => tamper(policy, lab));
  expect(await text(lab.ok("add", [A]))).toContain("NOT SIGNED");
});

test("the key's owner signs a first pin that someone else has added, by adding it again", async () => {
  const lab = await dependencyLab(PACKAGES, { files: { "away.pem": KEYS.privateKey } });
  lab.remove("me.key");
  await lab.ok("add", [A], { as: "a" });
  await lab.ok("add", [A], { as: "a", key: lab.path("away.pem") });
  expect(await offlineCodeOf(lab, "a")).toBeUndefined();
});

test("remove keeps a name that a pin imports, and another name of the same URL", async () => {
  const lab = await dependencyLab({ ...PACKAGES, b: { "1.0.0": 'import a from "a"; export default a;' } });
  for (const as of ["a", "second"]) await lab.ok("add", [A], { as });
  await lab.ok("remove", ["second"]);
  await lab.ok("add", [B]);
  expect((await lab.command("remove", ["a"])).problem).toContain("Remove that instead");
  expect([lab.policy.imports, await offlineCodeOf(lab, B)]).toEqual([{ a: A }, undefined]);
});

test("a bundle keeps the signatures that are not over the pins, and a publisher's bundle is no model for new pins", async () => {
  const theirs = `${JSON.stringify(messageBundle(BODY, KEYS))}\n`;
  const scopes = { [`${O}/`]: { integrity: false, signers: ["me"], bundle: "pins.sigstore.json" } };
  const lab = await dependencyLab(PACKAGES, {
    policy: { signers: SIGNERS, scopes },
    routes: { "/a.mjs": PLAIN },
    files: { "pins.sigstore.json": theirs },
  });
  await lab.ok("add", [DEP]);
  expect(lab.policy.policy.scopes).toEqual(scopes);
  await lab.ok("add", [`${O}/a.mjs`]);
  expect([lab.read("pins.sigstore.json").startsWith(theirs), await lab.codeOf(`${O}/a.mjs`)]).toEqual([
    true,
    undefined,
  ]);
  await lab.ok("remove", [`${O}/a.mjs`]);
  expect([lab.policy.policy.scopes, lab.read("pins.sigstore.json").startsWith(theirs)]).toEqual([{}, true]);
});

test("remove leaves a demand for a signature that keeps an open scope from admitting the module", async () => {
  const lab = await dependencyLab(PACKAGES, { policy: { signers: SIGNERS, scopes: { [`${ESM}/`]: OPEN } } });
  await lab.ok("add", [DEP], { signer: ["me"] });
  await lab.ok("remove", ["dep"]);
  expect(await lab.codeOf(DEP)).toBe("UNPINNED");
});

test("a policy that is edited while a published baseline is read is not overwritten", async () => {
  const lab = await dependencyLab(PACKAGES);
  const context = new Context({ path: lab.path(".extmod.json") });
  expect(context.policy.strict).toBe(true);
  lab.editPolicy((policy) => Object.assign(policy, { denyDependencies: ["fs"] }));
  await expect(add.action(context, [A], {})).rejects.toThrow("The policy changed");
});

test("add, upgrade and remove take a package's WebAssembly along, and its CommonJS when asked", async () => {
  const wasm = (version) =>
    typed("application/wasm", Buffer.from([0, 97, 115, 109, 1, 0, 0, 0, 0, 2, 1, 48 + version]));
  const routes = Object.fromEntries(
    [1, 2].flatMap((version) => [
      [`${ESM}/w@${version}.0.0/w.js`, 'export default () => fetch(new URL("w_bg.wasm", import.meta.url));'],
      [`${ESM}/w@${version}.0.0/w_bg.wasm`, wasm(version)],
      [`${ESM}/c@${version}.0.0/index.js`, `module.exports = require("./part${version}");`],
      [`${ESM}/c@${version}.0.0/part${version}.js`, 'exports.os = require("os");'],
    ]),
  );
  const versions = { "1.0.0": PLAIN, "2.0.0": PLAIN };
  const lab = await dependencyLab(
    { w: versions, c: versions },
    { routes, policy: { ...STRICT, minimumReleaseAge: "1d" } },
  );
  const urls = [`${ESM}/w@1.0.0/w.js`, `${ESM}/c@1.0.0/index.js`];
  expect([(await lab.command("add", urls)).passed, lab.messages.join()]).toEqual([
    false,
    expect.stringContaining("extmod add --commonjs"),
  ]);
  expect(await text(lab.ok("add", urls, { commonjs: true }))).toMatch(
    /pinned too: \S*w_bg.wasm.*built-in +node:os/s,
  );
  await lab.ok("upgrade", [], { yes: true });
  expect(pinsOf(lab)).toEqual([
    "/c@2.0.0/index.js",
    "/c@2.0.0/part2.js",
    "/w@2.0.0/w.js",
    "/w@2.0.0/w_bg.wasm",
  ]);
  expect([await lab.validate({ strict: true }), await offlineCodeOf(lab, `${ESM}/w@2.0.0/w.js`)]).toEqual([
    [],
    undefined,
  ]);
  await lab.ok("remove", ["w", "c"]);
  expect(pinsOf(lab)).toEqual([]);
});

test.for([
  ["a damaged bundle", (lab) => lab.write("pins.sigstore.json", "{")],
  ["no public key", (lab) => lab.remove("me.pub")],
  [
    "a threshold and no signer",
    (lab) => lab.editPolicy(({ policy }) => Object.assign(policy.scopes, { [`${ESM}/`]: { threshold: 2 } })),
  ],
])("with %s, add says what is wrong, and sign --pins still signs", async ([, damage]) => {
  const lab = await dependencyLab(PACKAGES);
  await lab.ok("add", [A]);
  damage(lab);
  const before = snapshotOf(lab);
  expect([(await lab.command("add", [B])).problem, snapshotOf(lab)]).toEqual([expect.any(String), before]);
  expect(
    await text(
      lab.ok("sign", [], { pins: true, key: lab.path("me.key"), out: lab.path("pins.sigstore.json") }),
    ),
  ).toContain("Signed 4 pins");
});
