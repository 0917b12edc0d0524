import type { Signature } from "../audit/record.js";
import type { Log } from "../common/messages/log.js";
import { redactUrl } from "../common/messages/redact.js";
import type { Content } from "../core/content.js";
import type { Edge, Graph, GraphNode, Instance } from "../core/graph.js";
import { fingerprintOf, isSameModule, withoutCode } from "../core/module.js";
import { limitExceeded } from "../core/policy/limits.js";
import type { Policy } from "../core/policy/policy.js";
import { readingOf } from "../core/prelinked/checks.js";
import { memberAt } from "../core/prelinked/format.js";
import { withoutVersion } from "../core/version-urls.js";
import { linkKey } from "../protocol/gate-calls.js";
import type { LoadedPrelinked } from "../sources/prelinked.js";

export interface Plan {
  instances: Map<GraphNode, Instance>;
  /** The nodes that no earlier version fits. */
  added: Set<GraphNode>;
  /** Node will not hear of them, so they count toward no limit. */
  isDetached: boolean;
}

/** The versions of a module share this. */
export const nameOf = ({ loadTarget, url, compartment, rendering }: GraphNode): string =>
  loadTarget === "server" && !compartment ? url : `${compartment?.id ?? rendering ?? ""}${loadTarget} ${url}`;

/** Gives each version one instance. That lasts as long as the process, unless it belongs to a component. */
export class Versions {
  readonly #log: Log;
  readonly #prelinked: LoadedPrelinked;
  readonly #byUrl = new Map<string, Instance>();
  /** The versions of each name, oldest first. */
  readonly #byName = new Map<string, Instance[]>();
  /** How many of those Node holds. */
  readonly #heldCounts = new Map<string, number>();
  readonly #lateImporters = new Map<Instance, Set<Instance>>();
  /** The instances of components, with their names. */
  readonly #ofComponents = new Map<Instance, string>();
  #made = 0;

  constructor(log: Log, prelinked: LoadedPrelinked) {
    this.#log = log;
    this.#prelinked = prelinked;
  }

  at(url: string | undefined): Instance | undefined {
    return url === undefined ? undefined : this.#byUrl.get(url);
  }

  get all(): Iterable<Instance> {
    return this.#byUrl.values();
  }

  /** How messages and the audit log name the module that Node knows by `url`. */
  shownUrlOf(url: string | undefined): string | undefined {
    return url && (this.at(url)?.module.url ?? withoutVersion(url));
  }

  /** Remembers an `import()` from one instance to another. */
  noteImport(importerUrl: string | undefined, imported: Instance): void {
    const importer = this.at(importerUrl);
    if (importer)
      this.#lateImporters.set(
        imported,
        (this.#lateImporters.get(imported) ?? new Set<Instance>()).add(importer),
      );
  }

