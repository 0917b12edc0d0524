import { existsSync } from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { breakEachWay } from "../helpers/broken-components.mjs";
import { clickUntil, openPage } from "../helpers/browser.mjs";
import { freePort, publishExample } from "../helpers/examples.mjs";
import { CHECKOUT, NODE, requireTool, start } from "../helpers/process.mjs";

const cwd = path.join(CHECKOUT, "examples/next");
const NEXT = path.join(cwd, "node_modules/next/dist/bin/next");
const env = {
  NEXT_TELEMETRY_DISABLED: "1",
  NODE_OPTIONS: `--require ${JSON.stringify(path.join(CHECKOUT, "test/helpers/loopback-only.cjs"))}`,
};

test.for(["start", "dev"])(
  "examples/next counts under extmod run next %s, after client-side navigation too, and a broken component costs only its slot",
  { timeout: 300_000 },
  async (command, context) => {
    requireTool(context, existsSync(NEXT), "the Next.js tests need: npm ci --prefix examples/next");
    const { page, problems } = await openPage(context);
    // The app runs in place, where its packages are. The policy, the key and the store are in the copy.
    const project = await publishExample("next");
    if (command === "start")
      expect(await start(NODE, [NEXT, "build"], { cwd, env, input: "" }).done).toMatchObject({ status: 0 });
    const port = await freePort();
    const server = project.start(
      ["run", "-p", project.path(".extmod.json"), "next", command, "-H", "127.0.0.1", "-p", port],
      { cwd, env },
    );
    await server.until(/Ready/);
    const url = `http://127.0.0.1:${port}`;

    await page.goto(url);
    await clickUntil(page, "Count: 0", "Count: 1");
    await page.goto(`${url}/about`);
    await page.waitForFunction("window.next?.router && (window.sameDocument = true)");
    await page.getByRole("link", { name: "Counter" }).click();
    await clickUntil(page, "Count: 0", "Count: 1");
    expect(await page.evaluate("window.sameDocument")).toBe(true);
    expect(problems).toEqual([]);
    expect(project.records).toContainEqual(expect.objectContaining({ kind: "client", signer: "publisher" }));

    const example = { page, project, file: "remote/counter.jsx" };
    await breakEachWay({ ...example, name: `next-${command}`, show: () => page.goto(url) });
    // The slot must also recover with no new document.
    await page.evaluate("window.sameDocument = true");
    await breakEachWay({
      ...example,
      name: `next-${command}-refresh`,
      show: () => page.evaluate("window.next.router.refresh()"),
    });
    expect(await page.evaluate("window.sameDocument")).toBe(true);
  },
);
