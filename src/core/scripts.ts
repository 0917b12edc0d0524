// How an import gets a script that was built for another module system.

import { isRemote } from "../common/url/address.js";
import { expectedEsm, isToBeCommonJs, requireRequirable } from "./commonjs.js";
import { type GraphNode, isData, type LoadTarget } from "./graph.js";
import type { Module } from "./module.js";
import type { Importer } from "./policy/dependencies.js";
import type { ImportSite } from "./program.js";
import type { Verifier } from "./verifier.js";

interface Import {
  site: ImportSite;
  loadTarget: LoadTarget;
  importer: Importer;
  from: GraphNode | undefined;
}

/** The module as this import gets it. Throws a refusal of a script that it cannot use. */
export function readForImport(
  verifier: Verifier,
  { site, loadTarget, importer, from }: Import,
  found: Module,
): Module {
  if (loadTarget === "source" || isData(loadTarget) || isData(site.type)) return found;
  const { policy, environment } = verifier;
  const isRequired = site.isRequire === true && isRemote(importer.url);
  // A UMD script sets a global when it finds no module system, and some programs import it only for that.
  const isForEffect =
    found.program.wrapper === "UMD" &&
    !site.isRequire &&
    (site.isEntry ||
      site.isWorker ||
      environment.importsForEffect(importer.url, site.specifier as string, from?.module.program.code));
  const module =
    !isForEffect && isToBeCommonJs(policy, found, isRequired) ? verifier.asCommonJs(found) : found;
  if (isRequired && !module.copy.outline) requireRequirable(module);
  const { wrapper } = module.program;
  // A command that goes through the pins does not know how each is imported.
  const mayBeForEffect = wrapper === "UMD" && loadTarget === "any" && policy.resourceAt(module.home);
  if (wrapper && !isForEffect && !mayBeForEffect) throw expectedEsm(module.url, wrapper);
  return module;
}
