import { existsSync } from "node:fs";
import { expect, test } from "vitest";
import { live, redirect, sha256Hex, startOrigin } from "../helpers/origin.mjs";
import { DENO, requireTool, start } from "../helpers/process.mjs";
import { projectFor } from "../helpers/project.mjs";

const A = "export { default } from './b.mjs';";
const B = "export default 1;";
const graph = () => startOrigin({ "/latest": redirect("/a.mjs"), "/a.mjs": live(A), "/b.mjs": live(B) });

test.for(["3", "4", "5"])(
  "a version %s lock file gains redirects and hashes, and keeps every other key",
  async (version) => {
    const origin = await graph();
    const others = {
      version,
      npm: { "ms@2.1.3": { integrity: "sha512-x" } },
      workspace: { dependencies: ["npm:ms@2"] },
    };
    const project = projectFor(origin, {
      "locks/mine.lock": { ...others, remote: { "https://other.example.com/x.js": "0".repeat(64) } },
    });
    await project.import(`${origin.url}/latest`, { flags: ["--lock-file", "locks/mine.lock"] });
    expect(JSON.parse(project.read("locks/mine.lock"))).toEqual({
      ...others,
      redirects: { [`${origin.url}/latest`]: `${origin.url}/a.mjs` },
      remote: {
        [`${origin.url}/a.mjs`]: sha256Hex(A),
        [`${origin.url}/b.mjs`]: sha256Hex(B),
        "https://other.example.com/x.js": "0".repeat(64),
      },
    });
  },
);

test("a mismatch is refused under --frozen, and otherwise updates the entry with a warning and a record", async () => {
  const origin = await graph();
  const project = projectFor(origin);
  const url = `${origin.url}/a.mjs`;
  expect(await project.codeOf(url, { flags: ["--frozen"] })).toBe("LOCK_MISMATCH");
  expect(project.has("deno.lock")).toBe(false);
  await project.import(url, { flags: ["--lock"] });
  const locked = project.read("deno.lock");
  expect(await project.import(url, { flags: ["--frozen"] })).toEqual({ default: 1 });
  expect(await project.codeOf(`${origin.url}/latest`, { flags: ["--frozen"] })).toBe("LOCK_MISMATCH");

  origin.routes["/b.mjs"] = live("export default 2;");
  expect((await project.import(url, { flags: ["--frozen"] })).error).toMatchObject({
    code: "LOCK_MISMATCH",
    url: `${origin.url}/b.mjs`,
  });
  expect(project.read("deno.lock")).toBe(locked);
  expect(await project.import(url, { flags: ["--lock"] })).toEqual({ default: 2 });
  expect(project.stderr).toContain("LOCK_MISMATCH");
  expect(project.records.at(-1)).toMatchObject({ decision: "allow", code: "LOCK_MISMATCH" });
  expect(project.read("deno.lock")).toContain(sha256Hex("export default 2;"));
});

test("a short code in the query is no secret, so each has its own entry", async () => {
  const origin = await startOrigin({ "/t.mjs": ({ url }) => `export default "${url}";` });
  const project = projectFor(origin, {
    "app.mjs": `import "${origin.url}/t.mjs?code=en"; import "${origin.url}/t.mjs?code=de";`,
  });
  await project.ok("run --lock app.mjs", "run --frozen app.mjs");
  expect(Object.keys(JSON.parse(project.read("deno.lock")).remote)).toHaveLength(2);
});

test("a lock file that is ahead of the store makes it fetch again", async () => {
  const origin = await startOrigin({ "/b.mjs": B });
  const project = projectFor(origin);
  await project.import(`${origin.url}/b.mjs`);
  origin.routes["/b.mjs"] = "export default 2;";
  project.write("deno.lock", {
    version: "5",
    remote: { [`${origin.url}/b.mjs`]: sha256Hex("export default 2;") },
  });
  expect(await project.import(`${origin.url}/b.mjs`, { flags: ["--frozen"] })).toEqual({ default: 2 });
});

test.for([
  ["{", "not valid JSON"],
  ['{ "version": "2" }', 'reads "3" to "5"'],
  ['{ "version": "5", "remote": { "https://a.example.com/": "short" } }', "malformed"],
])("the lock file %s stops the start, and is left as it is", async ([text, message]) => {
  const project = projectFor(await graph(), { "deno.lock": text, "app.mjs": "console.log('ran');" });
  expect(await project.extmod("run --lock app.mjs")).toMatchObject({
    status: 1,
    stdout: "",
    stderr: expect.stringContaining(message),
  });
  expect(project.read("deno.lock")).toBe(text);
});

test("the real Deno and extmod each accept the other's lock file, and each refuse a change under it", async (context) => {
  requireTool(context, existsSync(DENO), "the Deno tests need: npm ci --prefix test/runtimes");
  const origin = await graph();
  // For some of these, Deno writes the hash of the decoded text.
  const odd = {
    "/bom.mjs": "\ufeffexport {};",
    "/invalid.mjs": Buffer.from("export {}; // \xff", "latin1"),
    "/latin.mjs": {
      body: Buffer.from("export {}; // \xe9", "latin1"),
      headers: { "content-type": "text/javascript; charset=windows-1252" },
    },
    "/empty.wasm": {
      body: Buffer.from([0, 0x61, 0x73, 0x6d, 1, 0, 0, 0]),
      headers: { "content-type": "application/wasm" },
    },
  };
  Object.assign(origin.routes, odd);
  const imports = Object.keys(odd).map((path) => `import "${origin.url}${path}";`);
  const project = projectFor(origin, {
    "app.mjs": `${imports.join("")} import value from "${origin.url}/latest"; console.log(String(value));`,
  });
  const env = { DENO_DIR: project.path("deno-cache"), DENO_NO_UPDATE_CHECK: "1" };
  const deno = (...flags) =>
    start(
      DENO,
      [
        "run",
        "--quiet",
        "--reload",
        `--allow-import=${origin.host}`,
        "--lock=deno.lock",
        ...flags,
        "app.mjs",
      ],
      { cwd: project.folder, env, input: "" },
    ).done;

  expect(await deno()).toMatchObject({ status: 0, stdout: "1\n" });
  const fromDeno = project.read("deno.lock");
  expect(await project.ok("run --frozen app.mjs")).toBe("1\n");
  project.remove("deno.lock");
  await project.ok("run --lock app.mjs");
  const withoutHashes = (text) => text.replace(/[\da-f]{64}/g, "");
  expect(withoutHashes(project.read("deno.lock"))).toBe(withoutHashes(fromDeno));
  expect(await deno("--frozen")).toMatchObject({ status: 0, stdout: "1\n" });

  origin.routes["/b.mjs"] = live("export default 2;");
  expect((await deno("--frozen")).status).not.toBe(0);
  expect(await project.extmod("run --frozen app.mjs")).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("LOCK_MISMATCH"),
  });
});
