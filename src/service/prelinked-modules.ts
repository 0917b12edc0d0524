// What Node is given for a prelinked graph: its code, and a facade for each member that something else imports.

import { type Member, memberAt, type PrelinkedGraph } from "../core/prelinked/format.js";
import { prelinkedUrl } from "../core/version-urls.js";
import type { Loadable } from "../protocol/gate-calls.js";
import type { LoadedPrelinked } from "../sources/prelinked.js";

const CODE = "extmod:unit";

/** A facade runs its member when Node would have, and exports the variables of the prelinked code itself. */
function facadeOf(home: string, graph: PrelinkedGraph): Loadable {
  const { base = home, exports } = memberAt(graph, home) as Member;
  const { prefix, indexes, root } = graph;
  const names = exports.map(([name, mirror]) => `${prefix}${mirror} as ${JSON.stringify(name)}`);
  const code = `import{${prefix}run as run}from"${CODE}";export{${names}}from"${CODE}";run(${indexes.get(home)});`;
  return { url: home, base, format: "module", code, links: new Map([[CODE, prelinkedUrl(root)]]) };
}

function moduleOf({ members, root, code }: PrelinkedGraph): Loadable {
  const links: Loadable["links"] = new Map();
  const linkBuiltin = (specifier: number | string): void => {
    if (typeof specifier === "string") links.set(specifier, { specifier });
  };
  members.forEach(({ targets }) => void targets.forEach(linkBuiltin));
  return { url: prelinkedUrl(root), base: prelinkedUrl(root), format: "module", code, links };
}

/** `members` has the prelinked graph of each module that is wanted, by its `home`. */
export function prelinkedModules(members: LoadedPrelinked): Loadable[] {
  const facades = [...members].map(([home, graph]) => facadeOf(home, graph));
  return [...facades, ...[...new Set(members.values())].map(moduleOf)];
}
