import { expect, onTestFinished, test, vi } from "vitest";
import { BODY, labFor, O, SIGNERS } from "../../helpers/lab.mjs";
import { live, redirect, sri, typed } from "../../helpers/origin.mjs";

const A = `${O}/a.mjs`;
const version = (n) => `export default ${n};`;
const WINDOW = "max-age=0, stale-while-revalidate=3600";
const outcome = async (importer, options) => {
  const { denial, code } = await importer.import(A, options);
  return denial?.code ?? Number(/\d+/.exec(code)?.[0]);
};
const sourcesOf = (lab) => lab.records.map(({ source }) => source);

test.for([
  [{ "cache-control": "max-age=3600" }, { static: 1, entry: 1, dynamic: 1, poll: 1, restart: 1 }],
  [{}, { static: 1, entry: 1, dynamic: 1, poll: 2, restart: 1 }],
  [{ "cache-control": "no-cache" }, { static: 1, entry: 1, dynamic: 2, poll: 2, restart: 2 }],
  [{ "cache-control": WINDOW }, { static: 1, entry: 1, dynamic: 1, poll: 2, restart: 1 }],
])("HTTP caching and the kind of import decide who sees a new version (%#)", async ([headers, expected]) => {
  for (const [mode, seen] of Object.entries(expected)) {
    const lab = labFor({ "/a.mjs": { body: version(1), headers } });
    const program = lab.start();
    await program.import(A);
    lab.routes["/a.mjs"] = { body: version(2), headers };
    const asking = mode === "restart" ? lab.start() : program;
    expect(await outcome(asking, { mode: mode === "restart" ? "static" : mode }), mode).toBe(seen);
    await asking.gate.call("idle", null);
  }
});

test("a revalidation is conditional, is logged, and renews the entry", async () => {
  const lab = labFor({ "/a.mjs": live(version(1)) });
  const program = lab.start();
  const first = await program.import(A);
  expect([await program.import(A), program.last]).toMatchObject([
    first,
    { epoch: 0, freshUntil: 0, refreshing: false },
  ]);
  lab.routes["/a.mjs"] = { body: version(1), headers: { "cache-control": "no-cache", etag: '"new"' } };
  await program.import(A);
  lab.routes["/a.mjs"].headers["cache-control"] = "max-age=3600";
  expect(await outcome(lab)).toBe(1);
  expect(await outcome(lab)).toBe(1);
  expect([sourcesOf(lab).sort(), lab.requests.length, program.last.epoch]).toEqual([
    ["cache", "network", "network", "revalidated", "revalidated"],
    4,
    0,
  ]);
});

test("the same bytes are another version under another type, or from another place", async () => {
  const lab = labFor({ "/a.mjs": live("1"), "/b.mjs": live("1") });
  const program = lab.start();
  await program.import(A);
  lab.routes["/a.mjs"] = redirect("/b.mjs");
  expect([(await program.import(A)).url, program.last.epoch]).toEqual([`${O}/b.mjs`, 1]);
  lab.routes["/b.mjs"] = typed("application/json", "1");
  expect(await program.codeOf(A)).toBe("UNSUPPORTED_TYPE");
});

test("within its window a stale module answers at once, and is refreshed behind", async () => {
  const lab = labFor({ "/a.mjs": live(version(1), WINDOW) });
  await lab.import(A);
  for (const [mode, seen] of [
    ["entry", 1],
    ["dynamic", 2],
  ]) {
    lab.routes["/a.mjs"] = live(version(seen + 1), WINDOW);
    const program = lab.start();
    expect([await outcome(program, { mode }), program.last]).toMatchObject([
      seen,
      { refreshing: true, freshUntil: 0 },
    ]);
    await program.gate.call("idle", null);
  }
  expect(sourcesOf(lab).filter((source) => source === "stale")).toHaveLength(2);
});

