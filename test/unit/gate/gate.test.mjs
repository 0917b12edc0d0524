import { expect, test } from "vitest";
import { BODY, createLab, labFor, O } from "../../helpers/lab.mjs";
import { live, sri } from "../../helpers/origin.mjs";

const A = `${O}/a.mjs`;

test("an answer holds for as long as the least fresh live module of its graph", async () => {
  const root = 'import "./b.mjs";';
  const lab = labFor({ "/a.mjs": root, "/b.mjs": BODY }, { resources: { [A]: { integrity: sri(root) } } });
  const secondsLeft = async (options) => {
    const program = lab.start(options);
    await program.import(A);
    return Math.max(0, (program.last.freshUntil - Date.now()) / 1000);
  };
  expect(await secondsLeft()).toBe(Number.POSITIVE_INFINITY);
  lab.routes["/b.mjs"] = live(BODY, "max-age=3600");
  expect(Math.round((await secondsLeft({ reload: true })) / 1000)).toBe(4);

  const program = lab.start();
  lab.routes["/c.mjs"] = BODY;
  await program.import(`${O}/c.mjs`);
  lab.isDown = true;
  await program.import(`${O}/c.mjs`, { mode: "poll" });
  expect(program.last.freshUntil).toBe(0);
});

test("source is no version, and is given of a client module too", async () => {
  let count = 0;
  const lab = labFor(
    { "/a.mjs": () => live(`"use client"; import "os"; // ${++count}`) },
    { limits: { versions: 1 } },
  );
  const { gate } = lab.start();
  for (const n of [1, 2]) expect((await gate.call("source", A)).source).toContain(`// ${n}`);
});

test("a store that cannot be written gives one warning, and the program runs", async () => {
  const lab = createLab(
    { resources: { [A]: { integrity: sri(BODY) } } },
    { "/a.mjs": BODY },
    { ".extmod/store": "a file" },
  );
  expect([await lab.codeOf(A), lab.messages]).toEqual([
    undefined,
    [expect.stringContaining("cannot be written")],
  ]);
});
