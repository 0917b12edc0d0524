// The packed tarball, installed by the real Yarn and pnpm.
import { execFileSync } from "node:child_process";
import { cpSync, existsSync } from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { startOrigin } from "../helpers/origin.mjs";
import { CHECKOUT, NODE, requirePosix, requireTool, start } from "../helpers/process.mjs";
import { projectFor } from "../helpers/project.mjs";
import { tarball } from "../helpers/tools.mjs";

const TOOLS = path.join(CHECKOUT, "test/package-managers/node_modules/.bin");
const ROUTES = {
  "/a.ts":
    'import ms from "npm:ms@2"; export const day: number = ms("1 day"); export const later = () => import("./b.mjs");',
  "/b.mjs": 'import ms from "ms"; export default ms("1s");',
  "/other.mjs": 'import "is-number";',
};

/** A workspace in which only `lib`, which imports the URL, depends on ms. Gives a way to run `tool` in it. */
async function workspaceFor(context, tool, files) {
  requirePosix(context, "the package managers' shell wrappers");
  requireTool(context, existsSync(path.join(TOOLS, tool)), "run: npm ci --prefix test/package-managers");
  const origin = await startOrigin(ROUTES);
  const extmod = "file:../../extmod-0.1.0.tgz";
  const project = projectFor(origin, {
    "package.json": {
      private: true,
      workspaces: tool === "yarn" ? ["packages/*"] : undefined,
      dependencies: { extmod: "file:extmod-0.1.0.tgz" },
    },
    "packages/lib/package.json": {
      name: "lib",
      version: "1.0.0",
      exports: "./index.mjs",
      dependencies: { ms: "2.1.3" },
    },
    "packages/lib/index.mjs": `export * from "${origin.url}/a.ts"; export const other = () => import("${origin.url}/other.mjs");`,
    "packages/unrelated/package.json": { name: "unrelated", dependencies: { "is-number": "7.0.0" } },
    "packages/web/package.json": { name: "web", dependencies: { lib: "workspace:*", extmod } },
    "packages/web/app.mjs": `import { EXTMOD_ERROR } from "extmod"; import { day, later, other } from "lib";
      console.log(day, (await later()).default, (await other())[EXTMOD_ERROR].code);`,
    ...files,
  });
  project.remove("node_modules");
  const npm = (cwd, ...words) => execFileSync("npm", words, { cwd, encoding: "utf8", stdio: "pipe" }).trim();
  cpSync(tarball(), project.path("extmod-0.1.0.tgz"));

  const registry = npm(project.folder, "config", "get", "registry");
  const env = {
    PATH: [path.dirname(NODE), TOOLS, process.env.PATH].join(path.delimiter),
    NODE_EXTRA_CA_CERTS: process.env.NODE_EXTRA_CA_CERTS,
    YARN_NPM_REGISTRY_SERVER: registry,
    YARN_UNSAFE_HTTP_WHITELIST: new URL(registry).hostname,
    YARN_ENABLE_TELEMETRY: "0",
    YARN_ENABLE_IMMUTABLE_INSTALLS: "0",
    YARN_ENABLE_HARDENED_MODE: "0",
    YARN_NPM_MINIMAL_AGE_GATE: "0",
  };
  const proxies = Object.fromEntries(Object.entries(process.env).filter(([name]) => /_proxy$/i.test(name)));
  const run = async (folder, command, extra, status = 0) => {
    const result = await start(path.join(TOOLS, tool), command.split(" "), {
      cwd: project.path(folder),
      env: { ...env, ...extra },
      input: "",
    }).done;
    expect(result, `${command}: ${result.stdout}`).toMatchObject({ status });
    return result;
  };
  await run(".", tool === "yarn" ? "install" : "install --ignore-scripts --no-frozen-lockfile", proxies);
  return { project, run, url: `${origin.url}/a.ts` };
}

const RAN = "86400000 1000 DEPENDENCY_NOT_FOUND\n";

test.for([
  ["yarn", { "yarn.lock": "" }, "node"],
  [
    "pnpm",
    {
      "pnpm-workspace.yaml":
        "packages:\n  - 'packages/*' # all\nminimumReleaseAge: 0\nverifyDepsBeforeRun: false\nupdateNotifier: false\n",
    },
    "exec node",
  ],
])(
  "in a %s workspace, remote TypeScript gets the packages of the library that imports it",
  { timeout: 300_000 },
  async ([tool, files, node], context) => {
    const { project, run, url } = await workspaceFor(context, tool, files);
    expect([project.has(".pnp.cjs"), project.has("node_modules/ms")]).toEqual([tool === "yarn", false]);
    expect((await run("packages/web", "exec extmod run app.mjs")).stdout).toBe(RAN);
    expect(
      (await run("packages/web", `${node} --import extmod/register app.mjs`, { EXTMOD_RELOAD: "1" })).stdout,
    ).toBe(RAN);
    expect((await run(".", "exec extmod run --enable-source-maps packages/web/app.mjs")).stdout).toBe(RAN);

    expect((await run(".", `exec extmod policy pin ${url}`)).stderr).toBe("");
    expect(
      (await run(".", "exec extmod policy pin packages/web/app.mjs")).stderr.match(/package "\S+"/g),
    ).toEqual(['package "is-number"']);
    project.editPolicy((policy) => Object.assign(policy, { permissions: { read: ["*"] } }));
    expect(await run("packages/web", "exec extmod run app.mjs", {}, tool === "yarn" ? 1 : 0)).toMatchObject(
      tool === "yarn" ? { stderr: expect.stringContaining("nodeLinker: node-modules") } : { stdout: RAN },
    );
  },
);
