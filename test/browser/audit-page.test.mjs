import path from "node:path";
import { pathToFileURL } from "node:url";
import { expect, onTestFinished, test } from "vitest";
import { startOrigin } from "../../examples/static-origin.mjs";
import { AuditWriter } from "../../src/audit/writer.ts";
import { openPage } from "../helpers/browser.mjs";
import { live, sha256Hex, sri, startOrigin as startServer } from "../helpers/origin.mjs";
import { CHECKOUT } from "../helpers/process.mjs";
import { createProject, projectFor } from "../helpers/project.mjs";

async function openReport(context, project, flags = "") {
  const browser = await openPage(context);
  const requests = [];
  browser.page.on("request", (request) => requests.push(request.url()));
  await project.ok(`audit --html report.html ${flags}`.trim());
  // The picture for the docs is to show no temporary folder.
  project.write(
    "report.html",
    project.read("report.html").replaceAll(pathToFileURL(project.folder).href, "file:///srv/shop"),
  );
  await browser.page.setViewportSize({ width: 1280, height: 1000 });
  await browser.page.goto(pathToFileURL(project.path("report.html")).href);
  expect(requests).toHaveLength(1);
  return browser;
}

test("the report on lodash-es shows the latest verdicts, folds what is clean, and can be searched", async (context) => {
  const origin = await startOrigin({ "lodash-es": path.join(CHECKOUT, "node_modules/lodash-es"), app: "" });
  onTestFinished(origin.stop);
  origin.overrides
    .set("/app/flags.mjs", "import 'node:os';")
    .set("/app/widget.mjs", "import 'https://tracker.example.com/beacon.mjs';");
  const imports = ["lodash-es/lodash.js", "app/flags.mjs", "app/widget.mjs"].map(
    (name) => `await import("${origin.url}/${name}");`,
  );
  const project = createProject({}, { "app.mjs": imports.join("") });
  await project.ok(
    `policy add-scope ${origin.url}/app/`,
    "run app.mjs",
    `policy pin ${origin.url}/lodash-es/lodash.js`,
    "run app.mjs",
  );
  const { page, problems } = await openReport(context, project);

  const countOf = (selector) => page.locator(selector).count();
  const chips = () => Promise.all([".chip.pinned", ".chip.live", ".chip.denied", ".chip.host"].map(countOf));
  expect(await chips()).toEqual([1, 1, 1, 1]);
  expect(await page.locator("#legend").textContent()).toContain("pinned: 640");
  expect(await page.locator("#rows tr", { has: page.locator(".fixed") }).textContent()).toMatch(
    /lodash\.js.*NOT_ALLOWED.*Fixed by/,
  );
  expect(await countOf("#timeline .bar.denied")).toBeGreaterThan(1);
  expect((await page.locator("#rows td").nth(1).boundingBox()).width).toBeGreaterThan(320);

  await page.getByRole("button", { name: "lodash.js" }).click();
  expect(await chips()).toEqual([640, 1, 1, 1]);
  const boxes = await page
    .locator(".chip rect")
    .evaluateAll((rects) => rects.map((rect) => rect.getBoundingClientRect().toJSON()));
  const overlaps = (a, b) =>
    a !== b && a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
  expect(boxes.filter((box) => box.height < 14 || boxes.some((other) => overlaps(box, other)))).toEqual([]);
  expect(await page.locator("#selection").textContent()).toContain("app.mjs → widget.mjs → beacon.mjs");
  await page.keyboard.press("Enter");
  expect(await chips()).toEqual([1, 1, 1, 1]);

  await page.getByRole("searchbox").fill("_baseSlice");
  expect([await countOf("#rows tr"), await countOf(".chip:not(.dim)")]).toEqual([1, 1]);
  await page.locator(".chip:not(.dim)").click();
  expect(await page.locator("#selection").textContent()).toMatch(
    /_baseSlice\.js \(pinned\)\. Reached by app\.mjs → lodash\.js/,
  );
  expect(problems).toEqual([]);
});

