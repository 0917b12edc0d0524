import { catchRefusal, isRefusal } from "../common/messages/refusal.js";
import type { Address } from "../common/url/address.js";
import { isRemote } from "../common/url/address.js";
import type { Denial } from "../errors.js";
import { Importer } from "../policy/dependencies.js";
import { type Hop, isPinned, judgeUrl, lastOf, planRoute } from "../policy/route.js";
import type { Denied } from "../protocol/gate-calls.js";
import { type ImportRequest, isEntryPoint } from "../protocol/requests.js";
import type { Attempt } from "./attempt.js";
import type { Verify } from "./checks.js";
import { verifier } from "./checks.js";
import { expectsRejection, syntaxErrorBefore } from "./delivery.js";
import type { Edge, Fault, Graph, Instance } from "./graph.js";
import type { LastGood } from "./last-good.js";
import { LiveModules } from "./live.js";
import type { Module } from "./module.js";
import { writePack } from "./packs.js";
import { keepPinned, PinnedModules } from "./pinned.js";
import { admissionRecords } from "./records.js";
import type { Releases } from "./release/releases.js";
import { Signatures } from "./signatures.js";
import { findSourceMaps } from "./source-maps.js";
import type { Tools } from "./tools.js";
import { refuseImportByUnit, Units } from "./units/units.js";
import { isUnitUrl, nameOf, Versions, withoutVersion } from "./versions.js";
import type { Requester, Start } from "./walk.js";
import { Walk } from "./walk.js";

export interface Admission {
  link: Edge;
  /** The module that was asked for, unless it is a built-in or a package. */
  module: Module | undefined;
  /** Until when the same request gets the same answer, in epoch milliseconds. */
  freshUntil: number;
  heldBack: Denial | undefined;
  /** The isolated instances of its graph, each with the module whose code it runs. */
  isolated: { instance: Instance; module: Module; name: string }[];
  /** It is for `live`, `watch` or an isolated importer, which need no module of Node's. */
  isDetached: boolean;
}

/** The only code that lets remote bytes through. It is synchronous, and never uses the network. */
export class Gate {
  readonly tools: Tools;
  readonly signatures: Signatures;
  readonly live: LiveModules;
  readonly versions: Versions;
  readonly units: Units | undefined;
  readonly #pinned: PinnedModules;
  readonly #verify: Verify;
  /** The admitted modules that a pin settles, by the address that was asked for. */
  readonly #settled = new Map<Address, Module>();
  #releases: Releases | undefined;
  #lastGood: LastGood | undefined;

  constructor(tools: Tools) {
    this.tools = tools;
    this.signatures = new Signatures(tools);
    this.#verify = verifier(tools, this.signatures);
    this.#pinned = new PinnedModules(tools, this.#verify);
    this.live = new LiveModules(tools, this.#verify);
    this.versions = new Versions(tools.policy, tools.log, (node) => this.units?.isMember(node));
    if (!tools.usesUnits) return;
    this.units = new Units(tools, {
      signatures: this.signatures,
      walk: (request, attempt, obtain) => this.walk([request], attempt, obtain),
      hasInstance: (url) => this.versions.at(url) !== undefined,
    });
  }

  get lastGood(): LastGood {
    this.#lastGood ??= new (require("./last-good.js") as typeof import("./last-good.js")).LastGood(
      this.tools,
      this.signatures,
      this.#verify,
    );
    return this.#lastGood;
  }

