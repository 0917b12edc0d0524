// Each way to load a module, with one that is isolated.
import { expect, test } from "vitest";
import { isolatedProject } from "../../helpers/isolated.mjs";
import { live } from "../../helpers/origin.mjs";
import { eventually } from "../../helpers/process.mjs";
import { startHost } from "../../helpers/release-project.mjs";

const ISOLATED = { guest: { isolate: true } };
const COUNTER = {
  "m.js":
    'export * from "./count.js"; export const host = typeof process; export default await Promise.resolve("waited");',
  "count.js": "export let count = 0; export function bump() { count++; }",
};
const USE = `import waited, { bump, count, host } from "O/guest/m.js"; bump();
  const later = await import("O/guest/count.js");
  console.log(JSON.stringify([waited, count, later.count, host]));`;
const USED = ["waited", 1, 1, "undefined"];

test("named imports stay live, and every way in gives one instance", async () => {
  const { run, project } = await isolatedProject(
    { ...ISOLATED, plain: {} },
    { ...COUNTER, "via.js": 'export { count } from "O/guest/m.js";' },
  );
  const seen = await run(`import { extmod, live, watch } from "extmod";
    import * as all from "O/guest/m.js"; import { bump, count } from "O/guest/m.js"; import { count as via } from "O/plain/via.js";
    const followed = await live("O/guest/m.js");
    followed.stop();
    const watcher = watch("O/guest/m.js");
    const views = [all, await import("O/guest/m.js"), await extmod("O/guest/m.js"), followed.current, (await watcher.next()).value];
    await watcher.return();
    for (const view of views) view.bump();
    console.log(JSON.stringify([count, via, views.map((view) => view.count), views[1] === all, views[2] === all, Object.keys(all)]));`);
  expect(seen).toEqual([5, 5, [5, 5, 5, 5, 5], true, true, ["bump", "count", "default", "host"]]);
  const isolated = project.records
    .filter(({ isolated }) => isolated)
    .map(({ url }) => url.split("/").slice(3).join("/"));
  expect(new Set(isolated)).toEqual(new Set(["guest/m.js", "guest/count.js"]));
});

test("what it passes on from a local file stays live, and JSON is its own", async () => {
  const { run, project } = await isolatedProject(
    {
      guest: {
        isolate: true,
        dependencies: { host: "./host.mjs", settings: "./settings.json", "O/plain/": true },
      },
      plain: {},
    },
    {
      "m.js": `export { now } from "host"; export * from "host"; import data from "O/plain/d.json" with { type: "json" }; data.a = 2;
        export const settings = (await import("settings", { with: { type: "json" } })).default;`,
      "d.json": '{ "a": 1 }',
    },
  );
  project.write("host.mjs", "export let now = 1, star = 1; export const tick = () => { now++; star++; };");
  project.write("settings.json", "[7]");
  const seen =
    await run(`import { now, star, tick, settings } from "O/guest/m.js"; import data from "O/plain/d.json" with { type: "json" };
    import own from "O/guest/d.json" with { type: "json" };
    tick(); console.log(JSON.stringify([now, star, settings, data.a, own.a]));`);
  expect(seen).toEqual([2, 2, [7], 1, 1]);
});

test("a package that it passes on under two specifiers is one module", async () => {
  const { run, project } = await isolatedProject(
    { guest: { isolate: true, dependencies: { "./": true, one: true, "one/index.js": true } } },
    {
      "m.js": 'export { value } from "./both.js";',
      "both.js": 'export * from "one"; export * from "one/index.js";',
    },
  );
  project.write("node_modules/one/package.json", '{ "type": "module", "main": "index.js" }');
  project.write("node_modules/one/index.js", "export const value = 1;");
  expect(await run('import { value } from "O/guest/m.js"; console.log(value);')).toBe(1);
});

test("a denied import() rejects or is data, and never ends the program", async () => {
  const files = {
    "m.js": 'export default await import("./none.js").catch((error) => error.code);',
    "data.js": 'export default (await import("./none.js")).__EXTMOD_ERROR.code;',
  };
  const app = (name) => `import code from "O/guest/${name}"; console.log(JSON.stringify(code));`;
  expect(await (await isolatedProject(ISOLATED, files, { onerror: "exit" })).run(app("m.js"))).toBe(
    "HTTP_STATUS",
  );
  expect(await (await isolatedProject(ISOLATED, files)).run(app("data.js"))).toBe("HTTP_STATUS");
});

test("under --import, --loader, -e and permissions, in a worker, and as the entry point", async () => {
  const { project, run, fill } = await isolatedProject(
    { guest: { isolate: { globals: ["console"], fetch: ["O/guest/"] } } },
    {
      ...COUNTER,
      "main.js":
        'console.log(import.meta.main, typeof process, (await fetch("O/guest/m.js")).status, (await import("./count.js")).count);',
    },
  );
  project.write("use.mjs", fill(USE));
  project.write("worker.mjs", 'import { Worker } from "node:worker_threads"; new Worker("./use.mjs");');
  const script = fill(
    'import("O/guest/m.js").then((m) => console.log(JSON.stringify([m.default, 1, 1, m.host])))',
  );
  for (const args of [
    ["--import", "extmod/register", "use.mjs"],
    ["--loader", "extmod/loader", "use.mjs"],
    ["--import", "extmod/register", "worker.mjs"],
    ["--import", "extmod/register", "-e", script],
  ])
    expect(await project.node(args), String(args)).toMatchObject({ stdout: `${JSON.stringify(USED)}\n` });
  project.editPolicy((policy) => Object.assign(policy, { permissions: { read: ["."], net: true } }));
  expect(await run(`if (!Object.isFrozen(Object.prototype)) throw 0; ${USE}`)).toEqual(USED);
  expect(await project.ok(fill("run O/guest/main.js"))).toBe("true undefined 200 0\n");
});

