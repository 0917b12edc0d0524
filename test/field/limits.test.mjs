import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { createGzip } from "node:zlib";
import { expect, test } from "vitest";
import { startOrigin } from "../helpers/origin.mjs";
import { BIN, NODE, onPath, start } from "../helpers/process.mjs";
import { createProject, OPEN, projectFor } from "../helpers/project.mjs";

const MEBIBYTE = Buffer.alloc(1024 * 1024, " ");
const BODY = "export const ok = true;";

/** Imports under a cap on the heap and, where prlimit is at hand, on all data and on CPU time. */
async function cappedImport(project, url, flags = []) {
  project.write("app.mjs", `import * as all from "${url}"; console.log(JSON.stringify(all.__EXTMOD_ERROR));`);
  const command = [NODE, "--max-old-space-size=400", BIN, "run", ...flags, "app.mjs"];
  const [file, ...args] = onPath("prlimit")
    ? ["prlimit", `--data=${1536 * 1024 * 1024}`, "--cpu=90", ...command]
    : command;
  const result = await start(file, args, { cwd: project.folder, input: "" }).done;
  expect(result).toMatchObject({ status: 0 });
  return JSON.parse(result.stdout);
}

function endless(_, response) {
  const pump = () => {
    while (!response.destroyed && response.write(MEBIBYTE));
  };
  response.on("drain", pump);
  pump();
}

test("an endless body stops at 64 MiB", async () => {
  const origin = await startOrigin({ "*": endless });
  expect(await cappedImport(projectFor(origin), `${origin.url}/a.mjs`)).toMatchObject({
    code: "LIMIT_EXCEEDED",
    reason: expect.stringContaining("67108864"),
    hint: expect.stringContaining("limits.moduleBytes"),
  });
});

test("many endless bodies at once stop at the graph's limit", async () => {
  const origin = await startOrigin({
    "/a.mjs": Array.from({ length: 100 }, (_, index) => `import "./${index}.mjs";`).join(""),
    "*": endless,
  });
  expect((await cappedImport(projectFor(origin), `${origin.url}/a.mjs`)).code).toBe("LIMIT_EXCEEDED");
});

test("a compression bomb is refused before it is unpacked", async () => {
  const member = await buffer(Readable.from(Array(64).fill(MEBIBYTE)).pipe(createGzip()));
  const origin = await startOrigin({
    "*": { body: Buffer.concat(Array(64).fill(member)), headers: { "content-encoding": "gzip" } },
  });
  expect((await cappedImport(projectFor(origin), `${origin.url}/a.mjs`)).code).toBe("LIMIT_EXCEEDED");
});

test("a slow drip ends at the loader's timeout", async () => {
  const drip = (_, response) => {
    const timer = setInterval(() => response.write(" "), 20);
    response.on("close", () => clearInterval(timer));
  };
  const origin = await startOrigin({ "*": drip });
  expect(
    (await cappedImport(projectFor(origin), `${origin.url}/a.mjs`, ["--loaderTimeoutMs", "1000"])).code,
  ).toBe("TIMEOUT");
});

test("an endlessly generated graph stops at 20,000 modules, and stores none of them", async () => {
  const origin = await startOrigin({
    "*": ({ url }) => [..."abcdefgh"].map((letter) => `import "${url}${letter}";`).join(""),
  });
  const project = projectFor(origin);
  expect(await cappedImport(project, `${origin.url}/a`)).toMatchObject({
    code: "LIMIT_EXCEEDED",
    reason: expect.stringContaining("20000 modules"),
  });
  expect(origin.requests.length).toBeLessThanOrEqual(20_000);
  expect(project.files(".extmod/store")).toEqual([]);
});

test("a huge string or comment below the limit overflows no pattern", async () => {
  const origin = await startOrigin({
    "/a.mjs": `/*${"x".repeat(2e7)} use client */ void "${"\\n".repeat(8e6)}";`,
    "/signed/a.mjs": BODY,
    "*": `"${"\\n".repeat(8e6)}"`,
  });
  const project = projectFor(origin);
  await project.ok(
    "keygen me",
    "policy add-signer me --key me.pub",
    `policy add-scope ${origin.url}/signed/ --signer me`,
  );
  expect([
    await project.import(`${origin.url}/a.mjs`),
    await project.codeOf(`${origin.url}/signed/a.mjs`),
  ]).toEqual([{}, "SIGNATURE_INVALID"]);
});

test("the policy sets the limits, and they hold for what is in the store too", async () => {
  const origin = await startOrigin({
    "/a.mjs": "import './b.mjs'; export { ok } from './c.mjs';",
    "*": BODY,
  });
  const project = projectFor(origin, {}, { limits: { graphModules: 3, moduleBytes: 100 } });
  expect(await project.import(`${origin.url}/a.mjs`)).toEqual({ ok: true });
  for (const limits of [{ graphModules: 2 }, { moduleBytes: 30 }, { graphBytes: 60 }]) {
    project.setPolicy({ limits, scopes: { [origin.url]: OPEN } });
    expect(await project.codeOf(`${origin.url}/a.mjs`)).toBe("LIMIT_EXCEEDED");
  }
});

test("a policy, a bundle and a lock file are limited in size and nesting", async () => {
  const deep = "[".repeat(200_000);
  const failure = (setting) => ({
    status: 1,
    stderr: expect.stringMatching(new RegExp(`LIMIT_EXCEEDED.*${setting}`)),
  });
  expect(await createProject(null, { ".extmod.json": deep }).extmod("ls")).toMatchObject(
    failure("EXTMOD_MAX_POLICY_DEPTH"),
  );
  expect(await createProject().extmod("ls", { env: { EXTMOD_MAX_POLICY_BYTES: "10" } })).toMatchObject(
    failure("EXTMOD_MAX_POLICY_BYTES"),
  );
  expect(
    await createProject({}, { "deno.lock": deep, "a.mjs": "" }).extmod("run --lock a.mjs"),
  ).toMatchObject(failure("limits.jsonDepth"));
  expect(
    await createProject({ limits: { lockBytes: 5 } }, { "deno.lock": { version: "5" }, "a.mjs": "" }).extmod(
      "run --lock a.mjs",
    ),
  ).toMatchObject(failure("limits.lockBytes"));

  const origin = await startOrigin({
    "/deep.mjs.sigstore.json": deep,
    "/endless.mjs.sigstore.json": endless,
    "*": BODY,
  });
  const project = createProject();
  await project.ok(
    "keygen me",
    "policy add-signer me --key me.pub",
    `policy add-scope ${origin.url} --signer me`,
  );
  for (const name of ["deep", "endless"])
    expect((await cappedImport(project, `${origin.url}/${name}.mjs`)).code).toBe("LIMIT_EXCEEDED");
});
