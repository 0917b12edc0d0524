import type { Decision } from "../audit/record.js";
import { Log } from "../common/messages/log.js";
import { messageOf } from "../common/messages/problem.js";
import { catchRefusal, isRefusal } from "../common/messages/refusal.js";
import { isRemote, withoutFragment } from "../common/url/address.js";
import type { Denial } from "../errors.js";
import { Importer } from "../policy/dependencies.js";
import { Policy } from "../policy/policy.js";
import { judgeUrl } from "../policy/route.js";
import type { ImportRequest } from "../protocol/requests.js";
import type { Settings, Setup } from "../settings/setup.js";
import { Store } from "../store/store.js";
import type { Attempt } from "./attempt.js";
import { Checks } from "./checks.js";
import type { Edge, Fault, Graph, GraphNode, Instance, Realm } from "./graph.js";
import type { Lock } from "./lock.js";
import type { Module } from "./module.js";
import { Modules } from "./modules.js";
import type { Packages } from "./packages.js";
import { dependencyRecord, moduleRecord, redirectRecords } from "./records.js";
import { Signatures } from "./signatures.js";
import { type FoundMap, SourceMaps } from "./source-maps.js";
import { refreshPack } from "./stored.js";
import { Trail } from "./trail.js";
import { type Plan, Versions, withoutVersion } from "./versions.js";
import { type Start, Walk } from "./walk.js";

export interface Admission {
  link: Edge;
  /** The module that was asked for, unless it is a built-in or a package. */
  module: Module | undefined;
  /** Until when the same request gets the same answer, in epoch milliseconds. */
  freshUntil: number;
}

/** The only code that lets remote bytes through. It is synchronous, and never uses the network. */
export class Gate {
  readonly policy: Policy;
  readonly settings: Settings;
  readonly log: Log;
  readonly store: Store;
  readonly modules: Modules;
  readonly signatures: Signatures;
  readonly versions: Versions;
  readonly trail: Trail;
  readonly #lock: Lock | undefined;
  readonly #sourceMaps: SourceMaps | undefined;
  readonly #storedCompanions = new Map<string, string>();
  #packages: Packages | undefined;
  #storeFailed = false;

