import { expect, test } from "vitest";
import { BODY, labFor, O } from "../../helpers/lab.mjs";
import { live, redirect, sha256Hex } from "../../helpers/origin.mjs";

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
