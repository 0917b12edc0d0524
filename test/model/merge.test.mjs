// A merge that ends clean admits no module that both sides deny, and none that a side's entries newly deny. The
// gate is the judge, so the test knows nothing of how the merge works.
import { isDeepStrictEqual } from "node:util";
import { expect, test } from "vitest";
import { policyWith } from "../helpers/folder.mjs";
import { KEYS, O, openLab, signedAt } from "../helpers/lab.mjs";
import { mergeIn, resolvedFor } from "../helpers/merge.mjs";
import { sri } from "../helpers/origin.mjs";
import { randomFrom, SEED } from "../helpers/properties.mjs";
import { fingerprintOf, keyPair } from "../helpers/signing.mjs";
import { chooser } from "./graphs.mjs";

const TRIPLES = 100 + 2 * Number(process.env.TEST_GRAPHS ?? 20);
const OTHER = keyPair();
// No module imports another, since one that each side allows by itself may be imported with the other.
const CODE = { "/a/plain.mjs": "export const plain = 1;", "/a/os.mjs": 'import "node:os";' };
const URLS = Object.keys(CODE).map((path) => O + path);
const IMPORTS = [...URLS, `${URLS[0]}?v=1`];
const SCOPES = [`${O}/`, `${O}/a/`];
const ENTRY_FIELDS = {
  deny: () => [undefined, true],
  integrity: (key) => [
    undefined,
    true,
    false,
    ...(URLS.includes(key) ? [sri(CODE[key.slice(O.length)]), sri("x")] : []),
  ],
  dependencies: () => [undefined, true, false, { os: true }, { path: true }],
  signers: () => [undefined, ["one"], ["two"], ["one", "two"]],
  threshold: () => [undefined, undefined, 2],
  isolate: () => [undefined, true, false],
  format: () => [undefined, "data", "module"],
};
const TOP_FIELDS = {
  strict: [undefined, true],
  denyDependencies: [undefined, ["os"]],
  revoked: [undefined, [{ url: URLS[0] }], [{ key: fingerprintOf(KEYS) }]],
  limits: [undefined, { moduleBytes: 20 }],
};

function mutate({ one, chance }, version) {
  const [section, key] = chance(0.6) ? ["scopes", one(SCOPES)] : ["resources", one(IMPORTS)];
  if (chance(0.15)) {
    const field = one(Object.keys(TOP_FIELDS));
    version[field] = one(TOP_FIELDS[field]);
  } else if (chance(0.1)) delete version[section][key];
  else {
    const field = one(Object.keys(ENTRY_FIELDS));
    version[section][key] = { ...version[section][key], [field]: one(ENTRY_FIELDS[field](key)) };
  }
}

/** The other side can meet a new demand, which leaves it in force: with a pin, or with what a setting asks for. */
function mayBeMet(base, side, url, merged) {
  const demandsPin = Object.values({ ...side.scopes, ...side.resources }).some(
    ({ integrity }) => integrity === false,
  );
  const isPinned = typeof JSON.parse(merged).policy.resources[url]?.integrity === "string";
  return (
    (demandsPin && isPinned) ||
    ["strict", "revoked"].some((field) => !isDeepStrictEqual(base[field], side[field]))
  );
}

async function admittedUnder(lab, policy) {
  lab.write(".extmod.json", policy);
  const { gate } = lab.start();
  const admitted = [];
  for (const specifier of IMPORTS)
    if (!(await gate.call("link", { specifier, mode: "static" })).denial) admitted.push(specifier);
  gate.close();
  return admitted;
}

test("a clean merge admits nothing that neither side admits, and keeps what a side has newly denied", {
  timeout: TRIPLES * 1000,
}, async () => {
  const routes = Object.assign({}, ...Object.entries(CODE).map(([path, code]) => signedAt(path, code)));
  for (const path of ["/a/plain.mjs", "/a/plain.mjs.sigstore.json"]) routes[`${path}?v=1`] = routes[path];
  const lab = openLab({}, routes, {});
  const signers = { one: { publicKey: KEYS.publicKey }, two: { publicKey: OTHER.publicKey } };
  const choose = chooser(randomFrom(SEED));
  const changed = (version, most) => {
    const next = structuredClone(version);
    for (let left = 1 + choose.below(most); left > 0; left--) mutate(choose, next);
    return next;
  };
  const counts = { clean: 0, "sides differ": 0, conflict: 0 };
  const wrong = [];
  for (let triple = 0; triple < TRIPLES; triple++) {
    const first = changed({ scopes: { [SCOPES[0]]: { dependencies: true } }, resources: {} }, 4);
    const versions = [first, changed(first, 3), changed(first, 3)];
    const policies = versions.map((version) => policyWith({ signers, ...version }));
    const { passed, text } = await mergeIn(lab, policies);
    const swapped = await mergeIn(lab, [policies[0], policies[2], policies[1]]);
    expect(swapped.passed, JSON.stringify(versions)).toBe(passed);
    counts[passed ? "clean" : "conflict"]++;
    if (!passed) {
      expect(() => JSON.parse(text)).toThrow();
      expect(JSON.parse(resolvedFor("ours", text))).not.toEqual(JSON.parse(resolvedFor("theirs", text)));
      continue;
    }
    const admitted = [];
    for (const policy of [...policies, text]) admitted.push(await admittedUnder(lab, policy));
    const [base, ours, theirs, merged] = admitted;
    if (String(ours) !== String(theirs)) counts["sides differ"]++;
    for (const url of merged) {
      const denying = [versions[1], versions[2]].filter((_, index) => ![ours, theirs][index].includes(url));
      const isUndone = base.includes(url) && denying.some((side) => !mayBeMet(first, side, url, text));
      if (denying.length === 2 || isUndone) wrong.push(JSON.stringify({ url, versions }));
    }
    for (const field of Object.keys(TOP_FIELDS))
      if (isDeepStrictEqual(first[field], versions[2][field]))
        expect(JSON.parse(text)[field]).toEqual(versions[1][field]);
  }
  lab.close();
  console.log(`${TRIPLES} merges: ${JSON.stringify(counts)}`);
  expect(wrong).toEqual([]);
  // A merge that always stopped would pass too.
  expect(counts.clean).toBeGreaterThan(TRIPLES / 2);
  expect(counts["sides differ"]).toBeGreaterThan(TRIPLES / 10);
  expect(counts.conflict).toBeGreaterThan(TRIPLES / 20);
});
