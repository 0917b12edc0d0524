import { mkdirSync, readFileSync, rmSync, watch, writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { live, redirect, sha256Hex, startOrigin } from "../helpers/origin.mjs";
import { BIN, NODE, start } from "../helpers/process.mjs";
import { createProject, OPEN } from "../helpers/project.mjs";
import { randomFrom, SEED } from "../helpers/properties.mjs";
import { keyPair, messageBundle } from "../helpers/signing.mjs";

const keys = keyPair();

/** A program over pinned modules and a signed live one. Any prefix of a module is valid code that gives another answer. */
async function world(size) {
  const leaf = (index) => `globalThis.sum = (globalThis.sum ?? 0);${" ".repeat(2000)}sum += ${index + 1};`;
  const leaves = Array.from({ length: size }, (_, index) => [`/pinned/${index}.mjs`, leaf(index)]);
  const bodies = {
    ...Object.fromEntries(leaves),
    "/pinned/a.mjs": leaves.map(([path]) => `import "${path}";`).join(""),
    "/signed/b.mjs": leaf(999),
  };
  bodies["/signed/b.mjs.sigstore.json"] = JSON.stringify(messageBundle(bodies["/signed/b.mjs"], keys));
  const origin = await startOrigin({
    "/signed/latest": redirect("/signed/b.mjs", 301),
    "*": ({ url }) => live(bodies[url], "max-age=3600"),
  });
  const app = `import * as a from "${origin.url}/pinned/a.mjs"; import * as b from "${origin.url}/signed/latest";
    console.log((a.__EXTMOD_ERROR ?? b.__EXTMOD_ERROR)?.code ?? sum);`;
  const project = createProject(
    {
      signers: { me: { publicKey: "me.pub" } },
      scopes: { [`${origin.url}/signed/`]: { ...OPEN, signers: ["me"] } },
    },
    { "me.pub": keys.publicKey, "app.mjs": app },
  );
  await project.ok(`policy pin ${origin.url}/pinned/a.mjs`);
  project.remove(".extmod");
  return { origin, project, bodies, right: `${(size * (size + 1)) / 2 + 1000}\n` };
}

/** Kills a command at the `nth` change below a folder, which is in the middle of its writes. */
async function killAtChange(project, command, folder, nth) {
  mkdirSync(project.path(folder), { recursive: true });
  const running = project.start(command, { input: "" });
  let changes = 0;
  const watcher = watch(project.path(folder), () => ++changes === nth && running.child.kill("SIGKILL"));
  const { signal } = await running.done;
  watcher.close();
  return signal === "SIGKILL";
}

test("connections that are cut mid-body never run a part of a module", async () => {
  const random = randomFrom(SEED);
  const { origin, project, bodies, right } = await world(8);
  const outcomes = new Set();
  for (const share of [0.05, 0.05, 0.1, 0.2, 0.3, 0.5, 1, 0]) {
    origin.routes["*"] = ({ url, socket }) => {
      if (random() >= share) return bodies[url];
      // With no length, a cut looks like the end of the body.
      const length = random() < 0.5 ? `content-length: ${bodies[url].length}\r\n` : "";
      return void socket.end(
        `HTTP/1.1 200 OK\r\n${length}connection: close\r\n\r\n${bodies[url].slice(0, random() * (bodies[url].length - 2))}`,
      );
    };
    outcomes.add(await project.ok("run --clear-cache app.mjs"));
  }
  const refusals = ["NETWORK\n", "INTEGRITY_MISMATCH\n", "SIGNATURE_INVALID\n"];
  expect([...outcomes].filter((outcome) => !refusals.includes(outcome))).toEqual([right]);
  expect(outcomes.size).toBeGreaterThan(1);
});

test("after a SIGKILL during store writes, the next start loads the right bytes", async () => {
  const random = randomFrom(SEED);
  const { project, right } = await world(200);
  let kills = 0;
  for (let round = 0; round < 4; round++) {
    rmSync(project.path(".extmod/store"), { recursive: true, force: true });
    kills += await killAtChange(
      project,
      "run app.mjs",
      ".extmod/store/blobs",
      1 + Math.floor(random() * 100),
    );
    expect(await project.ok("run app.mjs")).toBe(right);
  }
  expect(kills).toBeGreaterThan(0);
  await project.ok("audit verify");
});

test("after a SIGKILL during policy and lock writes, each file is whole, and the next edit goes through", async () => {
  const random = randomFrom(SEED);
  const { origin, project, right } = await world(50);
  const bulk = Object.fromEntries(
    Array.from({ length: 3000 }, (_, index) => [`https://cdn.example.com/${index}.mjs`, "0".repeat(64)]),
  );
  project.editPolicy(({ policy }) =>
    Object.assign(policy.resources, Object.fromEntries(Object.keys(bulk).map((url) => [url, OPEN]))),
  );
  await project.ok("run app.mjs");
  const { resources } = project.policy.policy;
  let kills = 0;
  for (let round = 0; round < 4; round++) {
    kills += await killAtChange(
      project,
      `policy add-scope https://killed${round}.example.com/`,
      ".",
      1 + Math.floor(random() * 4),
    );
    await project.ok(`policy add-scope https://kept${round}.example.com/`);
    expect(project.policy.policy.resources).toEqual(resources);
    expect(Object.keys(project.policy.policy.scopes).filter((url) => url.includes("kept"))).toHaveLength(
      round + 1,
    );

    project.write("deno.lock", { version: "5", remote: bulk });
    kills += await killAtChange(project, "run --lock app.mjs", ".", 1 + Math.floor(random() * 4));
    expect(JSON.parse(project.read("deno.lock")).remote).toMatchObject(bulk);
    expect(await project.ok("run --lock app.mjs")).toBe(right);
    expect(JSON.parse(project.read("deno.lock")).remote).toHaveProperty([`${origin.url}/signed/b.mjs`]);
  }
  expect(kills).toBeGreaterThan(0);
});

test("16 processes on one cold store all load the right bytes, and lose no record or lock entry", async () => {
  const { project, bodies, right } = await world(30);
  const outputs = await Promise.all(Array.from({ length: 16 }, () => project.extmod("run --lock app.mjs")));
  expect(outputs).toMatchObject(Array(16).fill({ stdout: right, stderr: "" }));
  expect(project.records.filter(({ kind }) => kind === "module")).toHaveLength(16 * 32);
  expect(Object.values(JSON.parse(project.read("deno.lock")).remote).sort()).toEqual(
    Object.entries(bodies)
      .filter(([path]) => path.endsWith(".mjs"))
      .map(([, body]) => sha256Hex(body))
      .sort(),
  );
  expect(await project.ok("audit verify")).toContain("16 chains checked, 0 broken");
  expect(await project.ok("run --cached-only app.mjs")).toBe(right);
});

test("each file of the store, damaged or swapped in turn, is refused offline and fixed online", async () => {
  const random = randomFrom(SEED);
  const { project, right } = await world(2);
  await project.ok("run app.mjs");
  // A pack only saves time. packs.test.mjs damages one.
  const files = project
    .files(".extmod/store")
    .filter((file) => !file.includes("/packs/"))
    .map((file) => project.path(file));
  expect(files).toHaveLength(7);
  const originals = files.map((file) => readFileSync(file));
  const damages = [
    (bytes) => bytes.subarray(0, random() * bytes.length),
    (bytes) =>
      Buffer.from(bytes)
        .fill("7", bytes.length - 2, bytes.length - 1)
        .fill("#", 0, 1),
    (_, index) => originals[(index + 1 + Math.floor(random() * (files.length - 1))) % files.length],
  ];
  for (const [index, file] of files.entries()) {
    for (const damage of damages) {
      writeFileSync(file, damage(originals[index], index));
      expect(await project.ok("run --cached-only app.mjs"), file).toBe("NOT_CACHED\n");
      expect(await project.ok("run app.mjs"), file).toBe(right);
    }
  }
  expect(await project.ok("run --cached-only app.mjs")).toBe(right);
});

test("someone who can write the store still cannot put other code under a signature", async () => {
  const { origin, project, right } = await world(1);
  await project.ok("run app.mjs");
  // A second project with no signer fills the same store with a well-formed entry for other content.
  const serve = origin.routes["*"];
  origin.routes["*"] = live("globalThis.sum = 'forged';", "max-age=3600");
  await createProject({ scopes: { [origin.url]: OPEN } }).ok(
    `fetch -r ${origin.url}/signed/latest --cacheDir ${project.path(".extmod")}`,
  );
  origin.routes["*"] = serve;
  expect(await project.ok("run --cached-only app.mjs")).toBe("SIGNATURE_INVALID\n");
  expect(await project.ok("run app.mjs")).toBe(right);
});

test("when writes fail part-way, as on a full disk, programs run right and no file is damaged", async ({
  skip,
}) => {
  skip(process.platform === "win32", "the full-disk test needs ulimit");
  const { project, right } = await world(8);
  const policy = project.read(".extmod.json");
  const withTinyFiles = (command) =>
    start("sh", ["-c", `ulimit -f 1; exec "$0" "$1" ${command}`, NODE, BIN], {
      cwd: project.folder,
      input: "",
    }).done;
  expect(await withTinyFiles("run --lock app.mjs")).toMatchObject({
    status: 0,
    stdout: right,
    stderr: expect.stringMatching(/audit log.*cannot be written.*store.*cannot be written/s),
  });
  expect(await withTinyFiles("policy add-scope https://new.example.com/")).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("It is unchanged"),
  });
  expect((await withTinyFiles("fetch")).status).toBe(1);
  expect(project.read(".extmod.json")).toBe(policy);
  expect(await project.extmod("audit verify")).toMatchObject({ status: 0, stderr: "" });
  expect(await project.ok("run --lock app.mjs")).toBe(right);
});

test("on a disk that takes no writes, programs run right, and the log can go to standard error", async () => {
  const { project, right } = await world(2);
  // Nothing can be made below a file, whoever asks.
  project.write(".extmod", "");
  const { stdout, stderr } = await project.extmod("run --audit-dir - app.mjs");
  expect(stdout).toBe(right);
  expect(stderr.match(/"decision":"allow"/g)).toHaveLength(5);
  expect(stderr.match(/cannot be written/g)).toHaveLength(1);
});
