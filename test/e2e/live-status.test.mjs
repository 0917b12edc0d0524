import { expect, test } from "vitest";
import { live, startOrigin } from "../helpers/origin.mjs";
import { eventually } from "../helpers/process.mjs";
import { projectFor } from "../helpers/project.mjs";
import { keyPair } from "../helpers/signing.mjs";
import { Host } from "../helpers/site.mjs";

const NO_RETRIES = { network: { retries: 0 } };

async function follow(project, url) {
  const session = project.session();
  await session.ask(
    `api.live("${url}", { interval: 20, accept: ({ v }) => v > 0, onError() {} }).then((flags) => { globalThis.flags = flags; })`,
  );
  const status = () => session.ask("flags.status");
  const becomes = (wanted) => eventually(async () => expect(await status()).toMatchObject(wanted));
  return { session, status, becomes };
}

test("status has the current release, and is stale while a newer one is refused or the origin is down", async () => {
  const keys = keyPair();
  const origin = await startOrigin();
  const host = new Host(`${origin.url}/flags/`, keys);
  origin.routes["*"] = host.route;
  const scopes = { [host.base]: { signers: ["me"], releases: true } };
  const project = projectFor(
    origin,
    { "me.pub": keys.publicKey },
    { ...NO_RETRIES, signers: { me: { publicKey: "me.pub" } }, scopes },
  );
  await host.publish({ "m.js": "export const v = 1;" });
  const { status, becomes } = await follow(project, `${host.base}m.js`);
  await becomes({ sequence: 1, stale: false });
  expect(project.records[0].reason).toContain((await status()).expires);

  await host.publish({ "m.js": "export const v = 0;" });
  await becomes({ sequence: 1, stale: true });
  await host.publish({ "m.js": "export const v = 3;" });
  await becomes({ sequence: 3, stale: false });
  await host.publish({ "m.js": "export const v = 3;" });
  await becomes({ sequence: 4, stale: false });

  await origin.stop();
  await eventually(() => expect(project.records.at(-1).source).toBe("stale"));
  await becomes({ sequence: 4, stale: true });
  const down = await status();
  const restarted = await follow(project, `${host.base}m.js`);
  expect([await restarted.status(), await status()]).toEqual([
    { sequence: 4, expires: down.expires, stale: true },
    down,
  ]);
  await origin.restart();
  await becomes({ stale: false, checkedAt: expect.toSatisfy((time) => time > down.checkedAt) });
});

test("a module in no release is stale while its origin fails or hangs", async () => {
  const origin = await startOrigin({ "/m.js": live("export const v = 1;") });
  const { session, status, becomes } = await follow(projectFor(origin, {}, NO_RETRIES), `${origin.url}/m.js`);
  expect(Object.keys(await status())).toEqual(["checkedAt", "stale"]);
  for (const answer of [{ status: 503 }, { status: 404 }]) {
    origin.routes["/m.js"] = answer;
    await becomes({ stale: true });
    origin.routes["/m.js"] = live("export const v = 1;");
    await becomes({ stale: false });
  }
  origin.routes["/m.js"] = () => undefined;
  await becomes({ stale: true });
  expect([
    await session.ask("flags.current.v"),
    origin.requests.filter(({ status }) => !status).length,
  ]).toEqual([1, 1]);
});

test.for([
  ["plainly", {}],
  ["confined", { permissions: { read: ["./"] } }],
])("stop() and an abort let a program end while its origin hangs, when it runs %s", async ([, policy]) => {
  const origin = await startOrigin({ "/m.js": live("export const v = 1;"), "*": () => undefined });
  const app = `import { live, watch } from "extmod";
    const controller = new AbortController();
    const { signal } = controller;
    const flags = await live("${origin.url}/m.js", { interval: 1 });
    console.log("ready");
    process.stdin.resume().on("end", () => { flags.stop(); controller.abort(); });
    await Promise.all([watch("${origin.url}/a.js", { signal }).next(), live("${origin.url}/b.js", { signal }).catch(() => {})]);`;
  const project = projectFor(origin, { "app.mjs": app }, policy);
  // A program that waited for these timeouts would outlast the test.
  const running = project.start(
    "run --log-level error --resolverTimeoutMs 3600000 --loaderTimeoutMs 3600000 app.mjs",
  );
  await running.until(/ready/);
  origin.routes["/m.js"] = () => undefined;
  await eventually(() => expect(origin.requests.filter(({ status }) => !status)).toHaveLength(3));
  running.child.stdin.end();
  expect(await running.done).toMatchObject({ status: 0, stderr: "" });
});
