import { catchRefusal, isRefusal } from "../common/messages/refusal.js";
import { type Decision, decide } from "../core/decide.js";
import type { Graph, Violation } from "../core/graph.js";
import type { Missing } from "../core/needs.js";
import { Importer } from "../core/policy/dependencies.js";
import type { Policy } from "../core/policy/policy.js";
import type { Sources } from "../core/ports.js";
import type { Parser } from "../core/program.js";
import type { Verifier } from "../core/verifier.js";
import type { WalkOptions } from "../core/walk.js";
import type { Denied } from "../protocol/gate-calls.js";
import type { ImportRequest } from "../protocol/requests.js";
import { Attempt, type Freshness } from "../sources/attempt.js";
import type { LoadedPrelinked } from "../sources/prelinked.js";
import { SourceSet } from "../sources/sources.js";
import type { Stores } from "../sources/stores.js";
import type { AuditLog } from "./audit-log.js";
import { type Admission, Commit } from "./commit.js";
import { expectsRejection, syntaxErrorBefore } from "./delivery.js";
import { type GateParts, Generation, type Loaded } from "./generation.js";
import { freshnessOf, type GateRequest, toCoreRequest } from "./requests.js";
import { RevokedCode } from "./revoked-code.js";
import { Versions } from "./versions.js";

/**
 * The only code that lets remote bytes through. It holds the current policy, asks the core for a decision, and
 * commits that. It is synchronous, and never uses the network.
 */
export class Gate {
  /** Rises whenever an earlier answer stops being the right one. */
  epoch = 0;
  readonly loaded: Loaded;
  /** Reads a sandbox's code in the place of the environment. It is set before any such code is admitted. */
  sandboxParser: (() => Parser) | undefined;
  readonly #parts: GateParts;
  #generation: Generation;

  constructor(policy: Policy, parts: GateParts) {
    const prelinked: LoadedPrelinked = new Map();
    const releases = { running: new Map(), ofApp: new Map() };
    const versions = new Versions(parts.stores.log, prelinked);
    const revoked = new RevokedCode(versions, parts.stores.store);
    this.loaded = { versions, prelinked, releases, accepted: new Map(), revoked, ungatedAssets: new Set() };
    this.#parts = parts;
    this.#generation = this.#generationOf(policy);
  }

  get policy(): Policy {
    return this.#generation.policy;
  }

  get verifier(): Verifier {
    return this.#generation.verifier;
  }

  get sources(): SourceSet {
    return this.#generation.sources;
  }

  get stores(): Stores {
    return this.#parts.stores;
  }

  get auditLog(): AuditLog {
    return this.#parts.auditLog;
  }

  get commit(): Commit {
    return new Commit(this.#parts, this.loaded, this.#generation);
  }

  /** Every later decision is made under `policy`, from nothing. Code that has run stays loaded. */
  replacePolicy(policy: Policy): void {
    this.#generation = this.#generationOf(policy);
    this.epoch++;
    const decideStored = this.#storedDecider();
    this.loaded.revoked.findOtherSignatures(
      policy,
      (specifier, isSandboxed) =>
        decideStored(
          { specifier, mode: "dynamic", loadTarget: "source" },
          { parser: isSandboxed ? this.sandboxParser?.() : undefined },
        )?.roots[0]?.node?.module,
    );
  }

  /**
   * Gives a function that says whether the policy would admit a loaded version again from what this machine has
   * stored, as a good version or as the newest. `request` is the one that admitted it.
   */
  versionChecker(): (request: GateRequest, version: string, options?: WalkOptions) => boolean {
    const decideStored = this.#storedDecider();
    return (request, version, options) =>
      (["last-good", "dynamic"] as const).some((mode) => {
        const graph = decideStored({ ...request, version, mode }, options);
        return graph !== undefined && this.loaded.versions.instanceFor(graph)?.url === version;
      });
  }

  /** Gives a function that gives the graph of a request, if the policy allows what this machine has stored for it. */
  #storedDecider(): (request: GateRequest, options?: WalkOptions) => Graph | undefined {
    let offline: SourceSet | undefined;
    return (request, options) => {
      offline ??= new SourceSet(
        { ...this.stores, cacheMode: "cached-only" },
        this.verifier,
        { releases: { running: new Map(), ofApp: new Map() }, accepted: this.loaded.accepted },
        () => undefined,
      );
      const decision = this.decide([request], offline.forWalk(new Attempt(freshnessOf(request))), options);
      return decision.verdict === "allow" ? decision.graph : undefined;
    };
  }

