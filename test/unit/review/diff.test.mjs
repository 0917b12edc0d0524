import { expect, test } from "vitest";
import { baselineWith, OPEN, policyWith } from "../../helpers/folder.mjs";
import { createLab, KEYS, O } from "../../helpers/lab.mjs";
import { sri } from "../../helpers/origin.mjs";
import { fingerprintOf, keyPair } from "../../helpers/signing.mjs";

const A = `${O}/a.mjs`;
const OTHER = keyPair();
const PIN = { integrity: sri("a") };
const signers = { me: { publicKey: "me.pub" }, other: { publicKey: OTHER.publicKey } };
const scope = (entry, rest) => ({ signers, scopes: { [O]: entry }, ...rest });
const pin = (entry, rest) => ({ signers, resources: { [A]: { ...PIN, ...entry } }, ...rest });
const following = (fields) => ({ signers, baseline: { url: `${O}/b.json`, signers: ["me"], ...fields } });
const RELEASES = { releases: true, signers: ["me"] };
const CI = { issuer: "https://issuer.example.com", identity: "ci@example.com" };
const keyless = (fields) => ({ signers: { ci: { ...CI, ...fields } }, scopes: { [O]: { signers: ["ci"] } } });

/** Each side is a policy, with its other `files` and the `rules` of a baseline. */
async function diff(sides, flags = { json: true }) {
  const lab = createLab();
  for (const [index, { files, rules, ...policy }] of sides.entries()) {
    const all = {
      "me.pub": KEYS.publicKey,
      ".extmod.json": policyWith({ ...(rules && { baseline: "b.json" }), ...policy }),
      "b.json": baselineWith(rules),
      ...files,
    };
    for (const [file, content] of Object.entries(all)) lab.write(`${index}/${file}`, content);
  }
  const { passed, output, problem } = await lab.command("diff", [lab.path("0"), lab.path("1")], {
    failOnWiden: true,
    ...flags,
  });
  expect(problem).toBe(undefined);
  return { passed, text: output[0], ...(flags.json && JSON.parse(output[0])) };
}

