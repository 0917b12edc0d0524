import { appendFileSync } from "node:fs";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { AuditWriter } from "../../src/audit/writer.ts";
import { createProject } from "../helpers/project.mjs";

const MIB = 1024 * 1024;
const URL = "https://cdn.example.com/a.mjs";
const ALLOWED = {
  url: URL,
  parent: null,
  decision: "allow",
  code: null,
  reason: "",
  rule: null,
  integrity: null,
  signer: null,
  source: null,
};
const DENIED = { ...ALLOWED, decision: "deny", code: "NOT_ALLOWED" };
const many = (length) => Array.from({ length }, (_, index) => `${URL}?${index}`);

function logOf(decisions, target) {
  const project = createProject();
  const file = ".extmod/audit/run.0001.jsonl";
  project.write(file, new AuditWriter().write(decisions, { strict: false, policy: null, ...target }));
  return { project, file, lines: project.read(file).trimEnd().split("\n") };
}

test("a record of any size is shortened to 1 MiB, and keeps its decision and its chain", async () => {
  const escaped = "\u0085".repeat(MIB / 4);
  const cases = [
    { url: `${URL}?${"a".repeat(9 * MIB)}` },
    { reason: escaped, hint: "😀".repeat(MIB / 2), parent: "é".repeat(MIB / 2 + 1) },
    { imports: many(50_000), chain: [escaped, ...many(50_000)] },
    { grants: { globals: [], env: many(50_000), fetch: [escaped] } },
    { signatures: [{ signer: "me", identity: escaped }] },
  ];
  const { project, lines } = logOf([...cases.map((fields) => ({ ...DENIED, ...fields })), DENIED]);
  expect(Math.max(...lines.map((line) => Buffer.byteLength(line)))).toBeLessThanOrEqual(MIB);
  const { records } = project;
  expect(records.map(({ shortened }) => shortened?.sort())).toEqual([
    ...cases.map((fields) => Object.keys(fields).sort()),
    undefined,
  ]);
  expect(records[0].url).toMatch(/^https:.*\?a+\.\.\.\[shortened from 9437214 characters, sha256 \w{16}\]$/);
  expect(await project.ok("audit verify")).toContain("6 records");
  expect(await project.extmod("audit --fail-on-deny")).toMatchObject({ status: 1, stderr: "" });
});

test("only the fields that must be are shortened", () => {
  const url = `${URL}?${"a".repeat(60_000)}`;
  const { project } = logOf([{ ...ALLOWED, url }], { overrides: many(50_000) });
  expect(project.records).toMatchObject([{ url, shortened: ["overrides"] }]);
});

test("a shortened list of imports fixes no denial, and a shortened URL is not pinned", async () => {
  const tracker = "https://tracker.example.com/a.js";
  const { project } = logOf([
    { ...DENIED, url: tracker, parent: URL, chain: ["file:///app.mjs", URL, tracker] },
    { ...ALLOWED, imports: [...many(50_000), tracker] },
    { ...ALLOWED, url: `${URL}?${"a".repeat(MIB)}`, dynamic: true },
  ]);
  expect(await project.ok("audit")).toMatch(/^Denied\n {2}NOT_ALLOWED/m);
  expect((await project.extmod("policy pin --from-audit")).stderr).toContain("does not hold its whole URL");
});

test("an over-long line fails both checks wherever it stands, and the other records are read", async () => {
  const { project, lines } = logOf([ALLOWED, ALLOWED]);
  const long = JSON.stringify({ ...JSON.parse(lines[0]), ...DENIED, run: "other", url: "a".repeat(9 * MIB) });
  const logs = {
    "between.jsonl": `${lines[0]}\n${long}\n${lines[1]}\n`,
    "torn.jsonl": `${lines.join("\n")}\n${long.slice(0, -200)}`,
    "last.jsonl.gz": gzipSync(`${lines.join("\r\n")}\r\n${long}\r\n`),
  };
  for (const [name, content] of Object.entries(logs)) {
    project.write(name, content);
    const failed = {
      status: 1,
      stderr: expect.stringMatching(/^[^\n]*:[23]: skipped a line of more than.*\n$/),
    };
    expect(await project.extmod(`audit verify ${name}`), name).toMatchObject(failed);
    expect(await project.extmod(`audit --json --fail-on-deny ${name}`), name).toMatchObject({
      ...failed,
      stdout: `${lines.join("\n")}\n`,
    });
  }
});

test("--follow --fail-on-deny ends at an over-long line that has no end yet", async () => {
  const { project, file } = logOf([ALLOWED]);
  const following = project.start("audit --follow --fail-on-deny");
  await following.until(/a\.mjs/);
  appendFileSync(project.path(file), "a".repeat(9 * MIB));
  expect(await following.done).toMatchObject({ status: 1, stderr: expect.stringContaining("more than") });
});

test("a record above the writer's limit, as earlier versions wrote them, is still read", async () => {
  const { project, file, lines } = logOf([ALLOWED]);
  project.write(file, `${lines[0].replace(URL, `${URL}?${"a".repeat(7 * MIB)}`)}\n`);
  expect(await project.ok("audit verify")).toContain("1 record");
});