  /** Admits a whole graph or none of it. Undefined when `attempt.needs` must be fetched first. */
  admit(request: Start, attempt: Attempt): Admission | Denied | undefined {
    attempt.boundTo = this.versions.at(request.parent ?? "")?.module.release;
    if (request.mode === "last-good") attempt.lastGood ??= this.lastGood.open(request);
    const graph = this.#walkPastHints(request, attempt);
    if (graph.faults[0]) return this.#deny(graph.faults[0], request, attempt);
    if (attempt.needs.size > 0) return undefined;
    const result = catchRefusal(() => this.#accept(graph, request, attempt));
    return isRefusal(result) ? this.#deny({ refusal: result }, request, attempt) : result;
  }

  /** The URL of a module that is admitted with its prelinked unit. Undefined leaves the request to `admit`. */
  admitPrelinked(request: ImportRequest): string | undefined {
    const { mode, type } = request;
    const isPlain = (mode === "static" || mode === "dynamic" || isEntryPoint(mode)) && type === undefined;
    return isPlain ? this.units?.admit(request, this.#shown(request.parent)) : undefined;
  }

  /** Judges graphs without admitting them. Commands that run nothing stop here. */
  walk(
    requests: Start[],
    attempt: Attempt,
    obtain = (address: Address): Module => this.#obtain(address, attempt),
  ): Graph {
    // Another import may have taken a newer release since the last round.
    attempt.releases.clear();
    const walk = new Walk(this.tools, attempt, obtain);
    const starts = requests.map((start) => ({ requester: this.#requesterOf(start.parent), ...start }));
    return walk.run(starts, (parent) => this.#importerAt(parent));
  }

  /** Remembers and stores the modules of a graph that has passed. */
  keep(graph: Graph, attempt: Attempt): void {
    const { visits, nodes } = graph;
    const { store, lock, log } = this.tools;
    // Bundles go first: a module that a crash leaves without its bundle could not start offline.
    for (const [key, content] of attempt.companions) store.writeUnder(key, content);
    const decided: Module[] = [];
    visits.forEach(({ module }, address) => {
      if (this.#isKnown(address, module)) return;
      decided.push(module);
      if (module.settled) this.#settled.set(address, module);
      else if (!module.copy.listing && !attempt.lastGood) this.live.keep(address, module);
      if (module.settled && module.copy.serial > 0)
        keepPinned(store, module, !attempt.doubts.has(module.home));
    });
    this.#releases?.keep(graph, attempt);
    lock?.record(decided, log);
    const unpacked = decided.filter(({ settled, copy }) => settled && !copy.hint);
    if (attempt.packed && unpacked.length > 0)
      writePack(
        store,
        attempt.packed.pin,
        nodes.map(({ module }) => module).filter(({ settled }) => settled),
        unpacked,
      );
  }

  /** The next import of each module goes to the store or the origin again. */
  forget(): void {
    this.#settled.clear();
    this.live.forget();
    this.#releases?.forget();
  }

  /** The next import of each live module asks its origin. */
  outdate(): void {
    this.live.outdate();
    this.#releases?.outdate();
  }

  #obtain(address: Address, attempt: Attempt): Module {
    if (attempt.refuseLive && !isPinned(this.#routeOf(address))) throw attempt.refuseLive(address);
    const held =
      this.#settled.get(address) ??
      (attempt.lastGood ? undefined : this.live.current(address, attempt)) ??
      attempt.modules.get(address);
    if (held) return held;
    const route = this.#routeOf(address);
    if (lastOf(route).rule.releases) return this.#openReleases().obtain(route, attempt);
    const module = (isPinned(route) ? this.#pinned : (attempt.lastGood ?? this.live)).obtain(route, attempt);
    attempt.modules.set(address, module);
    return module;
  }

  #routeOf(address: Address): Hop[] {
    const planned = planRoute(this.tools.policy, address);
    return this.tools.lock?.followRedirects(planned) ?? planned;
  }

  #openReleases(): Releases {
    this.#releases ??= new (
      require("./release/releases.js") as typeof import("./release/releases.js")
    ).Releases(this.tools, this.signatures, this.#verify, () => this.live.epoch++);
    return this.#releases;
  }

  #isKnown(address: Address, module: Module): boolean {
    if (module.copy.listing) return this.#openReleases().isKnown(module);
    return (module.settled ? this.#settled : this.live.known).get(address) === module;
  }

  /** No denial rests on a pack's hints. */
  #walkPastHints(request: ImportRequest, attempt: Attempt): Graph {
    const graph = this.walk([request], attempt);
    if (!graph.faults[0] || !attempt.packed?.pack.size) return graph;
    attempt.packed.pack.clear();
    attempt.modules.clear();
    return this.walk([request], attempt);
  }

  /** The records go first, so nothing is kept or run that the log lacks. */
  #accept(graph: Graph, request: ImportRequest, attempt: Attempt): Admission | undefined {
    const { node, ...edge } = graph.roots[0] as Edge;
    const isDetached =
      node?.compartment !== undefined &&
      (request.mode === "poll" ||
        request.mode === "last-good" ||
        !!this.versions.at(request.parent ?? "")?.compartment);
    const plan = this.versions.plan(request.mode === "source" ? [] : graph.nodes, isDetached);
    const maps = findSourceMaps(this.tools, plan.added, attempt, (hop) =>
      this.#openReleases().contentAt(hop, attempt),
    );
    if (attempt.needs.size > 0) return undefined;

    const isNew = (address: Address, module: Module): boolean => !this.#isKnown(address, module);
    const records = admissionRecords(
      graph,
      plan.added,
      { ...request, parent: this.#shown(request.parent) },
      isNew,
    );
    for (const { record } of maps.values()) if (record) records.push(record);
    const heldBack = this.#releases?.reportHeldBack(attempt);
    this.tools.trail.allow(
      [...(this.#releases?.recordsOf(attempt) ?? []), ...records],
      edge.dependency.target.url,
    );

    this.keep(graph, attempt);
    this.versions.commit(plan);
    for (const [mapped, { inline }] of maps) (plan.instances.get(mapped) as Instance).sourceMap = inline;
    const instance = node && plan.instances.get(node);
    if (instance) this.versions.noteImport(request.parent, instance);
    if (instance && isEntryPoint(request.mode)) instance.main = true;
    if (instance && request.mode === "poll")
      this.lastGood.offer(request, instance.url, graph, this.#releases?.headsOf(attempt) ?? []);
    return {
      link: { ...edge, instance },
      module: node?.module,
      freshUntil: this.#freshUntil(graph, attempt),
      heldBack,
      isolated: graph.nodes
        .filter(({ compartment }) => compartment)
        .map((guest) => ({
          instance: plan.instances.get(guest) as Instance,
          module: guest.module,
          name: nameOf(guest),
        })),
      isDetached,
    };
  }

  #freshUntil({ visits }: Graph, { releases, lastGood }: Attempt): number {
    let until = Math.min(
      lastGood ? 0 : Number.POSITIVE_INFINITY,
      ...[...releases.values()].map(({ freshUntil }) => freshUntil),
    );
    if (this.tools.cacheMode === "cached-only") return until;
    for (const { module } of visits.values()) {
      const { source, entry, listing } = module.copy;
      if (!module.settled && !listing)
        until = Math.min(until, source === "stale" ? 0 : (entry.freshUntil ?? until));
    }
    return until;
  }

  #deny(fault: Pick<Fault, "refusal"> & Partial<Fault>, request: ImportRequest, attempt: Attempt): Denied {
    this.live.reject(attempt);
    const extra = request.mode === "static" ? undefined : { dynamic: true };
    const denial = this.tools.trail.deny(fault, this.#shown(request.parent), extra);
    const importer = request.mode === "dynamic" ? this.versions.at(request.parent ?? "") : undefined;
    return {
      denial,
      syntaxError: syntaxErrorBefore(fault, denial),
      mustReject: importer && expectsRejection(importer, this.versions),
    };
  }

  #requesterOf(parent: string | undefined): string | undefined {
    return parent?.startsWith("file:") ? parent : this.versions.at(parent ?? "")?.requester;
  }

  #shown(parent: string | undefined): string | undefined {
    return parent && (this.versions.at(parent)?.module.url ?? withoutVersion(parent));
  }

  /** A remote module that the gate did not admit was loaded by another hook, and has the rights of its URL. */
  #importerAt(parent: string | undefined): Requester {
    const { policy } = this.tools;
    if (parent === undefined || !isRemote(parent))
      return { importer: Importer.local(policy, parent), compartment: undefined };
    if (isUnitUrl(parent)) throw refuseImportByUnit(withoutVersion(parent));
    const { module, compartment } = this.versions.at(parent) ?? {};
    return { importer: module?.importer ?? Importer.remote(policy, judgeUrl(policy, parent)), compartment };
  }
}
