// What Node is given for a prelinked graph: the unit, and a facade for each member that something else imports.

import type { Place } from "../gate/units/units.js";
import { unitUrl } from "../gate/versions.js";
import type { Loadable } from "../protocol/gate-calls.js";
import type { Member, Unit } from "../store/unit.js";

const UNIT = "extmod:unit";

const urlOf = ({ members }: Unit): string => unitUrl((members[0] as Member).home);

/** It runs its member when Node would have, and its exports are the unit's own bindings. */
function facadeAt({ unit, index }: Place): Loadable {
  const { home, base = home, exports } = unit.members[index] as Member;
  const names = exports.map(([name, mirror]) => `${unit.prefix}${mirror} as ${JSON.stringify(name)}`);
  const code = `import{${unit.prefix}run as run}from"${UNIT}";export{${names}}from"${UNIT}";run(${index});`;
  return { url: home, base, format: "module", code, links: new Map([[UNIT, urlOf(unit)]]) };
}

function moduleOf(unit: Unit): Loadable {
  const links: Loadable["links"] = new Map();
  for (const { targets } of unit.members)
    for (const specifier of targets) if (typeof specifier === "string") links.set(specifier, { specifier });
  return { url: urlOf(unit), base: urlOf(unit), format: "module", code: unit.code, links };
}

export function unitModules(places: Place[]): Loadable[] {
  return [...places.map(facadeAt), ...[...new Set(places.map(({ unit }) => unit))].map(moduleOf)];
}
