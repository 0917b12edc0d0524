// Each wrapper follows the format that its tool documents. test/long/transport.test.mjs reads real Loki and OTLP requests.

import { gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { AuditWriter } from "../../../src/audit/writer.ts";
import { createLab } from "../../helpers/lab.mjs";
import { sha256Hex } from "../../helpers/origin.mjs";

const TIME = "2030-01-31T12:00:00.123456789Z";
const SHARED = { strict: false, policy: null, labels: { service: "pay" } };
const allowed = (url, more) => ({
  url,
  parent: null,
  decision: "allow",
  code: null,
  reason: "pinned é <b>",
  rule: null,
  integrity: null,
  signer: null,
  source: null,
  ...more,
});
const denied = allowed("https://h/denied.mjs", { decision: "deny", code: "NOT_ALLOWED" });
const linesOf = (decisions) => new AuditWriter().write(decisions, SHARED).trimEnd().split("\n");
/** The second is longer than the 16 KiB at which a container runtime cuts a line. */
const LINES = linesOf([
  allowed("https://h/a.mjs"),
  allowed("https://h/b.mjs", { imports: Array(3000).fill("https://h/c.mjs") }),
  denied,
]);

const json = JSON.stringify;
const each = (wrap) => (lines) => `${lines.flatMap(wrap).join("\n")}\n`;
const pieces = (text) => text.match(/.{1,16384}/gs);
const goJson = (value) => json(value).replace(/[<>&]/g, (mark) => `\\u00${mark.charCodeAt(0).toString(16)}`);
const sorted = (value) => Object.fromEntries(Object.entries(value).sort());

const WRAPPERS = {
  "Docker's json-file": each((line) =>
    pieces(`${line}\n`).flatMap((log) => [
      goJson({ log, stream: "stderr", time: TIME }),
      json({ log: "tick\n", stream: "stdout", time: TIME }),
    ]),
  ),
  "a bare log field": each((log) => json({ log })),
  "Docker's fields with no line break": each((log) => json({ log, stream: "stderr", time: TIME })),
  "the kubelet's files": each((line) =>
    pieces(line).flatMap((piece, at, all) => [
      `${TIME} stderr ${at < all.length - 1 ? "P" : "F"} ${piece}`,
      `${TIME} stdout F tick`,
    ]),
  ),
  "kubectl logs --prefix --timestamps": each((line) => `[pod/pay-5d9/app] ${TIME} ${line}`),
  "docker compose logs, in colour": each((line) => `\u001b[36mpay-1  | \u001b[0m${line}`),
  journalctl: each((line) => `Jan 31 12:00:00 web-1 node[7]: ${line}`),
  "journalctl -o json": each((MESSAGE) => json({ _HOSTNAME: "web-1", MESSAGE })),
  "Fluent Bit's file output": each(
    (log) => `kube.pay: [1896091200.1, ${json({ log, stream: "stderr", kubernetes: { pod_name: "pay" } })}]`,
  ),
  "Fluent Bit with Merge_Log": each((log) => json({ date: 1, log, ...JSON.parse(log), kubernetes: {} })),
  "Fluentd's file output": each((message) => `${TIME}\tpay\t${json({ message })}`),
  "Docker's wrapper inside Vector's": each((line) =>
    json({ message: json({ log: `${line}\n`, stream: "stderr" }), host: "web-1" }),
  ),
  "a line with text after the record": each((line) => `\u001b[31m${line}\u001b[0m listening on {"port":80}`),
  "records with no line breaks": (lines) => lines.join(""),
  "one JSON array": (lines) => `[${lines}]\n`,
  "a wrapper that is named extmod": each((log) => json({ name: "extmod", log })),
  "logcli's default output": each((line) => `${TIME} {app="pay"} ${line}`),
  "a Loki query": (lines) =>
    json({ data: { result: [{ stream: { app: "pay" }, values: lines.map((line) => ["1", line]) }] } }),
  "an Elasticsearch hit that was parsed": each((line) =>
    json({ _index: "logs", _source: { "@timestamp": TIME, ...JSON.parse(line) } }),
  ),
  "CloudWatch's events, on many lines": (lines) =>
    json({ events: lines.map((message) => ({ timestamp: 1, message, eventId: "1" })) }, null, 4),
  "OTLP with the line as the body": (lines) =>
    json({
      resourceLogs: [
        { scopeLogs: [{ logRecords: lines.map((stringValue) => ({ body: { stringValue } })) }] },
      ],
    }),
};

async function read(content, command, flags = {}) {
  const lab = createLab();
  for (const [name, text] of Object.entries(typeof content === "string" ? { "in.log": content } : content))
    lab.write(`logs/${name}`, text);
  const { passed, output } = await lab.command(command, [lab.path("logs")], flags);
  return { passed, text: output.join("\n"), messages: lab.messages.join("\n") };
}

test.for(Object.keys(WRAPPERS))("%s: the records are read, fail a gate, and verify", async (name) => {
  const content = WRAPPERS[name](LINES);
  expect(await read(content, "audit", { failOnDeny: true })).toMatchObject({
    passed: false,
    text: expect.stringMatching(/^3 decisions in 1 run of 1 service.* 1 denied(?!.*incomplete)/s),
  });
  expect((await read(WRAPPERS[name](LINES.slice(0, 2)), "audit", { failOnDeny: true })).passed).toBe(true);
  expect(await read(content, "auditVerify")).toMatchObject({
    passed: true,
    text: expect.stringContaining(`3 records  head ${sha256Hex(LINES[2])}`),
  });
});

test.for(Object.keys(WRAPPERS))("%s: a denial that cannot be read fails a gate too", async (name) => {
  const content = WRAPPERS[name](LINES.with(2, LINES[2].replace('"deny"', '"other"')));
  expect(await read(content, "audit", { failOnDeny: true })).toMatchObject({
    passed: false,
    messages: expect.stringContaining("a damaged record"),
  });
});

test("fields that a collector has sorted, with no nulls, are read, and verify says why they fail", async () => {
  const content = each((line) =>
    json({ jsonPayload: sorted(JSON.parse(line, (_, value) => value ?? undefined)) }),
  )(LINES);
  expect((await read(content, "audit")).text).toMatch(/^3 decisions/);
  expect(await read(content, "auditVerify", { collected: true })).toMatchObject({
    passed: false,
    text: expect.stringContaining("sorts its fields"),
  });
});

test("input with lines and no record fails a gate, and empty input does not", async () => {
  for (const flags of [{ failOnDeny: true }, { failOnViolation: true }]) {
    for (const content of [
      "hello\n",
      json({ log: "hello\n", stream: "stdout", time: TIME }),
      { "a.zst": "x" },
    ])
      expect(await read(content, "audit", flags)).toMatchObject({
        passed: false,
        messages: expect.stringContaining("no audit record"),
      });
    expect((await read("\n", "audit", flags)).passed).toBe(true);
  }
  expect((await read("hello\n", "audit")).passed).toBe(true);
});

test.for([
  ["logfmt", (line) => `level=warn msg=${json(line)} stream=stderr`],
  ["CSV", (line) => `1,"${line.replaceAll('"', '""')}",stderr`],
  ["a line that has lost its start", (line) => line.slice(150)],
  ["a line that has lost its end", (line) => line.slice(0, -30)],
  ["zeros, as after a crash", (line) => "\0".repeat(line.length)],
  ["JSON that is nested too deep", (line) => `${'{"a":'.repeat(40)}${line}${"}".repeat(40)}`],
])("a denial in %s fails a gate", async ([, spoil]) => {
  expect(await read(`${LINES[0]}\n${spoil(LINES[2])}\n`, "audit", { failOnDeny: true })).toMatchObject({
    passed: false,
    text: expect.stringContaining("damaged"),
  });
});

test("a file in a folder is read if it starts like a log, whatever its name, and one in another compression fails a gate", async () => {
  for (const other of [{ "app.out": LINES[2] }, { "b.xz": Buffer.from("\xfd7zXZ\0\0\n", "latin1") }])
    expect((await read({ "a.log": LINES[0], ...other }, "audit", { failOnDeny: true })).passed).toBe(false);
  const own = [
    '{"decision":"deny","user":"u"}',
    'rule "policy": x {"sha256":"0","pinned":true}',
    "{",
    '"',
  ].join("\n");
  expect(await read({ "a.log": `${own}\n${LINES[0]}\n` }, "audit", { failOnDeny: true })).toMatchObject({
    passed: true,
    text: expect.not.stringContaining("incomplete"),
  });
});

test("pieces that never end are damage, and are not held without bound", async () => {
  const { passed, messages } = await read(
    `${LINES[0]}\n${`${TIME} stderr P ${"a".repeat(16_384)}\n`.repeat(1100)}`,
    "audit",
    { failOnDeny: true },
  );
  expect([passed, messages.match(/a line of more than/g).length]).toEqual([false, 2]);
});

test("a record on many lines fails a gate, with the way out", async () => {
  const content = `${LINES[0]}\n${json({ jsonPayload: JSON.parse(LINES[2]) }, null, 2)}`;
  expect(await read(content, "audit", { failOnDeny: true })).toMatchObject({
    passed: false,
    text: expect.stringContaining("damaged"),
  });
});

test("a record that one of extmod's messages quotes is not taken for one", async () => {
  const content = `${LINES[0]}\n${json({ level: "warn", name: "extmod", msg: "denied", url: LINES[2] })}\n`;
  expect((await read(content, "audit")).text).toMatch(/^1 decision/);
});

test("a folder's rotated files are read", async () => {
  const names = ["abc-json.log.1", "0.log.20300131-120000.gz", "export.json"];
  const files = Object.fromEntries(
    names.map((name, at) => [name, name.endsWith(".gz") ? gzipSync(LINES[at]) : LINES[at]]),
  );
  expect((await read(files, "audit")).text).toMatch(/^3 decisions(?!.*incomplete)/s);
});

test("a large gzip that is cut short or damaged gives a warning, what it holds, and the other logs", async () => {
  const zipped = gzipSync(
    linesOf(Array.from({ length: 20_000 }, (_, at) => allowed(`https://h/${at}.mjs`))).join("\n"),
  );
  const middle = zipped.length >> 1;
  for (const spoilt of [zipped.subarray(0, middle), Buffer.from(zipped).fill(0xff, middle, middle + 5000)]) {
    const { text, messages } = await read(
      { "a.log.gz": spoilt, "b.log": each((line) => line)(LINES) },
      "audit",
    );
    expect(Number(/^\d+/.exec(text)[0])).toBeGreaterThan(9000);
    expect([text, messages]).toEqual([
      expect.stringContaining("1 denied"),
      expect.stringContaining("a.log.gz cannot be read to its end"),
    ]);
  }
});

describe("repeated and reordered lines", () => {
  const [a, b, c] = LINES.map((line) => `${line}\n`);
  const sound = [
    a + b + b + c,
    c + b + a,
    { "1.log": c, "2.log": a + b },
    { "1.log": a + b + c, "2.log": WRAPPERS["Docker's json-file"](LINES) },
  ];

  test("count once, and are sound only under --collected", async () => {
    for (const content of sound) {
      expect((await read(content, "audit")).text).toMatch(/^3 decisions/);
      expect(await read(content, "auditVerify")).toMatchObject({
        passed: false,
        text: expect.stringContaining("--collected"),
      });
      expect(
        await read(content, "auditVerify", { collected: true, head: [sha256Hex(LINES[2])] }),
      ).toMatchObject({ passed: true, text: expect.stringContaining("3 records") });
    }
  });

  test("--collected still finds a line that is missing, edited, or there in two forms", async () => {
    const forged = (line) => line.replace("pinned", "signed");
    for (const content of [c + a, c + b, c + forged(b) + a, a + b + c + forged(c), c + forged(c) + a + b])
      expect(await read(content, "auditVerify", { collected: true })).toMatchObject({
        passed: false,
        text: expect.stringContaining("BROKEN"),
      });
    expect((await read(a + b + c + forged(b), "auditVerify", { collected: true })).text).toContain(
      "both claim to be record 2",
    );
  });

  test("a forged line in a denial's place does not hide the denial", async () => {
    const forged = c.replace('"deny"', '"allow"');
    expect((await read(a + b + forged + c, "audit", { failOnDeny: true })).passed).toBe(false);
  });
});
