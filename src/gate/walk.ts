import { isBuiltin } from "node:module";
import type { Refusal } from "../common/messages/refusal.js";
import { catchRefusal, isRefusal, refuse } from "../common/messages/refusal.js";
import type { Address } from "../common/url/address.js";
import { isRemote, withoutFragment } from "../common/url/address.js";
import type { Dependency, Importer } from "../policy/dependencies.js";
import { type Compartment, compartmentFor } from "../policy/isolation/compartment.js";
import { requireGrantedImport } from "../policy/isolation/host-modules.js";
import { graphExcess } from "../policy/limits.js";
import type { ImportRequest } from "../protocol/requests.js";
import type { ImportSite } from "../source/scan.js";
import type { Attempt } from "./attempt.js";
import { PENDING } from "./attempt.js";
import type { Edge, Fault, Graph, GraphNode, Realm } from "./graph.js";
import { isDataRealm } from "./graph.js";
import type { Module } from "./module.js";
import { isSameModule, ruledHops } from "./module.js";
import { HOST_PACKAGES, realmOf, refuseComputedImport, refuseInBrowser, requireIsolable } from "./realms.js";
import type { Tools } from "./tools.js";
import { withoutVersion } from "./versions.js";

export interface Start extends ImportRequest {
  realm?: Realm;
  requester?: string;
}

interface Step extends Omit<Fault, "refusal"> {
  importer: Importer;
  realm: Realm;
  /** The importer's. */
  compartment: Compartment | undefined;
}

/** The module that makes a request. */
export type Requester = Pick<Step, "importer" | "compartment">;

/** Judges an import graph, breadth first. It changes nothing: what it cannot decide yet ends up in `attempt.needs`. */
export class Walk {
  readonly #tools: Tools;
  readonly #obtain: (address: Address) => Module;
  readonly #attempt: Attempt;
  readonly #graph: Graph = { roots: [], nodes: [], visits: new Map(), faults: [] };
  readonly #nodes = new Map<string, GraphNode[]>();
  /** Modules that import one URL in the same plain way share an edge, which saves much in a large graph. */
  readonly #plainEdges = new Map<string, Edge>();
  /** The nodes whose imports are still to be judged, and the `import()` calls that wait for all of those. */
  readonly #queue: { node: GraphNode; request: number }[] = [];
  readonly #lazySteps: Step[] = [];
  #starts: Start[] = [];
  #modules = 0;
  #bytes = 0;
  #overLimit = false;

  constructor(tools: Tools, attempt: Attempt, obtain: (address: Address) => Module) {
    this.#tools = tools;
    this.#attempt = attempt;
    this.#obtain = obtain;
  }

  run(starts: Start[], importerAt: (parent: string | undefined) => Requester): Graph {
    this.#starts = starts;
    const begin = ({ specifier, parent, type, mode, realm }: Start, request: number): boolean => {
      const site = { specifier, type, dynamic: mode !== "static", offset: 0, isWorker: mode === "worker" };
      const place = { site, from: undefined, request, lazy: false };
      const importer = this.#attempt.overflow ?? catchRefusal(() => importerAt(parent));
      if (isRefusal(importer)) return this.#fail(importer, place);
      return this.#try({ ...place, ...importer, realm: realm ?? (mode === "source" ? "source" : "server") });
    };
    if (starts.every(begin) && this.#drain()) {
      // Whatever a static import reaches has been seen, so `lazy` marks what nothing else needs.
      for (const step of this.#lazySteps) if (!this.#try(step) || !this.#drain()) break;
    }
    return this.#graph;
  }

  /** Like `#try`, it gives false when the walk is to stop. */
  #drain(): boolean {
    for (const { node: from, request } of this.#queue) {
      const { realm, module, compartment } = from;
      for (const site of this.#sitesOf(from)) {
        // A bundle holds its lazy imports too, so they are part of its graph.
        const isLater = site.dynamic && realm !== "client";
        const lazy = from.lazy || isLater;
        const step = { importer: module.importer, site, realm, compartment, from, request, lazy };
        if (isLater && site.specifier !== undefined && this.#attempt.mode === "survey")
          this.#lazySteps.push(step);
        if (!isLater && !this.#try(step)) return false;
      }
    }
    this.#queue.length = 0;
    return true;
  }

  #sitesOf({ realm, compartment, module: { program } }: GraphNode): ImportSite[] {
    if (this.#attempt.mode === "survey" && realm !== "client")
      return [...program.imports, ...program.workers];
    // Only what Node links may come from a hint, because Node asks about any import that the hint lacks.
    if (!compartment) return realm === "client" ? program.imports : program.staticImports;
    // A specifier is a slice of the code, and would keep all of that from being freed.
    return structuredClone(program.imports);
  }

  #try(step: Step): boolean {
    try {
      const edge = this.#take(step);
      if (step.from) step.from.edges.push(edge);
      else this.#graph.roots.push({ ...edge, request: step.request });
      return true;
    } catch (error) {
      if (isRefusal(error)) return this.#fail(error, step);
      if (error === PENDING) return true;
      throw error;
    }
  }

  /** A survey goes on after a fault, unless the graph may have no end. */
  #fail(refusal: Refusal, { from, site, request, lazy }: Omit<Fault, "refusal">): boolean {
    const isFinal = this.#overLimit || refusal === this.#attempt.overflow;
    this.#graph.faults.push({ refusal, from, site, request, lazy: lazy && !isFinal });
    return this.#attempt.mode === "survey" && !isFinal;
  }

