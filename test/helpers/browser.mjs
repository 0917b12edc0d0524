import { chromium } from "playwright-core";
import { onTestFailed, onTestFinished } from "vitest";
import { onPath, requireTool } from "./process.mjs";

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
export async function openPage(context) {
  const browser = await chromium.launch({ executablePath: requireBrowser(context), args: STAY_ON_LOOPBACK });
  onTestFinished(() => browser.close());
  const page = await browser.newPage();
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

/** Clicks the button with one label, and waits for the next. */
export async function clickUntil(page, before, after) {
  await page.getByRole("button", { name: before, exact: true }).click();
  await page.getByRole("button", { name: after, exact: true }).waitFor();
}
