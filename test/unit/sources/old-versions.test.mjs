import { expect, test } from "vitest";
import { labFor, O, SIGNERS, signedAt } from "../../helpers/lab.mjs";
import { live, sri } from "../../helpers/origin.mjs";
import { DAY, MAIN, passTime, releaseLab, tree, versionOf } from "../../helpers/release-lab.mjs";

const FLAGS = `${O}/flags.mjs`;
const body = (version) => `export const v = ${version};`;
const range = (from, to) => Array.from({ length: to - from + 1 }, (_, at) => from + at);
const storedOf = (lab, last) => range(1, last).filter((version) => lab.store.hasPinned(sri(body(version))));

async function poll(program, specifier, isGood = true) {
  const { url } = await program.import(specifier, { mode: "poll" });
  if (isGood) await program.gate.call("keepGood", { specifier, version: url });
}

async function release(host, program, versions, isGood) {
  for (const version of versions) {
    await host.publish({
      "m.js": 'export * from "./same.js"; export * from "./v.js";',
      "v.js": body(version),
      "same.js": "export {};",
    });
    await poll(program, MAIN, isGood);
  }
}

test("the store keeps the releases that live() may fall back to, and no others", async () => {
  const { lab, host } = releaseLab();
  const program = lab.start();
  await release(host, program, range(1, 12));
  expect(storedOf(lab, 12)).toEqual(range(8, 12));
  await release(host, program, range(13, 22), false);
  expect(storedOf(lab, 22)).toEqual([...range(8, 12), 21, 22]);
  // Two files that every release has, seven versions, and the manifest.
  expect(lab.files(".extmod/store/blobs")).toHaveLength(10);
  lab.isDown = true;
  expect((await lab.start().import(MAIN, { mode: "last-good" })).imports["./v.js"].code).toContain(body(12));
});

test("releases that each process sees once are dropped too, but not the last good one", async () => {
  const { lab, host } = releaseLab();
  await release(host, lab.start(), [1]);
  // As in a store that an earlier extmod filled, only a checkpoint says that release 1 is the last good one.
  lab.remove(".extmod/store/kept");
  await lab.start().import(MAIN, { mode: "poll" });
  for (const version of range(2, 6)) await release(host, lab.start(), [version], false);
  expect(storedOf(lab, 6)).toEqual([1, 5, 6]);
});

test("a release whose code may still import stays until it expires, for another process too", async () => {
  const { lab, host } = releaseLab();
  await host.publish(tree(1));
  const old = lab.start();
  const { url } = await old.import(MAIN);
  const program = lab.start();
  await release(host, program, range(2, 5), false);
  lab.isDown = true;
  expect(versionOf(await old.import("./lazy.js", { parent: url }))).toBe(1);
  lab.isDown = false;
  passTime(400 * DAY);
  await release(host, program, [6], false);
  expect(storedOf(lab, 6)).toEqual([5, 6]);
});

test("a file that is pinned stays", async () => {
  const { lab, host } = releaseLab({ resources: { [`${O}/pinned.js`]: { integrity: sri(body(2)) } } });
  await release(host, lab.start(), range(1, 6), false);
  expect(storedOf(lab, 6)).toEqual([2, 5, 6]);
});

test("a live module's old versions and their signatures go, but not the last good ones", async () => {
  const lab = labFor({}, { signers: SIGNERS, resources: { [FLAGS]: { signers: ["me"] } } });
  const program = lab.start();
  for (const version of range(1, 12)) {
    Object.assign(lab.routes, signedAt("/flags.mjs", body(version)));
    await poll(program, FLAGS, version <= 7);
  }
  expect([storedOf(lab, 12), lab.files(".extmod/store/blobs").length]).toEqual([
    [...range(3, 7), 11, 12],
    14,
  ]);
  expect((await lab.start().import(FLAGS, { mode: "last-good" })).code).toContain(body(7));
});

test("a replaced version stays while another URL, another project's pin or a saved good version has it", async () => {
  const lab = labFor({ "/other.mjs": live(body(1)), "/pinned.mjs": body(2) });
  await lab.import(`${O}/other.mjs`);
  const own = lab.read(".extmod.json");
  lab.setPolicy({ resources: { [`${O}/pinned.mjs`]: { integrity: sri(body(2)), dependencies: {} } } });
  await lab.import(`${O}/pinned.mjs`);
  lab.store.removeEntry(`${O}/pinned.mjs`);
  lab.write(".extmod.json", own);
  lab.write(".extmod/state/good/0.json", { v: 1, modules: { a: { digest: sri(body(3)) } }, bundles: {} });
  const program = lab.start();
  for (const version of range(1, 6)) {
    lab.routes["/flags.mjs"] = live(body(version));
    await poll(program, FLAGS, false);
  }
  expect(storedOf(lab, 6)).toEqual([1, 2, 3, 5, 6]);
});

test("a version stays while accept is looking at it, though an import replaces it", async () => {
  const lab = labFor({ "/flags.mjs": live(body(1)) });
  const program = lab.start();
  const { url } = await program.import(FLAGS, { mode: "poll" });
  for (const version of [2, 3]) {
    lab.routes["/flags.mjs"] = live(body(version));
    await program.import(FLAGS);
  }
  await program.gate.call("keepGood", { specifier: FLAGS, version: url });
  expect(storedOf(lab, 3)).toEqual([1, 3]);
});

test("a version that came back counts as one of the last five", async () => {
  const lab = labFor({});
  const program = lab.start();
  for (const version of [1, 2, 3, 4, 5, 1, 6, 7, 8]) {
    lab.routes["/flags.mjs"] = live(body(version));
    await poll(program, FLAGS);
  }
  expect(storedOf(lab, 3)).toEqual([1]);
});
