import type { Steps } from "../common/async/steps.js";
import { redactUrl } from "../common/messages/redact.js";
import { type Refusal, refuse, shellWord } from "../common/messages/refusal.js";
import type { Address } from "../common/url/address.js";
import { ExtmodError } from "../errors.js";
import { Attempt } from "../gate/attempt.js";
import type { Gate } from "../gate/gate.js";
import { type Edge, type Graph, type GraphNode, isDataRealm } from "../gate/graph.js";
import type { Start } from "../gate/walk.js";
import type { Fill } from "../protocol/needs.js";
import { createGate } from "../service/create-gate.js";
import { followOf, untilDecided, wholeWalk } from "../service/rounds.js";
import type { Setup } from "../settings/setup.js";

function refuseLive(address: Address): Refusal {
  return refuse(
    "UNPINNED",
    address,
    `${address} is live, and this build would keep today's content of it for good.`,
    `extmod policy pin ${shellWord(address)}, or ask for today's content with the plugin's option freezeLive: true.`,
  );
}

/** What only extmod's hooks can do for a module. */
function runtimeNeedOf({ realm, module: { url, program }, edges }: GraphNode): string | undefined {
  const shown = redactUrl(url);
  if (realm === "proxy") return `${shown} is a client module`;
  if (isDataRealm(realm)) return undefined;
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

  constructor(setup: Setup, fill: Fill, takesLive: boolean) {
    this.#gate = createGate(setup);
    this.#fill = fill;
    this.#takesLive = takesLive;
  }

  /** Throws an `ExtmodError`. */
  *admit(start: Start): Steps<Edge> {
    const attempt = new Attempt("build");
    if (!this.#takesLive) attempt.refuseLive = refuseLive;
    const result = yield* untilDecided(attempt, followOf(start), this.#fill, () =>
      this.#gate.admit(start, attempt),
    );
    if ("denial" in result) throw new ExtmodError(result.denial);
    return result.link;
  }

  /** Logs a refusal of an import that only a parser or the tool could find, and gives what to throw. */
  denyImportIn(importer: string, reason: string, hint: string): ExtmodError {
    const refusal = refuse("DEPENDENCY_DENIED", importer, reason, hint);
    return new ExtmodError(this.#gate.tools.trail.deny({ refusal }, importer));
  }

  /**
   * Why a server's import must be left to run time, if it must. A graph stays whole, since a part that was
   * bundled would import the rest with the app's rights. Throws for a denial that run time would give too.
   */
  *whyStays(start: Start): Steps<string | undefined> {
    const live = new Map<Refusal, string>();
    const { nodes, faults } = yield* this.#survey(start, (address) => {
      const refusal = refuseLive(address);
      live.set(refusal, `${refusal.url} is live`);
      return refusal;
    });
    const fault = faults.find(({ refusal, lazy }) => !lazy && !live.has(refusal));
    if (fault) throw new ExtmodError(this.#gate.tools.trail.deny(fault, start.parent));
    const absent = faults.filter(
      ({ refusal: { code, status } }) => code === "DEPENDENCY_NOT_FOUND" || status === 404,
    );
    const optional = absent.map(({ refusal }) => `${refusal.url}, which an import() asks for, is not there`);
    return [...live.values(), ...nodes.map(runtimeNeedOf), ...optional].find(Boolean);
  }

  /** The attribute that a module needs, for a request that is no import statement, such as a mock's. */
  *typeOf(start: Start): Steps<string | undefined> {
    const { nodes } = yield* this.#survey({ ...start, realm: "source" }, refuseLive);
    return nodes[0]?.module.program.format === "json" ? "json" : undefined;
  }

  #survey(start: Start, onLive: Attempt["refuseLive"]): Steps<Graph> {
    const attempt = new Attempt("survey");
    if (!this.#takesLive) attempt.refuseLive = onLive;
    return untilDecided(attempt, "none", this.#fill, () => wholeWalk(this.#gate, [start], attempt));
  }
}
