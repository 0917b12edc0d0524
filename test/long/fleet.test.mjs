import { expect, test } from "vitest";
import { eventually } from "../helpers/process.mjs";
import { startHost } from "../helpers/release-project.mjs";

const CONSUMERS = 20;
const MACHINES = 4;
const RELEASES = 50;

/** Prints each version that it comes to hold, by each of its three files. The lazy one is asked for a while later. */
const appFor = (url) => `import { live } from "extmod";
const flags = await live("${url}", { interval: 150, accept: (m) => m.isSound, onError: (e) => console.log("error", e.code ?? e.name) });
for (let last; ; await new Promise((resolve) => setTimeout(resolve, 50))) {
  const { current } = flags;
  if (current === last) continue;
  last = current;
  console.log("holds", current.main(), current.dep);
  setTimeout(async () => console.log("later", current.main(), (await current.later()).lazy), 400);
}`;

const FLAWS = {
  throws: 'throw new Error("bad");',
  syntax: "export const = ;",
  denied: 'import "node:os";',
  unsound: "",
};

/** The first two never change. */
const sourcesOf = (version, flaw) => ({
  "m.js": 'export * from "./dep.js"; export * from "./main.js"; export * from "./later.js";',
  "later.js": 'export const later = () => import("./lazy.js");',
  "main.js": `export const main = () => ${version}; export const isSound = ${flaw !== "unsound"}; ${FLAWS[flaw] ?? ""}`,
  "dep.js": `export const dep = ${version};`,
  "lazy.js": `export const lazy = ${version};`,
});

test("20 consumers go through 50 releases, and none crashes, mixes two or goes back", {
  timeout: 300_000,
}, async () => {
  let seed = Number(process.env.TEST_SEED ?? 1);
  const below = (limit) => {
    seed = (seed * 48_271) % 2_147_483_647;
    return seed % limit;
  };
  const { origin, host, consumer, url } = await startHost();
  const machines = Array.from({ length: MACHINES }, () => consumer({ "app.mjs": appFor(url) }));
  const start = (index) => machines[index % MACHINES].start("run app.mjs");
  await host.publish(sourcesOf(1));
  const lives = Array.from({ length: CONSUMERS }, (_, index) => [start(index)]);
  const allHold = (pattern) => Promise.all(lives.map((runs) => runs.at(-1).until(pattern)));
  const someRequests = () => {
    const target = origin.requests.length + CONSUMERS;
    return eventually(() => expect(origin.requests.length).toBeGreaterThan(target));
  };
  const kill = async (index) => {
    lives[index].at(-1).child.kill("SIGKILL");
    await lives[index].at(-1).done;
    lives[index].push(start(index));
  };
  await allHold(/holds 1 1/);

  const bad = new Set();
  for (let version = 2; version <= RELEASES; version++) {
    const flaw = version % 4 === 3 ? Object.keys(FLAWS)[((version - 3) / 4) % 4] : undefined;
    if (flaw) bad.add(version);
    const { head, files } = await host.make(sourcesOf(version, flaw));
    const [name, text] = files[2 + below(3)];
    const cuts = [
      { head },
      { files },
      { head: head.slice(0, below(head.length - 2)) },
      { head, files: [...files, [name, text.slice(0, 10)]] },
    ];
    const cut = cuts[below(2 * cuts.length)];
    if (cut) host.upload(cut);
    if (version % 3 === 0) await kill(below(CONSUMERS));
    if (cut) await someRequests();
    // Some are never finished, and a publisher may drop old files at once.
    if (cut && version < RELEASES && below(3) === 0) continue;
    if (below(4) === 0) host.files.clear();
    host.upload({ head, files });
    await someRequests();
    if (version % 5 === 1) {
      host.replay(1 + below(version - 1));
      await kill(below(CONSUMERS));
      await someRequests();
    }
  }
  await allHold(new RegExp(`later ${RELEASES} `));

  const errors = new Set();
  const versions = new Set();
  for (const runs of lives) {
    expect(runs.map(({ child }) => [child.exitCode, child.signalCode])).toEqual([
      ...runs.slice(1).map(() => [null, "SIGKILL"]),
      [null, null],
    ]);
    const lines = runs
      .flatMap(({ output }) => output.stdout.split("\n").slice(0, -1))
      .map((line) => line.split(" "));
    for (const [, code] of lines.filter(([kind]) => kind === "error")) errors.add(code);
    expect(lines.filter(([kind, one, other]) => kind !== "error" && one !== other)).toEqual([]);
    const held = lines.filter(([kind]) => kind === "holds").map(([, version]) => Number(version));
    expect(held).toEqual(held.toSorted((a, b) => a - b));
    for (const version of held) versions.add(version);
  }
  expect([...versions].filter((version) => bad.has(version))).toEqual([]);
  console.log(
    `${lives.flat().length - CONSUMERS} kills; ${versions.size} versions held; errors met: ${[...errors].sort()}`,
  );
  expect(versions.size).toBeGreaterThan(20);
  expect([...errors]).toEqual(
    expect.arrayContaining(["RELEASE_ROLLBACK", "DEPENDENCY_DENIED", "SyntaxError", "Error", "HTTP_STATUS"]),
  );
});
