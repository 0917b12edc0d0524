import type { Log } from "../common/messages/log.js";
import { redactUrl } from "../common/messages/redact.js";
import { limitExceeded } from "../policy/limits.js";
import type { Policy } from "../policy/policy.js";
import { linkKey } from "../protocol/gate-calls.js";
import type { GraphNode, Instance } from "./graph.js";
import { fingerprintOf, isSameModule, withoutCode } from "./module.js";

export interface Plan {
  instances: Map<GraphNode, Instance>;
  /** The nodes that no earlier version fits. */
  added: Set<GraphNode>;
  /** Node will not hear of them, so they count toward no limit. */
  isDetached: boolean;
}

const UNIT_MARK = "#extmod-u1";
const VERSION_MARK = /[#&]extmod-[bciptu]?\d+$/;

/** The URL that a version was asked for by. */
export function withoutVersion(url: string): string {
  return url.includes("#") ? url.replace(VERSION_MARK, "") : url;
}

/** What Node knows the prelinked unit that starts at `root` by. No import can name it. */
export function unitUrl(root: string): string {
  return root + UNIT_MARK;
}

export function isUnitUrl(url: string): boolean {
  return url.endsWith(UNIT_MARK);
}

/** The versions of a module share this. */
export const nameOf = ({ realm, url, compartment }: GraphNode): string =>
  realm === "server" && !compartment ? url : `${compartment?.id ?? ""}${realm} ${url}`;

/** Gives each version one instance, for the life of the process. */
export class Versions {
  readonly #policy: Policy;
  readonly #log: Log;
  readonly #isMember: (node: GraphNode) => boolean | undefined;
  readonly #byUrl = new Map<string, Instance>();
  /** The versions of each name, oldest first. */
  readonly #byName = new Map<string, Instance[]>();
  /** How many of those Node holds. */
  readonly #heldCounts = new Map<string, number>();
  readonly #lateImporters = new Map<Instance, Set<Instance>>();

  /** `isMember` is set for a node whose URL a prelinked module has, and says whether it is that one. */
  constructor(policy: Policy, log: Log, isMember: (node: GraphNode) => boolean | undefined) {
    this.#isMember = isMember;
    this.#policy = policy;
    this.#log = log;
  }

  at(url: string): Instance | undefined {
    return this.#byUrl.get(url);
  }

  /** Remembers an `import()` from one instance to another. */
  noteImport(importerUrl: string | undefined, imported: Instance): void {
    const importer = this.at(importerUrl ?? "");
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

  /** Chooses an instance for each node, and changes nothing. Throws a refusal at the hard limit. */
  plan(nodes: GraphNode[], isDetached = false): Plan {
    const plan: Plan = { instances: this.#match(nodes), added: new Set(), isDetached };
    const planned = new Map<string, number>();
    for (const node of nodes) {
      if (plan.instances.has(node)) continue;
      const { realm, module, compartment, requester } = node;
      const name = nameOf(node);
      const version = (planned.get(name) ?? this.#heldCounts.get(name) ?? 0) + 1;
      if (!isDetached && version > this.#policy.limits.versions)
        throw limitExceeded(this.#policy, "versions", module.url);
      planned.set(name, version);
      const isMember = this.#isMember(node);
      const number = isMember === undefined ? version : isMember ? 1 : version + 1;
      plan.instances.set(node, {
        // One URL can be in many compartments, so those are numbered together.
        url: versionUrl(node, compartment ? this.#byUrl.size + plan.added.size : number),
        realm,
        module: compartment ? withoutCode(module) : module,
        fingerprint: compartment && fingerprintOf(module),
        compartment,
        links: node.edges,
        requester,
      });
      plan.added.add(node);
    }
    return plan;
  }

  commit({ instances, added, isDetached }: Plan): void {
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
      if (isDetached) continue;
      const count = (this.#heldCounts.get(name) ?? 0) + 1;
      this.#heldCounts.set(name, count);
      if (count === this.#policy.limits.versionsWarning + 1 && node.realm !== "client") {
        this.#log.warn(
          `${count} versions of ${redactUrl(node.url)} are loaded, and Node never frees one. Restart now and then, or set "limits.versions" in the policy.`,
        );
      }
    }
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
        // By specifier, and only where both have it: a pack's hints may list other imports than the code does.
        const linked = new Map(candidate.links.map(({ site, instance }) => [linkKey(site), instance]));
        const fits = node.edges.every(({ node: child, site }) => {
          const instance = linked.get(linkKey(site));
          return !child || !instance || fitting.get(child)?.has(instance);
        });
        if (fits) continue;
        candidates.delete(candidate);
        for (const importer of importers.get(node) ?? []) unchecked.add(importer);
      }
    }
    return new Map([...fitting].flatMap(([node, [instance]]) => (instance ? [[node, instance]] : [])));
  }
}

function versionUrl({ realm, url, compartment }: GraphNode, version: number): string {
  const kind = compartment ? "i" : realm === "server" ? "" : realm[0];
  // A URL that was asked for with two marks still ends in one, and must not pass for that instance.
  return kind === "" && version === 1 && withoutVersion(url) === url
    ? url
    : `${url}${url.includes("#") ? "&" : "#"}extmod-${kind}${version}`;
}

/** `root`, and every instance that it imports statically. What an isolated one imports is the runtime's to link. */
export function reachableFrom(root: Instance, withClient: boolean): Set<Instance> {
  const reached = new Set([root]);
  for (const { links, realm, compartment } of reached) {
    if (compartment || (realm === "proxy" && !withClient)) continue;
    for (const link of links) if (link.instance) reached.add(link.instance);
  }
  return reached;
}
