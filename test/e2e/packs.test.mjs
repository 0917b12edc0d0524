// A pack is a shortcut for large pinned graphs. It must never change what runs.
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { decodePack, encodePack } from "../../src/store/pack.ts";
import { sri, startOrigin } from "../helpers/origin.mjs";
import { createProject } from "../helpers/project.mjs";

const LEAVES = Array.from({ length: 250 }, (_, index) => `./${index}.mjs`);
const ENTRY = `${LEAVES.map((leaf) => `import "${leaf}";`).join("")} export default globalThis.sum;`;
const leaf = (index) => `globalThis.sum = (globalThis.sum ?? 0) + ${index}; export {};`;
const RIGHT = { default: (249 * 250) / 2 };

async function packed() {
  const origin = await startOrigin({
    "/a.mjs": ENTRY,
    "*": ({ url }) => leaf(Number.parseInt(url.slice(1), 10)),
  });
  const project = createProject();
  const url = `${origin.url}/a.mjs`;
  await project.ok(`policy pin ${url}`);
  const [file] = project.files(".extmod/store/packs");
  const forge = (change) => {
    const pack = decodePack(readFileSync(project.path(file)));
    change(pack);
    project.write(file, encodePack(pack));
  };
  return { origin, project, url, file, forge };
}

test("a warm start reads the pack, quietly, and a lost or damaged one is written again", async () => {
  const { origin, project, url, file } = await packed();
  await origin.stop();
  const whole = project.read(file);
  for (const damaged of ["", whole.slice(0, 500), whole.replace("./7.mjs", "./8.mjs")]) {
    project.write(file, damaged);
    expect(await project.import(url)).toEqual(RIGHT);
    expect(project.read(file)).toBe(whole);
  }
  project.remove(".extmod/store/blobs");
  expect([await project.import(url), project.stderr]).toEqual([RIGHT, ""]);
});

test("forged bytes in a pack never run", async () => {
  const { project, url, forge } = await packed();
  forge((pack) => Object.assign(pack.get(sri(leaf(7))), { bytes: Buffer.from(leaf(9)) }));
  expect(await project.import(url)).toEqual(RIGHT);
});

test("an import that a pack hides is still judged and logged before anything runs", async () => {
  const { origin, project, url, forge } = await packed();
  forge((pack) => pack.get(sri(ENTRY)).imports.splice(7, 1));
  expect(await project.import(url)).toEqual(RIGHT);
  expect(project.records.map((record) => record.url)).toContain(`${origin.url}/7.mjs`);
  project.editPolicy(({ policy }) => Object.assign(policy.resources[`${origin.url}/7.mjs`], { deny: true }));
  project.write(
    "app.mjs",
    `await import("${url}").catch((error) => console.log(error.code, globalThis.sum));`,
  );
  expect(await project.ok("run app.mjs")).toBe("NOT_ALLOWED undefined\n");
});

test("an import that a pack adds never runs, and causes no denial", async () => {
  const { origin, project, url, forge } = await packed();
  project.editPolicy(({ policy }) =>
    Object.assign(policy.resources, {
      [url]: { integrity: sri(ENTRY), dependencies: true },
      [`${origin.url}/999.mjs`]: {},
    }),
  );
  forge((pack) => pack.get(sri(ENTRY)).imports.push("./999.mjs"));
  expect(await project.import(url)).toEqual(RIGHT);
  forge((pack) => pack.get(sri(ENTRY)).imports.push("./denied.mjs"));
  expect(await project.import(url)).toEqual(RIGHT);
});
