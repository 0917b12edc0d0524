// The isolation review gets its compartments from the core's own decision, so it cannot differ from a run.

import { addressOf } from "../../common/url/address.js";
import { lookupKey } from "../../common/url/matching.js";
import { decide } from "../../core/decide.js";
import type { Graph } from "../../core/graph.js";
import { outlineCopy } from "../../core/module.js";
import { Importer } from "../../core/policy/dependencies.js";
import type { PolicyDocument } from "../../core/policy/document.js";
import type { Compartment } from "../../core/policy/isolation/compartment.js";
import { entryUrl } from "../../core/policy/keys.js";
import type { Layer } from "../../core/policy/layer.js";
import type { Policy } from "../../core/policy/policy.js";
import { lastOf } from "../../core/policy/route.js";
import type { Sources } from "../../core/ports.js";
import { importSiteOf } from "../../core/program.js";
import { Verifier } from "../../core/verifier.js";
import type { WalkRequest } from "../../core/walk.js";
import { openPolicy } from "../../policy/open.js";
import { entriesOf, originScopesOf, relaxed } from "../dry-run/provisional.js";
import { closureOf } from "../pin/entries.js";

/** Only outlines are supplied, and no signature is demanded, so nothing is read or parsed. */
function unused(): never {
  throw new Error("The isolation review reads no module.");
}

/**
 * The compartment of each URL on the way from `roots`, once for each way in. `importsOf` gives where a URL leads,
 * with the import map and each replacement applied already.
 */
export function placeModules(
  policy: Policy,
  roots: string[],
  importsOf: (url: string) => string[],
): { url: string; compartment: Compartment | undefined }[] {
  const extraScopes = originScopesOf([...closureOf(roots, importsOf)]);
  const source = relaxed(policy.source, (document, layer) => keepOnlyIsolation(document, layer, extraScopes));
  const lenient = openPolicy({ ...source, extraScopes });
  const environment = {
    parse: unused,
    isJavaScript: unused,
    readFile: unused,
    locatePackage: unused,
    importsForEffect: unused,
  };
  const importing = { importer: Importer.local(lenient, undefined), compartment: undefined };
  const requestFor = (url: string): WalkRequest => ({
    site: importSiteOf(url),
    importing,
    loadTarget: "server",
    sandbox: "allowed",
  });
  const sources: Sources = {
    now: 0,
    module: (route) => outlineCopy(route, { imports: importsOf(lookupKey(lastOf(route).url)) }),
    bundle: unused,
  };
  const verifier = new Verifier(lenient, environment);
  const walk = (urls: string[]): Graph =>
    decide(verifier, urls.map(requestFor), sources, { isDryRun: true }).graph;
  const first = walk(roots);
  // An import of a sandboxed module from outside is refused, and `sandbox()` can still load that module.
  const sandboxed = first.violations.flatMap(({ refusal, site }) =>
    refusal.code === "CAPABILITY_DENIED" ? (site.specifier ?? []) : [],
  );
  const graph = sandboxed.length > 0 ? walk([...roots, ...sandboxed]) : first;

  const originals = new Map<string, Compartment>();
  const original = (compartment: Compartment): Compartment => {
    const same = originals.get(compartment.id) ?? withEntriesOf(policy, compartment);
    originals.set(compartment.id, same);
    return same;
  };
  return [...graph.roots, ...graph.nodes.flatMap(({ edges }) => edges)].flatMap(({ dependency, node }) => {
    const compartment = node?.compartment && original(node.compartment);
    const hops = graph.visits.get(addressOf(dependency.target.url))?.module.hops ?? [];
    return hops.map(({ url }) => ({ url: lookupKey(url), compartment }));
  });
}

/** What is not yet pinned, signed or listed must be placed too. `deny`, redirects and all grants stay. */
function keepOnlyIsolation(document: PolicyDocument, layer: Layer, origins: string[]): void {
  const anyUrl = Object.fromEntries(origins.map((origin) => [origin, true]));
  const limits = { graphModules: Number.POSITIVE_INFINITY };
  Object.assign(document, { imports: undefined, importScopes: undefined, limits });
  for (const { entry, rule } of entriesOf(document, layer)) {
    Object.assign(entry, {
      integrity: undefined,
      signers: undefined,
      threshold: undefined,
      releases: undefined,
    });
    if (typeof entry.dependencies === "object") entry.dependencies = { ...anyUrl, ...entry.dependencies };
    else if (typeof rule?.dependencies !== "object") entry.dependencies = true;
  }
}

/** A compartment whose entries are those of `policy`, which a command may go on to edit. */
function withEntriesOf(policy: Policy, compartment: Compartment): Compartment {
  const entries = compartment.entries.map((match) => {
    const layer = policy.layers.find(({ name }) => name === match.layer) as Layer;
    const { matches = [] } = layer.ruleFor(entryUrl(match.key, layer.baseUrl) as string) ?? {};
    return matches.find(({ section, key }) => section === match.section && key === match.key) ?? match;
  });
  return { ...compartment, entries };
}
