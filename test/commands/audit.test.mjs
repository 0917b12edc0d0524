import { appendFileSync, readFileSync, rmSync } from "node:fs";
import path from "node:path";
import { gzipSync } from "node:zlib";
import Ajv from "ajv";
import { describe, expect, test } from "vitest";
import { live, redirect, sha256Hex, sri, startOrigin } from "../helpers/origin.mjs";
import { CHECKOUT } from "../helpers/process.mjs";
import { createProject, projectFor } from "../helpers/project.mjs";

const BODY = "export const ok = true;";
const DENIED = "https://denied.example.com/a.mjs";
const schema = JSON.parse(readFileSync(path.join(CHECKOUT, "schemas/audit-record.schema.json"), "utf8"));

/** One run with five records: three versions of a module, and two denials. */
async function loggedRun(rest) {
  const origin = await startOrigin();
  const project = projectFor(origin, {}, rest);
  const session = project.session();
  for (const version of [1, 2, 2]) {
    origin.routes["/a.mjs"] = live(`export default ${version};`);
    await session.load(`${origin.url}/a.mjs`);
  }
  await session.load(DENIED);
  await session.load(`${origin.url}/gone.mjs`);
  await session.end();
  const [file] = project.files(".extmod/audit");
  return { origin, project, file, lines: project.read(file).trimEnd().split("\n") };
}

describe("writing", () => {
  test("each decision is a chained record that fits the schema, and is written before the module runs", async () => {
    const a = `import { readdirSync, readFileSync } from "node:fs"; import "tiny"; export default readFileSync(".extmod/audit/" + readdirSync(".extmod/audit")[0], "utf8");`;
    const origin = await startOrigin({ "/latest": redirect("/a.mjs"), "/a.mjs": a });
    const project = projectFor(origin, { "node_modules/tiny/index.js": "" });
    const lines = (await project.import(`${origin.url}/latest`)).default.trimEnd().split("\n");
    const common = {
      v: 1,
      decision: "allow",
      code: null,
      strict: false,
      policy: sri(project.read(".extmod.json")),
      rule: `${origin.url}/`,
    };
    expect(lines.map((line) => JSON.parse(line))).toMatchObject([
      { ...common, seq: 1, prev: null, url: `${origin.url}/latest`, redirect: `${origin.url}/a.mjs` },
      {
        ...common,
        seq: 2,
        prev: sha256Hex(lines[0]),
        url: `${origin.url}/a.mjs`,
        parent: expect.stringMatching(/probe\.mjs$/),
        integrity: sri(a),
        signer: null,
        source: "network",
      },
      { ...common, seq: 3, prev: sha256Hex(lines[1]), url: "node:fs", parent: `${origin.url}/a.mjs` },
      { ...common, seq: 4, prev: sha256Hex(lines[2]), url: "npm:tiny", parent: `${origin.url}/a.mjs` },
    ]);
    await project.import(DENIED);
    const fits = new Ajv({ allowUnionTypes: true }).compile(schema);
    expect(project.records.map((record) => fits(record))).toEqual(Array(5).fill(true));
  });

  test("secret query values reach the server, and no log, error or file", async () => {
    const origin = await startOrigin({ "/a.mjs": "import './gone.mjs?api_key=hunter2';", "/b.mjs": BODY });
    const project = projectFor(origin);
    const results = [
      await project.import(`${origin.url}/b.mjs?v=1&token=hunter2`),
      project.stderr,
      await project.import(`${origin.url}/a.mjs?sig=hunter2`),
      project.stderr,
    ];
    expect(origin.paths()).toContain("/b.mjs?v=1&token=hunter2");
    expect(
      JSON.stringify([results, project.files(".extmod").map((file) => file + project.read(file))]),
    ).not.toContain("hunter2");
    expect(project.records[0].url).toBe(`${origin.url}/b.mjs?v=1&token=REDACTED`);
  });

  test("a log that cannot be written denies in strict mode, and otherwise warns once", async () => {
    const origin = await startOrigin({ "*": BODY });
    const project = createProject({}, { blocked: "a file, not a folder" });
    const urls = [`${origin.url}/a.mjs`, `${origin.url}/b.mjs`];
    await project.ok(
      "keygen me",
      "policy add-signer me --key me.pub",
      `policy add-scope ${origin.url} --signer me --bundle pins.json`,
      `policy pin ${urls.join(" ")}`,
      "sign --pins --key me.key --out pins.json",
    );
    const strict = project.session(["--strict", "--audit-dir", "blocked"]);
    expect((await strict.load(urls[0])).error.code).toBe("AUDIT_FAILED");
    const lenient = project.session(["--audit-dir", "blocked"]);
    for (const url of urls) expect(await lenient.load(url)).toEqual({ ok: true });
    expect((await lenient.end()).stderr.match(/cannot be written/g)).toHaveLength(1);
    project.remove("blocked");
    expect(await strict.load(urls[0])).toEqual({ ok: true });
  });

  test("a long run rolls over by size, and its chain continues", async () => {
    const { project } = await loggedRun({ limits: { auditFileBytes: 1500 } });
    const files = project.files(".extmod/audit");
    expect(files.length).toBeGreaterThan(2);
    expect(await project.ok(["audit", "verify", ...files.toReversed()])).toContain("5 records");
    project.remove(files[1]);
    expect(await project.extmod("audit verify")).toMatchObject({
      status: 1,
      stdout: expect.stringContaining("removed"),
    });
  });
});

