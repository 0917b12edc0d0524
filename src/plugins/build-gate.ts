import type { Steps } from "../common/async/steps.js";
import { redactUrl } from "../common/messages/redact.js";
import { type Refusal, refuse, shellWord } from "../common/messages/refusal.js";
import type { Address } from "../common/url/address.js";
import { type Edge, type Graph, type GraphNode, isData } from "../core/graph.js";
import type { WalkOptions } from "../core/walk.js";
import { ExtmodError } from "../errors.js";
import type { Admission } from "../gate/commit.js";
import type { Gate } from "../gate/gate.js";
import { judgeLocalImport } from "../gate/other-requests.js";
import type { GateRequest } from "../gate/requests.js";
import { openPolicy } from "../policy/open.js";
import type { Denied } from "../protocol/gate-calls.js";
import type { Fill } from "../protocol/needs.js";
import { createGate } from "../service/create-gate.js";
import type { PolicyUpdates } from "../service/policy-updates.js";
import { followOf, graphOrNeeds, untilDecided } from "../service/rounds.js";
import type { Setup } from "../settings/setup.js";
import { Attempt } from "../sources/attempt.js";

function refuseLive(address: Address): Refusal {
  return refuse(
    "UNPINNED",
    address,
    `${address} is live, and bundling it would freeze today's content in the output.`,
    `extmod policy pin ${shellWord(address)}, or ask for today's content with the plugin's option freezeLive: true.`,
  );
}

/** What only extmod's hooks can do for a module. */
function runtimeNeedOf({ loadTarget, module: { url, program }, edges }: GraphNode): string | undefined {
  const shown = redactUrl(url);
  if (loadTarget === "proxy") return `${shown} is a client module`;
  if (isData(loadTarget)) return undefined;
  if (program.format === "commonjs") return `${shown} is CommonJS`;
  if (edges.some(({ site }) => site.isAsset)) return `${shown} fetches a file that the policy checks`;
  if (program.computesImports) return `${shown} computes an import()`;
  if (program.workers.length > 0 || /\bimport\s*\.\s*meta\s*\.\s*resolve\b/.test(program.code))
    return `${shown} names files beside itself`;
  const isInline = ({ dependency: { target } }: Edge): boolean => /^(?:data|blob):/.test(target.url);
  return edges.some(isInline) ? `${shown} imports a data: URL` : undefined;
}

/** The gate, as a tool asks it. */
export class BuildGate {
  readonly #gate: Gate;
  readonly #fill: Fill;
  readonly #takesLive: boolean;
  readonly #updates: PolicyUpdates | undefined;

  constructor(setup: Setup, openFetcher: (setup: Setup) => Fill, takesLive: boolean, isBuild: boolean) {
    const gate = createGate(setup, isBuild);
    let fetcher: Fill | undefined;
    this.#gate = gate;
    this.#fill = (job) => {
      fetcher ??= openFetcher({ ...setup, policy: gate.policy.source });
      return fetcher(job);
    };
    this.#takesLive = takesLive;
    if (!setup.policy.missingBaselines?.length) return;
    const { PolicyUpdates } =
      require("../service/policy-updates.js") as typeof import("../service/policy-updates.js");
    this.#updates = new PolicyUpdates(setup, {
      replacePolicy(policy) {
        gate.replacePolicy(openPolicy(policy));
        fetcher = undefined;
      },
      record: (records) => gate.commit.note(records),
      openDownloads(own) {
        let fill: Fill | undefined;
        return { fillFor: () => (fill ??= openFetcher(own)), closeWhenIdle: () => undefined };
      },
    });
  }

  /** Throws an `ExtmodError`. */
  *admit(request: GateRequest): Steps<Edge> {
    if (this.#updates) yield* this.#updates.prepare("async");
    const gate = this.#gate;
    // A build takes what a live module is today, unless a stored answer is fresh, and then keeps to that.
    const attempt = gate.attempt(request, { keepsVersion: true, alwaysRevalidates: true });
    const options = { isBuild: true, refuseLive: this.#takesLive ? undefined : refuseLive };
    const result = yield* untilDecided<Admission | Denied>(attempt, followOf(request), this.#fill, () =>
      gate.admit(request, attempt, options),
    );
    if ("denial" in result) throw new ExtmodError(result.denial);
    return result.link;
  }

  /** Throws an `ExtmodError` unless the file `parent` may import a name that the import map sends to local code. */
  checkMapped(specifier: string, parent: string): void {
    const result = judgeLocalImport(this.#gate, { specifier, parent, isRequire: false });
    if ("denial" in result) throw new ExtmodError(result.denial);
  }

  /** Logs a refusal of an import that only a parser or the tool could find, and gives what to throw. */
  denyImportIn(importer: string, reason: string, hint: string): ExtmodError {
    const refusal = refuse("DEPENDENCY_DENIED", importer, reason, hint);
    return new ExtmodError(this.#gate.commit.deny({ refusal }, importer));
  }

  /**
   * Why a server's import must be left to run time, if it must. The whole graph is then external, since a part that was
   * bundled would import the rest with the app's rights. Throws for a denial that run time would give too.
   */
  *whyExternal(start: GateRequest): Steps<string | undefined> {
    const live = new Map<Refusal, string>();
    const { nodes, violations } = yield* this.#dryRun(start, (address) => {
      const refusal = refuseLive(address);
      live.set(refusal, `${refusal.url} is live`);
      return refusal;
    });
    const violation = violations.find(({ refusal, lazy }) => !lazy && !live.has(refusal));
    if (violation) throw new ExtmodError(this.#gate.commit.deny(violation, start.parent));
    const absent = violations.filter(
      ({ refusal: { code, status } }) => code === "DEPENDENCY_NOT_FOUND" || status === 404,
    );
    const optional = absent.map(({ refusal }) => `${refusal.url}, which an import() asks for, is not there`);
    const refused = violations.flatMap(({ site, refusal }) =>
      site.isAsset ? `${refusal.url} may be fetched, and the policy refuses it` : [],
    );
    return [...live.values(), ...nodes.map(runtimeNeedOf), ...refused, ...optional].find(Boolean);
  }

  /** The attribute that a module needs, for a request that is no import statement, such as a mock's. */
  *typeOf(start: GateRequest): Steps<string | undefined> {
    const { nodes } = yield* this.#dryRun({ ...start, loadTarget: "source" }, refuseLive);
    return nodes[0]?.module.program.format === "json" ? "json" : undefined;
  }

  *#dryRun(request: GateRequest, onLive: WalkOptions["refuseLive"]): Steps<Graph> {
    if (this.#updates) yield* this.#updates.prepare("async");
    const gate = this.#gate;
    const attempt = new Attempt({ isDryRun: true });
    const options = { isDryRun: true, refuseLive: this.#takesLive ? undefined : onLive };
    return yield* untilDecided(attempt, "none", this.#fill, () =>
      graphOrNeeds(gate.decide([request], gate.sources.forWalk(attempt), options)),
    );
  }
}
