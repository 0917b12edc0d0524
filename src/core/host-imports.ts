import { isBuiltin } from "node:module";
import { refuse } from "../common/messages/refusal.js";
import { isRemote } from "../common/url/address.js";
import type { Edge, GraphNode, LoadTarget } from "./graph.js";
import { refuseInBrowser } from "./load-target.js";
import type { Dependency, Importer } from "./policy/dependencies.js";
import type { Compartment } from "./policy/isolation/compartment.js";
import { requireGrantedImport } from "./policy/isolation/host-modules.js";
import { isSharedPackage } from "./policy/shared-packages.js";
import type { ImportSite } from "./program.js";
import { requireLoadableInSandbox } from "./sandboxes.js";
import type { Verifier } from "./verifier.js";

interface HostImport {
  importer: Importer;
  site: ImportSite;
  loadTarget: LoadTarget;
  compartment: Compartment | undefined;
  from: GraphNode | undefined;
}

/** Throws a refusal unless an allowed built-in, package or local file is there, and can be used where its importer runs. */
export function checkHostImport(
  { policy, environment }: Verifier,
  { importer, site, loadTarget, compartment, from }: HostImport,
  dependency: Dependency,
  requester: string | undefined,
): Edge {
  const { target } = dependency;
  if (compartment?.sandbox) requireLoadableInSandbox(importer.url, target);
  if (compartment) requireGrantedImport(policy, compartment, importer, site.specifier as string, dependency);
  if (target.kind === "package") {
    const isGiven =
      (!isRemote(importer.url) && !target.isJsr) ||
      (loadTarget === "client" &&
        isSharedPackage(target.specifier, policy.document.client?.shared, from?.rendering !== undefined));
    const use = site.isRequire ? "require" : loadTarget === "server" ? "import" : "bundle";
    const installed = isGiven ? undefined : environment.locatePackage(target, importer.url, use, requester);
    return { site, dependency, installed };
  }
  if (loadTarget === "client") throw refuseInBrowser(importer.url, target);
  if (target.kind === "builtin" && !isBuiltin(target.url)) {
    const reason = `${importer.url} imports ${target.url}, which Node ${process.versions.node} does not have.`;
    throw refuse("DEPENDENCY_NOT_FOUND", target.url, reason, "Use a Node version that has it.");
  }
  return { site, dependency };
}
