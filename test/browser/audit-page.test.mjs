import path from "node:path";
import { pathToFileURL } from "node:url";
import { expect, onTestFinished, test } from "vitest";
import { startOrigin } from "../../examples/static-origin.mjs";
import { openPage } from "../helpers/browser.mjs";
import { CHECKOUT } from "../helpers/process.mjs";
import { createProject } from "../helpers/project.mjs";

async function openReport(context, project) {
  const browser = await openPage(context);
  const requests = [];
  browser.page.on("request", (request) => requests.push(request.url()));
  await project.ok("audit --html report.html");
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
  // This is how docs/audit.png is made.
  if (process.env.TEST_SCREENSHOT) await page.screenshot({ path: process.env.TEST_SCREENSHOT });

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
      ["time", "url", "parent", "reason", "hint", "code", "signer", "integrity", "run"].includes(name)
        ? hostile
        : value,
    ]),
  );
  project.write(".extmod/audit/hostile.jsonl", `${JSON.stringify(record)}\n`);
  const { page, problems } = await openReport(context, project);
  expect(await page.locator("#rows").textContent()).toContain(hostile);
  expect([await page.locator("img").count(), await page.evaluate("window.injected"), problems]).toEqual([
    0,
    undefined,
    [],
  ]);
});
