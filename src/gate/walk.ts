import { isBuiltin } from "node:module";
import { isRefusal, refuse } from "../common/refusal.js";
import type { Dependency, Importer } from "../policy/dependencies.js";
import { limitExceeded } from "../policy/limits.js";
import type { Policy } from "../policy/policy.js";
import { fragmentOf, isRemote, withoutFragment } from "../policy/urls.js";
import type { ImportSite } from "../source/scan.js";
import type { Attempt } from "./attempt.js";
import type { Edge, Graph, GraphNode, Realm } from "./graph.js";
import type { Module } from "./module.js";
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
  readonly #nodes = new Map<string, GraphNode>();
  readonly #steps: Step[] = [];
  readonly #lazySteps: Step[] = [];
  #bytes = 0;
  #overLimit = false;

  constructor(tools: WalkTools, attempt: Attempt) {
    this.#tools = tools;
    this.#attempt = attempt;
  }

  run(starts: Start[]): Graph {
    for (const [request, start] of starts.entries())
      this.#steps.push({ ...start, from: undefined, request, lazy: false });
    // Whatever a static import reaches is seen first, so `lazy` marks what nothing else needs.
    for (const queue of [this.#steps, this.#lazySteps]) {
      for (const step of queue) {
        try {
          const edge = this.#take(step);
          if (edge) (step.from?.edges ?? this.#graph.roots).push(edge);
        } catch (error) {
          if (!isRefusal(error)) throw error;
          const { from, site, request, lazy } = step;
          this.#graph.faults.push({ refusal: error, from, site, request, lazy: lazy && !this.#overLimit });
          if (this.#attempt.mode !== "survey" || this.#overLimit) return this.#graph;
        }
      }
    }
    return this.#graph;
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
        base: isGiven ? undefined : this.#tools.packages().locate(target, importer.url, realm === "server"),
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
    const wanted = withoutVersion(dependency.target.url);
    const requested = withoutFragment(wanted);
    const module = this.#tools.modules.obtain(requested, this.#attempt);
    if (!module) return undefined;
    const realm = realmOf(module, step.realm, site.type);
    const url = module.url + fragmentOf(wanted);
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
    return { site, dependency, node };
  }

  #nodeFor(realm: Realm, url: string, module: Module, step: Step): GraphNode {
    const identity = `${realm} ${url} ${module.content.digest} ${module.program.format}`;
    const seen = this.#nodes.get(identity);
    if (seen) return seen;
    const node: GraphNode = { realm, url, module, edges: [], parent: step.from, lazy: step.lazy };
    this.#nodes.set(identity, node);
    this.#graph.nodes.push(node);
    if (realm === "proxy" || realm === "source") return node;

    this.#count(module);
    for (const site of module.program.scan?.imports ?? []) {
      const isFollowed =
        !site.dynamic ||
        realm === "client" ||
        (this.#attempt.mode === "survey" && site.specifier !== undefined);
      // A bundle holds its lazy imports too, so they are part of its graph.
      const lazy = step.lazy || (site.dynamic && realm !== "client");
      if (isFollowed)
        (lazy ? this.#lazySteps : this.#steps).push({
          importer: module.importer,
          site,
          realm,
          from: node,
          request: step.request,
          lazy,
        });
    }
    return node;
  }

  #count({ content, url }: Module): void {
    const { policy } = this.#tools;
    this.#bytes += content.bytes.length;
    const passed =
      this.#nodes.size > policy.limits.graphModules
        ? "graphModules"
        : this.#bytes > policy.limits.graphBytes
          ? "graphBytes"
          : undefined;
    this.#overLimit = passed !== undefined;
    if (passed) throw limitExceeded(policy, passed, url);
  }
}
