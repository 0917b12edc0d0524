import { createHash, createPublicKey } from "node:crypto";
import { hostname } from "node:os";
import { gzipSync } from "node:zlib";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { ReportBuilder } from "../../../src/audit/report.ts";
import { AuditWriter } from "../../../src/audit/writer.ts";
import { runAsync } from "../../../src/common/async/steps.ts";
import { Fetcher } from "../../../src/fetcher/fetcher.ts";
import { Builds } from "../../../src/plugins/builds.ts";
import { BODY, KEYS, labFor, O, SIGNERS, signedAt } from "../../helpers/lab.mjs";
import { live, sha256Hex, sri } from "../../helpers/origin.mjs";
import { passTime } from "../../helpers/release-lab.mjs";

const FLAGS = `${O}/flags.mjs`;
const [GOOD, BAD, OTHER] = ["good", "bad", "other"].map((word) => `export default "${word}";`);
const hexOf = (body, algorithm) => createHash(algorithm).update(body).digest("hex");
const ask = async (lab, flags, logs = []) => (await lab.command("audit", logs, flags)).output.join("\n");
const about = (lab, body, flags, logs) => ask(lab, { integrity: [sha256Hex(body)], ...flags }, logs);
const logOf = (lab) =>
  lab
    .files(".extmod/audit")
    .map((file) => lab.read(file))
    .join("");

/** One run for each [service, content], a minute apart. */
async function labWith(...runs) {
  const lab = labFor({});
  for (const [service, body] of runs) {
    passTime(60_000);
    lab.routes["/flags.mjs"] = live(body);
    await lab.import(FLAGS, { auditLabel: [`service=${service}`, "host=web-1"] });
  }
  return lab;
}

/** The log as 73f79d6 would have written it. */
function asOlder(lab) {
  const decisions = lab.records.map(
    ({ level, time, v, run, seq, prev, strict, policy, labels, sha256, sha512, signatures, ...rest }) => rest,
  );
  lab.write("old.jsonl", new AuditWriter().write(decisions, { strict: false, policy: null }));
  return lab.path("old.jsonl");
}

describe("labels", () => {
  const labelsOf = async (files, options, programDir = ".") => {
    const lab = labFor({ "/flags.mjs": GOOD }, {}, files);
    vi.spyOn(process, "cwd").mockReturnValue(lab.path(programDir));
    await lab.import(FLAGS, options).finally(() => process.cwd.mockRestore());
    return lab.records[0].labels;
  };

  test("the service is the nearest package of the project, and the host is this machine", async () => {
    const files = { "package.json": { name: "shop" }, "services/pay/package.json": { name: "pay" } };
    expect(await labelsOf(files)).toEqual({ service: "shop", host: hostname() });
    expect((await labelsOf(files, {}, "services/pay/src")).service).toBe("pay");
    expect((await labelsOf(files, {}, "..")).service).toBe("shop");
    expect((await labelsOf({ "package.json": "{" })).service).toMatch(/^extmod-lab-/);
  });

  test("OTEL_SERVICE_NAME comes before that, a label before both, and an empty label is left out", async () => {
    onTestFinished(() => vi.unstubAllEnvs());
    vi.stubEnv("OTEL_SERVICE_NAME", "otel");
    expect((await labelsOf({})).service).toBe("otel");
    const auditLabel = ["service=a", "env=x=y", "service=b", "host="];
    expect(await labelsOf({}, { auditLabel })).toEqual({ service: "b", env: "x=y" });
  });
});