test("a stale module does not answer at the moment that its window ends", async () => {
  const lab = labFor({ "/a.mjs": live(version(1), WINDOW) });
  await lab.import(A);
  lab.routes["/a.mjs"] = live(version(2), WINDOW);
  vi.setSystemTime(lab.store.readEntry(A).staleUntil);
  onTestFinished(() => vi.useRealTimers());
  expect(await outcome(lab)).toBe(2);
});

test("a version that is denied does not hide behind the one before, now or at the next start", async () => {
  const lab = labFor({ "/a.mjs": live(version(1), WINDOW), "/b.mjs": live(version(1), WINDOW) });
  const program = lab.start();
  await Promise.all([program.import(A), program.import(`${O}/b.mjs`)]);
  lab.routes["/a.mjs"] = live('import "./b.mjs"; import "ftp://h/";', WINDOW);
  expect([await outcome(program, { mode: "poll" }), program.last.epoch]).toEqual(["DEPENDENCY_DENIED", 1]);
  expect([await outcome(program, { mode: "static" }), program.last.epoch, await outcome(lab)]).toEqual([
    "DEPENDENCY_DENIED",
    1,
    "DEPENDENCY_DENIED",
  ]);
  expect(lab.store.readEntry(`${O}/b.mjs`).staleUntil).toBeGreaterThan(0);
  lab.routes["/a.mjs"] = live(version(3), "max-age=3600");
  expect(await outcome(program)).toBe(3);
  lab.takeRequests();
  expect([await outcome(program), lab.requests]).toEqual([3, []]);
});

test.for([
  [503, "no-cache", 1, 1],
  [503, "max-age=0, must-revalidate", "HTTP_STATUS", "NETWORK"],
  [503, "no-store", "HTTP_STATUS", "NETWORK"],
  [400, "no-cache", "HTTP_STATUS", 1],
  ...[401, 403, 404, 410].map((status) => [status, "no-cache", "HTTP_STATUS", "NETWORK"]),
])("the fallback after a %i under %s", async ([status, cacheControl, then, whenDown]) => {
  const lab = labFor({ "/a.mjs": live(version(1), cacheControl) });
  const program = lab.start();
  await program.import(A);
  lab.routes["/a.mjs"] = { status };
  expect([await outcome(program), await outcome(lab)]).toEqual([then, then]);
  lab.isDown = true;
  expect([await outcome(program), await outcome(lab)]).toEqual([whenDown, whenDown]);
  expect(sourcesOf(lab).filter((source) => source === "stale")).toHaveLength(
    2 * [then, whenDown].filter((seen) => seen === 1).length,
  );
});

test("no-store keeps a module off the disk for as long as it is sent", async () => {
  const lab = labFor({ "/a.mjs": live(version(1)) });
  await lab.import(A);
  lab.routes["/a.mjs"] = live(version(2), "no-store");
  const program = lab.start();
  await program.import(A);
  expect([await outcome(lab, { cachedOnly: true }), lab.files(".extmod/store/blobs").length]).toEqual([
    "NOT_CACHED",
    1,
  ]);
  for (const n of [2, 3]) {
    lab.routes["/a.mjs"] = live(version(n));
    await program.import(A);
    expect(await outcome(lab, { cachedOnly: true })).toBe(n);
  }
});

test("--cached-only takes what is stored, however old, and --reload takes nothing that is", async () => {
  const lab = labFor({ "/a.mjs": live(version(1)) });
  await lab.import(A);
  lab.routes["/a.mjs"] = live(version(2), "max-age=3600");
  const offline = lab.start({ cachedOnly: true });
  expect([await outcome(offline), await outcome(offline), offline.last.freshUntil]).toEqual([
    1,
    1,
    Number.POSITIVE_INFINITY,
  ]);
  await lab.import(A);
  lab.routes["/a.mjs"] = live(version(3));
  expect([await outcome(lab), await outcome(lab, { reload: true })]).toEqual([2, 3]);
});

