import { readFileSync } from "node:fs";
import { get } from "node:http";
import { initializeTUFRepo, tufHandlers } from "@tufjs/repo-mock";
import { expect, test } from "vitest";
import { draftOf } from "../../src/publish/releases.ts";
import { Site } from "../../src/publish/site.ts";
import { freePort } from "../helpers/examples.mjs";
import { GITHUB, IDENTITY, ISSUER, mockSigstore } from "../helpers/keyless.mjs";
import { startOrigin } from "../helpers/origin.mjs";
import { BIN } from "../helpers/process.mjs";
import { createProject } from "../helpers/project.mjs";
import { keyPair } from "../helpers/signing.mjs";
import { contentPath, HEAD } from "../helpers/site.mjs";

const keys = keyPair();
const KEY_FILES = { "k.key": keys.privateKey, "k.pub": keys.publicKey };
const publishWords = (folder, base = "https://cdn.example.com/flags/") =>
  `publish ${folder} --base-url ${base} --key k.key --out site --json`;

/** Kills the process before the Nth change that it makes to the disk. */
const KILLER = `const fs = require("node:fs");
let left = Number(process.env.KILL_AT);
for (const name of ["writeSync", "renameSync", "unlinkSync"]) {
  const real = fs[name];
  fs[name] = (...words) => (words[0] !== 2 && --left === 0 && process.kill(process.pid, "SIGKILL"), real(...words));
}`;

test("killed at any write, publish leaves a whole release, and the next one goes on from there", async () => {
  const project = createProject(null, {
    ...KEY_FILES,
    "killer.cjs": KILLER,
    "src/m.js": "export default 0;",
  });
  await project.ok(publishWords("src"));
  const site = new Site(project.path("site"));
  const outcomes = new Set();
  for (let at = 1; !outcomes.has("done"); at++) {
    const before = site.manifest.release;
    project.write("src/m.js", `export default ${at};`);
    const { status } = await project.node(["-r", "./killer.cjs", BIN, ...publishWords("src").split(" ")], {
      env: { KILL_AT: at },
    });
    const { release } = site.manifest;
    const [{ content }] = draftOf(site, release).files;
    if (release.id !== before.id)
      expect([release.sequence, String(content.bytes)]).toEqual([
        before.sequence + 1,
        `export default ${at};`,
      ]);
    outcomes.add(status === 0 ? "done" : release.id === before.id ? "old" : "new");
  }
  expect([...outcomes].sort()).toEqual(["done", "new", "old"]);
  expect(site.sequences).toEqual(Array.from(site.sequences, (_, index) => site.sequences.length - index));
  expect(project.files("site").filter((file) => /\.(?:tmp|editing)$/.test(file))).toEqual([]);
});

test("publishers at once never share a sequence, and the highest is the manifest", async () => {
  const names = ["a", "b", "c", "d", "e", "f"];
  const sources = names.flatMap((name) =>
    Array.from({ length: 30 }, (_, index) => [`${name}/${index}.js`, `export default "${name}${index}";`]),
  );
  const project = createProject(null, { ...KEY_FILES, ...Object.fromEntries(sources) });
  const made = await Promise.all(names.map((name) => project.ok(publishWords(name))));
  expect(made.map((text) => JSON.parse(text).sequence).sort()).toEqual([1, 2, 3, 4, 5, 6]);
  expect(JSON.parse(await project.ok("publish --list --out site --json"))[0]).toMatchObject({
    sequence: 6,
    current: true,
  });
});

test("serve hosts a site at its base URL, on loopback, and nothing else in its folder", async () => {
  const base = `http://127.0.0.1:${await freePort()}/flags/`;
  const code = "export default 1;";
  const project = createProject({}, { ...KEY_FILES, "src/m.js": code, "site/notes.txt": "mine" });
  await project.ok(
    publishWords("src", base),
    "policy add-signer k --key k.pub",
    `policy add-scope ${base} --signer k --releases`,
  );
  expect((await project.start("serve site").until(/at (\S+)\n/))[1]).toBe(base);
  expect(await project.import(`${base}m.js`)).toEqual({ default: 1 });
  await project.import(`${base}m.js`);
  expect(project.records.filter(({ kind }) => kind === "release").map(({ source }) => source)).toEqual([
    "network",
    "revalidated",
  ]);
  expect((await fetch(base + contentPath(code))).headers.get("cache-control")).toContain("immutable");
  for (const path of [
    "/flags/notes.txt",
    "/flags/../k.key",
    "/files/..%2f..%2fk.key",
    "/flags/",
    `/${contentPath("absent")}`,
  ])
    expect(
      await new Promise((resolve) =>
        get(base, { path }, (response) => resolve(response.resume().statusCode)),
      ),
      path,
    ).toBe(404);
  expect((await fetch(base + HEAD, { method: "PUT" })).status).toBe(405);
  expect(await project.extmod("serve site")).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("--port"),
  });
  await project.start("serve site --port 0").until(/The site is signed for/, "stderr");
});

