import { runAsync, type Steps, wait } from "../common/async/steps.js";
import type { Log } from "../common/messages/log.js";
import { type Denial, describeDenial } from "../errors.js";
import type { CommonJsModule } from "../protocol/commonjs.js";
import type { Destination } from "../protocol/destinations.js";
import type { Denied, GatePort, Loadable } from "../protocol/gate-calls.js";
import type { IsolatedModule } from "../protocol/isolated-modules.js";
import type { ImportRequest, VersionStatus } from "../protocol/requests.js";
import type { SandboxGraph } from "../protocol/sandboxes.js";
import type { Resolved } from "./node-types.js";
import { localModuleFor } from "./require-url.js";

export interface Answer {
  destination: Destination;
  heldBack?: Denial;
  versionStatus?: VersionStatus;
  /** Set where Node is not to load it. */
  detached?: IsolatedModule[];
  sandbox?: SandboxGraph;
}

export type Decided = Answer | Denied;

const facades = (): typeof import("./facade.js") => require("./facade.js");

export function requestKey({ specifier, parent, type }: Omit<ImportRequest, "mode">): string {
  return `${parent}\n${type}\n${specifier}`;
}

/** What the gate has handed to the hooks. Nothing else is ever given to Node as a remote module. */
export class Admissions {
  readonly #gate: GatePort;
  readonly #log: Log;
  readonly #keepAlive: () => void;
  readonly #modules = new Map<string, Loadable>();
  readonly #answers = new Map<string, Answer & { freshUntil: number }>();
  /** Static imports that were decided before Node met them. */
  readonly #prepared = new Map<string, { decided: Decided; epoch: number }>();
  /** The modules that `live` has let in. */
  readonly #followed = new Set<string>();
  readonly #locals = new Map<string, Loadable>();
  #epoch = 0;

  /** `keepAlive` holds the program open while a revalidation runs in the background. */
  constructor(gate: GatePort, log: Log, keepAlive: () => void) {
    this.#gate = gate;
    this.#log = log;
    this.#keepAlive = keepAlive;
  }

  moduleAt(url: string | undefined): Loadable | undefined {
    return url === undefined ? undefined : this.#modules.get(url);
  }

  resolved(url: string): Resolved {
    const format = this.#modules.get(url)?.format;
    if (!format) throw new Error("extmod has admitted no such module.");
    return { url, format, importAttributes: format === "json" ? { type: "json" } : {}, shortCircuit: true };
  }

  /** The last answer to a request, while it is fresh. Importing that again is no new decision. */
  recall(request: Omit<ImportRequest, "mode">): Answer | undefined {
    const key = requestKey(request);
    const answer = this.#prepared.has(key) ? undefined : this.#answers.get(key);
    return answer && Date.now() < answer.freshUntil && this.#isCurrent(this.#epoch) ? answer : undefined;
  }

  forget(): void {
    this.#answers.clear();
  }

  follow(destination: Destination): void {
    if (typeof destination !== "string" || this.#followed.has(destination)) return;
    for (const { url } of this.#gate.callSync("loadables", destination)) this.#followed.add(url);
  }

  /** The CommonJS that was admitted with `url`. */
  commonJsAt(url: string): CommonJsModule[] {
    const modules = this.#gate.callSync("commonJs", url);
    if (this.#followed.has(url)) for (const module of modules) this.#followed.add(module.url);
    return modules;
  }

  /** A `require` in remote CommonJS. The runtime runs what it leads to, so Node is given nothing. */
  *decideRequire(request: Omit<ImportRequest, "mode">, blocking: boolean): Steps<Answer | Denied> {
    const asked = { ...request, mode: "require" } as const;
    const result = yield* wait(
      blocking ? this.#gate.callSync("link", asked) : this.#gate.call("link", asked),
    );
    if ("denial" in result) return { denial: result.denial };
    const { destination } = result;
    if (typeof destination === "string" && this.isFollowed(request.parent)) this.#followed.add(destination);
    return { destination };
  }

  /** The URL of a local module that stands for an admitted one. */
  localUrlFor(url: string): string {
    const local =
      this.#locals.get(url) ?? localModuleFor(this.#modules.get(url) as Loadable, this.#locals.size);
    this.#locals.set(url, local);
    this.#modules.set(local.url, local);
    return local.url;
  }

  isFollowed(url: string | undefined): boolean {
    return url !== undefined && this.#followed.has(url);
  }

  async prepare(request: ImportRequest): Promise<void> {
    const decided = await runAsync(this.decide(request, false));
    this.#prepared.set(requestKey(request), { decided, epoch: this.#epoch });
  }

  *decideStatic(request: Omit<ImportRequest, "mode">, blocking: boolean): Steps<Decided> {
    const prepared = this.#prepared.get(requestKey(request));
    this.#prepared.delete(requestKey(request));
    if (prepared && this.#isCurrent(prepared.epoch)) return prepared.decided;
    return yield* this.decide({ ...request, mode: "static" }, blocking);
  }

  /** Whether an answer of this epoch still holds. Only the gate knows, since its policy may have been replaced. */
  #isCurrent(epoch: number): boolean {
    return this.#gate.callSync("epoch", null) === epoch;
  }

  *decide(request: ImportRequest, blocking: boolean): Steps<Decided> {
    const gate = this.#gate;
    const result = yield* wait(blocking ? gate.callSync("link", request) : gate.call("link", request));
    if (result.epoch > this.#epoch) this.forget();
    this.#epoch = Math.max(this.#epoch, result.epoch);
    if ("denial" in result && result.syntaxError !== undefined) throw new SyntaxError(result.syntaxError);
    if ("denial" in result) return result;

    const {
      destination,
      freshUntil,
      refreshing,
      heldBack,
      versionStatus,
      epoch,
      isolatedModules = [],
    } = result;
    // Node gets nothing of it, and the sandbox remembers its own imports.
    if (result.sandbox)
      return { destination, heldBack, versionStatus, detached: [], sandbox: result.sandbox };
    const detached = result.isDetached ? isolatedModules : undefined;
    if (typeof destination === "string" && !detached && !this.#modules.has(destination)) {
      for (const module of gate.callSync("loadables", destination)) {
        if (!this.#modules.has(module.url))
          this.#modules.set(
            module.url,
            module.isIsolated ? facades().facadeOf(module, isolatedModules) : module,
          );
      }
    }
    // The app's own import() of what it follows needs a module of Node's.
    if (epoch === this.#epoch && request.mode !== "require" && (!detached || request.mode === "dynamic"))
      this.#answers.set(requestKey(request), { destination, detached, freshUntil });
    if (refreshing) this.#keepAlive();
    return { destination, heldBack, versionStatus, detached };
  }

  /** A denial that is thrown speaks for itself. One that is data could pass unseen, so it is said once. */
  report(denial: Denial, how: "data" | "exit"): void {
    const { code, url, reason, hint } = denial;
    if (how === "exit") this.#log.write("error", describeDenial(denial), { code, url, reason, hint });
    else this.#log.warn(describeDenial(denial), { code, url, reason, hint });
  }
}
