import { Readable } from "node:stream";
import { describe, expect, test } from "vitest";
import { live, startOrigin } from "../helpers/origin.mjs";
import { eventually } from "../helpers/process.mjs";
import { createProject } from "../helpers/project.mjs";
import { startHost } from "../helpers/release-project.mjs";
import { keyPair, messageBundle } from "../helpers/signing.mjs";
import { HEAD } from "../helpers/site.mjs";

const good = (version) => ({ "m.js": `export const v = ${version};` });

/** A program that follows `url`. `state` is its current version and its error. */
async function follower(project, url, flags) {
  const session = project.session(flags);
  const options =
    "{ interval: 20, timeout: 3000, accept: async (m) => m.v > 0 || m.fail?.(), onError: (e) => heard.push(e.message) }";
  const failure = await session.ask(
    `globalThis.heard = []; api.live("${url}", ${options}).then((l) => void (globalThis.flags = l), (e) => e.code ?? e.message)`,
  );
  const state = () => session.ask("[flags.current.v, flags.error?.code ?? flags.error?.message ?? null]");
  const reaches = (...wanted) => eventually(async () => expect(await state()).toEqual(wanted));
  const stop = async () => {
    await session.ask("globalThis.flags?.stop()");
    return session.end();
  };
  return { ...session, failure, state, reaches, stop };
}

describe("live()", () => {
  const BAD = [
    [{ "m.js": 'import "node:os"; export const v = 9;' }, "DEPENDENCY_DENIED"],
    [{ "m.js": "export const = ;" }, expect.stringContaining("Unexpected token")],
    [{ "m.js": 'import { no } from "./d.js";', "d.js": "export {};" }, expect.stringContaining("'no'")],
    [{ "m.js": 'throw new Error("at the top");' }, "at the top"],
    [{ "m.js": 'await import("./lazy.js");', "lazy.js": 'await import("node:fs");' }, "DEPENDENCY_DENIED"],
    [{ "m.js": 'Promise.reject(new Error("unhandled")); export const v = 9;' }, "unhandled"],
    [{ "m.js": "throw null;" }, "The version threw null."],
    [{ "m.js": "await new Promise(() => {});" }, expect.stringContaining("within 3000 ms")],
    [{ "m.js": 'export function fail() { throw new Error("in accept"); }' }, "in accept"],
    [good(-1), expect.stringContaining('"accept" did not give true')],
  ];

  test("keeps the last good version through every bad one, whatever onerror says, and so does a restart", async () => {
    const { origin, host, consumer, url } = await startHost();
    const project = consumer({}, { onerror: "exit" });
    await host.publish(good(1));
    const app = await follower(project, url);
    expect(await app.state()).toEqual([1, null]);
    for (const [sources, error] of BAD) {
      await host.publish(sources);
      await app.reaches(1, error);
    }
    expect(await app.ask("heard.length")).toBe(BAD.length);
    const restarted = await follower(project, url);
    expect(await restarted.state()).toEqual([1, BAD.at(-1)[1]]);
    expect((await follower(consumer(), url)).failure).toEqual(BAD.at(-1)[1]);

    const made = await host.make(good(2));
    host.upload({ head: made.head });
    await app.reaches(1, expect.stringMatching(/accept/));
    host.upload(made);
    await Promise.all([app.reaches(2, null), restarted.reaches(2, null)]);
    host.upload({ head: (await host.make(good(3))).head });
    await app.reaches(2, "HTTP_STATUS");
    host.replay(1);
    await app.reaches(2, "RELEASE_ROLLBACK");
    for (const running of [app, restarted]) expect(await running.stop()).toMatchObject({ status: 0 });
    expect(await (await follower(project, url, ["--clear-cache"])).state()).toEqual([2, "RELEASE_ROLLBACK"]);
    await origin.stop();
    expect(await (await follower(project, url)).state()).toEqual([2, null]);
  });

  test("outlives a CommonJS package that throws, and leaves the app its own rejections", async () => {
    const { host, consumer, url } = await startHost();
    const project = consumer({ "node_modules/boom/index.js": 'throw new Error("boom");' });
    project.editPolicy(({ policy }) => Object.assign(policy.scopes[host.base], { dependencies: true }));
    await host.publish(good(1));
    const app = await follower(project, url);
    for (const version of [2, 3]) {
      await host.publish({ "m.js": `import "boom"; export const v = ${version};` });
      await app.reaches(1, "boom");
      await host.publish({ "m.js": `throw new Error("between ${version}");` });
      await app.reaches(1, `between ${version}`);
    }
    await host.publish({ "m.js": 'console.log("on trial"); await new Promise(() => {});' });
    await app.until(/on trial/);
    await app.ask('void Promise.reject(new Error("of the app"))');
    expect(await app.done).toMatchObject({ status: 1, stderr: expect.stringContaining("of the app") });
  });

  test("asks an accept that threw again, and starts each accept on its own last good version", async () => {
    const { host, consumer, url } = await startHost();
    const project = consumer();
    await host.publish(good(1));
    const session = project.session();
    const start = (accept) =>
      session.ask(
        `api.live("${url}", { interval: 20, timeout: 2000, accept: ${accept}, onError() {} }).then((l) => (globalThis.flags = l).current.v)`,
      );
    expect(await start("(m) => m.v === 1")).toBe(1);
    await start("(m) => m.v === 1 || (globalThis.asked = (globalThis.asked ?? 0) + 1) > 1 || m.fail()");
    await host.publish(good(2));
    await eventually(async () =>
      expect(await session.ask("[flags.current.v, globalThis.asked]")).toEqual([2, 2]),
    );
    await session.ask("flags.stop()");
    await host.publish(good(-3));
    expect([await start("(m) => m.v === 1"), await start("(m) => m.v > 0")]).toEqual([1, 2]);
  });

  test("goes on running once its release has expired, and does not start on it", async () => {
    const { host, consumer, url } = await startHost();
    const project = consumer();
    await host.publish(good(1));
    const app = await follower(project, url);
    await host.publish(good(2), { lifetime: 3000 });
    await app.reaches(2, "RELEASE_EXPIRED");
    expect((await follower(project, url)).failure).toBe("RELEASE_EXPIRED");
  });

  test("starts on the last good version between the upload of a file and that of its signature", async () => {
    const keys = keyPair();
    const [first, second] = [good(1)["m.js"], good(2)["m.js"]];
    const origin = await startOrigin({
      "/m.js": live(first),
      "/m.js.sigstore.json": JSON.stringify(messageBundle(first, keys)),
    });
    const project = createProject(
      { signers: { k: { publicKey: "k.pub" } }, scopes: { [origin.url]: { signers: ["k"] } } },
      { "k.pub": keys.publicKey },
    );
    await (await follower(project, `${origin.url}/m.js`)).stop();
    origin.routes["/m.js"] = live(second);
    const app = await follower(project, `${origin.url}/m.js`);
    expect(await app.state()).toEqual([1, "SIGNATURE_INVALID"]);
    origin.routes["/m.js.sigstore.json"] = JSON.stringify(messageBundle(second, keys));
    await app.reaches(2, null);
  });

  test("works in a confined program, which cannot write the record of releases", async () => {
    const { host, consumer, url } = await startHost();
    const project = consumer({}, { permissions: { read: ["."] } });
    await host.publish(good(1));
    await (await follower(project, url)).stop();
    await host.publish(good(-1));
    const app = await follower(project, url);
    expect((await app.state())[0]).toBe(1);
    expect(
      await app.ask(
        'import("node:fs/promises").then((fs) => fs.writeFile(".extmod/state/x", "")).catch((e) => e.code)',
      ),
    ).toBe("ERR_ACCESS_DENIED");
    project.editPolicy(({ permissions }) => Object.assign(permissions, { write: [".extmod/state"] }));
    expect((await project.extmod("validate")).stdout).toContain("the record of releases");
  });

  test("takes JSON and a signal, outlives an onError that throws, and refuses bad options", async () => {
    const { host, consumer, url } = await startHost();
    await host.publish({ "a.json": "1" });
    const session = consumer().session();
    await session.ask(`globalThis.ended = new AbortController();
      api.live("${host.base}a.json", { type: "json", interval: 20, signal: ended.signal, onError() { throw new Error("mine"); } })
        .then((l) => void (globalThis.flags = l))`);
    await host.publish({ "a.json": "{" });
    await session.until(/"onError" threw: mine/, "stderr");
    await host.publish({ "a.json": "3" });
    await eventually(async () => expect(await session.ask("flags.current.default")).toBe(3));
    const failures = [
      `"${url}", { interval: -1 }`,
      `"${url}", { accept: 1 }`,
      '"./a.js"',
      `"${url}", { signal: AbortSignal.abort() }`,
    ];
    expect(
      await session.ask(
        `Promise.all([${failures.map((words) => `api.live(${words}).catch((e) => e.name)`)}])`,
      ),
    ).toEqual(["RangeError", "TypeError", "TypeError", "AbortError"]);
    await session.ask("ended.abort()");
    expect(await session.end()).toMatchObject({ status: 0 });
  });
});