describe("reading", () => {
  test("the summary has origins, denials with their fixes, changes, and what strict mode would deny", async () => {
    const { origin, project } = await loggedRun();
    const output = await project.ok("audit");
    expect(output).toMatch(new RegExp(`${origin.url} +3 +1`));
    expect(output).toContain("To fix it: extmod policy pin https://denied.example.com/");
    expect(output).toMatch(/Content changed\n.*a\.mjs\n.*sha384-.*\n.*sha384-.*\n\n/);
    expect(output).toMatch(/Strict mode would have denied\n +UNPINNED +3 records/);
  });

  test("filters narrow it, --json prints the lines as they are, and --fail-on-deny follows the filters", async () => {
    const { project, lines } = await loggedRun();
    const seqs = async (flags) =>
      (await project.ok(`audit --json ${flags}`))
        .split("\n")
        .filter(Boolean)
        .map((line) => JSON.parse(line).seq);
    expect(await project.ok("audit --json")).toBe(`${lines.join("\n")}\n`);
    expect(await seqs("--denied")).toEqual([4, 5]);
    expect(await seqs("--code HTTP_STATUS")).toEqual([5]);
    expect(await seqs("--url 127.*/a.mjs")).toEqual([1, 2, 3]);
    expect(await seqs(`--since 2h --run ${JSON.parse(lines[0]).run}`)).toHaveLength(5);
    expect([await seqs("--since 2999-01-01"), await seqs("--run other")]).toEqual([[], []]);
    expect((await project.extmod("audit --fail-on-deny")).status).toBe(1);
    await project.ok("audit --fail-on-deny --code UNSIGNED");
    for (const since of ["yesterday", "2030-02-30", "5"])
      expect((await project.extmod(`audit --since ${since}`)).status).toBe(2);
  });

  test("logs from elsewhere need no policy: gzipped, on standard input, torn or mixed with other lines", async () => {
    const { lines } = await loggedRun();
    const messy = `\ufeff${lines[0]}\r\nnpm warn something\r\n{"level":30}\n${lines[1].slice(0, 50)}${lines[2]}\n\n${lines[3]}\n${lines[4].slice(0, 90)}`;
    const elsewhere = createProject(null, {
      "a.jsonl": messy,
      "b.gz": gzipSync(messy),
      "c.gz": Buffer.from([0x1f, 0x8b, 9, 9, 9, 9, 9, 9, 9, 9, 9, 9]),
    });
    const expected = `${[lines[0], lines[2], lines[3]].join("\n")}\n`;
    for (const [name, input] of [
      ["a.jsonl", ""],
      ["b.gz", ""],
      ["-", messy],
      ["-", gzipSync(messy)],
    ]) {
      expect(await elsewhere.extmod(`audit --json ${name}`, { input })).toMatchObject({
        status: 0,
        stdout: expected,
        stderr: expect.stringMatching(
          /:2: skipped a line that is not an audit.*:7: skipped a torn last line/s,
        ),
      });
    }
    expect(await elsewhere.extmod("audit --json c.gz b.gz")).toMatchObject({
      status: 1,
      stdout: expected,
      stderr: expect.stringContaining("c.gz cannot be read"),
    });
  });

  test("checks fail on a missing folder, a cut gzip or a damaged record, and --html writes over no log", async () => {
    const { project, file, lines } = await loggedRun();
    const zipped = gzipSync(`${lines.slice(0, 3).join("\n")}\n`);
    project.write("cut.gz", zipped.subarray(0, -4));
    project.write("damaged.jsonl", `${lines[0]}\n${lines[1].replace('"allow"', '"other"')}\n`);
    for (const source of ["--audit-dir absent", "cut.gz", "damaged.jsonl"]) {
      for (const command of ["audit verify", "audit --fail-on-deny"])
        expect((await project.extmod(`${command} ${source}`)).status, `${command} ${source}`).toBe(1);
    }
    expect((await project.extmod("audit --json cut.gz")).stdout).toContain(lines[2]);
    expect((await project.extmod("audit verify session.mjs")).status).toBe(1);
    expect([(await project.extmod(`audit --html ${file}`)).status, project.records.length]).toEqual([1, 5]);
  });

  test("--follow prints records as they come, from new files too", async () => {
    const { project, file, lines } = await loggedRun();
    const following = project.start("audit --follow --denied");
    await following.until(/gone\.mjs/);
    await project.import("https://later.example.com/a.mjs");
    await following.until(/later\.example\.com/);
    const line = `${lines[3].replaceAll("denied.example", "halves.example")}\n`;
    appendFileSync(project.path(file), line.slice(0, 100));
    await project.ok("ls", "ls", "ls");
    appendFileSync(project.path(file), line.slice(100));
    await following.until(/halves\.example\.com/);
    expect(following.output.stderr).toBe("");
  });
});