describe("a hash", () => {
  test("is found in each spelling, with the services, the runs, and the first and last time", async () => {
    const lab = await labWith(["pay", GOOD], ["pay", BAD], ["search", BAD], ["search", BAD], ["mail", GOOD]);
    const [, first, , last] = lab.records;
    lab.write("bad.mjs", BAD);
    const spellings = ["sha256", "sha384", "sha512"].flatMap((name) => [
      hexOf(BAD, name),
      hexOf(BAD, name).toUpperCase(),
      `${name}:${hexOf(BAD, name)}`,
      sri(BAD, name),
      `${name}-${createHash(name).update(BAD).digest("base64url")}`,
    ]);
    for (const word of [
      ...spellings,
      lab.path("bad.mjs"),
      `${sri(OTHER)} ${sri(BAD)}`,
      `${sha256Hex(BAD)}  bad.mjs`,
      `SHA256 (bad.mjs) = "${sha256Hex(BAD)}".`,
    ])
      expect(await ask(lab, { integrity: [word] }), word).toContain(
        `content ran in 3 runs of 2 services, first at ${first.time} and last at ${last.time}.`,
      );
    const text = await about(lab, BAD);
    expect(text).toMatch(/search +ran +2 +web-1/);
    expect(text).toMatch(new RegExp(`${first.run} +ran +pay +web-1`));
    expect(text.split("Content changed")[0]).not.toContain("mail");
    expect(text).not.toContain("incomplete");
  });

  test("that cannot be looked up is an error, and never an empty answer", async () => {
    const lab = await labWith(["pay", GOOD]);
    const problemOf = async (flags) => (await lab.command("audit", [], flags)).problem;
    expect(await problemOf({ integrity: [hexOf(GOOD, "sha1")] })).toContain(
      "No record has an MD5 or a SHA-1",
    );
    for (const word of [sha256Hex(GOOD).slice(1), `sha384:${sha256Hex(GOOD)}`, "absent.mjs", ""])
      expect(await problemOf({ integrity: [word] }), word).toContain("takes a whole SHA-256");
    expect(await problemOf({ signer: "sha256:abc" })).toContain("not a whole fingerprint");
    expect(await problemOf({ since: "1h", until: "2h" })).toContain("later than --until");
    expect(await problemOf({ label: ["pay"] })).toContain("KEY=VALUE");
  });

  test("tells what ran from what was only read, was bundled or was denied", async () => {
    const routes = {
      "/read.mjs": GOOD,
      "/data.json": "{}",
      "/ui.mjs": `"use client"; ${OTHER}`,
      "/pinned.mjs": BAD,
    };
    const lab = labFor(routes, { resources: { [`${O}/pinned.mjs`]: { integrity: sri(BODY) } } });
    const program = lab.start();
    await program.gate.call("source", `${O}/read.mjs`);
    await program.import(`${O}/data.json`, { type: "json" });
    await program.gate.call("link", { specifier: `${O}/ui.mjs`, mode: "dynamic" });
    await program.import(`${O}/pinned.mjs`);
    const outcomes = ["was only read", "was only read", "was bundled", "was denied"];
    for (const [index, body] of Object.values(routes).entries()) {
      const [found, ran] = (await about(lab, body)).split("\n");
      expect([found, ran]).toEqual([
        expect.stringContaining(`This content ${outcomes[index]} `),
        expect.stringContaining("No record shows that it ran"),
      ]);
    }
    expect(await ask(lab, {})).toMatch(/read\.mjs +sha384-\S+ +only read/);
    await program.import(`${O}/read.mjs`);
    expect(await about(lab, GOOD)).toMatch(/^This content ran in 1 run.*\nThis content was only read/);
  });

  test("tells a build from a run, and a revocation of loaded code shows that it was there", async () => {
    const lab = labFor({ "/flags.mjs": BAD }, { resources: { [FLAGS]: { integrity: sri(BAD) } } });
    const builds = Object.assign(new Builds({}, (setup) => (job) => new Fetcher(setup).fill(job)), {
      root: lab.folder,
    });
    await runAsync(
      builds.current.resolve({
        specifier: FLAGS,
        importer: lab.path("app.mjs"),
        platform: "server",
        form: {},
      }),
    );
    expect(await about(lab, BAD)).toMatch(/^This content was bundled.*\n.*do not show where the bundle ran/);
    const program = lab.start();
    await program.import(FLAGS);
    await lab.command("revoke", [sri(BAD)]);
    program.gate.replacePolicy(lab.setup().policy);
    expect(await about(lab, BAD, { denied: true })).toMatch(
      /^This content was already loaded when it was revoked[^\n]*\n\n/,
    );
  });

  test("is found in a prelinked graph, also when the store has lost its list of hashes", async () => {
    const routes = { "/a.mjs": 'import "./b.mjs";', "/b.mjs": BAD };
    const lab = labFor(routes, {}, { "app.mjs": `import "${O}/a.mjs";` });
    await lab.ok("pin", [lab.path("app.mjs")]);
    await lab.ok("prelink", [lab.path("app.mjs")]);
    const run = () => lab.start().gate.call("link", { specifier: `${O}/a.mjs`, mode: "static" });
    const list = `hashes ${lab.policy.policy.resources[`${O}/a.mjs`].prelinked}`;
    expect(lab.store.hasEntry(list)).toBe(true);
    await run();
    lab.store.removeEntry(list);
    await run();
    expect([lab.records.every(({ prelinked }) => prelinked), lab.store.hasEntry(list)]).toEqual([true, true]);
    expect(await about(lab, BAD)).toContain("ran in 2 runs");
    expect(await ask(lab, { integrity: [hexOf(BAD, "sha512")] })).toContain("ran in 2 runs");

    for (const folder of ["urls", "packs", "../audit"]) lab.remove(`.extmod/store/${folder}`);
    lab.store.removeBlob(sri(BAD));
    await run();
    expect(await about(lab, BAD)).toMatch(/may have run.*cannot be compared/s);
  });
});

