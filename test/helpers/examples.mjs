import { cpSync, existsSync, mkdirSync } from "node:fs";
import path from "node:path";
import { Folder } from "./folder.mjs";
import { startOrigin } from "./origin.mjs";
import { CHECKOUT, requireTool } from "./process.mjs";
import { createProject } from "./project.mjs";
import { unpackInto } from "./tools.mjs";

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

const IS_OUTPUT = /^(?:node_modules|\.next|\.extmod|site|.*\.(?:key|pub)|.*\.sigstore\.json)$/;

/** Copies a folder of the checkout, without what running it has left there. */
export function copyInto(target, folder) {
  const filter = (file) => !IS_OUTPUT.test(path.basename(file));
  cpSync(path.join(CHECKOUT, folder), target, { recursive: true, filter });
}

export function copyExample(name) {
  const project = createProject(null);
  copyInto(project.folder, `examples/${name}`);
  return project;
}

/** The checkout widget, beside a project as it is beside each example. */
function addWidget(project) {
  const widget = new Folder(project.path("../widget"));
  copyInto(widget.folder, "examples/widget");
  mkdirSync(widget.path("node_modules/@fontsource"), { recursive: true });
  for (const name of ["clsx", "@fontsource/fraunces"]) widget.link(name);
  return widget;
}

/** A copy of an example, with its publisher running on a free port. `prepare` may change it before it is published. */
export async function publishExample(name, prepare) {
  const project = copyExample(name);
  const port = await freePort();
  for (const file of [".extmod.json", ".extmod.dev.json"].filter((each) => project.has(each)))
    project.write(file, project.read(file).replaceAll(/:431\d/g, `:${port}`));
  if (!project.has("remote")) project.widget = addWidget(project);
  prepare?.(project);
  project.publisher = project.startNode([path.join(CHECKOUT, "examples/publish.mjs")]);
  await project.publisher.until(/Serving/);
  return project;
}

/** Copies an app that was written for `ExtmodSuspense`, and serves its `remote` folder with a signature for each file. */
export async function addClientTypeApp(project, name) {
  copyInto(project.folder, `test/browser/client-type/${name}`);
  if (!project.has("publisher.key")) await project.ok("keygen publisher");
  await project.ok(["sign", ...project.files("remote"), "--key", "publisher.key"]);
  const send = ({ url }) => ({
    body: project.read(url),
    headers: { "cache-control": "no-cache", "content-type": "text/plain" },
  });
  const base = `${(await startOrigin({ "*": send })).url}/remote/`;
  const dependencies = { "./counter.css": true, react: true, "react/jsx-runtime": true };
  project.editPolicy((policy) => {
    Object.assign(policy, { strict: undefined, signers: { publisher: { publicKey: "publisher.pub" } } });
    policy.imports = { ...policy.imports, "remote/": base };
    policy.policy.scopes[base] = { dependencies, signers: ["publisher"] };
  });
}

/** Gives a project its own copy of the packages in a folder of the checkout, and the packed extmod. */
export function installPackages(context, project, folder) {
  const installed = path.join(CHECKOUT, folder, "node_modules");
  requireTool(context, existsSync(installed), `some tests need: npm ci --prefix ${folder}`);
  project.remove("node_modules");
  cpSync(installed, project.path("node_modules"), { recursive: true, verbatimSymlinks: true });
  unpackInto(project);
  for (const name of ["esbuild", "@esbuild"])
    cpSync(path.join(CHECKOUT, "node_modules", name), project.path(`node_modules/${name}`), {
      recursive: true,
    });
}

/** A framework's tools must reach nothing but loopback. */
export const OFFLINE = {
  NEXT_TELEMETRY_DISABLED: "1",
  NODE_OPTIONS: `--require ${JSON.stringify(path.join(CHECKOUT, "test/helpers/loopback-only.cjs"))}`,
};

export async function startServer(project, command, env) {
  const running = project.start(command, { env: { PORT: "0", ...env } });
  return { ...running, url: (await running.until(/Listening on (\S+)\n/))[1] };
}
