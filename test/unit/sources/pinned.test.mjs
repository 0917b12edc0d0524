import { describe, expect, test } from "vitest";
import { bareEntry } from "../../../src/common/cache-entry.ts";
import { Content } from "../../../src/core/content.ts";
import { vendorPathOf } from "../../../src/store/vendor.ts";
import { BODY, createLab, labFor, O, SIGNERS, signedAt } from "../../helpers/lab.mjs";
import { redirect, sha256Hex, sri, typed } from "../../helpers/origin.mjs";

const A = `${O}/a.mjs`;
const OFFLINE = { cachedOnly: true };
const INDEX = 'import "./dep.mjs";';
const pinnedLab = (entry = {}, routes = { "/a.mjs": BODY }, rest = {}) =>
  labFor(routes, { ...rest, resources: { [A]: { integrity: sri(BODY), ...entry } } });
const lie = (lab, url, body, fields) => lab.store.writeEntry(url, { ...bareEntry(sri(body)), ...fields });
const truncateEntries = (lab) => {
  for (const file of lab.files(".extmod/store/urls")) lab.write(file, "");
};

test("a pin is fetched once, needs no entry, and is fetched again when damaged or reloaded", async () => {
  const lab = pinnedLab();
  expect(await lab.codeOf(A, OFFLINE)).toBe("NOT_CACHED");
  for (const options of [{}, {}, OFFLINE]) expect((await lab.import(A, options)).code).toBe(BODY);
  const folders = lab.files(".extmod/store").map((file) => file.split("/")[2]);
  expect([lab.takeRequests(), folders]).toEqual([["/a.mjs"], ["blobs", "packs"]]);
  expect(lab.records.map(({ source }) => source).sort()).toEqual(["cache", "cache", "network", null]);
  lab.write(lab.files(".extmod/store")[0], "changed");
  expect(await lab.codeOf(A, OFFLINE)).toBe("NOT_CACHED");
  for (const options of [{}, { reload: true }, OFFLINE])
    expect((await lab.import(A, options)).code).toBe(BODY);
  expect(lab.takeRequests()).toHaveLength(2);
});

test("other bytes are refused and not stored, and a failure keeps its own code", async () => {
  const lab = pinnedLab({}, { "/a.mjs": "changed" });
  expect((await lab.import(A)).denial).toMatchObject({
    code: "INTEGRITY_MISMATCH",
    expected: sri(BODY),
    found: sri("changed"),
  });
  expect(lab.files(".extmod/store")).toEqual([]);
  lab.routes["/a.mjs"] = { status: 404 };
  expect(await lab.codeOf(A)).toBe("HTTP_STATUS");
});

test("a pin in another algorithm is found through its entry, under either spelling, and only if it matches", async () => {
  const url = `${O}/t@^1.mjs`;
  const lab = createLab({ resources: { [url]: { integrity: sri(BODY, "sha256") } } }, { "/t@^1.mjs": BODY });
  await lab.import(url);
  expect([await lab.codeOf(url, OFFLINE), lab.requests]).toEqual([undefined, ["/t@%5E1.mjs"]]);
  lab.remove(".extmod/store/urls");
  lie(lab, url.replace("^", "%5E"), BODY);
  expect(await lab.codeOf(url, OFFLINE)).toBe(undefined);
  lab.store.writeUnder(url, new Content(Buffer.from("other")));
  expect(await lab.codeOf(url, OFFLINE)).toBe("NOT_CACHED");
});

test("no entry has a say in a pin that is closed", async () => {
  const lab = pinnedLab({}, undefined, { scopes: { [`${O}/no/`]: { deny: true } } });
  await lab.import(A);
  lie(lab, A, BODY, { hops: [`${O}/no/a.mjs`], lastingHops: 1 });
  expect([(await lab.import(A)).code, lab.requests.length]).toEqual([BODY, 1]);
});

