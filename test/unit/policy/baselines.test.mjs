import { readFileSync } from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { validateBaseline } from "../../../src/review/validate/baseline-file.ts";
import { toEnvironment, withEnvironment } from "../../../src/settings/options.ts";
import { CHECKOUT } from "../../helpers/folder.mjs";
import { BODY, KEYS, labFor, O } from "../../helpers/lab.mjs";
import { sri } from "../../helpers/origin.mjs";

const A = `${O}/a.mjs`;
const entry = (fields) => ({ policy: { resources: { [A]: fields } } });
const at = (fields) => ({
  signers: { s: { publicKey: KEYS.publicKey } },
  baseline: { url: `${O}/b.json`, signers: ["s"], ...fields },
});

test.for([
  ...["aliases", "imports", "importScopes", "permissions", "network", "client", "compilerOptions"].map(
    (field) => [{ [field]: {} }, `A baseline cannot hold "${field}"`],
  ),
  [{ vendor: "v" }, 'A baseline cannot hold "vendor"'],
  [{ policy: { onerror: "exit" } }, 'A baseline cannot hold "onerror"'],
  ...[{ redirect: A }, { format: "data" }, { base: A }, { charset: "utf-8" }, { prelinked: sri("") }].map(
    (fields) => [entry(fields), `A baseline cannot hold "${Object.keys(fields)}"`],
  ),
  [entry({ dependencies: { fs: "memfs" } }), "cannot replace an import"],
  [{ revokd: [] }, 'Did you mean "revoked"'],
  [{ version: undefined }, "The baseline lacks a key"],
  [{ revoked: [{ reason: "x" }] }, "exactly one of"],
  [{ revoked: [{ url: A, key: "x" }] }, "exactly one of"],
  [{ revoked: [{ integrity: `sha256:${"0".repeat(64)}` }] }, "malformed SRI"],
  [{ revoked: [{ integrity: `${sri("a")}\n${sri("b")}` }] }, "Only spaces"],
  [{ revoked: [{ url: "cdn.example.com/ui/" }] }, "not an http(s) URL"],
  [{ revoked: [{ url: "https://*.example.com/" }] }, "no wildcards"],
  [{ revoked: [{ url: "https://example.com/ui/*" }] }, "no wildcards"],
  [{ revoked: [{ key: "me.pub" }] }, "not a fingerprint"],
  [{ revoked: [{ identity: "*" }] }, "every identity"],
  ...[A, "./x.js", "@acme/*", "@acme"].map((name) => [
    { denyDependencies: [name] },
    "not one built-in or one package",
  ]),
  [{ baseline: `${O}/b.json` }, "must be signed"],
  [at({ signers: undefined }), 'Add "signers"'],
  [at({ signers: ["t"] }), 'no signer named "t"'],
  [at({ threshold: 2 }), 'fewer "signers"'],
  [at({ url: `${O}/folder/` }), "the baseline's own file"],
  [at({ interval: 0 }), '"interval" must be >= 1'],
])("%j in a baseline is an error, and nothing starts", ([fields, message]) => {
  const lab = labFor({}, { baseline: "b.json" }, { "b.json": { version: "1.0", ...fields } });
  expect(validateBaseline(lab.path("b.json"))).toMatchObject([
    { level: "error", message: expect.stringContaining(message) },
  ]);
  expect(() => lab.setup()).toThrow(/^The baseline has 1 error\.\n.*b\.json:\d+:\d+: /);
});

test("a project cannot be report-only, and a baseline that is missing stops the start", () => {
  expect(() => labFor({}, { reportOnly: true }).setup()).toThrow('Only a baseline can hold "reportOnly"');
  expect(() => labFor({}, { baseline: "none.json" }).setup()).toThrow(
    /Cannot read the baseline .*none\.json/,
  );
});

test("every baseline that is named applies once, each with paths from its own folder, and a cycle ends", async () => {
  const files = {
    "team/b.json": { version: "1.0", baseline: "../company/b.json" },
    "company/b.json": { version: "1.0", baseline: "../team/b.json", revoked: [{ url: A }] },
    "flag.json": { version: "1.0" },
  };
  const lab = labFor({ "/a.mjs": BODY }, { baseline: "team/b.json" }, files);
  const { denial } = await lab.import(A, {
    baseline: [lab.path("flag.json"), lab.path("team/../team/b.json")],
  });
  expect(denial.baseline).toBe(lab.path("company/b.json"));
  expect(lab.records[0].baselines.map(({ name }) => name)).toEqual(
    ["flag.json", "team/b.json", "company/b.json"].map((file) => lab.path(file)),
  );
});

test("a flag adds to EXTMOD_BASELINE, and a child gets them all", () => {
  const [a, b, c] = ["a.json", "b.json", "c.json"].map((file) => path.resolve(file));
  const options = withEnvironment(
    { baseline: [c, a] },
    { EXTMOD_BASELINE: ["a.json", "b.json"].join(path.delimiter) },
  );
  expect(options.baseline).toEqual([a, b, c]);
  expect(withEnvironment({}, toEnvironment(options)).baseline).toEqual([a, b, c]);
  expect(() => withEnvironment({}, { EXTMOD_BASELINE: A })).toThrow("takes a file");
});

test("a private key as the text of publicKey is refused, and is not shown", async () => {
  const lab = labFor({}, { signers: { s: { publicKey: KEYS.privateKey } } });
  expect(await lab.validate()).toMatchObject([
    {
      id: "unreadable-key",
      message: expect.stringMatching(/^The "publicKey" of "s" is a private key\. [^-]*$/),
    },
  ]);
});

test("the two schemas agree on all that a baseline can hold, and the template is valid", () => {
  const [policy, baseline] = ["policy", "baseline"].map((name) =>
    JSON.parse(readFileSync(`${CHECKOUT}/schemas/${name}.schema.json`)),
  );
  const { dependencies: _, ...definitions } = baseline.definitions;
  const { reportOnly: __, policy: ___, ...properties } = baseline.properties;
  expect(policy).toMatchObject({ definitions, properties });
  expect(validateBaseline(`${CHECKOUT}/policies/baseline.json`)).toEqual([]);
});
