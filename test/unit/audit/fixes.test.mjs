import { expect, test } from "vitest";
import { BODY, createLab, labFor, O, SIGNERS, signedAt } from "../../helpers/lab.mjs";
import { live, sri } from "../../helpers/origin.mjs";
import { passTime } from "../../helpers/release-lab.mjs";

const TRACKER = "https://tracker.example.com/a.js";

/** Each in a run of its own, and later than the one before. */
async function load(lab, ...paths) {
  for (const path of paths) {
    passTime(1000);
    await lab.import(O + path);
  }
}

/** The URLs of the denials that stand and of those that are fixed. The text and the page must agree. */
async function denialsIn(lab, flags = {}, logs = [lab.path(".extmod/audit")]) {
  const text = (await lab.ok("audit", logs, flags)).join("\n");
  const below = (title) => text.split("\n\n").find((section) => section.startsWith(`${title}\n`)) ?? "";
  const urlsIn = (section) => [...section.matchAll(/^ {2}[A-Z_]+ {2}(\S+)/gm)].map(([, url]) => url);
  const found = { denied: urlsIn(below("Denied")), fixed: urlsIn(below("Fixed since it was denied")) };
  expect(below("Fixed since it was denied")).not.toContain("To fix it");

  await lab.ok("audit", logs, { ...flags, html: lab.path("audit.html") });
  const { rows } = JSON.parse(/type="application\/json">(.*)<\/script>/.exec(lab.read("audit.html"))[1]);
  for (const [trust, urls] of Object.entries(found))
    expect(rows.filter((row) => row.trust === trust).map(({ url }) => url)).toEqual(urls);
  return found;
}

test("the latest verdict counts, under any filter and in any order of the logs", async () => {
  const lab = labFor({});
  await load(lab, "/a.js");
  lab.routes["/a.js"] = live(BODY);
  await load(lab, "/a.js");
  const fixed = { denied: [], fixed: [`${O}/a.js`] };
  expect(await denialsIn(lab)).toEqual(fixed);
  expect(await denialsIn(lab, { denied: true })).toEqual(fixed);
  const reversed = () => {
    lab.write(
      "all.jsonl",
      lab
        .files(".extmod/audit")
        .map((file) => lab.read(file))
        .reverse()
        .join(""),
    );
    return [lab.path("all.jsonl")];
  };
  expect(await denialsIn(lab, {}, reversed())).toEqual(fixed);
  expect((await lab.command("audit", [], { failOnDeny: true })).passed).toBe(false);

  lab.routes["/a.js"] = { status: 404 };
  await load(lab, "/a.js");
  expect(await denialsIn(lab, {}, reversed())).toEqual({ denied: [`${O}/a.js`], fixed: [] });
});

test("within one millisecond of a run, the order of its records decides", async () => {
  const lab = labFor({});
  passTime(0);
  const program = lab.start();
  await program.import(`${O}/a.js`);
  lab.routes["/a.js"] = live(BODY);
  await program.import(`${O}/a.js`);
  expect(new Set(lab.records.map(({ time }) => time)).size).toBe(1);
  expect((await denialsIn(lab)).fixed).toEqual([`${O}/a.js`]);
});

test("an importer that drops the import fixes it, and one that is only read does not", async () => {
  const lab = labFor({ "/a.js": live(`import "${TRACKER}";`) });
  await load(lab, "/a.js");
  passTime(1000);
  await lab.import(`${O}/a.js`, { type: "text" });
  expect(await denialsIn(lab)).toEqual({ denied: [TRACKER], fixed: [] });
  lab.routes["/a.js"] = live(BODY);
  await load(lab, "/a.js");
  expect(await denialsIn(lab)).toEqual({ denied: [], fixed: [TRACKER] });
});

test("a denied import() is not fixed by its importer's next start", async () => {
  const lab = labFor({ "/a.js": `export default () => import("${TRACKER}");` });
  const program = lab.start();
  await program.import(TRACKER, { parent: (await program.import(`${O}/a.js`)).url });
  await load(lab, "/a.js");
  expect(await denialsIn(lab)).toEqual({ denied: [TRACKER], fixed: [] });
});

test("a built-in that another module may import stays denied to this one", async () => {
  const closed = { dependencies: {} };
  const lab = labFor(
    { "*": 'import "node:fs";' },
    { resources: { [`${O}/a.js`]: closed, [`${O}/b.js`]: closed } },
  );
  await load(lab, "/a.js", "/b.js");
  lab.editPolicy(({ policy }) => delete policy.resources[`${O}/b.js`]);
  await load(lab, "/b.js");
  expect(await denialsIn(lab)).toEqual({ denied: ["node:fs"], fixed: ["node:fs"] });
});

test("the last good version is a fallback, and fixes nothing", async () => {
  const specifier = `${O}/flags.js`;
  const lab = createLab(
    { signers: SIGNERS, scopes: { [O]: { signers: ["me"] } } },
    signedAt("/flags.js", BODY),
  );
  const program = lab.start();
  const { url: version } = await program.import(specifier, { parent: null, mode: "poll" });
  await program.gate.call("keepGood", { specifier, version });
  lab.routes["/flags.js"] = live("export const tampered = true;");
  await load(lab, "/flags.js");
  passTime(1000);
  await lab.start().import(specifier, { parent: null, mode: "last-good" });
  expect(lab.records.at(-1)).toMatchObject({ decision: "allow", source: "stale" });
  expect(await denialsIn(lab)).toEqual({ denied: [specifier], fixed: [] });
});

test("the summary lists the content that was admitted last, as after a rollback", async () => {
  const lab = labFor({});
  for (const body of [BODY, "export {};", BODY]) {
    lab.routes["/a.js"] = live(body);
    await load(lab, "/a.js");
  }
  expect((await lab.ok("audit")).join("\n")).toContain(`Admitted\n  ${O}/a.js  ${sri(BODY).slice(0, 19)}`);
});
