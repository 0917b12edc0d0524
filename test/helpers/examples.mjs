import { cpSync, existsSync } from "node:fs";
import path from "node:path";
import { startOrigin } from "./origin.mjs";
import { CHECKOUT, requireTool } from "./process.mjs";
import { createProject } from "./project.mjs";

const REACT_FOLDERS = {
  18: path.join(CHECKOUT, "test/react18/node_modules"),
  19: path.join(CHECKOUT, "node_modules"),
};

export async function freePort() {
  const { host, stop } = await startOrigin();
  await stop();
  return host.split(":")[1];
}

/** Installs React, and a copy of extmod: through a link it would find the checkout's React, not the project's. */
export function installReact(context, project, version) {
  const folder = REACT_FOLDERS[version];
  requireTool(
    context,
    existsSync(path.join(folder, "react")),
    "the React 18 tests need: npm ci --prefix test/react18",
  );
  project.remove("node_modules/extmod");
  for (const name of ["package.json", "dist"])
    cpSync(path.join(CHECKOUT, name), project.path(`node_modules/extmod/${name}`), { recursive: true });
  for (const name of ["react", "react-dom"]) project.link(name, path.join(folder, name));
  project.link("esbuild");
}

export function copyExample(name) {
  const project = createProject(null);
  const filter = (file) =>
    !/^(?:node_modules|\.next|\.extmod|site|.*\.(?:key|pub)|.*\.sigstore\.json)$/.test(path.basename(file));
  cpSync(path.join(CHECKOUT, "examples", name), project.folder, { recursive: true, filter });
  return project;
}

/** A copy of an example, with its publisher running on a free port. */
export async function publishExample(name) {
  const project = copyExample(name);
  project.write(".extmod.json", project.read(".extmod.json").replaceAll(/:431\d/g, `:${await freePort()}`));
  await project.startNode([path.join(CHECKOUT, "examples/publish.mjs")]).until(/Serving/);
  return project;
}

export async function startServer(project, command, env) {
  const running = project.start(command, { env: { PORT: "0", ...env } });
  return { ...running, url: (await running.until(/Listening on (\S+)\n/))[1] };
}