describe("a pin that leaves its base unpinned", () => {
  async function redirected() {
    const routes = {
      "/latest/a.mjs": redirect("/2.0/a.mjs"),
      "/2.0/a.mjs": INDEX,
      "/2.0/dep.mjs": "// right",
      "/latest/dep.mjs": "// beside",
    };
    const lab = labFor(routes, {
      scopes: { [`${O}/no/`]: { deny: true } },
      resources: { [`${O}/latest/a.mjs`]: { integrity: sri(INDEX) } },
    });
    const dep = async (options) => {
      const { denial, imports } = await lab.import(`${O}/latest/a.mjs`, options);
      return denial?.code ?? imports["./dep.mjs"].code;
    };
    expect([await dep(), await dep()]).toEqual(["// right", "// right"]);
    expect(lab.takeRequests()).toEqual(["/latest/a.mjs", "/2.0/a.mjs", "/2.0/dep.mjs"]);
    await lab.import(`${O}/latest/dep.mjs`);
    return { lab, dep, entry: `.extmod/store/urls/${sha256Hex(`${O}/latest/a.mjs`)}` };
  }

  test("is refused offline while its entry is damaged, and fixed online", async () => {
    const { lab, dep, entry } = await redirected();
    lab.write(entry, "");
    expect(await dep(OFFLINE)).toBe("NOT_CACHED");
    lab.isDown = true;
    expect(await dep()).toBe("NETWORK");
    lab.isDown = false;
    expect([await dep(), await dep(OFFLINE)]).toEqual(["// right", "// right"]);
  });

  test("asks when it has no entry, and starts without one when the origin cannot say", async () => {
    const { lab, dep, entry } = await redirected();
    lab.remove(entry);
    expect(await dep()).toBe("// right");
    lie(lab, `${O}/latest/a.mjs`, "other content", { hops: [`${O}/2.0/a.mjs`], lastingHops: 1 });
    expect(await dep(OFFLINE)).toBe("// beside");
    lab.routes["/2.0/a.mjs"] = "changed";
    expect(await dep()).toBe("// beside");
    lab.isDown = true;
    expect(await dep()).toBe("// beside");
  });

  test("puts a stored redirect that is refused to the origin", async () => {
    const { lab, dep } = await redirected();
    lie(lab, `${O}/latest/a.mjs`, INDEX, { hops: [`${O}/no/a.mjs`], lastingHops: 1 });
    expect(await dep(OFFLINE)).toBe("NOT_ALLOWED");
    expect([await dep(), await dep(OFFLINE)]).toEqual(["// right", "// right"]);
  });
});

test.for([
  ["export const n: number = 1;", undefined, "lost", 1],
  ["export const n: number = 1;", {}, "damaged", 1],
  ["export const n: number = 1;", {}, "lost", 0],
  [BODY, undefined, "lost", 0],
  [BODY, {}, "damaged", 0],
])(
  "a pin with no format asks again only for what is not JavaScript (%#)",
  async ([body, dependencies, fate, requests]) => {
    const lab = createLab(
      { resources: { [`${O}/a`]: { integrity: sri(body), dependencies } } },
      { "/a": typed("text/typescript", body) },
    );
    await lab.import(`${O}/a`);
    if (fate === "lost") lab.remove(".extmod/store/urls");
    else truncateEntries(lab);
    await lab.import(`${O}/a`);
    expect(lab.requests).toHaveLength(1 + requests);
  },
);

test("a pin with no charset asks again for bytes that need one", async () => {
  const body = Buffer.from('export default "é";', "latin1");
  const lab = pinnedLab(
    { integrity: sri(body) },
    { "/a.mjs": typed("text/javascript; charset=latin1", body) },
  );
  await lab.import(A);
  lab.remove(".extmod/store/urls");
  expect((await lab.import(A)).code).toContain("é");
  lab.editPolicy(({ policy }) => Object.assign(policy.resources[A], { charset: "koi8-r" }));
  lab.remove(".extmod/store/urls");
  expect([(await lab.import(A)).code, lab.requests.length]).toEqual(['export default "И";', 2]);
});

test("a signature or a lock entry that lies behind a server's redirect is found again, and offline", async () => {
  const routes = { "/a.mjs": redirect("/1/a.mjs"), ...signedAt("/1/a.mjs", BODY) };
  for (const [entry, options] of [
    [{ signers: ["me"] }, {}],
    [{}, { lock: true }],
  ]) {
    const lab = pinnedLab(entry, routes, { signers: SIGNERS });
    await lab.import(A, options);
    lab.takeRequests();
    const later = options.lock ? { frozen: true } : {};
    expect([await lab.codeOf(A, { ...later, ...options }), lab.takeRequests()]).toEqual([undefined, []]);
    lab.remove(".extmod/store/urls");
    expect([await lab.codeOf(A, later), await lab.codeOf(A, { ...later, ...OFFLINE })]).toEqual([
      undefined,
      undefined,
    ]);
  }
});

