// What a plugin's source, imports and requests may cost the app, whose process has the gate.
import { expect, test } from "vitest";
import { baselineWith } from "../helpers/folder.mjs";
import { eventually } from "../helpers/process.mjs";
import { appIn, sandboxApp } from "../helpers/sandbox.mjs";

const opened = (ask, ...names) =>
  ask(`const results = [];
    for (const name of ${JSON.stringify(names)}) results.push(await outcome(async () => (await sandbox("O/p/" + name)).call("run")));
    return results;`);

test("code that would exhaust esbuild or a parser fails alone, and other TypeScript and JSX load after it", async () => {
  const doubling = Array.from({ length: 40 }, (_, n) => `a${n + 1} = a${n} + a${n}`);
  const { ask } = await sandboxApp(true, {
    "enum.ts": `enum E { a0 = "0123456789abcdef", ${doubling} }`,
    "wide.ts": `export enum E { a0 = "0123456789abcdef", ${doubling.slice(0, 14)} }`,
    "deep.mjs": `export const a = ${"[".repeat(1e6)}`,
    "typo.ts": "\nlet a: = 1;",
    "good.ts": "enum Tier { Gold = 3 } export const run = (): number => Tier.Gold;",
    "good.jsx": "const React = { createElement: (name) => name }; export const run = () => <b />;",
  });
  expect(await opened(ask, "enum.ts", "wide.ts", "deep.mjs", "typo.ts", "good.ts", "good.jsx")).toMatchObject(
    [
      { code: "LIMIT_EXCEEDED", message: expect.stringContaining("more than 256 MB") },
      { code: "LIMIT_EXCEEDED", message: expect.stringContaining("bytes of output") },
      { code: "LIMIT_EXCEEDED" },
      { name: "SyntaxError", message: expect.stringMatching(/Unexpected "=" .*typo.ts:2:8/) },
      { value: 3 },
      { value: "b" },
    ],
  );
  const loaded = await ask(
    `return Object.keys(process.getBuiltinModule("node:module")._cache).filter((file) => file.includes("esbuild"));`,
  );
  expect(loaded).toEqual([]);
});

test("a graph has a limit of its own, in bytes and in modules", async () => {
  const imports = Array.from({ length: 20 }, (_, n) => `import "./small.mjs?${n}";`).join("");
  const endless = (_, response) => {
    const pump = () => response.destroyed || response.write(" ".repeat(65_536), () => setTimeout(pump, 20));
    response.writeHead(200, { "content-type": "text/javascript" });
    pump();
  };
  const { ask } = await sandboxApp(
    true,
    { "many.mjs": imports, "small.mjs": "export const run = () => 1;", "endless.mjs": endless },
    { entry: { dependencies: { "./": true } }, policy: { limits: { sandboxBytes: 100_000 } } },
  );
  const refused = { code: "LIMIT_EXCEEDED", message: expect.stringContaining("limits.sandboxBytes") };
  expect(await opened(ask, "many.mjs", "endless.mjs", "small.mjs")).toMatchObject([
    refused,
    refused,
    { value: 1 },
  ]);
});

test("imports that hang hold few connections, and do not keep the app alive once it closes the sandbox", async () => {
  const { ask, origin, session } = await sandboxApp(
    { timeout: 60_000 },
    {
      "a.mjs": "export const load = async (name) => Object.keys(await import(name));",
      "many.mjs": Array.from({ length: 300 }, (_, n) => `import "./hang.mjs?${n}";`).join(""),
      "hang.mjs": () => undefined,
      "lib.mjs": "export const lib = 1;",
    },
    { flags: ["--resolverTimeoutMs", "600000", "--loaderTimeoutMs", "600000"] },
  );
  const hanging = () => origin.requests.filter(({ url }) => url.includes("hang")).length;
  await ask(
    `globalThis.first = await sandbox("O/p/a.mjs"); first.call("load", "./many.mjs").catch(() => {});`,
  );
  await eventually(() => expect(hanging()).toBe(4));
  expect(
    await ask(
      `const keys = await (await sandbox("O/p/a.mjs")).call("load", "./lib.mjs"); await first.close(); return keys;`,
    ),
  ).toEqual(["lib"]);
  expect([hanging(), (await session.end()).status]).toEqual([4, 0]);
});

