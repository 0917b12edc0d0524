import { createHash } from "node:crypto";
import { cpSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { describe, expect, test } from "vitest";
import { createProject } from "../helpers/project.mjs";

const RIGHT = "28 range typed 2.0 data live\n";
const OFFLINE = "run --cached-only --cacheDir cache";

function copyOf(name) {
  const project = createProject(null);
  cpSync(fileURLToPath(new URL(name, import.meta.url)), project.folder, { recursive: true });
  return project;
}

describe("what d61458b wrote", () => {
  test("its policy, store and signatures start a program with no network, and need no change", async () => {
    const project = copyOf("d61458b");
    const contents = () =>
      [".extmod.json", ...project.files("cache")].map((file) => [file, project.read(file)]);
    const before = contents();
    expect(await project.extmod(`${OFFLINE} app.mjs`)).toMatchObject({ stdout: RIGHT, stderr: "" });
    expect(contents()).toEqual(before);
    expect(project.records.filter(({ signer }) => signer === "me")).toHaveLength(12);
    // The two warnings are of plain http, which that version gave too.
    await project.ok("validate --cacheDir cache --max-warnings 2 app.mjs");
  });

  test("its pack supplies the modules in it", async () => {
    const project = copyOf("d61458b");
    project.remove(`cache/store/blobs/${createHash("sha384").update("export default 7;").digest("hex")}`);
    expect(await project.ok(`${OFFLINE} app.mjs`)).toBe(RIGHT);
    project.remove("cache/store/packs");
    expect((await project.extmod(`${OFFLINE} app.mjs`)).stderr).toContain("NOT_CACHED");
  });

  test.for(["3", "4", "5"])("its version %s lock file holds, and is left as it is", async (version) => {
    const project = copyOf("d61458b");
    const file = `deno-${version}.lock`;
    const before = project.read(file);
    for (const flag of ["--frozen", "--lock"])
      expect(await project.ok(`${OFFLINE} ${flag} --lock-file ${file} app.mjs`)).toBe(RIGHT);
    expect(project.read(file)).toBe(before);
  });

  test("its log is whole, and its keys sign and verify", async () => {
    const project = copyOf("d61458b");
    expect(await project.ok("audit verify audit")).toContain("4 chains checked, 0 broken");
    expect(
      await project.ok("audit audit --fail-on-deny --url http://127.0.0.1:8123/pinned/range@^1.2.0 --list"),
    ).toContain("range@%5E1.2.0");
    expect(await project.ok("audit audit --denied")).toContain("NOT_ALLOWED");
    await project.ok(
      "verify flags.mjs --bundle flags.mjs.sigstore.json --key test-only.pub",
      "sign --pins --key test-only.key --out pins.sigstore.json",
    );
    expect(await project.ok(`${OFFLINE} app.mjs`)).toBe(RIGHT);
  });
});

test("a vendor folder with manifest 1 starts a program, and is up to date", async () => {
  const project = copyOf("vendor-1");
  expect(await project.extmod("run --cached-only app.mjs")).toMatchObject({ stdout: RIGHT, stderr: "" });
  await project.ok("validate --max-warnings 2 app.mjs");
  expect(await project.ok("vendor --cached-only")).toContain("0 written, 0 dropped");
});

test("a policy with an import map's scopes and nulls, a data pin and compiler options opens with its store", async () => {
  const project = copyOf("maps-1");
  expect(await project.ok(`${OFFLINE} text.mjs`)).toBe('export default "2.0";\n');
  project.write(
    "names.mjs",
    'import typed from "typed"; import live from "http://127.0.0.1:8123/live/flags@^2.mjs"; console.log(typed, live, (await import("os")).__EXTMOD_ERROR.code);',
  );
  expect(await project.ok(`${OFFLINE} names.mjs`)).toBe("typed live DEPENDENCY_DENIED\n");
});

test("a site of releases can be rolled back, and its consumer's state gives the minimum sequence and the last good version", async () => {
  const project = copyOf("releases-1");
  const RUN = `${OFFLINE} --state-dir state`;
  expect(await project.extmod(`${RUN} app.mjs`)).toMatchObject({ stdout: "2\n", stderr: "" });
  project.remove("cache/store/urls");
  project.write("plain.mjs", 'import v from "http://127.0.0.1:8123/flags/m.js"; console.log(v);');
  expect(await project.ok(`${RUN} plain.mjs`)).toBe("-3\n");
  expect(await project.ok("audit verify audit")).toContain("2 chains checked, 0 broken");
  await project.ok("validate --max-warnings 0");
  expect(await project.ok("publish --rollback --key test-only.key --out site")).toMatch(
    /release 4 .* the files of release 2/,
  );
});

test("a policy with isolate gives the same grants, and its log is whole", async () => {
  const project = copyOf("isolated-1");
  expect(await project.extmod(`${OFFLINE} app.mjs`, { env: { MODE: "test" } })).toMatchObject({
    stdout: "function undefined test CAPABILITY_DENIED\n",
    stderr: "",
  });
  expect(await project.ok("audit verify audit")).toContain("1 chain checked, 0 broken");
  expect(await project.ok("audit audit --denied")).toContain("CAPABILITY_DENIED");
});

test("a signed prelinked graph runs as one, and its pins still link to its hash", async () => {
  const project = copyOf("prelinked-1");
  expect(await project.ok(`${OFFLINE} --strict app.mjs`)).toBe("1 1 http://127.0.0.1:8123/a.js\n");
  expect(project.records.filter(({ prelinked }) => prelinked)).toHaveLength(2);
  expect(await project.ok("validate --cacheDir cache app.mjs")).not.toContain("unit");
  expect(await project.ok("audit verify audit")).toContain("1 chain checked, 0 broken");
});

test("a signature that covers the policy's fields still holds, and fails when one is changed", async () => {
  const project = copyOf("signed-policy-1");
  const run = () => project.extmod(`${OFFLINE} --strict app.mjs`);
  expect(await run()).toMatchObject({ stdout: "c\n", status: 0 });
  expect(await project.ok("validate --cacheDir cache app.mjs")).not.toContain("signature-outdated");
  expect(await project.ok("audit verify audit")).toContain("1 chain checked, 0 broken");
  project.write(".extmod.json", project.read(".extmod.json").replace('"blocked": null', '"b": "./app.mjs"'));
  expect((await run()).stderr).toContain("SIGNATURE_INVALID");
});

test("a stored baseline still revokes offline, a report-only one still reports, and their log is whole", async () => {
  const project = copyOf("baselines-1");
  expect(await project.ok(`${OFFLINE} --state-dir state app.mjs`)).toBe("good,REVOKED\n");
  expect(project.records.every(({ strict, baselines }) => strict && baselines.length === 2)).toBe(true);
  expect(project.records.flatMap(({ violations = [] }) => violations)).toMatchObject([{ url: "node:os" }]);
  expect(await project.ok("audit verify audit")).toContain("1 chain checked, 0 broken");
  expect((await project.extmod("audit audit --fail-on-violation")).status).toBe(1);
  await project.ok("validate -p company/baseline.json --max-warnings 0");
});

test("a pruned log with labels and pino's copy of it verify and answer, and the store's list of hashes is read", async () => {
  const project = copyOf("labels-1");
  const hash = createHash("sha256").update(project.read("lib/b.js")).digest("hex");
  expect(await project.ok("audit verify audit")).toContain("after 4 pruned records");
  expect(await project.ok("audit verify --collected audit pino.log")).toContain("1 chain checked, 0 broken");
  expect(await project.ok(`audit audit pino.log --integrity ${hash}`)).toMatch(
    /^This content ran in 1 run.*shop +ran +1 +web-1(?!.*incomplete)/s,
  );
  expect(await project.ok("audit audit --list")).toMatch(/the same at \d+ polls/);
  project.remove("cache/store/packs");
  project.remove(`cache/store/blobs/${createHash("sha384").update(project.read("lib/b.js")).digest("hex")}`);
  expect([await project.ok(`${OFFLINE} app.mjs`), project.records[1].sha256]).toEqual(["b\n", hash]);
});

test.for(["d61458b", "releases-1", "prelinked-1"])(
  "the log of %s answers to a SHA-384, and says that it cannot answer to a SHA-256",
  async (name) => {
    const project = copyOf(name);
    const records = (await project.ok("audit audit --json"))
      .trimEnd()
      .split("\n")
      .map((line) => JSON.parse(line));
    const { integrity } = records.find(({ decision, kind }) => decision === "allow" && kind === "module");
    expect(await project.ok(`audit audit --integrity ${integrity}`)).toMatch(
      /^This content ran in (?!.*incomplete)/s,
    );
    expect(await project.ok(`audit audit --integrity ${"0".repeat(64)}`)).toMatch(
      /may have run.*older extmod/s,
    );
    await project.ok("audit verify --collected audit");
  },
);

test("two merged signatures start a strict app with CommonJS and an asset, and what a mirror sent is still stored", async () => {
  const project = copyOf("dependencies-1");
  expect([
    await project.ok("run --cached-only app.mjs"),
    await project.ok(`${OFFLINE} -p live.json live.mjs`),
  ]).toEqual(["8 c\n", "live\n"]);
  await project.ok("validate --max-warnings 0 app.mjs");
  expect(await project.ok("audit verify audit")).toContain("2 chains checked, 0 broken");
  expect(await project.ok("audit audit --json")).toContain('"kind":"asset"');
  project.editPolicy((policy) => Object.assign(policy.imports, { x: policy.imports.w }));
  expect((await project.extmod("run --cached-only app.mjs")).stderr).toContain("SIGNATURE_INVALID");
});

test("pins that were signed with ssr still let a component run on the server, and its log says that it ran", async () => {
  const project = copyOf("components-1");
  expect(await project.ok(`${OFFLINE} app.mjs`)).toBe("true\n");
  expect(await project.ok("audit verify audit")).toContain("1 chain checked, 0 broken");
  const [{ integrity }] = Object.values(project.policy.policy.resources);
  expect(await project.ok(`audit audit --integrity ${integrity}`)).toContain("This content ran");
});

test("a policy with sandbox, its signature and its log open, and the signature still covers the limits", async () => {
  const project = copyOf("sandboxes-1");
  expect(await project.ok(`${OFFLINE} app.mjs`)).toBe("number SANDBOX_TIMEOUT\n");
  expect(await project.ok("audit verify audit")).toContain("1 chain checked, 0 broken");
  expect(await project.ok("audit audit")).toContain("SANDBOX_TIMEOUT");
  project.editPolicy(({ policy }) =>
    Object.assign(Object.values(policy.scopes)[0].sandbox, { timeout: 501 }),
  );
  expect((await project.extmod(`${OFFLINE} app.mjs`)).stderr).toContain('the "sandbox" of');
});
