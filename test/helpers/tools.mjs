// Projects that have extmod from its packed tarball, and the real tools of test/tools.

import { execFileSync } from "node:child_process";
import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { afterAll } from "vitest";
import { sri, startOrigin } from "./origin.mjs";
import { CHECKOUT, requirePosix, requireTool } from "./process.mjs";
import { createProject, OPEN } from "./project.mjs";

export const TOOLS = path.join(CHECKOUT, "test/tools/node_modules");
const LINKED = [
  "rollup",
  "vite",
  "vitest",
  "webpack",
  "jest",
  "jest-environment-jsdom",
  "c8",
  "jsdom",
  "@babel",
  "@jest",
];

let staging;
afterAll(() => staging && rmSync(staging, { recursive: true, force: true }));

/** Packed without its scripts, so that nothing builds in the checkout. */
export function tarball() {
  if (!staging) {
    staging = mkdtempSync(path.join(tmpdir(), "extmod-packed-"));
    const manifest = JSON.parse(readFileSync(path.join(CHECKOUT, "package.json"), "utf8"));
    writeFileSync(
      path.join(staging, "package.json"),
      JSON.stringify({ ...manifest, version: "0.1.0", scripts: undefined }),
    );
    for (const name of ["bin", "dist", "policies", "schemas"])
      cpSync(path.join(CHECKOUT, name), path.join(staging, name), { recursive: true });
    execFileSync("npm", ["pack"], { cwd: staging, stdio: "pipe" });
  }
  return path.join(staging, "extmod-0.1.0.tgz");
}

export function unpackInto(project) {
  project.remove("node_modules/extmod");
  mkdirSync(project.path("node_modules/extmod"), { recursive: true });
  execFileSync("tar", ["-xzf", tarball(), "--strip-components=1", "-C", project.path("node_modules/extmod")]);
}

/**
 * An origin, and a project whose policy pins each of `pinned`, and allows each of `live` with no pin.
 * `$O` in a body, a file or the policy stands for the origin.
 */
export async function toolProject(context, { pinned = {}, live = {}, files = {}, policy = {} }) {
  requirePosix(context, "npm without a shell");
  requireTool(context, existsSync(TOOLS), "the tests of build tools need: npm ci --prefix test/tools");
  const origin = await startOrigin();
  const fill = (value) => JSON.parse(JSON.stringify(value).replaceAll("$O", origin.url));
  Object.assign(origin.routes, fill({ ...pinned, ...live }));
  const pins = Object.keys(pinned).map((name) => [
    origin.url + name,
    { integrity: sri(origin.routes[name]), dependencies: true, base: origin.url + name },
  ]);
  const scopes = Object.keys(live).length > 0 ? { "$O/live/": OPEN } : {};
  const project = createProject(
    fill({ scopes, ...policy, resources: { ...Object.fromEntries(pins), ...policy.resources } }),
    fill({ "package.json": { private: true, type: "module" }, ...files }),
  );
  unpackInto(project);
  for (const name of ["esbuild", "ms"]) project.link(name);
  for (const name of LINKED) project.link(name, path.join(TOOLS, name));
  return { origin, project, O: origin.url };
}

/** The files that docs/tools.md shows, by name. */
export function snippets() {
  const blocks = readFileSync(path.join(CHECKOUT, "docs/tools.md"), "utf8").matchAll(
    /^```js\n\/\/ (\S+)\n(.*?)^```/gms,
  );
  return Object.fromEntries([...blocks].map(([, file, code]) => [file, code]));
}

/** All the text below a folder. */
export const textIn = (project, folder) =>
  project
    .files(folder)
    .map((file) => project.read(file))
    .join("\n");

/** Each tool's build of `app.js` into `out/app.js`, as a script. Rollup alone must be told the platform. */
const SCRIPTS = {
  esbuild: `import { build } from "esbuild";
    await build({ entryPoints: [entry], bundle: true, outfile: "out/app." + extension, format, sourcemap: true, logLevel: "silent", external: ["http://*"], alias: aliases,
      platform: isServer ? "node" : "browser", plugins: [extmod(options)] }).catch((error) => { console.error(error.message); process.exit(1); });`,
  rollup: `import { rollup } from "rollup";
    const aliasing = { name: "alias", resolveId: { order: "pre", handler: (id) => aliases[id] && { id: aliases[id], external: aliases[id].startsWith("http") } } };
    const platform = tellsPlatform ? (isServer ? "server" : "browser") : undefined;
    const bundle = await rollup({ input: entry, external: (id) => !/^(?:[./]|npm:)/.test(id) && id !== entry && !aliases[id], plugins: [extmod({ platform, ...options }), aliasing] });
    await bundle.write({ dir: "out", entryFileNames: "app." + extension, chunkFileNames: "[name]." + extension, format, sourcemap: true });`,
  vite: `import { build } from "vite";
    const output = { format, entryFileNames: "app." + extension };
    await build({ logLevel: "warn", resolve: { alias: aliases }, ssr: { noExternal: Object.keys(aliases).length > 0 || undefined }, plugins: [extmod(options)],
      build: { ssr: isServer && entry, outDir: "out", sourcemap: true, modulePreload: false, rolldownOptions: { input: entry, output } } });`,
  webpack: `import webpack from "webpack";
    const module = format === "esm";
    webpack({ mode: "production", entry: "./" + entry, target: isServer ? "node20" : "web", devtool: "source-map",
      experiments: { outputModule: module }, plugins: [extmod(options)], optimization: { minimize: false }, resolve: { alias: aliases }, ...extra,
      output: { path: process.cwd() + "/out", filename: "app." + extension, chunkFilename: "[id]." + extension, module } }, (error, stats) => {
        if (error || stats.hasErrors()) { console.error(error ?? stats.toString("errors-only")); process.exit(1); }
      });`,
};
export const BUNDLERS = Object.keys(SCRIPTS);

export function bundle(project, tool, { platform = "server", env, ...given } = {}) {
  const settings = { entry: "app.js", format: "esm", tellsPlatform: true, extra: {}, aliases: {}, ...given };
  const extension = settings.format === "cjs" ? "cjs" : "js";
  project.remove("out");
  project.write(
    "build.mjs",
    `import extmod from "extmod/${tool}";
    const { entry, format, options, tellsPlatform, extra, aliases, isServer, extension } = ${JSON.stringify({ ...settings, extension, isServer: platform === "server" })};
    ${SCRIPTS[tool]}`,
  );
  return project.node(["build.mjs"], { env: { NO_COLOR: "1", ...env } });
}
