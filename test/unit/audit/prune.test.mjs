import { utimesSync } from "node:fs";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { findOldLogs, pruneLogs } from "../../../src/audit/prune.ts";
import { createLab, O } from "../../helpers/lab.mjs";
import { sha256Hex } from "../../helpers/origin.mjs";
import { DAY, passTime } from "../../helpers/release-lab.mjs";

const verify = async (lab, flags) => {
  const { passed, output } = await lab.command("auditVerify", [], flags);
  return { passed, text: output.join("\n") };
};

/** A program that is still running, and has made one decision on each of five days. `heads` are of each day. */
async function fiveDays() {
  const lab = createLab();
  const program = lab.start();
  const heads = [];
  for (let day = 0; day < 5; day++) {
    passTime(DAY);
    await program.import(`${O}/${day}.mjs`);
    utimesSync(lab.path(lab.files(".extmod/audit").at(-1)), new Date(), new Date());
    lab.write(`heads-${day}.txt`, (await verify(lab)).text);
    heads.push(lab.path(`heads-${day}.txt`));
  }
  return { lab, program, heads, files: lab.files(".extmod/audit") };
}

test("a run starts a new file each day, and what is pruned from it does not read as tampering", async () => {
  const { lab, program, heads, files } = await fiveDays();
  expect(files).toHaveLength(5);
  const until = lab.records[1].time;
  await lab.ok("auditPrune", [], { olderThan: "60h" });
  expect(lab.files(".extmod/audit")).toEqual([files[0].replace("0001", "0000"), ...files.slice(2)]);
  await program.import(`${O}/later.mjs`);
  for (const collected of [false, true])
    expect(await verify(lab, { collected, head: [heads[4]] })).toMatchObject({
      passed: true,
      text: expect.stringMatching(new RegExp(`4 records .* after 2 pruned records, up to ${until}`)),
    });
  const answer = (await lab.ok("audit", [], { integrity: [sha256Hex("")] })).join("\n");
  expect(answer).toMatch(/may have run.*Searched 4 decisions.*The start of 1 run was pruned/s);

  await lab.ok("auditPrune", [], { olderThan: "12h" });
  expect((await verify(lab)).text).toMatch(/^ok .* 2 records .* after 4 pruned records/);
});

test("a prune that was killed halfway leaves a chain that verifies", async () => {
  const { lab, files } = await fiveDays();
  const [third, fourth] = [lab.read(files[2]), lab.read(files[3])];
  await lab.ok("auditPrune", [], { olderThan: "12h" });
  lab.write(files[2], third);
  lab.write(files[3], fourth);
  // The chain no longer vouches for the note's time, so the time of the first record that is left is given.
  expect(await verify(lab)).toMatchObject({
    passed: true,
    text: expect.stringContaining(`after 2 pruned records, up to ${JSON.parse(third).time}`),
  });
});

test("a note covers only what was pruned, and cannot lie about its age", async () => {
  const { lab, files } = await fiveDays();
  await lab.ok("auditPrune", [], { olderThan: "60h" });
  const [note] = lab.files(".extmod/audit");
  expect((await verify(lab, { retention: "2d" })).passed).toBe(true);
  expect(await verify(lab, { retention: "4d" })).toMatchObject({
    passed: false,
    text: expect.stringContaining("EARLY"),
  });
  const honest = lab.read(note);
  lab.write(note, honest.replace(/(?<=time\\":\\")\d{4}/, "2001"));
  expect((await verify(lab, { retention: "4d" })).text).toContain("BROKEN");
  lab.write(note, honest);
  lab.remove(files[2]);
  expect((await verify(lab)).text).toMatch(/BROKEN.*removed/);
});