  constructor({ policy, settings }: Setup) {
    const { cacheMode, lockFile, storeDir } = settings;
    this.policy = new Policy(policy);
    this.settings = settings;
    this.log = new Log(settings);
    this.store = new Store(storeDir, (error) => {
      if (!this.#storeFailed)
        this.log.warn(
          `The store ${storeDir} cannot be written (${messageOf(error)}), so the next start will fetch again. --cacheDir moves it.`,
        );
      this.#storeFailed = true;
    });
    this.#lock =
      lockFile === undefined
        ? undefined
        : new (require("./lock.js") as typeof import("./lock.js")).Lock(
            lockFile,
            { policy, settings },
            this.policy,
          );
    this.#sourceMaps = settings.sourceMaps ? new SourceMaps(this.policy, this.store, cacheMode) : undefined;
    this.signatures = new Signatures(this.policy, this.store, cacheMode);
    this.modules = new Modules(
      this.policy,
      this.store,
      new Checks(this.policy, this.signatures, this.#lock),
      cacheMode,
    );
    this.versions = new Versions(this.policy, this.log);
    this.trail = new Trail(this.policy, settings.auditDir, this.log);
  }

  get storeFailed(): boolean {
    return this.#storeFailed;
  }

  /** Admits a whole graph or none of it. Undefined when `attempt.needs` must be fetched first. */
  admit(request: ImportRequest, attempt: Attempt): Admission | { denial: Denial } | undefined {
    const graph = catchRefusal(() => this.walk([request], attempt));
    if (isRefusal(graph)) return this.#deny({ refusal: graph }, request, attempt);
    if (graph.faults[0] && attempt.packed?.pack.size) {
      // No denial rests on a hint.
      attempt.packed.pack.clear();
      attempt.modules.clear();
      return this.admit(request, attempt);
    }
    if (graph.faults[0]) return this.#deny(graph.faults[0], request, attempt);
    if (attempt.needs.size > 0) return undefined;
    const result = catchRefusal(() => this.#accept(graph, request, attempt));
    return isRefusal(result) ? this.#deny({ refusal: result }, request, attempt) : result;
  }

  /** Judges graphs without admitting them. Commands that run nothing stop here. */
  walk(requests: (ImportRequest & { realm?: Realm })[], attempt: Attempt): Graph {
    if (attempt.overflow) throw attempt.overflow;
    const starts = requests.map(({ specifier, parent, type, mode, realm }): Start => {
      const site = { specifier, type, dynamic: mode !== "static", offset: 0 };
      return {
        importer: this.#importerAt(parent),
        site,
        realm: realm ?? (mode === "source" ? "source" : "server"),
      };
    });
    return new Walk(
      { policy: this.policy, modules: this.modules, packages: () => this.#findPackages() },
      attempt,
    ).run(starts);
  }

  /** Remembers and stores the modules of a graph that has passed. */
  keep({ visits, nodes }: Graph, attempt: Attempt): void {
    // Bundles go first: a module that a crash leaves without its bundle could not start offline.
    for (const [key, { entry, content }] of attempt.companions) {
      if (this.#storedCompanions.get(key) === content.digest) continue;
      if (!this.store.readBlob(content.digest, content.bytes.length)) this.store.writeBlob(content);
      if (this.store.readEntry(key)?.digest !== content.digest) this.store.writeEntry(key, entry);
      this.#storedCompanions.set(key, content.digest);
    }
    const decided: Module[] = [];
    visits.forEach(({ module }, url) => {
      if (this.modules.commit(url, module, attempt)) decided.push(module);
    });
    this.#lock?.record(decided, this.log);
    if (attempt.packed) refreshPack(this.store, nodes, decided, attempt.packed.pin);
  }

  forget(): void {
    this.modules.forget();
    this.#storedCompanions.clear();
  }

  #accept(graph: Graph, request: ImportRequest, attempt: Attempt): Admission | undefined {
    const plan = this.versions.plan(request.mode === "source" ? [] : graph.nodes);
    const maps = new Map<GraphNode, FoundMap | undefined>();
    for (const node of this.#sourceMaps ? plan.added : []) {
      if (node.realm === "server") maps.set(node, this.#sourceMaps?.find(node.module, attempt));
    }
    if (attempt.needs.size > 0) return undefined;

    const root = graph.roots[0] as Edge;
    const records = this.#recordsOf(graph, plan, request);
    for (const map of maps.values()) if (map?.record) records.push(map.record);
    this.trail.allow(records, root.dependency.target.url);

    this.keep(graph, attempt);
    this.versions.commit(plan);
    for (const [node, map] of maps) (plan.instances.get(node) as Instance).sourceMap = map?.inline;
    const { node, ...edge } = root;
    const instance = node && plan.instances.get(node);
    if (instance && request.mode === "entry") instance.main = true;
    return { link: { ...edge, instance }, module: node?.module, freshUntil: this.#freshUntil(graph) };
  }

  #recordsOf({ roots, visits }: Graph, { added }: Plan, request: ImportRequest): Decision[] {
    const requester = request.parent && withoutVersion(request.parent);
    const records: Decision[] = [];
    const recorded = new Set<GraphNode>();
    visits.forEach(({ module, node, from }, url) => {
      const isNew = !this.modules.isKnown(url, module);
      if (!isNew && request.mode !== "source") return;
      const parent = from?.module.url ?? requester;
      if (module.hops.length > 1) records.push(...redirectRecords(module, parent));
      if (!recorded.has(node)) records.push(moduleRecord(module, node, parent, isNew));
      recorded.add(node);
    });
    for (const node of added) {
      if (node.realm === "proxy") continue;
      if (!recorded.has(node))
        records.push(moduleRecord(node.module, node, node.parent?.module.url ?? requester, false));
      for (const edge of node.edges) if (!edge.node) records.push(dependencyRecord(edge, node.module.url));
    }
    for (const edge of roots)
      if (!edge.node && requester && isRemote(requester)) records.push(dependencyRecord(edge, requester));
    if (request.mode !== "static")
      for (const record of records) if (record.parent === (requester ?? null)) record.dynamic = true;
    return records;
  }

  #freshUntil({ visits }: Graph): number {
    let until = Number.POSITIVE_INFINITY;
    if (this.settings.cacheMode === "cached-only") return until;
    for (const { module } of visits.values()) {
      if (!module.settled)
        until = Math.min(until, module.source === "stale" ? 0 : (module.entry.freshUntil ?? until));
    }
    return until;
  }

  #deny(
    fault: Pick<Fault, "refusal"> & Partial<Fault>,
    request: ImportRequest,
    attempt: Attempt,
  ): { denial: Denial } {
    this.modules.reject(attempt);
    const extra = request.mode === "static" ? undefined : { dynamic: true };
    return { denial: this.trail.deny(fault, request.parent && withoutVersion(request.parent), extra) };
  }

  #importerAt(parent: string | undefined): Importer {
    if (parent === undefined || !isRemote(parent)) return Importer.local(this.policy, parent);
    return (
      this.versions.at(parent)?.module.importer ??
      Importer.remote(this.policy, [judgeUrl(this.policy, withoutFragment(parent))])
    );
  }

  #findPackages(): Packages {
    this.#packages ??= new (require("./packages.js") as typeof import("./packages.js")).Packages(
      this.settings.projectDirs,
      this.log,
    );
    return this.#packages;
  }
}
