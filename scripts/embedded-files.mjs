import { readFileSync } from "node:fs";
import path from "node:path";

/** The hooks start from the first, and a remote module can import the others. */
const STARTS = ["late-start.cjs", "index.mjs", "server.mjs"];

/** Makes `generated:embedded-files` from the `built` files of dist/: those that `STARTS` name, and so on. */
export function embeddedFiles(root, built) {
  const read = (file) => readFileSync(path.join(root, file), "utf8");
  const files = { "package.json": read("package.json") };
  const reached = new Set(STARTS);
  for (const name of reached) {
    const text = read(`dist/${name}`);
    files[`dist/${name}`] = text;
    for (const [, named] of text.replaceAll("\\\n", "").matchAll(/"(?:\.\/)?([\w-]+\.[cm]js)"/g))
      if (built.has(named)) reached.add(named);
  }
  return {
    name: "embedded-files",
    setup(plugin) {
      plugin.onResolve({ filter: /^generated:/ }, (args) => ({ path: args.path, namespace: "generated" }));
      plugin.onLoad({ filter: /.*/, namespace: "generated" }, () => ({
        contents: `export default ${JSON.stringify(files)};`,
      }));
    },
  };
}
