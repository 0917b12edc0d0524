import { cpSync } from "node:fs";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { startOrigin } from "../helpers/origin.mjs";
import { CHECKOUT, HAS_SYNC_HOOKS } from "../helpers/process.mjs";
import { projectFor } from "../helpers/project.mjs";

const BODY = "export const ok = true;";

/** Runs a static import under a copy of extmod whose fetcher's thread also runs `code` when it gets a job. */
async function importWith(context, code, route) {
  context.skip(!HAS_SYNC_HOOKS, "only synchronous hooks wait for the fetcher's thread");
  const origin = await startOrigin({ "/a.mjs": route });
  const project = projectFor(origin, {
    "app.mjs": `import { ok } from "${origin.url}/a.mjs"; console.log(ok);`,
  });
  for (const name of ["bin", "dist", "package.json"])
    cpSync(path.join(CHECKOUT, name), project.path(`copy/${name}`), { recursive: true });
  const entry = "copy/dist/fetch-thread.cjs";
  const onJob = `require("node:worker_threads").parentPort.once("message", () => { ${code} });`;
  project.write(entry, `${project.read(entry)}\n${onJob}`);
  return project.node(["--max-old-space-size=64", "copy/bin/extmod.js", "run", "app.mjs"]);
}

test("a blocked import fails when the fetcher's thread runs out of memory", async (context) => {
  const result = await importWith(context, "for (let list; ; ) list = { list };", BODY);
  expect(result).toMatchObject({
    status: 1,
    stdout: "",
    stderr: expect.stringContaining("thread that fetches modules ended before it answered"),
  });
});

test("it waits for a thread that is busy, and then for a slow origin", async (context) => {
  const busy = "for (const end = Date.now() + 1000; Date.now() < end; );";
  const result = await importWith(context, busy, () => sleep(1000, BODY));
  expect(result).toMatchObject({ status: 0, stdout: "true\n" });
});
