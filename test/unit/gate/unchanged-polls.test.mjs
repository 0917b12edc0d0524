import { expect, test } from "vitest";
import { labFor, O } from "../../helpers/lab.mjs";
import { live, redirect, sri } from "../../helpers/origin.mjs";
import { MAIN, passTime, releaseLab, tree } from "../../helpers/release-lab.mjs";

const FLAGS = `${O}/flags.mjs`;
const [A, B] = ["export default 1;", "export default 2;"];
const MINUTE = 60_000;

async function poll(program, url, times = 1) {
  for (let count = 0; count < times; count++) {
    passTime(MINUTE);
    await program.import(url, { mode: "poll" });
  }
}

const gist = ({ code, source, integrity, repeats }) => [
  code ?? (source === "stale" ? source : integrity),
  repeats?.count,
];

test("unchanged polls of a release get one record an hour, and one at the end", async () => {
  const { lab, host } = releaseLab();
  await host.publish(tree(1));
  const program = lab.start();
  await poll(program, MAIN);
  const first = lab.records.length;
  await poll(program, MAIN, 70);
  expect(lab.records.slice(first)).toMatchObject([{ kind: "release", sequence: 1, repeats: { count: 60 } }]);
  await program.gate.call("finish", "polls");
  const { repeats, time } = lab.records.at(-1);
  expect([repeats.count, Date.parse(repeats.last) - Date.parse(repeats.first), repeats.last]).toEqual([
    10,
    9 * MINUTE,
    time,
  ]);
  expect((await lab.ok("audit"))[0]).toContain(`${first + 70} decisions`);
  await lab.ok("auditVerify");
});

test("each change is written at once, after the count of what came before it", async () => {
  const lab = labFor({});
  const program = lab.start();
  for (const answer of [live(A), live(B), live(A), { status: 503 }, live(A), { status: 404 }, live(A)]) {
    lab.routes["/flags.mjs"] = answer;
    await poll(program, FLAGS, 3);
  }
  await program.gate.call("stopFollowing", { specifier: FLAGS, follower: "" });
  const states = [sri(A), sri(B), sri(A), "stale", sri(A), "HTTP_STATUS", sri(A)];
  expect(lab.records.map(gist)).toEqual(
    states.flatMap((state) => [
      [state, undefined],
      [state, 2],
    ]),
  );
});

test("a poll is news again once another import has got other content, or the policy has changed", async () => {
  const lab = labFor({ "/flags.mjs": live(A) });
  const program = lab.start();
  await poll(program, FLAGS, 2);
  lab.routes["/flags.mjs"] = live(B);
  await program.import(FLAGS);
  lab.routes["/flags.mjs"] = live(A);
  await poll(program, FLAGS);
  expect(lab.records.map(gist)).toEqual([
    [sri(A), undefined],
    [sri(A), 1],
    [sri(B), undefined],
    [sri(A), undefined],
  ]);
  lab.write(".extmod.json", `${lab.read(".extmod.json")}\n`);
  program.gate.replacePolicy(lab.setup().policy);
  await poll(program, FLAGS);
  expect(lab.records.at(-1).policy).toBe(sri(lab.read(".extmod.json")));
});

test("a poll whose records could not be written is not counted as a repeat of them", async () => {
  const lab = labFor({ "/flags.mjs": live(A) }, {}, { ".extmod/audit": "a file" });
  const program = lab.start();
  await poll(program, FLAGS, 2);
  lab.remove(".extmod/audit");
  await poll(program, FLAGS);
  expect(lab.records).toMatchObject([{ integrity: sri(A), lost: 2 }]);
});

test("the same version by way of another redirect is written too", async () => {
  const lab = labFor({
    "/flags.mjs": redirect("/a"),
    "/a": redirect("/m.mjs"),
    "/b": redirect("/m.mjs"),
    "/m.mjs": live(A),
  });
  const program = lab.start();
  await poll(program, FLAGS, 2);
  lab.routes["/flags.mjs"] = redirect("/b");
  await poll(program, FLAGS);
  expect(lab.records.map(({ url }) => url)).toContain(`${O}/b`);
});
