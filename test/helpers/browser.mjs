import { chromium } from "playwright-core";
import { expect, onTestFailed, onTestFinished } from "vitest";
import { eventually, onPath, requireTool } from "./process.mjs";

const STAY_ON_LOOPBACK = [
  "--disable-gpu",
  "--disable-quic",
  "--no-first-run",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
  "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
];

function requireBrowser(context) {
  const executablePath = ["chromium", "chromium-browser", "google-chrome"].map(onPath).find(Boolean);
  requireTool(context, executablePath, "the browser tests need Chromium on PATH");
  return executablePath;
}

/** A page in real Chromium, and the errors and warnings that its console shows. */
export async function openPage(context, options) {
  const browser = await chromium.launch({ executablePath: requireBrowser(context), args: STAY_ON_LOOPBACK });
  onTestFinished(() => browser.close());
  const page = await browser.newPage(options);
  page.setDefaultTimeout(60_000);
  const problems = [];
  page.on(
    "console",
    (message) => ["error", "warning"].includes(message.type()) && problems.push(message.text()),
  );
  page.on("pageerror", (error) => problems.push(error.message));
  onTestFailed(() => console.error(problems.join("\n")));
  return { page, problems };
}

/** Waits for an expression to be true in the page. Playwright's own wait needs `eval`, which a CSP forbids. */
export const until = (page, expression) =>
  eventually(async () => expect(await page.evaluate(`Boolean(${expression})`), expression).toBe(true));

/** Clicks an element once React has hydrated it. */
export async function clickHydrated(locator) {
  const isHydrated = (element) => Object.keys(element).some((key) => key.startsWith("__reactProps"));
  await eventually(async () => expect(await locator.evaluate(isHydrated)).toBe(true));
  await locator.click();
}

/** Holds back the remote scripts until the function that it gives is called. */
export async function holdScripts(page) {
  let release;
  const held = new Promise((resolve) => {
    release = resolve;
  });
  await page.route(/extmod\/[\da-f]{32}\.js/, (route) => held.then(() => route.continue()));
  return release;
}

/** Clicks the button with one label, and waits for the next. */
export async function clickUntil(page, before, after) {
  await clickHydrated(page.getByRole("button", { name: before, exact: true }));
  await page.getByRole("button", { name: after, exact: true }).waitFor();
}

/** Gives a function that sums how much the current document has shifted, after input too. */
export async function watchLayout(page) {
  await page.addInitScript(() => {
    window.layoutShift = 0;
    new PerformanceObserver((list) => {
      for (const { value } of list.getEntries()) window.layoutShift += value;
    }).observe({ type: "layout-shift", buffered: true });
  });
  return () =>
    page.evaluate("new Promise((done) => requestAnimationFrame(() => setTimeout(() => done(layoutShift))))");
}
