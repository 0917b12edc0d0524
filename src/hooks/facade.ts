// What Node is given in place of an isolated module: its names, which the runtime keeps up to date.

import { NAMESPACE } from "../compile/resolve-export.js";
import { bindingsBehind, candidateNamesOf, type Exporter, starClosureOf } from "../evaluation/exports.js";
import type { Destination, HostModule } from "../protocol/destinations.js";
import { type Loadable, linkKey } from "../protocol/gate-calls.js";
import type { IsolatedModule } from "../protocol/isolated-modules.js";
import { RUNTIME } from "../runtime/handle.js";

// Servers choose the names and the code, so each is written as a string.
const text = JSON.stringify;

interface Part extends Exporter {
  isolated?: IsolatedModule;
  dependencies: Part[];
  /** For a host module: what follows `from` in an import of it. */
  from?: string;
}

/** `isolatedModules` has at least the module at `loadable.url`, and all that it imports. */
export function facadeOf(loadable: Loadable, isolatedModules: IsolatedModule[]): Loadable {
  const byUrl = new Map(isolatedModules.map((isolated) => [isolated.url, isolated]));
  const parts = new Map<string, Part>();
  const hosts: { host: HostModule; type?: string }[] = [];
  const links: Loadable["links"] = new Map();
  const partAt = (destination: Destination, type?: string): Part => {
    const key = typeof destination === "string" ? destination : text([destination, type]);
    const isolated = byUrl.get(key);
    const part = parts.get(key) ?? { isolated, script: isolated?.script, dependencies: [] };
    if (!parts.has(key) && typeof destination !== "string") {
      const specifier = `extmod:host/${hosts.push({ host: destination, type }) - 1}`;
      links.set(linkKey({ specifier, type }), destination);
      part.from = text(specifier) + (type === undefined ? "" : ` with { type: ${text(type)} }`);
    }
    parts.set(key, part);
    return part;
  };
  const root = partAt(loadable.url);
  for (const { isolated, dependencies } of parts.values())
    for (const [index, link] of isolated?.links.entries() ?? [])
      dependencies.push(partAt(link, isolated?.script.requests[index]?.type));

  const graph = [...parts.values()].flatMap(({ isolated }) => isolated ?? []);
  const imports = [...parts.values()].flatMap(({ from }) => from ?? []);
  const { lines, names } = exportsOf(root);
  const plan = text(text({ isolatedModules: graph, hosts, names }));
  // V8 compiles a function in parentheses with its module. One that it compiles later searches all of the exports.
  const setters = names.map((_, index) => `(function (value) { export${index} = value; })`);
  const waits = graph.some(({ script }) => script.isAsync) ? "await " : "";
  const code = [
    ...imports.map((from, index) => `import * as host${index} from ${from};`),
    ...lines,
    // On a line of its own, since Node quotes the line that an isolated module's error passes.
    `const plan = JSON.parse(${plan});`,
    `${waits}${RUNTIME}.registry.expose(plan, [${imports.map((_, index) => `host${index}`)}], [${setters}]);`,
  ].join("\n");
  return { ...loadable, code, links, syntaxError: graph.find(({ syntaxError }) => syntaxError)?.syntaxError };
}

/** What the root passes on from the host is exported straight from there, so that it stays live too. */
function exportsOf(root: Part): { lines: string[]; names: string[] } {
  const stars = starClosureOf(root).flatMap(({ from }) => (from ? [`export * from ${from};`] : []));
  const lines = [...stars];
  const names: string[] = [];
  for (const name of candidateNamesOf(root)) {
    const found = bindingsBehind(root, name);
    // Which names a host module has is not known yet, so each seems to have every one.
    const own = found.filter(({ module }) => module.isolated);
    const [binding, other] = own.length > 0 ? own : found;
    if (!binding || (other && own.length > 0)) continue;
    const { module, local } = binding;
    if (module.from && !other && local !== NAMESPACE) {
      lines.push(`export { ${text(local)} as ${text(name)} } from ${module.from};`);
    } else {
      const index = names.push(name) - 1;
      lines.push(`let export${index}; export { export${index} as ${text(name)} };`);
    }
  }
  return { lines, names };
}