test("each change of content is shown with its time and its run, in any order of the logs", async () => {
  const lab = await labWith(["pay", GOOD], ["pay", GOOD], ["pay", BAD], ["pay", GOOD]);
  const wanted = [0, 2, 3]
    .map((at) => lab.records[at])
    .map(({ time, integrity, run }) => `    from ${time}  ${integrity}  ran, in run ${run} of pay on web-1`);
  lab.write("reversed.jsonl", `${logOf(lab).trimEnd().split("\n").reverse().join("\n")}\n`);
  for (const logs of [[], [lab.path("reversed.jsonl")]])
    for (const [text, mark] of [
      [await ask(lab, {}, logs), ""],
      [await about(lab, BAD, {}, logs), "  <- asked about"],
    ])
      expect(text).toContain(
        `Content changed\n  ${FLAGS}\n${wanted.with(1, wanted[1] + mark).join("\n")}\n\n`,
      );
});

test("a signer is found by its name, its key's fingerprint and its .pub file", async () => {
  const lab = labFor(signedAt("/a.mjs", BODY), {
    signers: SIGNERS,
    resources: { [`${O}/a.mjs`]: { signers: ["me"] } },
  });
  await lab.import(`${O}/a.mjs`);
  const hex = sha256Hex(createPublicKey(KEYS.publicKey).export({ type: "spki", format: "der" }));
  expect(lab.records[0].signatures).toEqual([{ signer: "me", key: `sha256:${hex}` }]);
  for (const signer of ["me", hex, `sha256:${hex}`, lab.path("me.pub")])
    expect(await ask(lab, { signer })).toContain("signer ran in 1 run");
  expect(await ask(lab, { signer: `sha256:${sha256Hex("")}` })).toContain("It never ran");
  for (const signer of ["mee", hex.slice(0, 16), sha256Hex(KEYS.publicKey)])
    expect(await ask(lab, { signer })).toMatch(
      new RegExp(`may have run.*These logs have me \\(sha256:${hex}`, "s"),
    );
  lab.write("me.key", KEYS.privateKey);
  expect((await lab.command("audit", [], { signer: lab.path("me.key") })).problem).toContain(
    "is a private key",
  );
  expect(await ask(lab, { signer: hex }, [asOlder(lab)])).toMatch(
    /may have run.*only the name of its signer/s,
  );
});

test("--group-by, --label and --until narrow and group the records", async () => {
  const lab = await labWith(["pay", GOOD], ["search", BAD], ["pay", BAD]);
  const rows = async (flags) =>
    (await lab.ok("audit", [], { groupBy: ["service"], json: true, ...flags }))
      .map(JSON.parse)
      .map(({ group, runs }) => [...Object.values(group), runs.length]);
  expect(await rows()).toEqual([
    ["pay", 2],
    ["search", 1],
  ]);
  expect(await rows({ integrity: [sri(BAD)] })).toEqual([
    ["search", 1],
    ["pay", 1],
  ]);
  expect(await rows({ groupBy: ["host,integrity"] })).toEqual([
    ["web-1", sri(GOOD), 1],
    ["web-1", sri(BAD), 2],
  ]);
  expect(await rows({ label: ["service=search", "service=mail", "host=web-1"] })).toEqual([["search", 1]]);
  expect(await rows({ label: ["service=search", "host=web-2"] })).toEqual([]);
  expect(await rows({ until: lab.records[0].time })).toEqual([["pay", 1]]);
  expect(await rows({ until: lab.records[2].time.slice(0, 10) })).toEqual(await rows());
  await rows({ groupBy: ["servce"] });
  expect(lab.messages.at(-1)).toMatch(/No record has the label "servce".*service/);
});

test("--url takes a URL with its token", async () => {
  const lab = labFor({ "/flags.mjs": GOOD });
  await lab.import(`${FLAGS}?token=hunter2`);
  expect(await ask(lab, { url: `${FLAGS}?token=hunter2` })).toMatch(/^1 decision/);
  expect(await about(lab, GOOD, { url: `${FLAGS}?token=hunter2` })).toMatch(
    /filtered with --url .*token=REDACTED/,
  );
});