test.for([
  ["modules", 'import("./large.mjs?" + n)'],
  ["modules that do not parse", 'import("./broken.ts?" + n)'],
  ["assets", 'fetch("O/p/large.wasm?" + n)'],
])("it cannot have the gate keep %s without end", async ([, load]) => {
  const padding = `//${"x".repeat(7 << 20)}\n`;
  const { ask } = await sandboxApp(
    { timeout: 110_000, memoryMb: 1024, fetch: ["O/p/"] },
    {
      "a.mjs": `export async function run() {
        for (let n = 0; n < 20; n++) if ((await ${load}.catch((error) => error)).code === "LIMIT_EXCEEDED") return n;
      }`,
      "large.mjs": `${padding}export {};`,
      "broken.ts": `${padding}let a: = 1;`,
      "large.wasm": { body: padding, headers: { "content-type": "application/octet-stream" } },
    },
  );
  expect(await opened(ask, "a.mjs")).toEqual([{ value: 10 }]);
});

test("denials are spaced out, so that a loop cannot fill the log", async () => {
  const { ask, project } = await sandboxApp(
    { timeout: 2000 },
    { "a.mjs": 'export async function run() { for (;;) await fetch("O/").catch(() => {}); }' },
  );
  expect(await opened(ask, "a.mjs")).toMatchObject([{ code: "SANDBOX_TIMEOUT" }]);
  expect(project.denials.length).toBeGreaterThan(10);
  expect(project.denials.length).toBeLessThan(100);
});

test("it learns no token, path or mapping of the app's, and the app is told why it was refused", async () => {
  const { project, origin, fill } = await sandboxApp(
    { fetch: ["O/api/"] },
    {
      "a.mjs": `const told = (work) => work.catch((error) => [error.stack, { ...error }]);
        export const run = async () => [import.meta.url, new Error().stack, await told(import("private")), await told(fetch("O/api/"))];`,
    },
    { policy: { imports: { private: "O/internal/secret-name.mjs" } } },
  );
  project.write(
    "secret-baseline.json",
    baselineWith({ scopes: { [`${origin.url}/p/`]: { sandbox: true, dependencies: true } } }),
  );
  const { ask, session } = appIn(project, ["--baseline", "secret-baseline.json"], {}, fill);
  const [{ value }] = await opened(ask, "a.mjs?token=secret-token");
  expect(value.slice(2)).toMatchObject([
    [expect.any(String), { code: "NOT_ALLOWED" }],
    [expect.any(String), { code: "CAPABILITY_DENIED" }],
  ]);
  expect(JSON.stringify(value)).not.toMatch(/secret-|dist|file:|node:/);
  expect((await session.end()).stderr).toMatch(/was denied.*secret-name[\s\S]*was denied.*secret-baseline/);
});

test("WebAssembly loads, so does a file that is too large to compile in the sandbox's own memory, and a graph may have only so many imports", async () => {
  const names = (count) => Array.from({ length: count }, (_, n) => `import("./${n}.mjs");`).join("");
  const { ask } = await sandboxApp(
    { timeout: 60_000, memoryMb: 24 },
    {
      "wasm.mjs": 'import "./b.wasm"; export const run = () => 1;',
      "b.wasm": { body: Buffer.from("\0asm\x01\0\0\0"), headers: { "content-type": "application/wasm" } },
      "large.mjs": `export const run = () => 2; function unused() { ${"run({ a: [0] });".repeat(30_000)} }`,
      "sites.mjs": `export const run = () => { ${names(20_001)} };`,
      "split.mjs": 'import "./half.mjs?1"; import "./half.mjs?2";',
      "half.mjs": `export const run = () => { ${names(10_001)} };`,
    },
  );
  const tooMany = { code: "LIMIT_EXCEEDED", message: expect.stringContaining("20000 imports") };
  expect(await opened(ask, "wasm.mjs", "large.mjs", "sites.mjs", "split.mjs")).toMatchObject([
    { value: 1 },
    { value: 2 },
    tooMany,
    tooMany,
  ]);
});
