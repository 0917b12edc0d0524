import { dataModule } from "../compile/data.js";
import { isData } from "../core/graph.js";
import type { Compartment } from "../core/policy/isolation/compartment.js";
import { grantingFieldOf, grantsOf } from "../core/policy/isolation/grants.js";
import { withoutVersion } from "../core/version-urls.js";
import type { Admission } from "../gate/commit.js";
import { moduleCodeOf } from "../isolation/module-code.js";
import { linkKey } from "../protocol/gate-calls.js";
import type { CompartmentSpec, ModuleCode, Uncompiled } from "../protocol/isolated-modules.js";
import { assetUserOf } from "./asset-users.js";
import { destinationOf } from "./destinations.js";

type Isolated = Admission["isolated"][number];

/** `specs` holds the compartments of one graph, so that its modules share each. */
export function uncompiledOf(
  { instance, module, name }: Isolated,
  specs: Map<string, CompartmentSpec>,
): Uncompiled {
  const { url, loadTarget, main } = instance;
  const { id, grants, entries, sandbox } = instance.compartment as Compartment;
  const compartment = specs.get(id) ?? {
    id,
    grants,
    entries: entries.map(({ key, entry, layer }) => ({
      key,
      isBaseline: layer !== undefined,
      field: grantingFieldOf(entry),
      grants: grantsOf(entry),
    })),
    sandbox,
  };
  specs.set(id, compartment);
  return {
    url,
    name,
    meta: { url: module.url + withoutVersion(url).slice(module.home.length), ...(main && { main }) },
    compartment,
    edges: instance.links.map((link) => [linkKey(link.site), destinationOf(link)]),
    assets: isData(loadTarget) ? undefined : assetUserOf(url, module.url, module.program.writtenAssets),
    isGenerated: isData(loadTarget) || module.program.format === "wasm",
  };
}

export function codeOf({ instance: { loadTarget }, module: { program, content } }: Isolated): ModuleCode {
  if (isData(loadTarget)) return { text: dataModule(content.bytes, loadTarget), kind: "data" };
  return moduleCodeOf(program);
}
