import { cpSync, readdirSync } from "node:fs";
import { build } from "esbuild";
import { expect, test } from "vitest";
import { checkOut, NEXT_SHOP } from "../helpers/checkout.mjs";
import { freePort, installPackages, OFFLINE, publishExample } from "../helpers/examples.mjs";
import { createProject } from "../helpers/project.mjs";
import { snippets, toolProject } from "../helpers/tools.mjs";

const MAIN = `async function main() {
  const [a, denied] = [await extmod("$O/a.mjs"), await extmod("$O/unlisted.mjs")];
  const flag = await live("$O/live/flag.mjs"); flag.stop();
  console.log(a.answer, a.name, await a.fromWorker, denied[EXTMOD_ERROR].code, flag.current.default);
  if (process.argv[2] === "plugin") console.log(await (await sandbox("$O/live/plugin.mjs")).call("twice", 21));
  else if (process.argv[2]) console.log((await extmod("$O/typed.ts")).default);
} main();`;

async function bundledApp(context, entry, format) {
  const made = await toolProject(context, {
    pinned: {
      "/a.mjs": `import { Worker } from "node:worker_threads"; export { EXTMOD_ERROR as name } from "extmod"; export const answer = 42;
        export const fromWorker = new Promise((resolve) => new Worker(new URL("./job.mjs", import.meta.url)).on("message", resolve));`,
      "/job.mjs": 'import { parentPort } from "node:worker_threads"; parentPort.postMessage("worked");',
      "/typed.ts": 'export default "typed" as string;',
    },
    live: {
      "/live/flag.mjs": 'export default "on";',
      "/live/plugin.mjs": "export const twice = (n) => n * 2;",
    },
    files: {
      "app.mjs": `import { EXTMOD_ERROR, extmod, live, sandbox } from "extmod"; ${MAIN}`,
      "app.cjs": `const { EXTMOD_ERROR, extmod, live, sandbox } = require("extmod"); ${MAIN}`,
    },
  });
  const file = `out/app.${format === "esm" ? "mjs" : "cjs"}`;
  const options = {
    entryPoints: [entry],
    outfile: file,
    bundle: true,
    platform: "node",
    format,
    minify: true,
  };
  expect((await build({ ...options, absWorkingDir: made.project.folder })).warnings).toEqual([]);
  return { ...made, file };
}

function emptyHost() {
  const host = createProject(null, { "tmp/.keep": "" });
  host.remove("node_modules");
  return host;
}

test.for([
  ["app.mjs", "esm"],
  ["app.mjs", "cjs"],
  ["app.cjs", "esm"],
  ["app.cjs", "cjs"],
])(
  "an esbuild bundle of %s as %s calls extmod(), in its project and by itself",
  async ([entry, format], context) => {
    const { project, file, O } = await bundledApp(context, entry, format);
    const printed = "42 __EXTMOD_ERROR worked NOT_ALLOWED on\n";
    // The installed package needs no temporary folder.
    const noTemporary = { env: { TMPDIR: project.path("absent") } };
    expect(await project.node([file, "typed"], noTemporary)).toMatchObject({
      status: 0,
      stdout: `${printed}typed\n`,
    });

    const host = emptyHost();
    for (const name of [file, ".extmod.json"]) host.write(name, project.read(name));
    const env = { TMPDIR: host.path("tmp") };
    expect(await host.node([file], { env })).toMatchObject({ status: 0, stdout: printed });
    expect(host.records).toContainEqual(expect.objectContaining({ url: `${O}/a.mjs`, pinned: true }));
    expect(readdirSync(host.path("tmp"))).toEqual([".keep"]);
    expect((await host.node([file], noTemporary)).stderr).toContain(
      "Set TMPDIR, or install extmod beside the bundle",
    );

    host.editPolicy(({ policy }) =>
      Object.assign(policy.resources, { [`${O}/live/flag.mjs`]: { isolate: true } }),
    );
    expect(await host.node([file], { env })).toMatchObject({ status: 0, stdout: printed });
    expect(host.records.findLast(({ url }) => url.endsWith("flag.mjs"))).toMatchObject({ isolated: true });

    host.editPolicy(({ policy }) =>
      Object.assign(policy.resources, { [`${O}/live/plugin.mjs`]: { sandbox: true } }),
    );
    expect(await host.node([file, "plugin"], { env })).toMatchObject({ status: 0, stdout: `${printed}42\n` });

    expect((await host.node([file, "typed"], { env })).stderr).toContain("Install esbuild beside the bundle");
    // A tracer can leave a part of the package.
    host.write("node_modules/extmod/package.json", project.read("node_modules/extmod/package.json"));
    host.link("esbuild");
    expect(await host.node([file, "typed"], { env })).toMatchObject({
      status: 0,
      stdout: `${printed}typed\n`,
    });
  },
);

test("a browser build that names the API does not carry the hooks", async (context) => {
  const { project } = await toolProject(context, { files: { "app.js": 'export * from "extmod";' } });
  const { outputFiles } = await build({
    entryPoints: [project.path("app.js")],
    bundle: true,
    format: "esm",
    write: false,
    external: ["node:*"],
  });
  expect(outputFiles[0].text).toContain("bundled without its hooks");
  expect(outputFiles[0].text).not.toContain("undici");
});

// The second bundler is slow, and shows nothing more about another Node.
test.for(process.env.TEST_NODE ? ["--turbopack"] : ["--turbopack", "--webpack"])(
  "a standalone next build %s runs elsewhere with node server.js",
  { timeout: 600_000 },
  async (flag, context) => {
    const project = await publishExample("next");
    installPackages(context, project, "examples/next");
    const isListed = flag === "--webpack";
    project.write(
      "next.config.mjs",
      isListed ? snippets()["next.config.mjs"] : 'export default { output: "standalone" };',
    );
    const built = await project.node(["node_modules/next/dist/bin/next", "build", flag], { env: OFFLINE });
    expect(built).toMatchObject({
      status: 0,
      stdout: expect.not.stringMatching(/warning/i),
      stderr: expect.not.stringMatching(/warning/i),
    });

    const host = emptyHost();
    cpSync(project.path(".next/standalone"), host.folder, { recursive: true, verbatimSymlinks: true });
    cpSync(project.path(".next/static"), host.path(".next/static"), { recursive: true });
    expect(host.files(".").filter((file) => /publisher\.key|^site\//.test(file))).toEqual([]);
    if (!isListed) host.write("publisher.pub", project.read("publisher.pub"));
    for (const name of ["node_modules", ".next", ".extmod.json"]) project.remove(name);
    const PORT = await freePort();
    await host
      .startNode(["server.js"], {
        env: { ...OFFLINE, PORT, HOSTNAME: "127.0.0.1", TMPDIR: host.path("tmp") },
      })
      .until(/Ready/);
    await checkOut(context, { name: `standalone${flag}`, url: `http://127.0.0.1:${PORT}`, ...NEXT_SHOP });
    expect(host.records).toContainEqual(
      expect.objectContaining({ ssr: true, signer: "publisher", strict: true }),
    );
  },
);