test("a refusal of what is stored is put to the origin, and stands when that is down", async () => {
  const lab = labFor({ "/a.mjs": redirect("/old/a.mjs", 301), "/old/a.mjs": version(1) });
  await lab.import(A);
  lab.editPolicy(({ policy }) => Object.assign(policy.scopes, { [`${O}/old/`]: { deny: true } }));
  lab.routes["/a.mjs"] = version(2);
  lab.isDown = true;
  expect(await outcome(lab)).toBe("NOT_ALLOWED");
  lab.isDown = false;
  expect(await outcome(lab)).toBe(2);
});

test("a 304 for content that has left the store is followed by a whole request", async () => {
  const lab = labFor({ "/a.mjs": live(version(1)) });
  await lab.import(A);
  lab.routes["/a.mjs"] = () => {
    lab.remove(".extmod/store/blobs");
    return live(version(1));
  };
  expect([await outcome(lab), lab.requests.length]).toEqual([1, 3]);
});

test("imports at the same time make one decision", async () => {
  const lab = labFor({ "/a.mjs": live(version(1)) });
  const program = lab.start();
  await Promise.all([program.import(A), program.import(A)]);
  expect([lab.requests.length, lab.records.length]).toEqual([1, 1]);
});

test("clearing the cache makes each module be fetched again", async () => {
  const lab = labFor(
    { "/a.mjs": version(1), "/p.mjs": BODY },
    { resources: { [`${O}/p.mjs`]: { integrity: sri(BODY) } } },
  );
  for (const role of ["hooks-thread", "supervisor"]) {
    const program = lab.start({ role });
    const before = await outcome(program);
    await program.import(`${O}/p.mjs`);
    lab.routes["/a.mjs"] = version(before + 1);
    await program.gate.call("clearCache", null);
    lab.takeRequests();
    await program.import(`${O}/p.mjs`);
    expect([program.last.epoch, await outcome(program)]).toEqual([1, before + 1]);
    expect(lab.requests).toEqual(role === "supervisor" ? ["/a.mjs"] : ["/p.mjs", "/a.mjs"]);
  }
});

test("the hooks are told to forget their answers when content changes, moves or is withdrawn", async () => {
  const lab = labFor({ "/a.mjs": live(version(1)), "/b.mjs": live(version(2)) });
  const program = lab.start();
  await program.import(A);
  const epochs = [];
  for (const answer of [live(version(2)), redirect("/b.mjs"), { status: 404 }]) {
    lab.routes["/a.mjs"] = answer;
    await program.import(A);
    epochs.push(program.last.epoch);
  }
  expect(epochs).toEqual([1, 2, 3]);
});

test("a version that was the fallback during an outage is asked for again once it was denied", async () => {
  const lab = labFor({ "/a.mjs": live(version(1)) });
  const program = lab.start();
  await program.import(A);
  lab.routes["/a.mjs"] = live('import "ftp://h/";');
  await program.import(A);
  lab.isDown = true;
  expect(await outcome(program)).toBe(1);
  lab.isDown = false;
  expect(await outcome(program, { mode: "static" })).toBe("DEPENDENCY_DENIED");
});

test("a denial ends the stale window only of what the origin has really changed, and keeps the entry", async () => {
  const lab = labFor({
    "/a.mjs": live(version(1), WINDOW),
    "/root.mjs": 'import "./a.mjs"; import "./absent.mjs";',
  });
  await lab.import(A);
  const windows = [];
  for (const answer of [{ status: 503 }, { status: 400 }]) {
    lab.routes["/a.mjs"] = answer;
    await lab.import(`${O}/root.mjs`, { reload: true });
    windows.push(lab.store.readEntry(A).staleUntil > 0);
  }
  expect(windows).toEqual([true, false]);
});

test("an alias of a pinned module that is in the store comes to a verdict too", async () => {
  const resources = { [`${O}/p.mjs`]: { integrity: sri(BODY) }, [A]: { signers: ["me"] } };
  const lab = labFor({ "/a.mjs": redirect("/p.mjs"), "/p.mjs": BODY }, { signers: SIGNERS, resources });
  await lab.import(`${O}/p.mjs`);
  expect(await lab.codeOf(A)).toBe("UNSIGNED");
});
