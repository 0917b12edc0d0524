import { expect, test } from "vitest";
import { OPEN } from "../../helpers/folder.mjs";
import { DEP, ROOT } from "../../helpers/isolation.mjs";
import { BODY, createLab, O } from "../../helpers/lab.mjs";

const GONE = `${O}/gone.mjs`;

/** The log of an isolated module and of a denied one, and then of requests for the denied URL and two others. */
async function loggedLab() {
  const resources = { [ROOT]: { isolate: { globals: ["Date"], fetch: [O] } } };
  const lab = createLab(
    { scopes: { [O]: OPEN }, resources },
    { "/a.mjs": "import './dep.mjs';", "/dep.mjs": BODY, "/api": BODY },
  );
  const program = lab.start();
  for (const url of [ROOT, GONE])
    await program.gate.call("link", { specifier: url, parent: program.entry, mode: "dynamic" });
  const last = lab.denials[0];
  const requests = [
    [GONE],
    [`${O}/api`],
    [`${O}/api?a=1`],
    ["https://other.example.com/", "CAPABILITY_DENIED"],
  ].map(([url, code = null], index) => ({
    ...last,
    seq: last.seq + index + 1,
    kind: "fetch",
    url,
    parent: ROOT,
    code,
    decision: code ? "deny" : "allow",
    hint: code ? "Grant it." : undefined,
  }));
  lab.write(".extmod/audit/requests.jsonl", requests.map((record) => `${JSON.stringify(record)}\n`).join(""));
  return lab;
}

test("the summary shows what ran isolated, and counts requests apart", async () => {
  const lab = await loggedLab();
  const text = (await lab.ok("audit")).join("\n");
  expect(text).toMatch(
    /^3 decisions .* 2 allowed, 1 denied.\nIsolated modules made 4 requests: 3 allowed, 1 denied/,
  );
  expect(text).toContain(`Ran isolated\n  2 modules, with globals Date; fetch ${O}\n    ${ROOT}\n    ${DEP}`);
  expect(text).toMatch(
    /Requests of isolated modules\n {2}CAPABILITY_DENIED .*\n.*\n.*Grant it.\n.*gone.*\n.*\n.*api {2}\(1 time.*\n.*\n.*api\?a=1 {2}\(1 time/,
  );
  expect(text).toContain(`Denied\n  HTTP_STATUS  ${GONE}`);
  expect(text.match(/other\.example/g)).toHaveLength(1);
});

test("the page has no request among its modules", async () => {
  const lab = await loggedLab();
  await lab.ok("audit", [], { html: lab.path("audit.html") });
  const { rows, requests } = JSON.parse(
    /type="application\/json">(.*)<\/script>/.exec(lab.read("audit.html"))[1],
  );
  const grants = `globals Date; fetch ${O}`;
  expect(rows.map((row) => [row.url, row.grants])).toEqual([
    [ROOT, grants],
    [DEP, grants],
    [GONE, undefined],
  ]);
  expect(requests.map(({ isDenied, count }) => [isDenied, count])).toEqual([
    [true, 1],
    [false, 1],
    [false, 1],
    [false, 1],
  ]);
});

test("pin --from-audit pins no request", async () => {
  const lab = await loggedLab();
  await lab.ok("pin", [], { fromAudit: true });
  expect(Object.keys(lab.policy.policy.resources)).toEqual([ROOT, DEP]);
});
