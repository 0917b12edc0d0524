import type { ClientModule } from "../client/server-component.js";
import { uniqueSuffix } from "../common/files/write.js";
import { threadEvents } from "../common/messages/events.js";
import { printable } from "../common/messages/printable.js";
import { type Denial, EXTMOD_ERROR, ExtmodError } from "../errors.js";
import type { LockedRealm } from "../isolation/lockdown.js";
import type { ModuleRegistry } from "../isolation/module-registry.js";
import type { ClientBundle } from "../protocol/components.js";
import { ticketFor } from "../protocol/destinations.js";
import type { ModuleSource } from "../protocol/gate-calls.js";
import type { CallLinker, CallLinkerBlocking, Look, Settled } from "../protocol/linker-calls.js";
import type { Followed, ImportRequest, Mode } from "../protocol/requests.js";
import type { Assets } from "./assets.js";
import type { CommonJs } from "./commonjs.js";
import type { Components } from "./components/components.js";
import { type EventSource, Listeners } from "./listeners.js";
import type { Sandboxes } from "./sandbox/sandboxes.js";

const tickets = (): typeof import("./import-ticket.js") => require("./import-ticket.js");

/** extmod on the program's thread: what generated modules and the API call. */
export class Runtime {
  readonly listeners: Listeners;
  readonly #call: CallLinker;
  readonly #callBlocking: CallLinkerBlocking;
  #assets: Assets | undefined;
  #commonJs: CommonJs | undefined;
  #components: Components | undefined;
  #sandboxes: Sandboxes | undefined;
  #realm: LockedRealm | undefined;
  #registry: ModuleRegistry | undefined;

  constructor(call: CallLinker, callBlocking: CallLinkerBlocking, blocking: Omit<EventSource, "count">) {
    this.#call = call;
    this.#callBlocking = callBlocking;
    this.listeners = new Listeners({
      ...blocking,
      count: async () => (await call("takeEvents", null)).total,
    });
  }

  /** Freezes this thread's built-ins, once. Throws a problem where it cannot. */
  lockDown(): LockedRealm {
    this.#realm ??= (
      require("../isolation/lockdown.js") as typeof import("../isolation/lockdown.js")
    ).lockDown();
    return this.#realm;
  }

  get registry(): ModuleRegistry {
    this.#registry ??= new (
      require("../isolation/module-registry.js") as typeof import("../isolation/module-registry.js")
    ).ModuleRegistry(this.lockDown(), {
      request: (asked) => this.#call("requestFromIsolated", asked),
      importHost: (host, isJson) => tickets().importTicket(ticketFor(host), isJson),
      networkOf: (parent) => this.assets.networkOf(parent),
      noteAssets: (user) => this.assets.register(user),
    });
    return this.#registry;
  }

  get assets(): Assets {
    this.#assets ??= new (require("./assets.js") as typeof import("./assets.js")).Assets(this.#call);
    return this.#assets;
  }

  get commonJs(): CommonJs {
    this.#commonJs ??= new (require("./commonjs.js") as typeof import("./commonjs.js")).CommonJs({
      call: this.#callBlocking,
      import: async (specifier, type, parent) =>
        this.open(await this.request(specifier, type, "dynamic", parent)),
      guardFetch: (user) => this.assets.guardFetch([user]),
    });
    return this.#commonJs;
  }

  get components(): Components {
    this.listeners.needsFinish = true;
    this.#components ??= new (
      require("./components/components.js") as typeof import("./components/components.js")
    ).Components(this.#call, (text) => this.warn(text));
    return this.#components;
  }

  get sandboxes(): Sandboxes {
    this.#sandboxes ??= new (
      require("./sandbox/sandboxes.js") as typeof import("./sandbox/sandboxes.js")
    ).Sandboxes(this, this.#call);
    return this.#sandboxes;
  }

  /** Finishes an `import()` that the hooks put off, so that the event loop could go on. */
  async settle(slot: number): Promise<object> {
    return this.open(await this.#call("settle", slot));
  }

  request(
    specifier: string,
    type: string | undefined,
    mode: Mode,
    parent?: string,
    follower?: string,
  ): Promise<Settled> {
    return this.#call("request", { specifier, parent, type, mode, follower });
  }

  /** Gives the name for a follower's requests. When `signal` aborts, the gate gives up the one that is open. */
  startFollowing(followed: Followed, signal: AbortSignal): string {
    const follower = uniqueSuffix();
    this.listeners.needsFinish = true;
    // A gate that has gone has nothing to give up.
    signal.addEventListener("abort", () =>
      this.#call("stopFollowing", { ...followed, follower }).catch(() => undefined),
    );
    return follower;
  }

  look(request: ImportRequest): Promise<Look> {
    return this.#call("look", request);
  }

  hasGood(followed: Followed): Promise<boolean> {
    return this.#call("hasGood", followed);
  }

  keepGood(followed: Followed & { version: string }): Promise<void> {
    return this.#call("keepGood", followed);
  }

  async policyMayChange(): Promise<boolean> {
    return (await this.#call("settings", null)).policyMayChange;
  }

  epoch(): Promise<number> {
    return this.#call("epoch", null);
  }

  revocationOf(version: string): Promise<Denial | undefined> {
    return this.#call("revocationOf", version);
  }

  withOwnRejections<T>(work: () => Promise<T>): Promise<T> {
    return (require("./rejections.js") as typeof import("./rejections.js")).withOwnRejections(work);
  }

  /** The namespace of what was admitted, or the denial as the policy's `onerror` wants it. */
  async open(settled: Settled): Promise<object> {
    if ("ticket" in settled && settled.detached) return this.registry.open(settled.detached);
    if ("ticket" in settled) return tickets().importTicket(settled.ticket, settled.json);
    if (settled.onerror === "exit") process.exit(1);
    if (settled.onerror === "throw") throw this.errorOf(settled.denial);
    return Object.freeze(
      Object.assign(Object.create(null), { [EXTMOD_ERROR]: this.errorOf(settled.denial) }),
    );
  }

  /** A process warning, which the logger of `logTo()` gets too. */
  warn(text: string): void {
    const message = printable(text);
    threadEvents().add({ level: "warn", message });
    process.emitWarning(message, "ExtmodWarning");
  }

  errorOf(denial: Denial): ExtmodError {
    return new ExtmodError(denial);
  }

  async fetchModule(url: string): Promise<ModuleSource> {
    const result = await this.#call("source", url);
    if ("denial" in result) throw this.errorOf(result.denial);
    return result;
  }

  clearCache(): Promise<void> {
    return this.#call("clearCache", null);
  }

  bundle(proxyUrl: string): Promise<ClientBundle> {
    return this.#call("bundle", proxyUrl);
  }

  bundleFile(url: string): Promise<Uint8Array | undefined> {
    return this.#call("bundleFile", url);
  }

  clientModule(about: ClientModule): (name: string) => unknown {
    const { componentsOf } =
      require("../client/server-component.js") as typeof import("../client/server-component.js");
    return componentsOf(about, this.bundle(about.proxyUrl));
  }
}