test("in strict mode, from a store that cannot change what runs", async () => {
  const many = Object.fromEntries(
    Array.from({ length: 9 }, (_, index) => [`${index}.js`, `import "./${(index + 1) % 9}.js";`]),
  );
  const { project, run, origin, start, fill } = await isolatedProject(ISOLATED, {
    ...COUNTER,
    ...many,
    "m.js": `import "./0.js"; ${COUNTER["m.js"]}`,
  });
  await project.ok(
    "keygen me",
    "policy add-signer me --key me.pub",
    fill("policy pin O/guest/m.js"),
    "sign --pins --key me.key --out pins.sigstore.json",
  );
  project.editPolicy(({ policy }) =>
    Object.assign(policy.scopes[`${origin.url}/guest/`], { signers: ["me"], bundle: "pins.sigstore.json" }),
  );
  await origin.stop();
  const stored = project.files(".extmod/store");
  expect(await run(USE, ["--strict"])).toEqual(USED);
  expect(project.files(".extmod/store")).toEqual(stored);
  for (const file of stored) project.write(file, Buffer.from(project.read(file).replace("waited", "forged")));
  expect(await start(USE, ["--strict", "--cached-only"])).toMatchObject({
    status: 1,
    stdout: "",
    stderr: expect.stringContaining("NOT_CACHED"),
  });
});

test("a React server component in TSX", async () => {
  const { run, project } = await isolatedProject(
    { guest: { isolate: true, dependencies: { react: true, "react/jsx-runtime": true } } },
    {
      "card.tsx":
        'import { useId } from "react"; export default ({ name }: { name: string }) => <b id={typeof useId()}>{name} {typeof process}</b>;',
    },
  );
  for (const name of ["react", "react-dom"]) project.link(name);
  const html =
    await run(`import { createElement } from "react"; import { renderToStaticMarkup } from "react-dom/server"; import Card from "O/guest/card.tsx";
    console.log(JSON.stringify(renderToStaticMarkup(createElement(Card, { name: "Ada" }))));`);
  expect(html).toBe('<b id="string">Ada undefined</b>');
});

test("a remote worker and a client module are refused", async () => {
  const { run, project } = await isolatedProject(ISOLATED, {
    "job.js": "export {};",
    "ui.js": '"use client"; export default () => null;',
  });
  const seen = await run(`import { Worker } from "node:worker_threads";
    const worker = await new Promise((resolve) => new Worker(new URL("O/guest/job.js")).on("error", resolve).on("exit", resolve));
    console.log(JSON.stringify([worker.message, (await import("O/guest/ui.js")).__EXTMOD_ERROR.message]));`);
  expect(seen).toEqual([
    expect.stringMatching(/^CAPABILITY_DENIED: .* is isolated .* remote worker/),
    expect.stringMatching(/^CAPABILITY_DENIED: .* browser/),
  ]);
  expect(project.denials).toHaveLength(2);
});

test("watch() follows versions past limits.versions, since none stays", async () => {
  const version = (v) => live(`export const v = ${v}, host = typeof process;`);
  const { origin, project } = await isolatedProject(
    ISOLATED,
    { "m.js": version(1) },
    { limits: { versions: 1, versionsWarning: 1 } },
  );
  const session = project.session();
  await session.ask(`void (globalThis.versions = api.watch("${origin.url}/guest/m.js", { interval: 5 }))`);
  for (const v of [1, 2, 3, 4, 1]) {
    origin.routes["/guest/m.js"] = version(v);
    expect(await session.ask("report(versions.next().then(({ value }) => value))")).toEqual({
      v,
      host: "undefined",
    });
  }
  expect(await session.end()).toMatchObject({ status: 0, stderr: "" });
});

test("live() follows releases, keeps the last good one, and each version imports from its own", async () => {
  const { origin, host, consumer, url } = await startHost();
  const project = consumer();
  project.editPolicy(({ policy }) => Object.assign(policy.scopes[host.base], { isolate: true }));
  const release = (v, more = "") => ({
    "m.js": `import { state } from "./state.js"; ${more} export const v = ${v}, lazy = async () => (await import("./lazy.js")).read(state);`,
    "lazy.js": `import { state } from "./state.js"; let calls = 0; export const read = (given) => [${v}, given === state, typeof process, ++calls];`,
    "state.js": `export const state = { v: ${v} };`,
  });
  const follow = async () => {
    const session = project.session(["--expose-gc"]);
    await session.ask(
      `api.live("${url}", { interval: 20, onError() {} }).then((l) => void (globalThis.flags = l, globalThis.first = l.current))`,
    );
    return {
      ...session,
      reaches: (...wanted) =>
        eventually(async () =>
          expect(await session.ask("[flags.current.v, flags.error?.code ?? null]")).toEqual(wanted),
        ),
    };
  };
  await host.publish(release(1));
  const app = await follow();
  await host.publish(release(2));
  await app.reaches(2, null);
  await host.publish(release(3, "process.env.HOME;"));
  await app.reaches(2, "CAPABILITY_DENIED");
  for (const calls of [1, 2])
    expect(await app.ask("gc(), Promise.all([first.lazy(), flags.current.lazy()])")).toEqual(
      [1, 2].map((v) => [v, true, "undefined", calls]),
    );
  await app.ask("flags.stop()");
  await app.end();
  await origin.stop();
  const again = await follow();
  await again.reaches(2, "CAPABILITY_DENIED");
  await again.ask("flags.stop()");
  await again.end();
});