  #take(step: Step): Edge {
    const { importer, site, realm, compartment } = step;
    if (site.specifier === undefined) throw refuseComputedImport(importer.url);
    const dependency = importer.judge(site.specifier);
    const { target } = dependency;
    if (target.kind === "remote") return this.#visit(step, dependency);
    if (compartment)
      requireGrantedImport(this.#tools.policy, compartment, importer, site.specifier, dependency);
    if (target.kind === "package") {
      const isGiven =
        (!isRemote(importer.url) && !target.isJsr) ||
        (realm === "client" && HOST_PACKAGES.includes(target.specifier));
      const installed = isGiven
        ? undefined
        : this.#tools.locate(target, importer.url, realm === "server", this.#starts[step.request]?.requester);
      return { site, dependency, installed };
    }
    if (realm === "client") throw refuseInBrowser(importer.url, target);
    if (target.kind === "builtin" && !isBuiltin(target.url)) {
      const reason = `${importer.url} imports ${target.url}, which Node ${process.versions.node} does not have.`;
      throw refuse("DEPENDENCY_NOT_FOUND", target.url, reason, "Use a Node version that has it.");
    }
    return { site, dependency };
  }

  #visit(step: Step, dependency: Dependency): Edge {
    const { site, from } = step;
    const isPlain = from?.realm === "server" && !from.compartment && site.type === undefined && !site.dynamic;
    const shared = isPlain ? this.#plainEdges.get(dependency.target.url) : undefined;
    if (shared && shared.site.specifier === site.specifier) return shared;
    const wanted = withoutVersion(dependency.target.url);
    const requested = withoutFragment(wanted) as Address;
    const module = this.#obtain(requested);
    const realm = realmOf(module, step.realm, site.type);
    const url = module.home + wanted.slice(requested.length);
    const compartment = realm === "source" ? undefined : compartmentFor(step.compartment, ruledHops(module));
    if (compartment) requireIsolable(compartment, module, realm, site, this.#attempt.mode);
    const node = this.#nodeFor(
      realm,
      url,
      module,
      compartment === step.compartment ? step : { ...step, compartment },
    );
    if (realm === "proxy" && node.edges.length === 0)
      node.edges.push({
        site,
        dependency,
        node: this.#nodeFor("client", url, module, { ...step, from: node }),
      });
    const visited = realm === "proxy" ? (node.edges[0]?.node as GraphNode) : node;
    if (!this.#graph.visits.has(requested))
      this.#graph.visits.set(requested, { module, node: visited, from });
    const edge = { site, dependency, node, instance: undefined };
    if (isPlain) this.#plainEdges.set(dependency.target.url, edge);
    return edge;
  }

  /** `step` has the compartment of the module itself. */
  #nodeFor(realm: Realm, url: string, module: Module, step: Step): GraphNode {
    const { compartment, from: parent, lazy } = step;
    const siblings = this.#nodes.get(url);
    const seen = siblings?.find(
      (other) =>
        other.realm === realm &&
        other.compartment?.id === compartment?.id &&
        isSameModule(other.module, module),
    );
    if (seen) return seen;
    const requester = this.#starts[step.request]?.requester;
    const node: GraphNode = { realm, url, module, compartment, edges: [], parent, requester, lazy };
    if (siblings) siblings.push(node);
    else this.#nodes.set(url, [node]);
    this.#graph.nodes.push(node);
    if (realm === "proxy" || realm === "source") return node;

    this.#count(module);
    if (!isDataRealm(realm)) this.#queue.push({ node, request: step.request });
    return node;
  }

  #count({ content, url }: Module): void {
    this.#bytes += content.bytes.length;
    const excess = graphExcess(this.#tools.policy, ++this.#modules, this.#bytes, url);
    this.#overLimit = excess !== undefined;
    if (excess) throw excess;
  }
}
