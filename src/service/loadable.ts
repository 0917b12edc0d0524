import path from "node:path";
import { pathToFileURL } from "node:url";
import { redactUrl } from "../common/messages/redact.js";
import { isInside } from "../common/relative-paths.js";
import { withoutMapLinks } from "../compile/coverage.js";
import { dataModule } from "../compile/data.js";
import type { Instance } from "../core/graph.js";
import { isData } from "../core/graph.js";
import type { Gate } from "../gate/gate.js";
import { reachableFrom } from "../gate/versions.js";
import type { AssetUser } from "../protocol/assets.js";
import { type Loadable, linkKey } from "../protocol/gate-calls.js";
import { RUNTIME } from "../runtime/handle.js";
import type { Setup } from "../settings/setup.js";
import type { LoadedPrelinked } from "../sources/prelinked.js";
import type { Store } from "../store/store.js";
import { assetUserOf, assetUsersIn, registering } from "./asset-users.js";
import { destinationOf } from "./destinations.js";
import { exportedNames } from "./exported-names.js";
import { prelinkedModules } from "./prelinked-modules.js";

// Servers choose the names and URLs in generated code, so each is written as a string.
const text = JSON.stringify;

/** What Node is given for the admitted module at `url`, and for all that it imports statically. */
export function loadablesAt(
  url: string,
  root: () => Instance,
  { loaded, stores }: Gate,
  setup: Setup,
): Loadable[] {
  const loadables: Loadable[] = [];
  const members: LoadedPrelinked = new Map();
  const users = new Map<Loadable, AssetUser[]>();
  const own = loaded.prelinked.get(url);
  if (own) members.set(url, own);
  for (const instance of own ? [] : reachableFrom(root(), false)) {
    const graph = loaded.prelinked.get(instance.url);
    if (graph) members.set(instance.url, graph);
    if (graph) continue;
    const loadable = toLoadable(instance, setup, stores.store);
    loadables.push(loadable);
    const { loadTarget, module } = instance;
    const runsInNode = loadTarget === "server" && module.program.format !== "commonjs";
    const user = runsInNode && assetUserOf(instance.url, module.url, module.program.writtenAssets);
    if (user) users.set(loadable, [user]);
  }
  for (const loadable of prelinkedModules(members)) {
    loadables.push(loadable);
    const graph = members.get(loadable.url);
    const inside = graph ? assetUsersIn(graph) : [];
    if (inside.length > 0) users.set(loadable, inside);
  }
  // The first module to run may keep `fetch` in a variable, so the root registers them all.
  if (users.size > 0) users.set(loadables[0] as Loadable, [...users.values()].flat());
  return [...loadables, ...[...users].map(([loadable, each]) => registering(loadable, each))];
}

function toLoadable(instance: Instance, setup: Setup, store: Store): Loadable {
  const loadable = loadableOf(instance, setup, store);
  if (process.env.NODE_V8_COVERAGE && loadable.format === "module")
    loadable.code = withoutMapLinks(loadable.code);
  return loadable;
}

function loadableOf(instance: Instance, setup: Setup, store: Store): Loadable {
  const { url, module } = instance;
  const base = module.url;
  if (instance.compartment)
    return { url, base, format: "module", code: "", isIsolated: true, links: new Map() };
  if (instance.loadTarget === "proxy")
    return { url, base, format: "module", code: proxyCode(instance, setup), isProxy: true, links: new Map() };
  if (isData(instance.loadTarget))
    return {
      url,
      base,
      format: "module",
      code: dataModule(module.content.bytes, instance.loadTarget),
      links: new Map(),
    };
  const { format, syntaxError } = module.program;
  if (format === "commonjs")
    return (require("./commonjs-modules.js") as typeof import("./commonjs-modules.js")).commonJsFacade(
      instance,
    );
  const links: Loadable["links"] = new Map();
  for (const link of instance.links) links.set(linkKey(link.site), destinationOf(link));
  if (format === "json") return { url, base, format, code: module.program.code, syntaxError, links };
  let code = withMeta(instance, setup, store);
  if (instance.sourceMap) code += `\n//# sourceMappingURL=${instance.sourceMap}\n`;

  return { url, base, format: "module", code, syntaxError, links };
}

/** `import.meta` is set on the first line, so that line numbers stay as they are. */
function withMeta({ url, module, main }: Instance, { settings, policy }: Setup, store: Store): string {
  const { code } = module.program;
  const isMoved = module.url !== module.home;
  if (!(main || isMoved || settings.localMeta) || !module.program.readsMeta) return code;
  const meta: Record<string, unknown> = main ? { main } : {};
  if (isMoved) meta.url = module.url + url.slice(module.home.length);
  if (settings.localMeta) {
    // The path must lie in the project, or createRequire would find none of its packages.
    const stored = store.blobPath(module.content.digest);
    const { folder } = policy;
    const filename = isInside(folder, stored) ? stored : path.join(folder, ".extmod", path.basename(stored));
    Object.assign(meta, { url: pathToFileURL(filename).href, filename, dirname: path.dirname(filename) });
  }
  const assignments = Object.entries(meta).map(([name, value]) => `import.meta.${name} = ${text(value)};`);
  return assignments.join("") + code.replace(/^#!/, "//");
}

/** The server's stand-in for a client module: a component under each of its names. */
function proxyCode(proxy: Instance, { settings }: Setup): string {
  const client = proxy.links[0]?.instance as Instance;
  const about = {
    proxyUrl: proxy.url,
    label: redactUrl(proxy.module.url),
    projectDirs: settings.projectDirs,
  };
  // A namespace with `then` would be awaited by import(), and never settle.
  const names = [...exportedNames(client).names].filter((name) => name !== "then");
  return [
    `const component = ${RUNTIME}.clientModule(${text(about)});`,
    ...names.map(
      (name, index) =>
        `const export${index} = component(${text(name)}); export { export${index} as ${text(name)} };`,
    ),
  ].join("\n");
}