test("sign --keyless signs files and folders as the CI job, and names what it lacks", async () => {
  const sigstore = await mockSigstore();
  const services = await sigstore.listen();
  const service = [{ url: services.url, majorApiVersion: 1 }];
  const project = createProject(null, {
    "src/a.mjs": "export {};",
    "root.json": sigstore.trustedRoot,
    "config.json": { caUrls: service, rekorTlogUrls: service, rekorTlogConfig: { selector: "ANY" } },
  });
  const sign = (words, env = services.job()) => project.extmod(`sign ${words} --keyless`, { env });
  const ours = services.flags.join(" ");
  expect(await sign(`src/a.mjs ${ours}`)).toMatchObject({ status: 0 });
  expect(
    await sign("src --base-url https://cdn.example.com/ --out tree.json --signing-config config.json"),
  ).toMatchObject({ status: 0 });
  const demands = `--issuer ${GITHUB} --identity https://github.com/acme/* --repository https://github.com/acme/flags --ref refs/heads/main --hosted-runner --trusted-root root.json`;
  await project.ok(`verify src/a.mjs ${demands}`, `verify src/a.mjs --bundle tree.json ${demands}`);
  expect(services.paths()[0]).toContain("audience=sigstore");

  const bundle = project.read("src/a.mjs.sigstore.json");
  expect((await sign(`src/a.mjs ${ours}`, {})).stderr).toContain("id-token: write");
  services.routes["/api/v1/log/entries"] = { status: 400 };
  expect((await sign(`src/a.mjs ${ours}`)).stderr).toMatch(/^extmod error: Keyless signing failed/);
  // With no token, a guard that failed would send nothing either.
  expect((await sign("src/a.mjs --fulcio-url http://fulcio.invalid", {})).stderr).toContain(
    "must be an https URL",
  );
  expect(project.read("src/a.mjs.sigstore.json")).toBe(bundle);
});

test("refresh-root brings a new log's key through TUF, into a file that the policy names", async () => {
  const [sigstore, stranger] = [await mockSigstore(), await mockSigstore()];
  const code = "export default 1;";
  const repository = initializeTUFRepo([
    { name: "trusted_root.json", content: JSON.stringify(sigstore.trustedRoot) },
  ]);
  const routes = tufHandlers(repository, { metadataPathPrefix: "" }).map(({ path, fn }) => [
    path,
    { status: fn().statusCode, body: fn().response },
  ]);
  const origin = await startOrigin({
    ...Object.fromEntries(routes),
    "/a.mjs": code,
    "/a.mjs.sigstore.json": JSON.stringify(await sigstore.signKeyless(code)),
  });
  const identity = { issuer: ISSUER, identity: IDENTITY };
  const project = createProject(
    {
      signers: { ci: identity, own: { ...identity, trustedRoot: "own.json" } },
      scopes: { [origin.url]: { signers: ["ci"] } },
    },
    {
      "tuf.json": repository.rootMeta.toJSON(),
      "own.json": stranger.trustedRoot,
      "sigstore-root.json": { ...sigstore.trustedRoot, tlogs: stranger.trustedRoot.tlogs },
    },
  );
  const REFRESH = `policy refresh-root --mirror ${origin.url} --tuf-root tuf.json`;
  expect((await project.import(`${origin.url}/a.mjs`)).error.reason).toContain("extmod policy refresh-root");
  expect(await project.ok(REFRESH)).toContain('It is the root of "ci".');
  expect(project.policy.signers).toMatchObject({
    ci: { trustedRoot: "sigstore-root.json" },
    own: { trustedRoot: "own.json" },
  });
  expect(await project.import(`${origin.url}/a.mjs`)).toEqual({ default: 1 });

  const proxy = await startOrigin({ "*": ({ url }) => origin.routes[new URL(url).pathname] });
  expect((await project.extmod(REFRESH, { env: { http_proxy: proxy.url } })).stdout).toContain(
    "the newest root already",
  );
  expect(proxy.paths()).toContain(`${origin.url}/timestamp.json`);
  expect((await project.extmod(`${REFRESH} --out own.json`)).stderr).toContain("another instance");
  const kept = readFileSync(project.path("sigstore-root.json"));
  origin.routes["/targets/trusted_root.json"] = JSON.stringify(stranger.trustedRoot);
  expect(await project.extmod(`${REFRESH} -f --state-dir new`)).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("No trusted root came"),
  });
  expect(readFileSync(project.path("sigstore-root.json"))).toEqual(kept);
});