test("a later import() stays in its own release, and watch() follows releases as it follows any version", async () => {
  const { host, consumer, url } = await startHost();
  const sources = (version) => ({
    "m.js": "export const later = (name) => import(name);",
    "lazy.js": `export const v = ${version};`,
  });
  await host.publish(sources(1));
  const session = consumer().session();
  const next = (name) =>
    session.ask(`versions.next().then(({ value }) => (globalThis.${name} = value).__EXTMOD_ERROR?.code)`);
  await session.ask(`void (globalThis.versions = api.watch("${url}", { interval: 20 }))`);
  await next("first");
  host.files.clear();
  await host.publish(sources(2));
  await next("second");
  expect(
    await session.ask('Promise.all([second, first].map(async (m) => (await m.later("./lazy.js")).v))'),
  ).toEqual([2, 1]);
  host.replay(1);
  expect(await next("third")).toBe("RELEASE_ROLLBACK");
});

test("the record of releases outlives --clear-cache, and an endless manifest ends at its limit", async () => {
  const { host, consumer, url } = await startHost();
  const project = consumer();
  for (const version of [1, 2]) await host.publish(good(version));
  expect(await project.import(url)).toEqual({ v: 2 });
  await project.ok("run --clear-cache");
  host.replay(1);
  expect(await project.codeOf(url)).toBe("RELEASE_ROLLBACK");
  expect(await project.import(url, { env: { EXTMOD_STATE_DIR: "elsewhere" } })).toEqual({ v: 1 });
  const endless = new Readable({
    read() {
      this.push(" ".repeat(65_536));
    },
  });
  host.files.set(HEAD, (_, response) => void endless.pipe(response));
  expect((await project.import(url)).error).toMatchObject({
    code: "LIMIT_EXCEEDED",
    hint: expect.stringContaining("limits.bundleBytes"),
  });
  expect(await project.ok("audit verify")).toContain("0 broken");
});
