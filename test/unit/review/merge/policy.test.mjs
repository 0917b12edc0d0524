import { readFileSync } from "node:fs";
import { parse } from "jsonc-parser";
import { expect, test } from "vitest";
import { baselineWith, policyWith } from "../../../helpers/folder.mjs";
import { createLab, O } from "../../../helpers/lab.mjs";
import { mergeIn, resolvedFor } from "../../../helpers/merge.mjs";
import { sri } from "../../../helpers/origin.mjs";

const [A, B, C] = ["a", "b", "c"].map((name) => `${O}/${name}.js`);
const ALL = `${O}/`;
const signers = { me: { publicKey: "me.pub" }, you: { publicKey: "you.pub" }, third: { publicKey: "3.pub" } };
const SIGNED = { integrity: false, dependencies: true, signers: ["me"], bundle: "pins.json" };
const pin = (body, rest) => ({ integrity: sri(body), dependencies: {}, ...rest });
const scope = (entry) => ({ scopes: { [ALL]: entry } });
const at = (url, entry) => ({ resources: { [url]: entry } });
const plain = (value) => JSON.parse(JSON.stringify(value));

/** Each side is the base with some fields and entries replaced. */
function versionsOf(base, ...changes) {
  return [{}, ...changes].map((change) => ({
    signers,
    ...base,
    ...change,
    scopes: { ...base.scopes, ...change.scopes },
    resources: { ...base.resources, ...change.resources },
  }));
}

const merge = (...versions) => mergeIn(createLab(), versions);

test.for([
  [
    "two new pins under the same new scope, in strict mode",
    { strict: true },
    { ...scope(SIGNED), ...at(A, pin("a", { dependencies: { "node:os": true } })), imports: { a: A } },
    { ...scope(SIGNED), ...at(B, pin("b")), imports: { b: B } },
    {
      ...scope(SIGNED),
      resources: { [A]: pin("a", { dependencies: { "node:os": true } }), [B]: pin("b") },
      imports: { a: A, b: B },
    },
  ],
  [
    "a pin that goes with the last name, and a new one",
    { ...at(A, pin("a")), imports: { a: A } },
    { ...at(A, undefined), imports: undefined },
    { ...at(B, pin("b")), imports: { a: A, b: B } },
    { resources: { [A]: undefined, [B]: pin("b") }, imports: { b: B } },
  ],
  [
    "new content, and isolation for the same pin",
    at(A, pin("1")),
    at(A, pin("2")),
    at(A, pin("1", { isolate: true })),
    at(A, pin("2", { isolate: true })),
  ],
  [
    "strict mode with signers and isolation, and a new pin that inherits them",
    {},
    { strict: true, ...scope({ ...SIGNED, isolate: true }) },
    at(A, pin("a")),
    { strict: true, ...scope({ ...SIGNED, isolate: true }), ...at(A, pin("a")) },
  ],
  [
    "a new scope that both sides have, and a pin that overrides it",
    {},
    { ...scope({ isolate: true }), ...at(A, pin("a")) },
    { ...scope({ isolate: true }), ...at(B, pin("b", { isolate: false })) },
    { ...scope({ isolate: true }), resources: { [A]: pin("a"), [B]: pin("b", { isolate: false }) } },
  ],
  [
    "a wider scope, and a pin with a map of its own",
    scope({ dependencies: { "node:os": true } }),
    scope({ dependencies: { "node:os": true, "node:url": true } }),
    at(A, pin("a", { dependencies: { "node:path": true } })),
    {
      ...scope({ dependencies: { "node:os": true, "node:url": true } }),
      ...at(A, pin("a", { dependencies: { "node:path": true } })),
    },
  ],
  [
    "a deny, and a pin below it, which stays denied",
    scope({}),
    scope({ deny: true }),
    at(A, pin("a", { deny: false })),
    { ...scope({ deny: true }), ...at(A, pin("a", { deny: false })) },
  ],
  [
    "a permission, and a pin",
    { permissions: {} },
    { permissions: { net: true } },
    at(A, pin("a")),
    { permissions: { net: true }, ...at(A, pin("a")) },
  ],
])("joins %s", async ([, base, ours, theirs, expected]) => {
  const [old, own, other, wanted] = versionsOf(base, ours, theirs, expected).map(policyWith);
  for (const sides of [
    [own, other],
    [other, own],
  ]) {
    const { passed, text, said } = await merge(old, ...sides);
    expect(passed, said).toBe(true);
    expect(JSON.parse(text)).toEqual(plain(wanted));
  }
});

const BEYOND = "more than either side gives it";
const UNDONE = "would lose a restriction";
const TOGETHER = "may allow what neither does";
const LIB = { resources: { [A]: pin("a", { dependencies: { "./c.js": true } }), [C]: pin("c") } };

