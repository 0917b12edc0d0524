import { describe, expect, test } from "vitest";
import { esmSh } from "../../helpers/esm-sh.mjs";
import { BODY, labFor, O, SIGNERS, signedAt } from "../../helpers/lab.mjs";
import { live, redirect, sha256Hex, sri } from "../../helpers/origin.mjs";

const FROZEN = { frozen: true, reload: true };
const lockOf = (lab) => JSON.parse(lab.read("deno.lock").replaceAll(O, ""));
const ROUTES = { "/1.mjs": "// 1", "/2.mjs": "// 2" };

test("a locked redirect holds when its URL has a secret, which stays out of the file", async () => {
  const url = `${O}/latest.mjs?token=abc`;
  const lab = labFor({ ...ROUTES, "/latest.mjs": redirect("/1.mjs") });
  for (const each of [url, `${O}/2.mjs`]) await lab.import(each, { lock: true });
  expect(lockOf(lab).redirects).toEqual({ "/latest.mjs?token=REDACTED": "/1.mjs" });
  expect((await lab.import(url.replace("abc", "rotated"), FROZEN)).code).toBe("// 1");
  lab.routes["/latest.mjs"] = redirect("/2.mjs");
  expect((await lab.import(url, FROZEN)).denial).toMatchObject({
    code: "LOCK_MISMATCH",
    reason: expect.not.stringContaining("abc"),
  });
  await lab.import(url, { lock: true, reload: true });
  expect(lockOf(lab).redirects).toEqual({ "/latest.mjs?token=REDACTED": "/2.mjs" });
});

test("Deno's entry for such a URL is followed as it stands, and is not doubled", async () => {
  const lock = {
    version: "5",
    redirects: { [`${O}/latest.mjs?token=abc`]: `${O}/1.mjs?token=abc` },
    remote: { [`${O}/1.mjs?token=abc`]: sha256Hex("// 1") },
  };
  const lab = labFor(ROUTES, {}, { "deno.lock": lock });
  for (const options of [FROZEN, { lock: true }])
    expect((await lab.import(`${O}/latest.mjs?token=abc`, options)).code).toBe("// 1");
  expect(JSON.parse(lab.read("deno.lock"))).toEqual(lock);
});

test.for(["^", "%5E"])("a key with %s holds for either spelling, and keeps its own", async (caret) => {
  const lab = labFor(
    { "*": "// 2" },
    {},
    { "deno.lock": { version: "5", remote: { [`${O}/t@${caret}1`]: sha256Hex("// 1") } } },
  );
  for (const path of ["/t@^1", "/t@%5E1"])
    expect((await lab.import(O + path, FROZEN)).denial.expected).toBe(sha256Hex("// 1"));
  for (const path of ["/t@^1", "/u@%5E1"]) await lab.import(O + path, { lock: true });
  expect(lockOf(lab).remote).toEqual({ [`/t@${caret}1`]: sha256Hex("// 2"), "/u@^1": sha256Hex("// 2") });
  expect(lab.records.find(({ code }) => code === "LOCK_MISMATCH")).toBeDefined();
});

test("wouldDeny names a lock mismatch, where that is all that strict mode would refuse", async () => {
  const url = `${O}/a.mjs`;
  const resources = { [url]: { integrity: sri(BODY), signers: ["me"] } };
  const lab = labFor(signedAt("/a.mjs", BODY), { signers: SIGNERS, resources });
  lab.write("deno.lock", { version: "5", remote: { [url]: sha256Hex("old") } });
  expect(await lab.codeOf(url, { lock: true, strict: true })).toBe("LOCK_MISMATCH");
  await lab.import(url, { lock: true });
  expect(lab.records.find(({ decision }) => decision === "allow").wouldDeny).toBe("LOCK_MISMATCH");
});

