// The snippets of docs/tools.md. deploy.test.mjs runs the one for Next.js.
import path from "node:path";
import { expect, test } from "vitest";
import { snippets, TOOLS, textIn, toolProject } from "../helpers/tools.mjs";

const WEBPACK =
  'require("webpack")(require("./webpack.config.cjs"), (error, stats) => (process.exitCode = Number(Boolean(error || stats.hasErrors()))));';

async function projectOfPage(context) {
  const written = Object.entries(snippets()).map(([file, code]) => [
    file,
    code.replaceAll("https://cdn.example.com", "$O"),
  ]);
  const { project } = await toolProject(context, {
    pinned: { "/ui/flags.mjs": 'export const greeting = "Hello from afar";' },
    files: {
      ...Object.fromEntries(written),
      "app.js": 'import { greeting } from "$O/ui/flags.mjs"; console.log(greeting);',
      "index.html": '<script type="module" src="/app.js"></script>',
      "babel.config.json": { presets: [["@babel/preset-env", { targets: { node: "current" } }]] },
    },
  });
  return project;
}

test.for([
  ["build.mjs", ["build.mjs"]],
  ["rollup.config.mjs", [path.join(TOOLS, "rollup/dist/bin/rollup"), "-c"]],
  ["vite.config.mjs", [path.join(TOOLS, "vite/bin/vite.js"), "build"]],
  ["webpack.config.cjs", ["-e", WEBPACK]],
])("%s builds", async ([, args], context) => {
  const project = await projectOfPage(context);
  expect(await project.node(args)).toMatchObject({ status: 0 });
  expect(textIn(project, "dist")).toContain("Hello from afar");
  expect(textIn(project, "dist")).not.toContain("127.0.0.1");
});

test("app.test.js passes under jest.config.cjs", async (context) => {
  const project = await projectOfPage(context);
  expect(await project.node([path.join(TOOLS, "jest/bin/jest.js")])).toMatchObject({
    status: 0,
    stderr: expect.stringContaining("1 passed"),
  });
});