describe("verify", () => {
  test("names the first line that was edited, removed or moved", async () => {
    const { project, file, lines } = await loggedRun();
    const edit = (index, from, to) => lines.with(index, lines[index].replace(from, to));
    const cases = [
      [edit(1, "allowed", "blessed"), "edited", 2],
      [edit(2, /"prev":"./, '"prev":"x'), "edited", 3],
      [edit(2, '"seq":3', '"seq":9'), "edited", 3],
      [edit(1, '"allow"', "allow"), "edited", 2],
      [lines.toSpliced(2, 1), "removed", 3],
      [lines.slice(1), "removed", 1],
      [[lines[0], lines[2], lines[1], ...lines.slice(3)], "moved", 2],
      [[...lines, lines[1]], "moved", 6],
    ];
    for (const [changed, kind, line] of cases) {
      project.write(file, `${changed.join("\n")}\n`);
      const { status, stdout } = await project.extmod("audit verify --json");
      expect([status, JSON.parse(stdout).chains[0].broken]).toMatchObject([1, { kind, line }]);
    }
  });

  test("a kept head shows a cut end, an edited last line and a deleted run, and survives new records", async () => {
    const { project, file, lines } = await loggedRun();
    project.write("heads.txt", await project.ok("audit verify"));
    expect(project.read("heads.txt")).toContain(sha256Hex(lines[4]));
    await project.import(DENIED);
    await project.ok("audit verify --head heads.txt", `audit verify --head ${sha256Hex(lines[2])}`);
    // A bare 404 may also turn up in the hash of the record before.
    const edited = lines.with(4, lines[4].replace('"status":404', '"status":410'));
    for (const changed of [lines.slice(0, 4), edited, []]) {
      project.write(file, changed.map((line) => `${line}\n`).join(""));
      await project.ok("audit verify");
      expect(await project.extmod("audit verify --head heads.txt")).toMatchObject({
        status: 1,
        stdout: expect.stringContaining("MISSING"),
      });
    }
  });
});

test("prune deletes whole old runs, and neither a running one nor a foreign file", async () => {
  const { origin, project, file } = await loggedRun();
  project.write(
    ".extmod/audit/old.0001.jsonl",
    project.read(file).replaceAll(/"time":"\d{4}/g, '"time":"2001'),
  );
  project.write(".extmod/audit/notes.jsonl", `{}\n${project.read(".extmod/audit/old.0001.jsonl")}`);
  expect((await project.extmod("audit prune")).status).toBe(2);
  await project.ok("audit prune --older-than 30d");
  expect(project.files(".extmod/audit")).toEqual([file, ".extmod/audit/notes.jsonl"]);

  const session = project.session();
  await session.load(DENIED);
  await project.ok("audit prune --older-than 2999-01-01");
  const left = project.files(".extmod/audit");
  expect(left).toHaveLength(process.platform === "linux" ? 2 : 1);
  // Even when something else deletes its file, a running program's next record is kept.
  for (const name of left) rmSync(project.path(name));
  await session.load(`${origin.url}/a.mjs`);
  expect(project.records).toMatchObject([{ seq: 2 }]);
});
