// A tool's cache must not bypass the gate.
import { expect, test } from "vitest";
import { toolProject } from "../helpers/tools.mjs";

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
  pinned: {
    "/a.mjs": 'export { default } from "./b.mjs";',
    "/b.mjs": 'export default "remote-bytes";',
    "/c.mjs": "export default 0;",
  },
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
    const replacing = JSON.parse(allowing);
    replacing.policy.resources["${O}/a.mjs"].dependencies = { "./b.mjs": "${O}/c.mjs" };
    for (const policy of [allowing, allowing, JSON.stringify(replacing), JSON.stringify(denying), allowing]) {
      fs.writeFileSync(".extmod.json", policy);
      console.log(await rebuild().then((code) => code.includes("remote-bytes"), (error) => /app.js:1:1: (\\w+)/.exec(error.message)?.[1]));
    }
    process.exit();`,
  );
  expect(await project.node(["rebuild.mjs"])).toMatchObject({
    stdout: "true\ntrue\nfalse\nNOT_ALLOWED\ntrue\n",
  });
});