test("a refusal that rests on the pin alone needs no request, and one that rests on an entry drops it", async () => {
  const lab = pinnedLab({}, undefined, { signers: SIGNERS, scopes: { [`${O}/no/`]: { deny: true } } });
  await lab.import(A, { lock: true });
  lie(lab, A, BODY, { hops: [`${O}/no/a.mjs`], lastingHops: 1 });
  expect([await lab.codeOf(A, { lock: true }), lab.files(".extmod/store/urls")]).toEqual([undefined, []]);
  lab.editPolicy(({ policy }) =>
    Object.assign(policy.resources[A], { signers: ["me"], bundle: "absent.json" }),
  );
  expect([await lab.codeOf(A), lab.requests.length]).toEqual(["UNSIGNED", 2]);
});

test("vendored bytes need no network and no store, and changed ones never run", async () => {
  const lab = pinnedLab({}, undefined, { vendor: "v" });
  const file = `v/${vendorPathOf(A)}`;
  lab.write(file, BODY);
  for (const options of [{}, { reload: true }]) expect((await lab.import(A, options)).code).toBe(BODY);
  expect([lab.requests, lab.files(".extmod/store"), lab.messages]).toEqual([[], [], []]);
  lab.write(file, "changed");
  lab.isDown = true;
  expect((await lab.import(A)).denial).toMatchObject({
    code: "INTEGRITY_MISMATCH",
    reason: expect.stringContaining(file),
    found: sri("changed"),
    hint: "extmod vendor",
  });
  lab.isDown = false;
  expect([(await lab.import(A)).code, lab.messages.at(-1)]).toEqual([BODY, expect.stringContaining(file)]);
  lab.remove("v");
  expect((await lab.import(A, { reload: true })).code).toBe(BODY);
});

test("a pin with an unpinned attribute behind a redirect of the policy and a presigned one keeps just the server's", async () => {
  const routes = { "/a": redirect("/x/a?signature=1"), "/x/a": INDEX, "/x/dep.mjs": BODY };
  const lab = labFor(routes, {
    resources: { [`${O}/latest`]: { redirect: "/a" }, [`${O}/a`]: { integrity: sri(INDEX) } },
  });
  for (const _ of [1, 2]) {
    expect((await lab.import(`${O}/latest`)).base).toBe(`${O}/x/a`);
    expect(lab.store.readEntry(`${O}/a`)).toMatchObject({ hops: [`${O}/x/a`], lastingHops: 0 });
    lab.remove(".extmod/store/urls");
  }
  lab.routes["/alias"] = redirect("/a");
  await lab.ok("pin", [`${O}/alias`]);
  expect(lab.store.readEntry(`${O}/a`).hops).toEqual([`${O}/x/a`]);
});

test("asking again gets the origin's own word, even where it redirects to a pin in the store", async () => {
  const body = "export const n: number = 1;";
  const resources = { [`${O}/a`]: { integrity: sri(body) }, [`${O}/b`]: { integrity: sri(body) } };
  const lab = createLab({ resources }, { "/a": redirect("/b"), "/b": typed("text/typescript", body) });
  lab.store.writeBlob(new Content(Buffer.from(body)));
  expect((await lab.import(`${O}/a`)).code).toContain("n = 1");
});

test("JSON needs no entry, even a damaged one", async () => {
  const lab = createLab({ resources: { [`${O}/a`]: { integrity: sri('{"a":1}') } } }, { "/a": '{"a":1}' });
  await lab.import(`${O}/a`, { type: "json" });
  truncateEntries(lab);
  expect(await lab.codeOf(`${O}/a`, { type: "json", ...OFFLINE })).toBe(undefined);
});

test("--reload heeds no entry of a vendored pin, whole or damaged", async () => {
  const lab = pinnedLab({ integrity: sri("import.meta;") }, {}, { vendor: "v" });
  lab.write(`v/${vendorPathOf(A)}`, "import.meta;");
  lie(lab, A, "import.meta;", { hops: [`${O}/x/a.mjs`], lastingHops: 1 });
  expect((await lab.import(A, { reload: true })).base).toBe(A);
  truncateEntries(lab);
  expect((await lab.import(A, { reload: true })).base).toBe(A);
});
