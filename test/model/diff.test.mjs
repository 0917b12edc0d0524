// Whenever the gate admits something under a new policy that it denied under the old one, `policy diff` reports a
// widening. The gate is the judge, so the test knows nothing of how the diff works.
import { expect, test } from "vitest";
import { baselineWith, policyWith } from "../helpers/folder.mjs";
import { KEYS, O, openLab, signedAt } from "../helpers/lab.mjs";
import { sri } from "../helpers/origin.mjs";
import { randomFrom, SEED } from "../helpers/properties.mjs";
import { fingerprintOf, keyPair } from "../helpers/signing.mjs";
import { Host } from "../helpers/site.mjs";
import { chooser } from "./graphs.mjs";

const PAIRS = 200 + 5 * Number(process.env.TEST_GRAPHS ?? 20);
const [PLAIN, IMPORTS_SANDBOXED] = ["plain", "imports a sandboxed module"];
const OTHER = keyPair();
const CODE = {
  "/a/plain.mjs": "export const plain = 1;",
  "/a/os.mjs": 'import "node:os";',
  "/a/deep/up.mjs": 'import "../plain.mjs";',
  "/b/named.mjs": 'import "name";',
  "/b/other.mjs": "export const other = 1;",
};
const RELEASED = { "m.mjs": 'import "./n.mjs";', "n.mjs": "export const n = 1;" };
const URLS = [...Object.keys(CODE), "/r/m.mjs"].map((path) => O + path);
const IMPORTS = [...URLS, `${URLS[0]}?v=1`];
const SCOPES = ["/", "/a/", "/a/deep/", "/b/", "/r/"].map((path) => O + path);
const DEPENDENCIES = [
  undefined,
  true,
  true,
  false,
  { os: true },
  { "./": true },
  { "../": true, os: true },
  { [`${O}/`]: true, [URLS[0]]: false },
];

const ENTRY_FIELDS = {
  deny: () => [undefined, undefined, true],
  integrity: (key) => [
    undefined,
    true,
    false,
    ...(URLS.includes(key) ? [sri(CODE[key.slice(O.length)] ?? RELEASED["m.mjs"]), sri("x")] : []),
  ],
  dependencies: (_, isBaseline) => [...DEPENDENCIES, ...(isBaseline ? [] : [{ name: "node:path" }])],
  signers: () => [undefined, ["one"], ["two"], ["one", "two"]],
  threshold: () => [undefined, undefined, 2],
  isolate: () => [undefined, true, false],
  sandbox: () => [undefined, true, false, { timeout: 500 }, { timeout: 5000 }, { globals: ["Date"] }],
  format: (_, isBaseline) => (isBaseline ? [undefined] : [undefined, "data", "module", "json"]),
  redirect: (key, isBaseline) => [undefined, ...(URLS.includes(key) && !isBaseline ? [URLS[4]] : [])],
};
const TOP_FIELDS = {
  strict: [undefined, undefined, true],
  denyDependencies: [undefined, ["os"], ["node:path"]],
  revoked: [
    undefined,
    [{ url: SCOPES[1] }],
    [{ url: URLS[0] }],
    [{ integrity: sri(CODE["/a/os.mjs"]) }],
    [{ key: fingerprintOf(KEYS) }],
  ],
  limits: [undefined, { graphModules: 1 }, { moduleBytes: 20 }],
};

/** Changes one thing in a version, which is a project, its baseline and its key file. */
function mutate({ one, chance }, version) {
  const isBaseline = version.rules !== undefined && chance(0.35);
  const file = isBaseline ? version.rules : version.project;
  const entryEdit = () => {
    const [section, key] = chance(0.5) ? ["scopes", one(SCOPES)] : ["resources", one(URLS)];
    const field = one([
      ...Object.keys(ENTRY_FIELDS),
      "integrity",
      "dependencies",
      "signers",
      "sandbox",
      "sandbox",
    ]);
    file[section] = {
      ...file[section],
      [key]: { ...file[section]?.[key], [field]: one(ENTRY_FIELDS[field](key, isBaseline)) },
    };
  };
  const removal = () => {
    const entries = file[one(["scopes", "resources"])] ?? {};
    delete entries[one(Object.keys(entries))];
  };
  const topEdit = () => {
    const field = one(Object.keys(TOP_FIELDS));
    file[field] = one(TOP_FIELDS[field]);
  };
  const releases = {
    releases: true,
    signers: ["one"],
    dependencies: true,
    minSequence: one([undefined, 2]),
    integrity: one([undefined, "release"]),
  };
  one([
    ...Array(8).fill(entryEdit),
    ...Array(3).fill(removal),
    ...Array(3).fill(topEdit),
    () => Object.assign(file, { scopes: { ...file.scopes, [SCOPES[4]]: releases } }),
    () =>
      Object.assign(version.project, {
        imports: one([undefined, { name: URLS[4] }, { name: null }, { [URLS[0]]: URLS[4] }]),
      }),
    () => Object.assign(version, { key: one([KEYS, OTHER]).publicKey }),
    () =>
      Object.assign(version, { rules: one([undefined, {}, { ...version.rules, reportOnly: chance(0.5) }]) }),
  ])();
}