test.for([
  ["two hashes for one URL", {}, at(A, pin("1")), at(A, pin("2")), "to different content"],
  ["a hash and a redirect", {}, at(A, pin("1")), at(A, { redirect: B }), "to different content"],
  [
    "new content and the old one's imports",
    at(A, pin("1", { dependencies: { os: true } })),
    at(A, pin("2", { dependencies: { os: true } })),
    at(A, pin("1")),
    "cannot be mixed",
  ],
  ["a change and a deletion", at(A, pin("1")), at(A, pin("2")), at(A, undefined), "deletes the resource"],
  ["two URLs for one name", {}, { imports: { a: A } }, { imports: { a: B } }, '"a" in "imports"'],
  [
    "two spellings of one name",
    {},
    { imports: { "./x.js": A } },
    { imports: { "././x.js": B } },
    "overrides",
  ],
  [
    "two spellings of one scope",
    {},
    scope({}),
    { scopes: { [O]: {} } },
    "Together the two sides make the scope",
  ],
  [
    "two hashes under two spellings",
    {},
    at(`${O}/^1.js`, pin("1")),
    at(`${O}/%5E1.js`, pin("2")),
    "are one URL",
  ],
  [
    "two more signers",
    scope({ signers: ["me"] }),
    scope({ signers: ["me", "you"] }),
    scope({ signers: ["me", "third"] }),
    '"signers" of the scope',
  ],
  [
    "two more permissions",
    { permissions: {} },
    { permissions: { net: true } },
    { permissions: { read: ["*"] } },
    '"permissions"',
  ],
  [
    "two more globals",
    scope({ isolate: true }),
    scope({ isolate: { globals: ["URL"] } }),
    scope({ isolate: { globals: ["Date"] } }),
    '"isolate" of the scope',
  ],
  [
    "another signer and a lower threshold",
    scope({ signers: ["me", "you"], threshold: 2 }),
    scope({ signers: ["me", "you", "third"], threshold: 2 }),
    scope({ signers: ["me", "you"] }),
    BEYOND,
  ],
  [
    "new content and more grants",
    at(A, pin("1", { isolate: true })),
    at(A, pin("2", { isolate: true })),
    at(A, pin("1", { isolate: { globals: ["Date"] } })),
    BEYOND,
  ],
  ["a pin whose scope is gone", scope(SIGNED), scope(undefined), at(A, pin("a")), BEYOND],
  ["isolation and a nearer entry", {}, scope({ isolate: true }), at(A, pin("a", { isolate: false })), UNDONE],
  ["signers and a nearer entry", scope({}), scope({ signers: ["me"] }), at(A, { signers: ["you"] }), UNDONE],
  [
    "a demand for pins and a nearer scope",
    scope({}),
    scope({ integrity: false }),
    { scopes: { [`${O}/live/`]: { integrity: true } } },
    UNDONE,
  ],
  ["a deny and the same path with a query", {}, at(A, { deny: true }), at(`${A}?v=1`, pin("a")), UNDONE],
  ["a scope that is closed and an entry below it", scope({}), scope(undefined), at(A, {}), UNDONE],
  ["a block and a nearer name", {}, { imports: { "ui/": null } }, { imports: { "ui/a": A } }, "blocks"],
  ["no strict mode and an open scope", { strict: true }, { strict: undefined }, scope({}), TOGETHER],
  ["no revocation and a pin", { revoked: [{ url: A }] }, { revoked: [] }, at(A, pin("a")), TOGETHER],
  ["no baseline and a pin", { baseline: "b.json" }, { baseline: undefined }, at(A, pin("a")), TOGETHER],
  ["another baseline and a pin", { baseline: "b.json" }, { baseline: "c.json" }, at(A, pin("a")), TOGETHER],
  [
    "another key and a pin",
    scope(SIGNED),
    { signers: { ...signers, me: { publicKey: "new.pub" } } },
    at(A, pin("a")),
    TOGETHER,
  ],
  [
    "two revocations that covered each other",
    { revoked: [{ url: ALL }, { url: A }, { url: B }] },
    { revoked: [{ url: A }, { url: B }] },
    { revoked: [{ url: ALL }, { url: B }] },
    TOGETHER,
  ],
  [
    "a signer that is gone and an entry that names it",
    {},
    { signers: { me: signers.me } },
    scope({ signers: ["you"] }),
    "removes a signer",
  ],
  [
    "a shared pin that is dropped and a new importer",
    LIB,
    { resources: { [A]: undefined, [C]: undefined } },
    at(B, pin("b", { dependencies: { "./c.js": true } })),
    `${B} needs it`,
  ],
  [
    "a pin that is dropped and a new name",
    at(C, pin("c")),
    at(C, undefined),
    { imports: { c: C } },
    'the name "c" needs it',
  ],
  [
    "a new name and a module that imports that package",
    {},
    { imports: { react: A } },
    at(B, pin("b", { dependencies: { react: true } })),
    "on neither side",
  ],
  [
    "a prelinked graph and a changed member",
    LIB,
    at(A, { ...LIB.resources[A], prelinked: sri("graph") }),
    at(C, pin("c2")),
    "extmod policy prelink",
  ],
])("stops at %s, and marks both sides", async ([, base, ours, theirs, reason]) => {
  const [old, own, other] = versionsOf(base, ours, theirs).map(policyWith);
  for (const sides of [
    [own, other],
    [other, own],
  ]) {
    const { passed, text, said } = await merge(old, ...sides);
    expect([passed, said]).toEqual([false, expect.stringContaining(reason)]);
    const [first, second] = ["ours", "theirs"].map((side) => JSON.parse(resolvedFor(side, text)));
    expect(first).not.toEqual(second);
    expect(text).not.toMatch(/^<<<<<<< ours\n\{/);
  }
});

test("around a conflict, all else is merged, and no command takes the file", async () => {
  const [old, own, other] = versionsOf(
    {},
    { resources: { [A]: pin("1"), [B]: pin("b") } },
    { resources: { [A]: pin("2"), [C]: pin("c") } },
  ).map(policyWith);
  const lab = createLab();
  const { text } = await mergeIn(lab, [old, own, other]);
  const resourcesOf = (side) => JSON.parse(resolvedFor(side, text)).policy.resources;
  expect(resourcesOf("ours")).toEqual({ [A]: pin("1"), [B]: pin("b"), [C]: pin("c") });
  expect(resourcesOf("theirs")).toEqual({ [A]: pin("2"), [B]: pin("b"), [C]: pin("c") });
  lab.write(".extmod.json", text);
  const { problem } = await lab.command("ls");
  expect(problem).toMatch(/has 1 error.*merge conflict. Run "extmod policy merge"/s);
  expect(lab.requests).toEqual([]);
});

test("revocations and denied dependencies of both sides are kept", async () => {
  const { text } = await merge(
    ...versionsOf(
      { revoked: [{ url: A }] },
      { revoked: [{ url: A }, { url: B }], denyDependencies: ["os"] },
      { revoked: [{ url: A }, { url: C }], denyDependencies: ["vm", "os"] },
    ).map(policyWith),
  );
  expect(JSON.parse(text)).toMatchObject({
    revoked: [{ url: A }, { url: B }, { url: C }],
    denyDependencies: ["os", "vm"],
  });
});

test("two new policies are joined from an empty base, whatever their keys are called", async () => {
  const own = policyWith({ strict: true, ...at(A, pin("a")), imports: JSON.parse(`{"__proto__":"${A}"}`) });
  const { text } = await merge("", own, policyWith({ ...at(B, pin("b")), imports: { constructor: B } }));
  const { strict, imports, policy } = JSON.parse(text);
  expect([strict, Object.keys(imports), Object.keys(policy.resources)]).toEqual([
    true,
    ["__proto__", "constructor"],
    [A, B],
  ]);
});

test("a baseline is merged too, and two new lists of allowed URLs are not added up", async () => {
  const run = (...versions) => mergeIn(createLab(), versions.map(baselineWith), "rules.json");
  const scopes = { [ALL]: {} };
  const joined = await run(
    { scopes },
    { scopes, revoked: [{ url: A }] },
    { scopes, ...at(B, { deny: true }) },
  );
  expect(JSON.parse(joined.text)).toEqual(
    baselineWith({ scopes, revoked: [{ url: A }], ...at(B, { deny: true }) }),
  );
  expect(await run({}, at(A, {}), at(B, {}))).toMatchObject({ passed: false });
  const overridden = await run({ scopes }, scope({ integrity: false }), {
    scopes,
    ...at(A, { integrity: true }),
  });
  expect(overridden.said).toContain(UNDONE);
});

test("a pin that the other side's scope changes needs a new signature, and the driver names the command", async () => {
  const run = (ours) => merge(...versionsOf(scope(SIGNED), ours, at(B, pin("b"))).map(policyWith));
  expect(await run(at(A, pin("a")))).toMatchObject({ passed: true, said: "" });
  expect(await run(scope({ ...SIGNED, format: "data" }))).toMatchObject({
    passed: true,
    said: expect.stringMatching(/signed \S+b\.js .* extmod sign --pins --key KEY --out \S+pins.json/),
  });
});

const COMMENTED = `// head
{
  "version": "1.0", // version
  "aliases": {},
  "revoked": [
    // old incident
    { "url": "${O}/old.js" }/*R*/
  ],
  "policy": {
    "scopes": { "${ALL}": { "integrity": false } },
    "resources": {
      // about c
      "${C}": { "deny": true }/*P*/
    }
  }
}
`;
const commented = (name, url) =>
  COMMENTED.replace("/*R*/", `,\n    { "url": "${O}/${name}/" } // ${name} revokes`)
    .replace("/*P*/", `,\n      /* ${name}\n pins */\n      "${url}": {\n // ${name} inside\n "deny": true }`)
    .replace("// version", `// ${name} version`)
    .replace("// head", `// head\n// ${name} head`)
    .concat(`// ${name} tail`);
const BARE = COMMENTED.replace(/\/\*.\*\//g, "");

test("the comments of both sides stay at their places, and one that a side deletes goes", async () => {
  const theirs = commented("their", B).replace("    // old incident\n", "");
  const { passed, text } = await merge(BARE, commented("our", A), theirs);
  expect(passed).toBe(true);
  for (const [name, url] of [
    ["our", A],
    ["their", B],
  ]) {
    expect(text).toContain(`{ "url": "${O}/${name}/" }${name === "our" ? "," : ""} // ${name} revokes`);
    expect(text).toMatch(new RegExp(`/\\* ${name}\n pins \\*/\\s+"${url}": \\{\\s+// ${name} inside`));
    for (const place of ["head", "version", "tail"]) expect(text).toContain(`// ${name} ${place}`);
  }
  expect(text).toContain(`// about c\n      "${C}"`);
  expect(text).toContain(`"scopes": { "${ALL}": { "integrity": false } },`);
  expect(text).not.toMatch(/old incident|\/\/ version/);
});

test("a new comment outlasts the entry that the other side deletes", async () => {
  const ours = BARE.replace(/ {6}\/\/ about c\n.*\n/, "");
  const { text } = await merge(BARE, ours, BARE.replace('"deny": true }', '"deny": true } // ask Kim first'));
  expect([parse(text).policy.resources, text.match(/about c|ask Kim first/g)]).toEqual([
    {},
    ["ask Kim first"],
  ]);
});

test("the result has our encoding, indentation and line ends, with a conflict too", async () => {
  const lab = createLab();
  const saved = (text) =>
    Buffer.from(
      `\ufeff${text.replace(/^( {2})+/gm, (all) => "\t".repeat(all.length / 2)).replaceAll("\n", "\r\n")}`,
      "utf16le",
    );
  for (const theirs of [
    commented("their", B),
    commented("their", A).replace('\n "deny": true', '\n "deny": false'),
  ]) {
    const { passed } = await mergeIn(lab, [BARE, saved(commented("our", A)), theirs]);
    const text = readFileSync(lab.path(".merge_file_ours"), "utf16le");
    expect(text.includes("\r\n<<<<<<< ours\r\n")).toBe(!passed);
    expect(text).toMatch(/^\ufeff.*\r\n\t\t\t\/\* their\r\n/s);
    expect(text).not.toMatch(/[^\r]\n|^ {2}/m);
  }
});

test.for([
  ["an invalid side", BARE, BARE.replace('"deny"', '"denny"'), /theirs:\d+:\d+: Unknown key "denny"/],
  ["an empty side", BARE, "", /theirs:1:1: The file is empty/],
  ["a base with conflict markers", `<<<<<<< a\n${BARE}`, commented("their", B), /base:1:1: .*merge conflict/],
  ["bytes that are no text", BARE, Buffer.from([0x7b, 0xff, 0x7d]), /theirs:1: .*not valid UTF-8/],
])("%s is named, and our file cannot pass for a merged one", async ([, base, theirs, reason]) => {
  const ours = commented("our", A);
  const { passed, text, said } = await merge(base, ours, theirs);
  expect([passed, said]).toEqual([false, expect.stringMatching(reason)]);
  expect(text).toContain("<<<<<<< ours");
  expect(["ours", "theirs"].map((side) => resolvedFor(side, text).trim())).toEqual([
    ours,
    String(theirs).trim(),
  ]);
});

test("a token in a conflict is not shown, and a wrong call changes nothing", async () => {
  const lab = createLab();
  const url = `${A}?token=hunter2`;
  const { said } = await mergeIn(lab, [{}, at(url, pin("1")), at(url, pin("2"))].map(policyWith));
  expect(said).toContain("a.js");
  expect(said).not.toContain("hunter2");
  const [file, before] = [lab.path(".extmod.json"), lab.read(".extmod.json")];
  expect((await lab.command("merge", [file, file])).problem).toContain("Name three files");
  expect((await lab.command("merge", [file, file, lab.path("none")])).problem).toContain("no such file");
  expect((await lab.command("merge", [file], { install: true })).problem).toContain("takes no files");
  expect(lab.read(".extmod.json")).toBe(before);
});
