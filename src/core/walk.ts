import { catchRefusal, isRefusal, type Refusal } from "../common/messages/refusal.js";
import { type Address, addressOf, isRemote, withoutFragment } from "../common/url/address.js";
import { assetDependency, assetsOf, checkAsset, servedAssetsOf } from "./assets.js";
import { requireRunsInNode } from "./commonjs.js";
import {
  type Edge,
  type Graph,
  type GraphNode,
  isData,
  type LoadTarget,
  type Rendering,
  type Violation,
} from "./graph.js";
import { countNode } from "./graph-size.js";
import { checkHostImport } from "./host-imports.js";
import { loadTargetOf, refuseComputedImport, requireIsolable } from "./load-target.js";
import { type Copy, isSameModule, type Module, prelinkedGraphOf, ruledHops } from "./module.js";
import { isMissing, type Need, needKey } from "./needs.js";
import type { Dependency, Importer } from "./policy/dependencies.js";
import type { Compartment } from "./policy/isolation/compartment.js";
import { compartmentFor, compartmentUnder } from "./policy/isolation/compartment.js";
import { GraphSize } from "./policy/limits.js";
import type { Policy } from "./policy/policy.js";
import { isPinned, type Route } from "./policy/route.js";
import type { Sources, Trial } from "./ports.js";
import { requireSameLinks } from "./prelinked/checks.js";
import { type ImportSite, importSiteOf, type Parser } from "./program.js";
import { findRequired, isUnavailable } from "./requires.js";
import {
  refusalInSandbox,
  refuseNotRemote,
  refuseOutside,
  requireRightProcess,
  type SandboxUse,
} from "./sandboxes.js";
import { readForImport } from "./scripts.js";
import { asksForSsr, requireSsr } from "./server-rendering.js";
import type { Verifier } from "./verifier.js";
import { withoutVersion } from "./version-urls.js";

/** The module that makes an import. */
export interface ImportingModule {
  importer: Importer;
  /** Set when it is isolated. */
  compartment: Compartment | undefined;
}

/** The same importer under another policy, in which it gets only what both policies grant. Throws a refusal. */
export function importingUnder(policy: Policy, importing: ImportingModule): ImportingModule {
  const importer = importing.importer.under(policy);
  if (importer === importing.importer) return importing;
  if (!isRemote(importer.url)) return { importer, compartment: undefined };
  const compartment = compartmentUnder(policy, importing.compartment, importer.owner);
  if (compartment?.sandbox && !importing.compartment?.sandbox)
    throw refuseOutside(importer.url, compartment, "Restart the app, and load it with sandbox().");
  return { importer, compartment };
}

/** One import to decide. */
export interface WalkRequest {
  site: ImportSite;
  /** A refusal when the importer is a remote module that the policy does not allow. */
  importing: ImportingModule | Refusal;
  /** Where the importer runs. */
  loadTarget: LoadTarget;
  /** The local file that led to this import, from where packages are looked for too. */
  requester?: string;
  /** The specifier is a URL that the import map has given already. */
  isMapped?: boolean;
  /** For a `remoteComponent()`. `server` holds only if the project asks for that for the component itself. */
  rendering?: Rendering;
  /** Without it, a module under `sandbox` is refused. */
  sandbox?: SandboxUse;
}

export interface WalkOptions {
  /** For a command that runs nothing. The walk also follows literal `import()` calls and workers. */
  isDryRun?: boolean;
  /** The code goes to a build tool or a test runner, which cannot isolate it. */
  isBuild?: boolean;
  /** It takes the place of the environment's, for code that must cost this process little. */
  parser?: Parser;
  /** Set where only pins will do. It gives the refusal of a module with none. */
  refuseLive?: (address: Address) => Refusal;
}

type Place = Omit<Violation, "refusal">;

/** One import, with all that its checks need to know of the importer. */
interface Step extends Place, ImportingModule {
  loadTarget: LoadTarget;
}

/** Far more than anyone reads. A hostile module could have a million denied imports. */
const MOST_VIOLATIONS = 1000;

