import { isBuiltin } from "node:module";
import { isRefusal, refuse } from "../common/messages/refusal.js";
import { isRemote, withoutFragment } from "../common/url/address.js";
import type { Dependency, Importer } from "../policy/dependencies.js";
import { limitExceeded } from "../policy/limits.js";
import type { Policy } from "../policy/policy.js";
import type { ImportSite } from "../source/scan.js";
import type { Attempt } from "./attempt.js";
import type { Edge, Graph, GraphNode, Realm } from "./graph.js";
import { isSameContent, type Module } from "./module.js";
import type { Modules } from "./modules.js";
import type { Packages } from "./packages.js";
import { HOST_PACKAGES, realmOf, refuseComputedImport, refuseInBrowser } from "./realms.js";
import { withoutVersion } from "./versions.js";

export interface WalkTools {
  policy: Policy;
  modules: Modules;
  packages(): Packages;
}

export interface Start {
  importer: Importer;
  site: ImportSite;
  realm: Realm;
}

interface Step extends Start {
  from: GraphNode | undefined;
  request: number;
  lazy: boolean;
}

/** Judges an import graph, breadth first. It changes nothing: what it cannot decide yet ends up in `attempt.needs`. */
export class Walk {
  readonly #tools: WalkTools;
  readonly #attempt: Attempt;
  readonly #graph: Graph = { roots: [], nodes: [], visits: new Map(), faults: [] };
  readonly #nodes = new Map<string, GraphNode[]>();
  /** Modules that import one URL in the same plain way share an edge, which saves much in a large graph. */
  readonly #plainEdges = new Map<string, Edge>();
  /** The nodes whose imports are still to be judged, and the `import()` calls that wait for all of those. */
  readonly #queue: { node: GraphNode; request: number }[] = [];
  readonly #lazySteps: Step[] = [];
  #modules = 0;
  #bytes = 0;
  #overLimit = false;

  constructor(tools: WalkTools, attempt: Attempt) {
    this.#tools = tools;
    this.#attempt = attempt;
  }

  run(starts: Start[]): Graph {
    const steps = starts.map((start, request): Step => ({ ...start, from: undefined, request, lazy: false }));
    if (steps.every((step) => this.#try(step)) && this.#drain()) {
      // Whatever a static import reaches has been seen, so `lazy` marks what nothing else needs.
      for (const step of this.#lazySteps) if (!this.#try(step) || !this.#drain()) break;
    }
    return this.#graph;
  }

  /** Like `#try`, it gives false when the walk is to stop. */
  #drain(): boolean {
    for (const { node: from, request } of this.#queue) {
      const { realm, module } = from;
      // Only the server's static imports may come from a hint, because Node asks about any that it lacks.
      const followsAll = realm === "client" || this.#attempt.mode === "survey";
      for (const site of followsAll ? (module.program.scan?.imports ?? []) : module.program.staticImports) {
        // A bundle holds its lazy imports too, so they are part of its graph.
        const isLater = site.dynamic && realm !== "client";
        const step = { importer: module.importer, site, realm, from, request, lazy: from.lazy || isLater };
        if (isLater && site.specifier !== undefined) this.#lazySteps.push(step);
        if (!isLater && !this.#try(step)) return false;
      }
    }
    this.#queue.length = 0;
    return true;
  }

  #try(step: Step): boolean {
    try {
      const edge = this.#take(step);
      if (edge) (step.from?.edges ?? this.#graph.roots).push(edge);
      return true;
    } catch (error) {
      if (!isRefusal(error)) throw error;
      const { from, site, request, lazy } = step;
      this.#graph.faults.push({ refusal: error, from, site, request, lazy: lazy && !this.#overLimit });
      return this.#attempt.mode === "survey" && !this.#overLimit;
    }
  }

  #take(step: Step): Edge | undefined {
    const { importer, site, realm } = step;
    if (site.specifier === undefined) throw refuseComputedImport(importer.url);
    const dependency = importer.judge(site.specifier);
    const { target } = dependency;
    if (target.kind === "remote") return this.#visit(step, dependency);
    if (target.kind === "package") {
      const isGiven =
        !isRemote(importer.url) || (realm === "client" && HOST_PACKAGES.includes(target.specifier));
      return {
        site,
        dependency,
        installed: isGiven
          ? undefined
          : this.#tools.packages().locate(target, importer.url, realm === "server"),
      };
    }
    if (realm === "client") throw refuseInBrowser(importer.url, target);
    if (target.kind === "builtin" && !isBuiltin(target.url)) {
      const reason = `${importer.url} imports ${target.url}, which Node ${process.versions.node} does not have.`;
      throw refuse("DEPENDENCY_NOT_FOUND", target.url, reason, "Use a Node version that has it.");
    }
    return { site, dependency };
  }

  #visit(step: Step, dependency: Dependency): Edge | undefined {
    const { site, from } = step;
    const isPlain = from?.realm === "server" && site.type === undefined && !site.dynamic;
    const shared = isPlain ? this.#plainEdges.get(dependency.target.url) : undefined;
    if (shared && shared.site.specifier === site.specifier) return shared;
    const wanted = withoutVersion(dependency.target.url);
    const requested = withoutFragment(wanted);
    const module = this.#tools.modules.obtain(requested, this.#attempt);
    if (!module) return undefined;
    const realm = realmOf(module, step.realm, site.type);
    const url = module.url + wanted.slice(requested.length);
    const node = this.#nodeFor(realm, url, module, step);
    if (realm === "proxy" && node.edges.length === 0) {
      node.edges.push({
        site,
        dependency,
        node: this.#nodeFor("client", url, module, { ...step, from: node }),
      });
    }
    const visited = realm === "proxy" ? (node.edges[0]?.node as GraphNode) : node;
    if (!this.#graph.visits.has(requested))
      this.#graph.visits.set(requested, { module, node: visited, from });
    const edge = { site, dependency, node, instance: undefined };
    if (isPlain) this.#plainEdges.set(dependency.target.url, edge);
    return edge;
  }

  #nodeFor(realm: Realm, url: string, module: Module, step: Step): GraphNode {
    const siblings = this.#nodes.get(url);
    const seen = siblings?.find((other) => other.realm === realm && isSameContent(other.module, module));
    if (seen) return seen;
    const node: GraphNode = { realm, url, module, edges: [], parent: step.from, lazy: step.lazy };
    if (siblings) siblings.push(node);
    else this.#nodes.set(url, [node]);
    this.#graph.nodes.push(node);
    if (realm === "proxy" || realm === "source") return node;

    this.#count(module);
    this.#queue.push({ node, request: step.request });
    return node;
  }

  #count({ content, url }: Module): void {
    const { policy } = this.#tools;
    this.#bytes += content.bytes.length;
    const passed =
      ++this.#modules > policy.limits.graphModules
        ? "graphModules"
        : this.#bytes > policy.limits.graphBytes
          ? "graphBytes"
          : undefined;
    this.#overLimit = passed !== undefined;
    if (passed) throw limitExceeded(policy, passed, url);
  }
}