const WIDENINGS = [
  [{}, scope(OPEN), `Any module below ${O}/ may now load with any content, and may import anything.`],
  [
    {},
    pin({ dependencies: { fs: true } }),
    `${A} may now load with its pinned content, and may import node:fs.`,
  ],
  [scope({ deny: true }), scope({}), "is no longer denied"],
  [scope({ integrity: false }), scope({}), "takes any content, where it needed a pin"],
  [scope({ integrity: false }), { ...scope({ integrity: false }), ...pin() }, "has a new pin"],
  [pin(), pin({ integrity: sri("b") }), "is pinned to other content"],
  [
    pin({ dependencies: { os: true } }),
    pin({ dependencies: { os: true, child_process: true } }),
    'may import "child_process"',
  ],
  [pin({ dependencies: { fs: true } }), pin({ dependencies: { fs: "node:vm" } }), '"node:vm" as "fs"'],
  [
    pin({ format: "data" }),
    pin({ format: "module" }),
    'was only data, and is now read as "module", which may run',
  ],
  [pin({ format: "json" }), pin(), "was only data"],
  [pin(), pin({ base: `${O}/x/` }), "resolves its relative imports against"],
  [pin(), pin({ prelinked: sri("unit") }), "runs from a new prelinked graph"],
  [pin({ isolate: true }), pin(), "is no longer isolated"],
  [pin({ isolate: true }), pin({ isolate: { env: ["HOME"] } }), "is granted env HOME"],
  [pin({ signers: ["me"] }), pin(), "no longer needs a signature from the same signers"],
  [pin({ signers: ["me"] }), pin({ signers: ["me", "other"] }), "no longer needs a signature"],
  [
    pin({ signers: ["me", "other"], threshold: 2 }),
    pin({ signers: ["me", "other"] }),
    "no longer needs a signature",
  ],
  [
    pin({ signers: ["me"] }),
    pin({ signers: ["me"] }, { files: { "me.pub": keyPair().publicKey } }),
    `where it was the key ${fingerprintOf(KEYS)}`,
  ],
  [keyless({ repository: "https://github.com/acme/ui" }), keyless(), 'The signer "ci" is now'],
  [scope({ ...RELEASES, minSequence: 5 }), scope(RELEASES), "takes releases below 5"],
  [scope(RELEASES), scope({ signers: ["me"] }), "no longer needs to be in a release"],
  [{ rules: scope({ threshold: 2 }) }, { rules: scope({}) }, "is now allowed with any content"],
  [{ strict: true }, {}, "Strict mode is turned off"],
  [{ minimumReleaseAge: "1w" }, { minimumReleaseAge: "6d" }, "falls from 1w to 6d"],
  [{ rules: { minimumReleaseAge: "3d" } }, { rules: {} }, "falls from 3d to none"],
  [{ limits: { moduleBytes: 9 } }, {}, '"limits.moduleBytes" rises from 9'],
  [{ denyDependencies: ["fs"] }, { denyDependencies: ["fs/promises"] }, '"fs" is no longer among'],
  [
    { revoked: [{ url: O, reason: "INC-204" }] },
    { revoked: [{ url: A }] },
    'is no longer revoked. Its reason was "INC-204"',
  ],
  [{ onrevoked: "exit" }, {}, "no longer exits"],
  [{ imports: { a: null } }, {}, 'An import of "a" is no longer blocked'],
  [{ imports: { a: null } }, { imports: { a: A } }, `An import of "a" now loads ${A}`],
  [{ permissions: {} }, {}, "may touch anything"],
  [{ permissions: { read: ["a/b"] } }, { permissions: { read: ["a"], net: true } }, 'may now read "a"'],
  [{ rules: {} }, {}, "b.json no longer applies"],
  [{ rules: { strict: true } }, { rules: { strict: true, reportOnly: true } }, "now only reports"],
  [{ rules: { scopes: {} } }, { rules: {} }, "no longer restricts any URL"],
  [{ rules: { scopes: {} } }, { rules: { scopes: { [O]: {} } } }, "is now allowed with any content"],
  [{ rules: pin() }, { rules: pin({ integrity: false }) }, "is no longer held to its own pin"],
  [following(), { signers }, `The baseline ${O}/b.json no longer applies`],
  [following(), following({ signers: ["me", "other"] }), "may now be signed by someone else"],
  [following(), following({ interval: 1e9 }), "is polled less often"],
  [following({ minSequence: 4 }), following(), "a release below 4"],
];

test.for(WIDENINGS)(
  "a widening is said in a sentence, and its reverse mostly is none (%#)",
  async ([before, after, sentence]) => {
    const { passed, widens, widenings } = await diff([before, after]);
    expect(widenings.map(({ message }) => message).join("\n")).toContain(sentence);
    expect([passed, widens]).toEqual([false, true]);
    // These change which code runs, whichever way they go.
    const isSwap =
      /other content|as "fs"|^was only data$|relative imports|it was the key|in a release|its own pin/.test(
        sentence,
      );
    expect((await diff([after, before])).widens).toBe(isSwap);
  },
);

test.for([
  ["strict mode", { strict: true }],
  ["a baseline's demand", { rules: { scopes: { [O]: { integrity: false } } } }],
  ["a published baseline, which is not read", following()],
])("a pin under an open scope narrows it, except under %s", async ([, demand]) => {
  expect((await diff([scope(OPEN), scope(OPEN, pin())])).widens).toBe(false);
  const { widenings } = await diff([scope(OPEN, demand), scope(OPEN, { ...pin(), ...demand })]);
  expect(widenings).toMatchObject([
    { message: `${A} now has the pin that it needs, so that content may load.` },
  ]);
});