  /** Starts one import. Without `freshness`, it follows HTTP caching and takes nothing stale. */
  attempt({ parent }: Pick<ImportRequest, "parent">, freshness?: Freshness): Attempt {
    return new Attempt({ ...freshness, boundTo: this.loaded.versions.at(parent)?.module.release });
  }

  /** The URL that the program's own import of `specifier` leads to. Throws a refusal. */
  targetOf(specifier: string): string {
    const importer = Importer.local(this.policy, undefined);
    return this.verifier.checkImport(importer, specifier, this.sources.forWalk(new Attempt())).target.url;
  }

  /** Decides and commits nothing. Commands that run nothing stop here. */
  decide(requests: GateRequest[], sources: Sources, options?: WalkOptions): Decision {
    const asked = requests.map((request) => toCoreRequest(this.policy, this.loaded, request));
    return decide(this.verifier, asked, sources, options);
  }

  /** Admits a whole graph or none of it, or says what must be downloaded first. */
  admit(request: GateRequest, attempt: Attempt, options?: WalkOptions): Admission | Denied | Missing {
    const { sources } = this;
    this.stores.retryWrites();
    let decision = this.decide([request], sources.forWalk(attempt), options);
    if (decision.verdict === "deny" && sources.dropPack(attempt))
      decision = this.decide([request], sources.forWalk(attempt), options);
    if (decision.verdict === "need") return { needs: decision.needs };
    if (decision.verdict === "deny") return this.#deny(decision.violations[0] as Violation, request, attempt);
    const { graph } = decision;
    const result = catchRefusal(() => this.commit.graph(graph, request, attempt));
    return isRefusal(result) ? this.#deny({ refusal: result }, request, attempt) : result;
  }

  /**
   * The URL of the requested module, if it is admitted with a prelinked graph. Otherwise the request is left to
   * `admit`, because a prelinked graph that is refused or out of date says nothing about its modules.
   */
  admitPrelinked(request: ImportRequest): string | undefined {
    const { prelinked } = this.#generation;
    const { mode, type } = request;
    // What a report-only baseline would deny shows only in each module's own code.
    if (this.verifier.reportOnly.size > 0) return undefined;
    if (!prelinked || mode === "poll" || mode === "last-good" || mode === "require" || type !== undefined)
      return undefined;
    const attempt = new Attempt();
    const decision = this.decide([request], {
      ...this.sources.forWalk(attempt),
      module: (route) => prelinked.supply(route, attempt),
    });
    if (decision.verdict !== "allow") {
      const [violation] = decision.graph.violations;
      prelinked.skip(attempt, violation?.refusal.reason ?? "a signature is not at hand");
      return undefined;
    }
    const { graph } = decision;
    const used = prelinked.graphOf(graph, attempt);
    if (!used || isRefusal(catchRefusal(() => this.commit.prelinked(graph, used, request)))) return undefined;
    return graph.roots[0]?.node?.url;
  }

  #generationOf(policy: Policy): Generation {
    return new Generation(policy, this.#parts, this.loaded, () => this.epoch++);
  }

  #deny(
    violation: Pick<Violation, "refusal"> & Partial<Violation>,
    request: GateRequest,
    attempt: Attempt,
  ): Denied {
    const { versions } = this.loaded;
    const { mode, parent } = request;
    this.sources.live.reject(attempt);
    const ssr = violation.refusal.isOnlyForSsr;
    const extra =
      mode === "static" ? undefined : { dynamic: true, kind: request.asset && ("asset" as const), ssr };
    const denial = this.commit.deny(violation, versions.shownUrlOf(parent), extra, request);
    const importer = mode === "dynamic" && !request.asset ? versions.at(parent) : undefined;
    return {
      denial,
      syntaxError: syntaxErrorBefore(violation, denial),
      isOnlyForSsr: ssr,
      mustReject: importer && expectsRejection(importer, versions),
    };
  }
}