  importersOf(imported: Instance): Instance[] {
    const isStatic = ({ links }: Instance): boolean => links.some(({ instance }) => instance === imported);
    return [...[...this.#byUrl.values()].filter(isStatic), ...(this.#lateImporters.get(imported) ?? [])];
  }

  /** The instance that is loaded for the root of a graph, if one fits it. */
  instanceFor({ roots, nodes }: Graph): Instance | undefined {
    return this.#match(nodes).get(roots[0]?.node as GraphNode);
  }

  /** Forgets each instance of a component that none of `roots` leads to. */
  keepComponents(roots: Instance[]): void {
    const kept = new Set(roots.flatMap((root) => [...reachableFrom(root, true)]));
    for (const [instance, name] of this.#ofComponents) {
      if (kept.has(instance)) continue;
      this.#ofComponents.delete(instance);
      this.#byUrl.delete(instance.url);
      const others = this.#byName.get(name)?.filter((other) => other !== instance) ?? [];
      if (others.length > 0) this.#byName.set(name, others);
      else this.#byName.delete(name);
    }
  }

  /** Chooses an instance for each node, and changes nothing. Throws a refusal at the hard limit. */
  plan(policy: Policy, nodes: GraphNode[], isDetached: boolean): Plan {
    const plan: Plan = { instances: this.#match(nodes), added: new Set(), isDetached };
    const planned = new Map<string, number>();
    for (const node of nodes) {
      if (plan.instances.has(node)) continue;
      const { loadTarget, module, compartment, rendering, requester } = node;
      const name = nameOf(node);
      const version = (planned.get(name) ?? this.#heldCounts.get(name) ?? 0) + 1;
      if (!isDetached && version > policy.limits.versions)
        throw limitExceeded(policy, "versions", module.url);
      planned.set(name, version);
      const isMember = this.#isPrelinkedMember(policy, node);
      const number = isMember === undefined ? version : isMember ? 1 : version + 1;
      plan.instances.set(node, {
        // One URL can be in many compartments and components, so those are numbered together.
        url: versionUrl(node, compartment || rendering ? this.#made + plan.added.size : number),
        loadTarget,
        module: compartment ? withoutCode(module) : module,
        fingerprint: compartment && fingerprintOf(module),
        hashes: compartment && hashesOf(module.content),
        compartment,
        rendering,
        links: node.edges,
        requester,
      });
      plan.added.add(node);
    }
    return plan;
  }

  commit(policy: Policy, { instances, added, isDetached }: Plan): void {
    if (instances.size > added.size) instances.forEach(noteSignatures);
    for (const node of added) {
      const instance = instances.get(node) as Instance;
      for (const edge of node.edges) {
        if (edge.node) edge.instance = instances.get(edge.node);
        // Or each version would keep the whole graph that it came with.
        edge.node = undefined;
      }
      this.#byUrl.set(instance.url, instance);
      const name = nameOf(node);
      if (!this.#byName.get(name)?.push(instance)) this.#byName.set(name, [instance]);
      this.#made++;
      if (node.rendering) this.#ofComponents.set(instance, name);
      if (isDetached) continue;
      const count = (this.#heldCounts.get(name) ?? 0) + 1;
      this.#heldCounts.set(name, count);
      if (count === policy.limits.versionsWarning + 1 && node.loadTarget !== "client") {
        this.#log.warn(
          `${count} versions of ${redactUrl(node.url)} are loaded, and Node never frees one. Restart now and then, or set "limits.versions" in the policy.`,
        );
      }
    }
  }

  /** Whether a node is the prelinked module that has its URL. Undefined when none has that URL. */
  #isPrelinkedMember(
    policy: Policy,
    { url, loadTarget, compartment, module }: GraphNode,
  ): boolean | undefined {
    const graph = loadTarget === "server" && !compartment ? this.#prelinked.get(url) : undefined;
    const member = graph && memberAt(graph, url);
    return member && member.digest === module.digest && member.reading === readingOf(policy, module.hops);
  }

  /** Starts from the instances with a node's bytes, and drops each whose imports fit no longer. That handles cycles. */
  #match(nodes: GraphNode[]): Map<GraphNode, Instance> {
    if (this.#byName.size === 0) return new Map();
    const alikeTo = (node: GraphNode): Instance[] | undefined => {
      const wanted = node.compartment && fingerprintOf(node.module);
      const isAlike = ({ module, fingerprint }: Instance): boolean =>
        wanted ? fingerprint === wanted : isSameModule(module, node.module);
      return this.#byName.get(nameOf(node))?.filter(isAlike);
    };
    const fitting = new Map(nodes.map((node) => [node, new Set(alikeTo(node))]));
    const importers = new Map<GraphNode, GraphNode[]>(nodes.map((node) => [node, []]));
    for (const node of nodes)
      for (const edge of node.edges) if (edge.node) importers.get(edge.node)?.push(node);

    const unchecked = new Set(nodes);
    for (const node of unchecked) {
      unchecked.delete(node);
      const candidates = fitting.get(node) as Set<Instance>;
      for (const candidate of candidates) {
        // By specifier, and only where both have it: a pack may list other imports than the code does.
        const linked = new Map(candidate.links.map((link) => [linkKey(link.site), link]));
        const hasSameAssets = assetCount(candidate.links) === assetCount(node.edges);
        const fits =
          hasSameAssets &&
          node.edges.every(({ node: child, site, dependency }) => {
            const link = linked.get(linkKey(site));
            if (!link) return !site.isAsset;
            // A new policy may put local code or a built-in in the place of an import, or take that away.
            if (!child || link.dependency.target.kind !== "remote")
              return link.dependency.target.url === dependency.target.url;
            return !link.instance || fitting.get(child)?.has(link.instance);
          });
        if (fits) continue;
        candidates.delete(candidate);
        for (const importer of importers.get(node) ?? []) unchecked.add(importer);
      }
    }
    return new Map([...fitting].flatMap(([node, [instance]]) => (instance ? [[node, instance]] : [])));
  }
}

const assetCount = (edges: Edge[]): number => edges.filter(({ site }) => site.isAsset).length;

const hashesOf = (content: Content): string[] =>
  (["sha256", "sha384", "sha512"] as const).map((algorithm) => `${algorithm}-${content.base64(algorithm)}`);

/** An instance that is used again may now have other signers. */
function noteSignatures(instance: Instance, { module: { signedBy = [] } }: GraphNode): void {
  if (signedBy === instance.module.signedBy) return;
  const makersOf = (signatures: Signature[]): string =>
    String(signatures.map(({ key, identity }) => key ?? identity));
  const { alsoSignedBy = [] } = instance;
  const known = [instance.module.signedBy ?? [], ...alsoSignedBy].map(makersOf);
  if (!known.includes(makersOf(signedBy))) instance.alsoSignedBy = [...alsoSignedBy, signedBy];
}

function versionUrl({ loadTarget, url, compartment, rendering }: GraphNode, version: number): string {
  const kind = compartment ? "i" : rendering ? "r" : loadTarget === "server" ? "" : loadTarget[0];
  // A URL that was asked for with two such fragments still ends in one, and must not pass for that instance.
  return kind === "" && version === 1 && withoutVersion(url) === url
    ? url
    : `${url}${url.includes("#") ? "&" : "#"}extmod-${kind}${version}`;
}

/** `root`, and every instance that it imports statically. What isolated code and CommonJS import is the runtime's to link. */
export function reachableFrom(root: Instance, withClient: boolean): Set<Instance> {
  const reached = new Set([root]);
  for (const { links, loadTarget, compartment, module } of reached) {
    if (compartment || module.program.format === "commonjs" || (loadTarget === "proxy" && !withClient))
      continue;
    for (const link of links) if (link.instance) reached.add(link.instance);
  }
  return reached;
}