test("a kept head that was pruned is missing, unless it is older than --retention", async () => {
  const { lab, heads } = await fiveDays();
  lab.write("heads.json", JSON.stringify((await lab.ok("auditVerify", [], { json: true }))[0], null, 2));
  await lab.ok("auditPrune", [], { olderThan: "60h" });
  expect(await verify(lab, { head: heads })).toMatchObject({
    passed: false,
    text: expect.stringMatching(/MISSING.*--retention/),
  });
  expect((await verify(lab, { head: heads, retention: "60h" })).passed).toBe(true);
  lab.remove(".extmod/audit");
  const head = [lab.path("heads.json")];
  expect((await verify(lab, { head, retention: "60h" })).passed).toBe(false);
  passTime(3 * DAY);
  expect((await verify(lab, { head, retention: "60h" })).passed).toBe(true);
  expect((await verify(lab, { head: [sha256Hex("")], retention: "60h" })).passed).toBe(false);
});

test("a quiet run whose last file is deleted writes the note itself, but not for a fresh file", async () => {
  for (const [quiet, passed] of [
    [2 * DAY, true],
    [1000, false],
  ]) {
    const { lab, program } = await fiveDays();
    lab.remove(".extmod/audit");
    passTime(quiet);
    await program.import(`${O}/later.mjs`);
    expect((await verify(lab)).passed).toBe(passed);
  }
});

test("a container's log in the folder is never pruned, and a running program goes by the files' dates", async () => {
  const { lab, files } = await fiveDays();
  lab.write(
    ".extmod/audit/docker.log",
    `${JSON.stringify({ log: lab.read(files[0]), stream: "stderr", time: "" })}\n`,
  );
  await lab.ok("auditPrune", [], { olderThan: "60h" });
  expect(lab.has(".extmod/audit/docker.log")).toBe(true);
  utimesSync(lab.path(files[3]), new Date(), new Date());
  const old = await findOldLogs(lab.path(".extmod/audit"), Date.now() - 1000, { goesByFileDate: true });
  expect(old.flatMap((run) => run.files)).toEqual([lab.path(files[2])]);
});

test("a prune that another has overtaken does no harm", async () => {
  const { lab } = await fiveDays();
  const slow = await findOldLogs(lab.path(".extmod/audit"), Date.now() - 3.5 * DAY);
  const racing = findOldLogs(lab.path(".extmod/audit"), Date.now() - DAY / 2);
  await lab.ok("auditPrune", [], { olderThan: "12h" });
  for (const found of [await racing, slow]) pruneLogs(found);
  expect(await verify(lab)).toMatchObject({
    passed: true,
    text: expect.stringContaining("after 4 pruned records"),
  });
});

test("a note that is alone is a gap, and goes once it is old, but a foreign file with its name never does", async () => {
  const { lab, files } = await fiveDays();
  await lab.ok("auditPrune", [], { olderThan: "12h" });
  lab.remove(files[4]);
  await lab.import(`${O}/other.mjs`);
  expect((await lab.ok("audit", [], { integrity: [sha256Hex("")] })).join("\n")).toMatch(
    /may have run.*was pruned/s,
  );
  const [note] = lab.files(".extmod/audit");
  utimesSync(lab.path(note), new Date(), new Date());
  lab.write(".extmod/audit/export.0000.jsonl", '{"my":"data"}\n');
  const after = async (olderThan) => {
    await lab.ok("auditPrune", [], { olderThan });
    return [note, ".extmod/audit/export.0000.jsonl"].map((file) => lab.has(file));
  };
  expect([await after("1h"), await after("2999-01-01")]).toEqual([
    [true, true],
    [false, true],
  ]);
});

test("a file that cannot be read to its end is not pruned, and neither is an export beside an old run", async () => {
  const { lab, files } = await fiveDays();
  lab.write(".extmod/audit/export.0001.jsonl", lab.read(files[0]));
  lab.write(".extmod/audit/export.0000.jsonl", '{"my":"data"}\n');
  lab.write(files[1], gzipSync(lab.read(files[1])).subarray(0, -4));
  await lab.ok("auditPrune", [], { olderThan: "12h" });
  expect(lab.files(".extmod/audit").slice(1)).toEqual([...files.slice(1), ".extmod/audit/export.0000.jsonl"]);
});