describe('"never"', () => {
  const labWithGraph = async () => {
    const lab = labFor({ "/a.mjs": 'import "./b.mjs"; import "./c.mjs";', "/b.mjs": BAD, "/c.mjs": GOOD });
    await lab.import(`${O}/a.mjs`);
    return { lab, lines: logOf(lab).trimEnd().split("\n") };
  };

  test("is said of whole logs", async () => {
    const { lab } = await labWithGraph();
    expect(await about(lab, OTHER)).toMatch(
      /^No record matches. It never ran in the runs that these logs cover, unless the end of a run is missing.\n\nSearched 3 decisions in 1 run[^\n]*$/,
    );
  });

  test.for([
    ["a line that was filtered out", ([a, , c]) => `${a}\n${c}\n`, "records are missing or changed in 1 run"],
    [
      "a line that was edited",
      ([a, b, c]) => `${a}\n${b.replace(sha256Hex(BAD), sha256Hex(""))}\n${c}\n`,
      "missing or changed",
    ],
    ["a damaged line", ([a, b]) => `${a}\n${b.replace('"allow"', "allow")}\n`, "damaged: 1 line"],
    ["a torn last line", ([a, b]) => `${a}\n${b.slice(0, 300)}`, "damaged: 1 line"],
    ["a line that a collector cut", ([a, b]) => `${a}\n${b.slice(0, 300)}\n`, "damaged: 1 line"],
    ["a line that has lost its start", ([a, b]) => `${a}\n${b.slice(500)}\n`, "damaged: 1 line"],
    [
      "records that could not be written",
      ([a]) => `${a.replace('"prev":null', '"prev":null,"lost":2')}\n`,
      "2 records could not be written",
    ],
    ["a gzip that is cut short", ([a]) => gzipSync(`${a}\n`).subarray(0, -4), "could not be read to the end"],
    ["no record at all", () => "hello\n", "holds no audit record"],
  ])("is not said after %s, by the command or the page", async ([, spoil, why]) => {
    const { lab, lines } = await labWithGraph();
    lab.write("spoilt.log", spoil(lines));
    const logs = [lab.path("spoilt.log")];
    const text = await about(lab, BAD, {}, logs);
    expect([text.includes("never"), text]).toEqual([false, expect.stringContaining(why)]);
    await ask(lab, { html: lab.path("page.html") }, logs);
    expect(/<div id="gaps".*/.exec(lab.read("page.html"))?.[0]).toContain(why);
  });

  test("is not said under a filter, or of a folder with a file that was passed over", async () => {
    const { lab } = await labWithGraph();
    expect(await about(lab, BAD, { since: "2999-01-01" })).toMatch(
      /may have run.*filtered with --since 2999-01-01/s,
    );
    lab.write(".extmod/audit/march.zst", "");
    expect(await about(lab, OTHER, {}, [lab.path(".extmod/audit")])).toMatch(
      /may have run.*was not read.*march\.zst/s,
    );
  });

  test("is not said when a file has no record, or one of the gate's own has anything else", async () => {
    const { lab, lines } = await labWithGraph();
    const own = ".extmod/audit/20300131T120000000Z-1-a.0001.jsonl";
    for (const [file, content, why] of [
      [own, "", "No record was found in 1 file"],
      [own, `${lines[0]}\njunk\n`, "damaged: 1 line"],
      [".extmod/audit/b.log.1", `${btoa(lines[1])}\n`, "No record was found in 1 file"],
    ]) {
      lab.write(file, content);
      expect(await about(lab, OTHER)).toMatch(new RegExp(`may have run.*${why}`, "s"));
      lab.remove(file);
    }
  });

  test("is not said of a log with more modules than fit, in which what was asked about is still found", async () => {
    const { lab } = await labWithGraph();
    const builder = new ReportBuilder(false);
    const [record] = lab.records;
    for (const url of [...Array(100_001).keys(), "wanted"])
      builder.add({ ...record, url: String(url) }, true, url === "wanted");
    const { entries, gaps } = builder.finish([]);
    expect([entries.at(-1).url, gaps]).toEqual(["wanted", [expect.stringContaining("1 record did not fit")]]);
  });

  test("is not said of an older log, which answers to the SHA-384, to the file, and through a newer record", async () => {
    const { lab } = await labWithGraph();
    const old = asOlder(lab);
    lab.write("bad.mjs", BAD);
    expect(await about(lab, BAD, {}, [old])).toMatch(/may have run.*3 records cannot be compared/s);
    for (const word of [hexOf(BAD, "sha384"), lab.path("bad.mjs")])
      expect(await ask(lab, { integrity: [word] }, [old])).toMatch(
        /^This content ran in 1 run,(?!.*incomplete)/s,
      );
    expect(await about(lab, BAD, {}, [old, lab.path(".extmod/audit")])).toMatch(
      /^This content ran in 2 runs of at least 1 service,(?!.*incomplete)/s,
    );
  });
});

test("a denial is fixed at the first admission after it, and only by its own service", async () => {
  const lab = await labWith(["pay", GOOD]);
  const run = (service) => {
    passTime(60_000);
    return lab.import(FLAGS, { auditLabel: [`service=${service}`] });
  };
  lab.routes["/flags.mjs"] = { status: 404 };
  await run("pay");
  lab.routes["/flags.mjs"] = live(GOOD);
  await run("search");
  expect(await ask(lab, {})).toMatch(/\nDenied\n.*In the service: pay/s);
  for (const service of ["pay", "pay", "pay"]) await run(service);
  expect(await ask(lab, {})).toContain(`Fixed by ${lab.records[3].time}`);
});
