// A tool's cache must not stand in for the gate.
import { expect, test } from "vitest";
import { bundle, textIn, toolProject } from "../helpers/tools.mjs";

/** Each defines `rebuild`, which gives the output, and keeps all that the tool can keep. */
const REBUILDERS = {
  esbuild: `const context = await (await import("esbuild")).context({ entryPoints: ["app.js"], bundle: true, write: false, logLevel: "silent", plugins });
    const rebuild = async () => (await context.rebuild()).outputFiles[0].text;`,
  rollup: `let cache; const { rollup } = await import("rollup");
    const rebuild = async () => { const made = await rollup({ input: "app.js", cache, plugins }); cache = made.cache; return (await made.generate({})).output[0].code; };`,
  webpack: `const compiler = (await import("webpack")).default({ mode: "development", entry: "./app.js", cache: true, plugins });
    const rebuild = () => new Promise((resolve, reject) => compiler.run((error, stats) =>
      error || stats.hasErrors() ? reject(error ?? stats.compilation.errors[0]) : resolve(fs.readFileSync("dist/main.js", "utf8"))));`,
};
const SOURCES = {
  pinned: { "/a.mjs": 'export { default } from "./b.mjs";', "/b.mjs": 'export default "remote-bytes";' },
  files: { "app.js": 'import a from "$O/a.mjs"; console.log(a);' },
};

test.for(Object.keys(REBUILDERS))("a rebuild by %s follows a change of the policy", async (tool, context) => {
  const { project, O } = await toolProject(context, SOURCES);
  project.write(
    "rebuild.mjs",
    `import fs from "node:fs"; import extmod from "extmod/${tool}"; const plugins = [extmod()];
    ${REBUILDERS[tool]}
    const allowing = fs.readFileSync(".extmod.json", "utf8"), denying = JSON.parse(allowing);
    denying.policy.resources["${O}/b.mjs"].deny = true;
    for (const policy of [allowing, allowing, JSON.stringify(denying), allowing]) {
      fs.writeFileSync(".extmod.json", policy);
      console.log(await rebuild().then((code) => code.includes("remote-bytes"), (error) => /app.js:1:1: (\\w+)/.exec(error.message)?.[1]));
    }
    process.exit();`,
  );
  expect(await project.node(["rebuild.mjs"])).toMatchObject({ stdout: "true\ntrue\nNOT_ALLOWED\ntrue\n" });
});

test("webpack's cache on disk gives no bytes that the gate has not just admitted", async (context) => {
  const { project, origin } = await toolProject(context, {
    live: { "/live/a.mjs": 'export default "first-bytes";' },
    files: { "app.js": 'import a from "$O/live/a.mjs"; console.log(a);' },
  });
  const settings = { options: { freezeLive: true }, extra: { cache: { type: "filesystem" } } };
  expect(await bundle(project, "webpack", settings)).toMatchObject({ status: 0 });
  expect(project.files("node_modules/.cache/webpack")).not.toEqual([]);
  origin.routes["/live/a.mjs"] = 'export default "second-bytes";';
  expect(await bundle(project, "webpack", settings)).toMatchObject({ status: 0 });
  expect(textIn(project, "out")).toContain("second-bytes");
});
