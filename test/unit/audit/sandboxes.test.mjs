import { expect, test } from "vitest";
import { modulesOf } from "../../../src/audit/page/modules.ts";
import { pinoEntryOf } from "../../../src/audit/pino-entry.ts";
import { answerFor, outcomeOf } from "../../../src/audit/sightings.ts";
import { recordLine } from "../../../src/cli/commands/audit-text.ts";
import { entryAt, ROOT } from "../../helpers/isolation.mjs";
import { BODY, labFor } from "../../helpers/lab.mjs";

const LIMITS = "50 ms a call, 128 MB";

/** The log of a sandboxed module, whose process was ended for a fault, and which then loaded again. */
async function loggedLab() {
  const lab = labFor({ "/a.mjs": BODY }, { resources: { [ROOT]: { sandbox: { timeout: 50 } } } });
  await lab.start().gate.call("link", { specifier: ROOT, mode: "poll", isSandbox: true });
  const [loaded] = lab.records;
  const { v, run, seq, time, prev, strict, policy } = loaded;
  const fault = {
    ...{
      v,
      run,
      seq: seq + 1,
      time,
      prev,
      strict,
      policy,
      rule: null,
      integrity: null,
      signer: null,
      source: null,
    },
    ...{
      decision: "deny",
      kind: "sandbox",
      url: ROOT,
      parent: null,
      code: "SANDBOX_TIMEOUT",
      reason: "Too slow.",
    },
  };
  const lines = [fault, { ...loaded, seq: seq + 2 }].map((record) => `${JSON.stringify(record)}\n`);
  lab.write(".extmod/audit/later.jsonl", lines.join(""));
  return { lab, fault, audit: async (flags) => (await lab.ok("audit", [], flags)).join("\n") };
}

test("the summary shows what ran in a sandbox, and a fault is no denial", async () => {
  const { lab, audit, fault } = await loggedLab();
  const text = await audit();
  expect(text).toContain("2 allowed, 0 denied.\nA sandbox was ended for a fault 1 time.");
  expect(text).toContain(`Ran in a sandbox\n  1 module, with no grants (${LIMITS})\n    ${ROOT}`);
  expect(text).toContain(`Sandboxes that were ended for a fault\n  SANDBOX_TIMEOUT  ${ROOT}`);
  expect(text).not.toMatch(/Denied|Fixed|Ran isolated/);
  const listed = lab.records.map(recordLine).join("\n");
  expect(listed).toContain(`in a sandbox (${LIMITS}) with no grants`);
  expect(listed).toContain("its sandbox was ended, SANDBOX_TIMEOUT: Too slow.");
  expect(pinoEntryOf(JSON.stringify(fault)).message).toBe(
    `extmod ended the sandbox of ${ROOT} with SANDBOX_TIMEOUT`,
  );
});

test("a fault alone shows that the module ran", async () => {
  const { audit, fault } = await loggedLab();
  const text = await audit({ url: ROOT, code: "SANDBOX_TIMEOUT" });
  expect(text).toContain("ended for a fault");
  expect(text).not.toMatch(/never ran|No record|no matching/);
  const subject = { url: ROOT, outcome: outcomeOf(fault), integrity: null, signer: null, seen: [0, 0] };
  expect(answerFor("It", [subject], [{ id: "a", labels: {} }], true)).toEqual([
    expect.stringContaining("It ran until its sandbox was ended for a fault in 1 run"),
  ]);
});

test("the page has the sandbox, and does not draw the module as denied", async () => {
  const { lab, audit } = await loggedLab();
  await audit({ html: lab.path("page.html") });
  const { rows, timeline } = JSON.parse(/id="data"[^>]*>(.*?)<\/script>/.exec(lab.read("page.html"))[1]);
  expect(rows.map(({ trust, sandbox, fixed }) => [trust, sandbox, fixed]).sort()).toEqual([
    ["ended", undefined, undefined],
    ["live", LIMITS, undefined],
  ]);
  expect(timeline.map(([, ...counts]) => counts)).toEqual([[2, 0]]);
  const [{ trust, sandboxes, ranPlain }] = modulesOf(rows.sort((a) => (a.trust === "ended" ? 1 : -1)));
  expect([trust, [...sandboxes], ranPlain]).toEqual(["live", [LIMITS], undefined]);
});

test("pin --from-audit pins what ran in a sandbox, and has nothing to say of its fault", async () => {
  const { lab } = await loggedLab();
  await lab.ok("pin", [], { fromAudit: true });
  expect(entryAt(lab, ROOT)).toMatchObject({ sandbox: { timeout: 50 }, integrity: expect.any(String) });
  expect(lab.messages).toEqual([]);
});