test("the report marks isolated modules, and lists their requests apart", async (context) => {
  const project = createProject();
  await project.import("https://denied.example.com/a.mjs");
  const [rules, api] = ["https://cdn.example.com/rules/", "https://api.example.com/v1/"];
  const allowed = { ...project.records[0], decision: "allow", code: null, hint: undefined, chain: undefined };
  const module = { ...allowed, kind: "module", reason: "pinned", pinned: true };
  const isolated = { ...module, isolated: true, grants: { globals: ["Date"], env: [], fetch: [api] } };
  const request = { ...allowed, kind: "fetch", parent: rules, reason: "granted" };
  const records = [
    { ...isolated, url: `${rules}main.mjs` },
    { ...isolated, url: `${rules}util.mjs`, parent: `${rules}main.mjs` },
    { ...module, url: "https://cdn.example.com/ui/flags.mjs" },
    { ...request, url: `${api}rates` },
    {
      ...request,
      url: "https://tracker.example.com/",
      decision: "deny",
      code: "CAPABILITY_DENIED",
      reason: "not granted",
      hint: "<img src=x>",
    },
  ];
  project.write(".extmod/audit/more.jsonl", records.map((record) => `${JSON.stringify(record)}\n`).join(""));
  const { page, problems } = await openReport(context, project);
  expect(await page.locator(".chip.isolated text").allTextContents()).toEqual(["main.mjs", "util.mjs"]);
  await page.locator(".chip.isolated").first().click();
  expect(await page.locator("#selection").textContent()).toContain(
    `Ran isolated, with globals Date; fetch ${api}`,
  );
  expect(await page.locator("#request-rows").textContent()).toMatch(
    /denied.*tracker.*<img src=x>.*allowed.*rates/,
  );
  expect(await page.locator("#graph").textContent()).not.toMatch(/tracker|rates/);
  await page.getByRole("searchbox").fill("isolated");
  expect([await page.locator("#rows tr").count(), problems]).toEqual([2, []]);
});

test("text from a log stays text in the page", async (context) => {
  const project = createProject();
  await project.import("https://denied.example.com/a.mjs");
  const hostile = '</script><!--<img src=x onerror="window.injected=1">"\'><svg onload=window.injected=1>';
  const record = Object.fromEntries(
    Object.entries(project.records[0]).map(([name, value]) => [
      name,
      ["time", "url", "parent", "reason", "hint", "code", "signer", "integrity", "run", "sha256"].includes(
        name,
      )
        ? hostile
        : value,
    ]),
  );
  record.labels = { service: hostile, host: `\u202e${hostile}` };
  project.write(".extmod/audit/hostile.jsonl", `${JSON.stringify(record)}\n`);
  const { page, problems } = await openReport(context, project);
  await page.getByRole("searchbox").fill("onerror");
  expect(await page.locator("#rows").textContent()).toContain(hostile);
  expect(await page.locator("#answer").textContent()).toContain(`\\u202e${hostile}`);
  expect([await page.locator("img").count(), await page.evaluate("window.injected"), problems]).toEqual([
    0,
    undefined,
    [],
  ]);
});

const searchIn = (page) => async (query) => {
  await page.getByRole("searchbox").fill(query);
  return page.locator("#answer").innerText();
};

test("the page says where and when a hash ran, as the command does, on a wide screen and a narrow one", async (context) => {
  const [GOOD, BAD, READ] = ["good", "bad", "read"].map((word) => `export default "${word}";`);
  const origin = await startServer({ "/ui/notes.mjs": READ });
  const app = `import { fetchModule } from "extmod"; await import("./flags.mjs"); await fetchModule("${origin.url}/ui/notes.mjs");`;
  const project = projectFor(origin, {
    "app.mjs": app,
    "flags.mjs": `import "${origin.url}/ui/flags.mjs?token=hunter2";`,
  });
  for (const [body, service, host] of [
    [GOOD, "checkout", 1],
    [BAD, "checkout", 2],
    [BAD, "search", 3],
    [GOOD, "checkout", 1],
  ]) {
    origin.routes["/ui/flags.mjs"] = live(body);
    await project.ok(`run --audit-label service=${service} --audit-label host=web-${host} app.mjs`);
  }
  const { page, problems } = await openReport(context, project);
  await page.context().grantPermissions(["clipboard-read", "clipboard-write"]);
  const search = searchIn(page);
  const [answer] = (await project.ok(`audit --integrity ${sha256Hex(BAD)}`)).split("\n");
  expect(answer).toContain("ran in 2 runs of 2 services");
  const hexes = ["sha384", "sha512"].map((name) =>
    Buffer.from(sri(BAD, name).slice(7), "base64").toString("hex"),
  );
  for (const query of [
    ...hexes,
    sri(BAD),
    sri(BAD, "sha512"),
    `SHA256:${sha256Hex(BAD)}`,
    `${sha256Hex(BAD)}  bad.mjs`,
    `SHA-256: "${sha256Hex(BAD)}".`,
    `SHA256 (bad.mjs) = ${sha256Hex(BAD)}, ${sha256Hex("")}`,
    sha256Hex(BAD),
  ])
    expect(await search(query), query).toContain(answer);
  expect(await page.locator("#answer").innerText()).toMatch(
    /checkout\sran\s1\sweb-2.*search\sran\s1\sweb-3/s,
  );
  const runs = project.records.filter(({ kind }) => kind === "module").map(({ run }) => run);
  expect(
    (await page.locator("#changes tbody tr").allInnerTexts()).map((text) => /run (\S+)/.exec(text)[1]),
  ).toEqual([runs[0], runs[1], runs[3]]);
  expect(await page.locator("#changes tr", { hasText: "you searched for" }).innerText()).toContain(runs[1]);
  // This is how docs/audit.png is made.
  if (process.env.TEST_SCREENSHOT)
    await page.screenshot({
      path: process.env.TEST_SCREENSHOT,
      clip: { x: 0, y: 0, width: 1280, height: 760 },
    });

  for (const width of [1280, 375]) {
    await page.setViewportSize({ width, height: 700 });
    await page.locator("#rows .hash-view > button").click();
    expect(await page.evaluate("navigator.clipboard.readText()")).toBe(sri(BAD));
    await search(sha256Hex(BAD).slice(0, 12));
    const [input, verdict] = [
      await page.getByRole("searchbox").boundingBox(),
      await page.locator(".verdict").boundingBox(),
    ];
    expect([
      input.y >= 0,
      verdict.y - input.y > 0 && verdict.y - input.y < 100,
      await page.evaluate("document.documentElement.scrollWidth"),
    ]).toEqual([true, true, width]);
  }

  expect(await search(sha256Hex(READ))).toMatch(/^This content was only read in 4 runs.*It never ran/s);
  expect(await search(sha256Hex(""))).toBe(
    "No record matches. It never ran in the runs that these logs cover, unless the end of a run is missing.",
  );
  for (const query of ["flgs.mjs", `sha256:${sha256Hex(BAD).slice(0, 12)}`, `${sha256Hex(BAD)} host=web-9`])
    expect(await search(query), query).toMatch(/may have run.*whole hash/s);
  expect(await search("d41d8cd98f00b204e9800998ecf8427e")).toMatch(/may have run.*MD5/s);
  for (const query of [
    `${origin.url}/ui/flags.mjs?token=hunter2`,
    "flags.mjs?token=hunter2",
    "file:///srv/shop/flags.mjs",
  ])
    expect(await search(query), query).toContain("What matches ran in 4 runs of 2 services");
  expect(await search(`${sha256Hex(BAD)} host=web-3`)).toContain("ran in 1 run of 1 service");
  expect([project.read("report.html").includes("hunter2"), problems]).toEqual([false, []]);
});