function write(lab, folder, { project, rules, key }) {
  const signers = { one: { publicKey: "one.pub" }, two: { publicKey: OTHER.publicKey } };
  lab.write(`${folder}/one.pub`, key);
  lab.write(`${folder}/b.json`, baselineWith({ signers, ...rules }));
  lab.write(`${folder}/.extmod.json`, policyWith({ signers, baseline: rules && "b.json", ...project }));
  lab.remove(`${folder}/.extmod`);
}

/** For each URL that loads: `PLAIN` if an import gets it, or else the limits and the globals of its sandbox. */
async function admittedUnder(lab, folder) {
  const auditDir = lab.path(".extmod/audit");
  const { gate } = lab.start({ path: lab.path(`${folder}/.extmod.json`), auditDir });
  const admitted = {};
  for (const specifier of IMPORTS) {
    const { denial } = await gate.call("link", { specifier, mode: "static" });
    if (!denial) admitted[specifier] = PLAIN;
    if (denial?.code !== "CAPABILITY_DENIED") continue;
    // It may run with every right, and only one of its imports needs a sandbox. To give it one adds no right.
    if (denial.url !== specifier && denial.url !== URLS[4]) admitted[specifier] = IMPORTS_SANDBOXED;
    else if (!(await gate.call("link", { specifier, mode: "poll", isSandbox: true })).denial) {
      const { sandbox, grants } = lab.records.findLast(
        ({ url, kind }) => kind === "module" && url === denial.url,
      );
      admitted[specifier] = { ...sandbox, globals: grants.globals.length };
    }
  }
  gate.close();
  lab.remove(".extmod/audit");
  return admitted;
}

function isGain(old, now) {
  if (now === undefined || now === IMPORTS_SANDBOXED || old === PLAIN) return false;
  if (old === undefined || now === PLAIN) return true;
  return old !== IMPORTS_SANDBOXED && Object.keys(now).some((name) => now[name] > old[name]);
}

test("whenever the new policy admits something that the old one denied, the diff reports a widening", {
  timeout: PAIRS * 1000,
}, async () => {
  const host = new Host(`${O}/r/`, KEYS);
  await host.publish(RELEASED);
  const signed = Object.entries(CODE).map(([path, code]) =>
    signedAt(path, code, path.endsWith("other.mjs") ? OTHER : KEYS),
  );
  const lab = openLab({}, Object.assign({ "*": host.route }, ...signed), {});
  const counts = { "admitted more": 0, "a weaker sandbox": 0, "no widening": 0, invalid: 0 };
  const missed = [];
  const choose = chooser(randomFrom(SEED));
  const open = () => ({ scopes: { [SCOPES[0]]: { dependencies: true } } });
  for (let pair = 0; pair < PAIRS / 2; pair++) {
    const first = { project: open(), rules: choose.one([undefined, open()]), key: KEYS.publicKey };
    for (let left = choose.below(7); left > 0; left--) mutate(choose, first);
    const second = structuredClone(first);
    while (JSON.stringify(second) === JSON.stringify(first)) mutate(choose, second);
    const versions = { first, second };
    for (const [folder, version] of Object.entries(versions)) write(lab, folder, version);
    const diff = (from, to) => lab.command("diff", [lab.path(from), lab.path(to)], { failOnWiden: true });
    if ((await diff("first", "second")).problem) {
      counts.invalid++;
      continue;
    }
    const admitted = { first: await admittedUnder(lab, "first"), second: await admittedUnder(lab, "second") };
    for (const [from, to] of [
      ["first", "second"],
      ["second", "first"],
    ]) {
      const gained = IMPORTS.filter((url) => isGain(admitted[from][url], admitted[to][url]));
      const { passed } = await diff(from, to);
      if (gained.length > 0) counts["admitted more"]++;
      if (gained.some((url) => typeof admitted[from][url] === "object")) counts["a weaker sandbox"]++;
      if (passed) counts["no widening"]++;
      if (passed && gained.length > 0)
        missed.push(
          JSON.stringify({ gained, old: versions[from], new: versions[to] }, (name, value) =>
            name === "key" && value.length > 99 ? value.slice(70, 80) : value,
          ),
        );
    }
  }
  lab.close();
  console.log(`${PAIRS} pairs of policies: ${JSON.stringify(counts)}`);
  expect(missed).toEqual([]);
  // A diff that called everything a widening would pass too, and so would a gate that never changed its mind.
  expect(counts["no widening"]).toBeGreaterThan(PAIRS / 4);
  expect(counts["admitted more"]).toBeGreaterThan(PAIRS / 20);
  expect(counts["a weaker sandbox"]).toBeGreaterThan(0);
});
