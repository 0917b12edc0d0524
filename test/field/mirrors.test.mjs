import { expect, test } from "vitest";
import { startOrigin } from "../helpers/origin.mjs";
import { projectFor } from "../helpers/project.mjs";

const WHERE = "export const url = import.meta.url;";

test.for([
  ["EXTMOD_MIRRORS", {}],
  ["--mirrors", {}],
  ["EXTMOD_MIRRORS", { permissions: { read: ["."], worker: true, childProcess: true } }],
])("%s reaches workers and children, and each record names it (%j)", async ([name, policy]) => {
  const [origin, mirror] = [await startOrigin(), await startOrigin({ "*": WHERE })];
  const files = {
    "inner.mjs": `const { url } = await import("${origin.url}/" + process.argv[2] + ".mjs"); console.log(url);`,
    "app.mjs": `import { fork } from "node:child_process"; import { once } from "node:events"; import { Worker } from "node:worker_threads";
      import { url } from "${origin.url}/main.mjs";
      console.log(url);
      await once(new Worker("./inner.mjs", { argv: ["worker"], env: {} }), "exit");
      fork("./inner.mjs", ["child"], { env: {} });`,
  };
  const project = projectFor(origin, files, policy);
  const pair = `${origin.url}/=${mirror.url}/esm/`;
  const [flags, env] = name.startsWith("--") ? [[name, pair], {}] : [[], { [name]: pair }];
  const { status, stdout } = await project.extmod(["run", ...flags, "app.mjs"], { env });
  const names = ["child", "main", "worker"];
  expect([status, stdout.trim().split("\n").sort()]).toEqual([
    0,
    names.map((each) => `${origin.url}/${each}.mjs`),
  ]);
  expect([origin.paths(), mirror.paths().sort()]).toEqual([[], names.map((each) => `/esm/${each}.mjs`)]);
  expect(project.records.map(({ overrides }) => overrides)).toEqual(Array(3).fill([`${name}=${pair}`]));
});

test("the variable reaches a build plugin and the commands, also from an env file", async () => {
  const typed = { body: WHERE, headers: { "x-typescript-types": "/esm/a.d.ts" } };
  const mirror = await startOrigin({ "/esm/a.mjs": typed, "/esm/a.d.ts": "export const url: string;" });
  const origin = await startOrigin();
  const env = { EXTMOD_MIRRORS: JSON.stringify({ [origin.url]: `${mirror.url}/esm` }) };
  const project = projectFor(origin, {
    ".env": `EXTMOD_MIRRORS=${origin.url}=${mirror.url}/esm`,
    "app.mjs": `import "${origin.url}/a.mjs";`,
    "build.mjs": `import { build } from "${import.meta.resolve("esbuild")}"; import extmod from "extmod/esbuild";
      await build({ entryPoints: ["app.mjs"], bundle: true, format: "esm", write: false, plugins: [extmod({ freezeLive: true })] });`,
  });
  expect(await project.node(["build.mjs"], { env })).toMatchObject({ status: 0 });
  for (const command of ["policy pin app.mjs", "types", "policy update --check", "validate --online"])
    await project.ok(`${command} --env-file .env`);
  expect(project.read("extmod-env.d.ts")).toContain(`declare module "${origin.url}/a.d.ts"`);
  expect(project.read("extmod-env.d.ts")).not.toContain(mirror.url);
  expect(origin.paths()).toEqual([]);
});

test("the mirror's host chooses the proxy, and not the original's", async () => {
  const [origin, mirror, proxy] = await Promise.all(
    [{}, { "*": WHERE }, { "*": WHERE }].map((routes) => startOrigin(routes)),
  );
  const project = projectFor(origin, {}, { network: { mirrors: { [origin.url]: mirror.url } } });
  for (const [name, exempt] of Object.entries({ direct: mirror, proxied: origin }))
    await project.import(`${origin.url}/${name}.mjs`, {
      env: { http_proxy: proxy.url, no_proxy: exempt.host },
    });
  expect([origin.paths(), mirror.paths(), proxy.paths()]).toEqual([
    [],
    ["/direct.mjs"],
    [`${mirror.url}/proxied.mjs`],
  ]);
});