test('the page does not say "never" of filtered input, or of records that are too old to compare', async (context) => {
  const project = createProject();
  const record = {
    url: "https://h/a.mjs",
    parent: null,
    decision: "allow",
    code: null,
    reason: "pinned",
    rule: null,
    integrity: sri("a"),
    signer: null,
    source: "cache",
  };
  project.write(
    ".extmod/audit/old.jsonl",
    new AuditWriter().write([record], { strict: false, policy: null }),
  );
  const whole = searchIn((await openReport(context, project)).page);
  expect(await whole(sha256Hex("a"))).toMatch(/may have run.*1 record cannot be compared/s);
  expect([await whole(sri("a")), await whole(sri("b"))]).toEqual([
    expect.stringContaining("ran in 1 run,"),
    expect.stringContaining("never ran"),
  ]);
  const { page } = await openReport(context, project, "--since 1h");
  expect(await searchIn(page)(sri("b"))).toMatch(/may have run.*filtered/s);
  expect(await page.locator("#gaps").innerText()).toContain("filtered with --since 1h");
});

test("a page of 20,000 modules from 30 services draws a bounded amount, and finds its last record", async (context) => {
  const project = createProject();
  const url = (at) => `https://cdn.example.com/lib/${at}.mjs`;
  const recordAt = (at) => ({
    url: url(at),
    parent: "file:///app.mjs",
    decision: "allow",
    code: null,
    reason: "pinned",
    rule: null,
    integrity: sri(url(at)),
    sha256: sha256Hex(url(at)),
    signer: null,
    source: "cache",
    pinned: at % 2 === 0,
  });
  for (let service = 0; service < 30; service++) {
    const records = Array.from({ length: 2000 }, (_, at) => recordAt((service * 2000 + at) % 20_000));
    project.write(
      `.extmod/audit/${service}.jsonl`,
      new AuditWriter().write(records, { strict: false, policy: null, labels: { service: `s${service}` } }),
    );
  }
  const { page, problems } = await openReport(context, project);
  expect(await searchIn(page)(sha256Hex(url(19_999)))).toMatch(/ran in 3 runs of 3 services.*s29/s);
  expect(await searchIn(page)("lib/")).toContain("ran in 30 runs of 30 services");
  expect([
    await page.locator("#matches").innerText(),
    (await page.locator("*").count()) < 5000,
    problems,
  ]).toEqual(["20000 of 20000 rows", true, []]);
  await page.locator("#decisions .more").click();
  expect(await page.locator("#rows tr").count()).toBe(210);
});