test("a locked redirect is followed with no request, and a lock that is ahead of the store makes it fetch again", async () => {
  const lab = labFor({ ...ROUTES, "/latest": redirect("/1.mjs") });
  await lab.import(`${O}/latest`, { lock: true });
  await lab.import(`${O}/1.mjs`);
  lab.routes = { "/1.mjs": "// new" };
  lab.write("deno.lock", lab.read("deno.lock").replace(sha256Hex("// 1"), sha256Hex("// new")));
  expect((await lab.import(`${O}/latest`, { lock: true })).code).toBe("// new");
});

test("a replaced entry is in the record of that decision alone", async () => {
  const lab = labFor(
    { "/a.mjs": live(BODY) },
    {},
    { "deno.lock": { version: "5", remote: { [`${O}/a.mjs`]: sha256Hex("old") } } },
  );
  const program = lab.start({ lock: true });
  for (const _ of [1, 2]) await program.import(`${O}/a.mjs`);
  expect(lab.records).toMatchObject([
    { decision: "allow", code: "LOCK_MISMATCH", reason: expect.stringContaining(sha256Hex("old")) },
    { code: null },
  ]);
});

describe("a hash that Deno took from an origin that builds by agent", () => {
  const routes = esmSh({ dep: { "1.0.0": "export default 1;" } });
  const url = `${O}/dep@1.0.0`;
  const denoBuild = routes["*"]({ url: "/dep@1.0.0", headers: { "user-agent": "Deno/2.9.6" } }).body;
  const files = { "deno.lock": { version: "5", remote: { [url]: sha256Hex(denoBuild) } } };
  const blamed = {
    reason: expect.stringContaining('"Node.js/20 extmod"'),
    hint: expect.stringContaining("userAgent"),
  };

  test("is refused with the agent as the cause, and the fix works", async () => {
    const lab = labFor(routes, {}, files);
    expect((await lab.import(url, { frozen: true })).denial).toMatchObject({
      code: "LOCK_MISMATCH",
      ...blamed,
    });
    await lab.ok("import", [lab.path("deno.lock")]);
    expect((await lab.import(url)).denial).toMatchObject({ code: "INTEGRITY_MISMATCH", ...blamed });
    lab.editPolicy((policy) => Object.assign(policy, { network: { userAgent: "Deno/2.9.6" } }));
    expect((await lab.import(url)).code).toBe(denoBuild);
  });

  test.for(["live", "pinned"])("stays in the file under --lock, for a %s module", async (kind) => {
    const lab = labFor(routes, {}, files);
    if (kind === "pinned") await lab.ok("pin", [url]);
    for (let run = 0; run < 2; run++) expect(await lab.codeOf(url, { lock: true })).toBeUndefined();
    expect(lockOf(lab).remote["/dep@1.0.0"]).toBe(sha256Hex(denoBuild));
    expect(lab.messages.join()).toMatch(/User-Agent.*stays as it is/);
  });

  test("is replaced as any other when extmod asks as Deno", async () => {
    const lock = { version: "5", remote: { [url]: sha256Hex("older") } };
    const lab = labFor(routes, { network: { userAgent: "Deno/2.9.6" } }, { "deno.lock": lock });
    await lab.import(url, { lock: true });
    expect(lockOf(lab).remote["/dep@1.0.0"]).toBe(sha256Hex(denoBuild));
  });
});

test.for([
  ["Accept-Encoding, user-agent, Origin", "old"],
  ["Accept-Encoding, X-User-Agent, User-Agents", BODY],
])("with Vary: %s, --lock leaves the hash of %j", async ([vary, body]) => {
  const lock = { version: "5", remote: { [`${O}/a.mjs`]: sha256Hex("old") } };
  const lab = labFor({ "/a.mjs": { body: BODY, headers: { vary } } }, {}, { "deno.lock": lock });
  await lab.import(`${O}/a.mjs`, { lock: true });
  expect(lockOf(lab).remote["/a.mjs"]).toBe(sha256Hex(body));
});