/** Walks an import graph breadth first, and puts each import through the verifier. */
export class Walk {
  readonly #verifier: Verifier;
  readonly #sources: Sources;
  readonly #requests: WalkRequest[];
  readonly #options: WalkOptions;
  readonly #graph: Graph = {
    roots: [],
    nodes: [],
    visits: new Map(),
    violations: [],
    reported: [],
    ungated: [],
  };
  readonly #needs = new Map<string, Need>();
  readonly #nodes = new Map<string, GraphNode[]>();
  /** What became of each URL that has no module yet: a refusal, or a need. */
  readonly #unmet = new Map<Address, unknown>();
  /** Modules that import one URL in the same plain way share an edge, which saves much in a large graph. */
  readonly #plainEdges = new Map<string, Edge>();
  /** The nodes whose imports are still to be checked, and the `import()` calls that wait for all of those. */
  readonly #queue: { node: GraphNode; request: number }[] = [];
  readonly #lazySteps: Step[] = [];
  readonly #size: GraphSize;
  /** Counts URLs, since any number of them can redirect to one module. */
  readonly #urls: GraphSize;
  #isCutShort = false;
  #hasOutlines = false;

  constructor(verifier: Verifier, sources: Sources, requests: WalkRequest[], options: WalkOptions) {
    this.#verifier = verifier;
    this.#sources = sources;
    this.#requests = requests;
    this.#options = options;
    this.#size = new GraphSize(verifier.policy, options.isDryRun);
    this.#urls = new GraphSize(verifier.policy, true);
  }

  run(): { graph: Graph; needs: Need[]; isCutShort: boolean } {
    for (const [request, { site, importing, loadTarget }] of this.#requests.entries()) {
      const place = { site, from: undefined, request, lazy: false };
      if (isRefusal(importing)) this.#fail(importing, place);
      else this.#try({ ...place, ...importing, loadTarget });
    }
    this.#drain();
    // All that a static import reaches has been seen now, so `lazy` marks what nothing else needs.
    for (const step of this.#lazySteps) {
      this.#try(step);
      this.#drain();
    }
    if (this.#hasOutlines && this.#graph.violations.length + this.#needs.size === 0)
      this.#graph.nodes.forEach(this.#checkPrelinkedLinks, this);
    return { graph: this.#graph, needs: [...this.#needs.values()], isCutShort: this.#isCutShort };
  }

  #drain(): void {
    // The queue grows as it is read.
    for (const { node, request } of this.#queue) if (!this.#isCutShort) this.#checkImportsOf(node, request);
    this.#queue.length = 0;
  }

  #checkImportsOf(from: GraphNode, request: number): void {
    const { loadTarget, compartment } = from;
    const { importer } = from.module;
    const sites = this.#sitesOf(from);
    // An index is much faster than an iterator in code that has not been optimised yet, as at a start.
    for (let index = 0; index < sites.length; index++) {
      const site = sites[index] as ImportSite;
      // A browser bundle holds its lazy imports too, so they are part of its graph.
      const isLater = site.dynamic && loadTarget !== "client";
      const step = { importer, site, loadTarget, compartment, from, request, lazy: from.lazy || isLater };
      if (!isLater) this.#try(step);
      else if (site.specifier !== undefined && this.#options.isDryRun) this.#lazySteps.push(step);
    }
  }

  #sitesOf({ loadTarget, compartment, module }: GraphNode): ImportSite[] {
    const { program } = module;
    if (loadTarget === "client")
      return this.#options.isBuild
        ? program.imports
        : [...program.imports, ...servedAssetsOf(this.#verifier.policy, module)];
    if (this.#options.isDryRun)
      return [...program.imports, ...program.workers, ...assetsOf(this.#verifier.policy, module)];
    // A pack's list of imports will do only for what Node links, because Node asks about any that the list lacks.
    if (!compartment) return program.staticImports;
    // A specifier is a slice of the code, and would keep all of that from being freed.
    return structuredClone(program.imports);
  }

  #try(step: Step): void {
    if (this.#isCutShort) return;
    try {
      const edge = step.site.isAsset ? this.#checkAsset(step) : this.#checkEdge(step);
      if (!edge) return;
      if (step.from) step.from.edges.push(edge);
      else this.#graph.roots.push({ ...edge, request: step.request });
    } catch (error) {
      if (isRefusal(error) && step.from && step.site.isGuess && isUnavailable(error)) return;
      if (isRefusal(error)) this.#fail(this.#withRightHint(error, step), step);
      else if (isMissing(error)) for (const need of error.needs) this.#needs.set(needKey(need), need);
      else throw error;
    }
  }

  #withRightHint(refusal: Refusal, step: Step): Refusal {
    const { importer, site } = step;
    const use = this.#sandboxUseOf(step);
    if (!use || site.specifier === undefined || site.isAsset) return refusal;
    const target = catchRefusal(() => importer.targetOf(site.specifier as string));
    return isRefusal(target) ? refusal : refusalInSandbox(refusal, importer.url, target, use);
  }

  #fail(first: Refusal, { from, site, request, lazy }: Place): void {
    const { violations } = this.#graph;
    for (const refusal of [first, ...(first.others ?? [])])
      violations.push({ refusal, from, site, request, lazy: lazy && !first.endsWalk });
    if (first.endsWalk || (!this.#options.isDryRun && violations.length >= MOST_VIOLATIONS))
      this.#isCutShort = true;
  }

  #checkEdge(step: Step): Edge {
    const { importer, site } = step;
    if (site.specifier === undefined) throw refuseComputedImport(importer.url);
    if (!site.isRequire || !isRemote(importer.url)) return this.#follow(step, site.specifier);
    return findRequired(this.#verifier.policy, importer, site, (listing, completed) => ({
      ...this.#follow({ ...step, importer: listing }, completed),
      completed,
    }));
  }

  #follow(step: Step, specifier: string): Edge {
    const isMapped = step.from === undefined && this.#requests[step.request]?.isMapped;
    const withImportMap = !isMapped && !step.site.isRequire;
    const dependency = this.#verifier.checkImport(step.importer, specifier, this.#sources, withImportMap);
    if (dependency.target.kind === "remote") return this.#visit(step, dependency);
    if (this.#sandboxUseOf(step) === "required") throw refuseNotRemote(dependency.target);
    return checkHostImport(this.#verifier, step, dependency, this.#requests[step.request]?.requester);
  }

  /** Gives no edge for a `fetch` that is left to the network. */
  #checkAsset(step: Step): Edge | undefined {
    const { importer, site, from, request } = step;
    if (from?.loadTarget === "client")
      return this.#newEdge(step, assetDependency(addressOf(site.specifier as string, importer.url)));
    const found = checkAsset(this.#verifier.policy, importer, site, (asset) => this.#newEdge(step, asset));
    if ("site" in found) return found;
    if (found.isOwn) this.#graph.ungated.push({ url: found.url, site, from, request, lazy: true });
    return undefined;
  }

  #visit(step: Step, dependency: Dependency): Edge {
    const { site, from } = step;
    const isPlain =
      from?.loadTarget === "server" &&
      !from.compartment &&
      site.type === undefined &&
      !site.dynamic &&
      !site.isRequire;
    const shared = isPlain ? this.#plainEdges.get(dependency.target.url) : undefined;
    if (
      shared &&
      shared.site.specifier === site.specifier &&
      shared.dependency.replaces === dependency.replaces
    )
      return shared;
    const edge = this.#newEdge(step, dependency);
    if (isPlain) this.#plainEdges.set(dependency.target.url, edge);
    return edge;
  }

  #newEdge(step: Step, dependency: Dependency): Edge {
    const { site, from } = step;
    const wanted = withoutVersion(dependency.target.url);
    const address = withoutFragment(wanted) as Address;
    const module = readForImport(
      this.#verifier,
      step,
      this.#graph.visits.get(address)?.module ?? this.#moduleAt(address),
    );
    const type = site.isRequire && module.program.format === "json" ? "json" : site.type;
    const loadTarget = loadTargetOf(module, step.loadTarget, type);
    requireRunsInNode(module, loadTarget, this.#options.isBuild === true);
    const url = module.home + wanted.slice(address.length);
    const compartment =
      loadTarget === "source" || site.isAsset ? undefined : this.#compartmentOf(module, loadTarget, step);
    const node = this.#nodeFor(
      loadTarget,
      url,
      module,
      compartment === step.compartment ? step : { ...step, compartment },
    );
    if (loadTarget === "proxy" && node.edges.length === 0)
      node.edges.push({
        site,
        dependency,
        node: this.#nodeFor("client", url, module, { ...step, from: node }),
      });
    const visited = loadTarget === "proxy" ? (node.edges[0]?.node as GraphNode) : node;
    if (!this.#graph.visits.has(address)) this.#graph.visits.set(address, { module, node: visited, from });
    return { site, dependency, node, instance: undefined };
  }

  /** Throws a refusal where the module would run outside the compartment or the sandbox that it must have. */
  #compartmentOf(module: Module, loadTarget: LoadTarget, step: Step): Compartment | undefined {
    const compartment = compartmentFor(this.#verifier.policy, step.compartment, ruledHops(module));
    requireRightProcess(module.url, compartment, this.#sandboxUseOf(step));
    if (compartment)
      requireIsolable(compartment, module, loadTarget, step.site, this.#options.isBuild === true);
    return compartment;
  }

  #sandboxUseOf({ from, request, compartment }: Step): SandboxUse | undefined {
    const asked = from ? undefined : this.#requests[request]?.sandbox;
    return asked ?? (compartment?.sandbox && "allowed");
  }

  /** Checks the route, asks the sources for a copy, and checks that copy. */
  #moduleAt(address: Address): Module {
    if (this.#unmet.has(address)) throw this.#unmet.get(address);
    const verifier = this.#verifier;
    const sources = this.#sources;
    try {
      const route = verifier.checkRoute(address);
      if (this.#options.refuseLive && !isPinned(route.hops)) throw this.#options.refuseLive(address);
      this.#stopAt(this.#urls.add(address, 1, 0));
      const trial: Trial = (copy) => this.#tryCopy(route, copy);
      const copy = sources.module(route.hops, trial);
      const result = trial(copy);
      if (!isRefusal(result)) return result;
      const { content, outline } = copy;
      throw outline ? result : { ...result, content: { integrity: content.digest, ...content.otherHashes } };
    } catch (error) {
      this.#unmet.set(address, error);
      throw error;
    }
  }

  #tryCopy(route: Route, copy: Copy): Module | Refusal {
    try {
      return this.#verifier.checkCopy(route, copy, this.#sources, this.#options.parser);
    } catch (error) {
      if (isRefusal(error)) return error;
      throw error;
    }
  }

  /** `step` has the compartment of the module itself. */
  #nodeFor(loadTarget: LoadTarget, url: string, module: Module, step: Step): GraphNode {
    const { compartment, from: parent, lazy } = step;
    const rendering = this.#renderingOf(module, loadTarget, step);
    const siblings = this.#nodes.get(url);
    const seen = siblings?.find(
      (other) =>
        other.loadTarget === loadTarget &&
        other.compartment?.id === compartment?.id &&
        other.rendering === rendering &&
        isSameModule(other.module, module),
    );
    if (seen) return seen;
    const { requester } = this.#requests[step.request] as WalkRequest;
    const node: GraphNode = {
      loadTarget,
      url,
      module,
      compartment,
      rendering,
      edges: [],
      parent,
      requester,
      lazy,
    };
    if (siblings) siblings.push(node);
    else this.#nodes.set(url, [node]);
    this.#graph.nodes.push(node);
    if (module.copy.outline) this.#hasOutlines = true;
    this.#stopAt(countNode(this.#size, node));
    const hasImports = loadTarget !== "proxy" && loadTarget !== "source" && !isData(loadTarget);
    if (hasImports) this.#queue.push({ node, request: step.request });
    return node;
  }

  /** Throws a refusal for a module that would have to run on the server, and may not. */
  #renderingOf(module: Module, loadTarget: LoadTarget, { from, request }: Step): Rendering | undefined {
    const wanted = (from ?? (this.#requests[request] as WalkRequest)).rendering;
    if (wanted !== "server") return wanted;
    const { policy } = this.#verifier;
    if (!from && !asksForSsr(policy, module)) return "browser";
    requireSsr(policy, module, loadTarget);
    return wanted;
  }

  #stopAt(excess: Refusal | undefined): void {
    if (excess) throw { ...excess, endsWalk: true };
  }

  #checkPrelinkedLinks(node: GraphNode): void {
    const prelinked = prelinkedGraphOf(node.module.copy);
    const refusal = prelinked && catchRefusal(() => requireSameLinks(node, prelinked));
    if (isRefusal(refusal))
      this.#fail(refusal, { from: node.parent, site: importSiteOf(node.url), request: 0, lazy: false });
  }
}