test.for([
  [
    "a renamed signer",
    pin({ signers: ["me"] }),
    pin({ signers: ["new"] }, { signers: { new: { publicKey: KEYS.publicKey } } }),
  ],
  [
    "a rule that moves to the baseline",
    { strict: true, denyDependencies: ["fs"] },
    { rules: { strict: true, denyDependencies: ["node:fs"] } },
  ],
  [
    "a baseline that is moved",
    { rules: scope(OPEN) },
    { baseline: "c.json", files: { "c.json": baselineWith(scope(OPEN)) } },
  ],
  ["a scope that goes with its deny", { scopes: { [O]: OPEN, [`${O}/x/`]: { deny: true } } }, {}],
  ["a signer that nothing names", {}, { signers }],
])("%s widens nothing", async ([, before, after]) => {
  const { passed, widenings, otherChanges } = await diff([before, after]);
  expect([passed, widenings, otherChanges.length > 0]).toEqual([true, [], true]);
});

test("another spelling of the same policy is no change", async () => {
  const respelled = `// Reviewed.\n${JSON.stringify({ policy: { resources: {}, scopes: { [O]: { dependencies: true, integrity: true } } }, aliases: {}, version: "1.0" })}`;
  const { text } = await diff([{ scopes: { [O]: OPEN } }, { files: { ".extmod.json": respelled } }], {});
  expect(text).toBe("The two policies are the same.");
});

test("many pins are one sentence, and one from another origin stands by itself", async () => {
  const urls = [
    ...Array.from({ length: 30 }, (_, index) => `${O}/${index}.mjs`),
    "https://evil.example.com/x.mjs",
  ];
  const { text } = await diff([{}, { resources: Object.fromEntries(urls.map((url) => [url, PIN])) }], {});
  expect(text.match(/may now load/g)).toHaveLength(2);
  expect(text).toMatch(/19 more, which --format json lists\n.*evil\.example\.com.*\n\n.*31 widenings\.$/);
});

test("text from a pull request stays text in each format", async () => {
  const name = "x\n::error::y \u001b[31m `<img src=x>` @team [a](b) %0A";
  const sides = [{}, { imports: { [name]: `${O}/a.mjs?token=secret` } }];
  const formats = {};
  for (const format of ["text", "markdown", "github", "json"]) {
    formats[format] = (await diff(sides, { format })).text;
    expect(formats[format]).not.toMatch(/secret|^::error::y/m);
    expect(formats[format]).not.toContain("\u001b");
  }
  expect(formats.markdown.replace(/`[^`]*`/g, "")).not.toMatch(/[<@[]/);
  expect(formats.github).toMatch(/^::error file=.*\.extmod\.json,line=5,col=5,title=widening::.*%250A/);
});

test("two baselines are compared by themselves, and not with a project", async () => {
  const lab = createLab(
    {},
    {},
    {
      "old.json": baselineWith({ revoked: [{ url: A }], limits: { versions: 3 } }),
      "new.json": baselineWith(),
    },
  );
  const [text] = await lab.ok("diff", [lab.path("old.json"), lab.path("new.json")]);
  expect(text).toMatch(/"limits.versions" rises from 3 to no limit[\s\S]*is no longer revoked/);
  expect((await lab.command("diff", [lab.path("old.json")])).problem).toContain("Compare two of one kind");
});

test("in strict mode, a baseline that may bring the first signer is a widening", async () => {
  const follows = (rest) => diff([pin({}, rest), pin({}, { ...rest, ...following() })]);
  expect((await follows({})).widens).toBe(false);
  expect((await follows({ strict: true })).widenings).toMatchObject([
    { message: `${A} may now get the signer that it needs from the baseline ${O}/b.json.` },
  ]);
  for (const strict of [true, false]) {
    const files = { "old.json": scope({}), "new.json": scope({ signers: ["other"] }) };
    const lab = createLab();
    for (const [file, rules] of Object.entries(files)) lab.write(file, baselineWith({ ...rules, strict }));
    const [text] = await lab.ok("diff", [lab.path("old.json"), lab.path("new.json")]);
    expect(text.includes("now has a signer")).toBe(strict);
  }
});
