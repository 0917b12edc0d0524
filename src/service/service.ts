import { abortable, runAsync, runBlocking, type Steps, wait } from "../common/async/steps.js";
import { threadEvents } from "../common/messages/events.js";
import { messageOf } from "../common/messages/problem.js";
import { MEDIA_TYPES } from "../core/format.js";
import { type Instance, toDenial } from "../core/graph.js";
import type { Module } from "../core/module.js";
import type { PolicySource } from "../core/policy/source.js";
import { isPrelinkedUrl, withoutVersion } from "../core/version-urls.js";
import type { WalkOptions } from "../core/walk.js";
import type { Admission } from "../gate/commit.js";
import type { Gate } from "../gate/gate.js";
import { admitFetch, admitLocalFile, judgeLocalImport } from "../gate/other-requests.js";
import { freshnessOf, type GateRequest } from "../gate/requests.js";
import { openPolicy } from "../policy/open.js";
import type { AssetRequest } from "../protocol/assets.js";
import {
  type Answer,
  type Argument,
  type CallName,
  type Denied,
  type GatePort,
  linkKey,
} from "../protocol/gate-calls.js";
import type { IsolatedModule } from "../protocol/isolated-modules.js";
import type { Fill } from "../protocol/needs.js";
import type { ImportRequest } from "../protocol/requests.js";
import type { Relay } from "../sandbox/relay.js";
import { policyMayChange, type Setup } from "../settings/setup.js";
import { Attempt } from "../sources/attempt.js";
import type { ClientModules } from "./client-modules.js";
import { createGate } from "./create-gate.js";
import { destinationOf } from "./destinations.js";
import { Fetchers, type Waiting } from "./fetchers.js";
import { hookSettings } from "./hook-settings.js";
import { loadablesAt } from "./loadable.js";
import type { PolicyUpdates } from "./policy-updates.js";
import { followOf, untilDecided } from "./rounds.js";
import type { SandboxService } from "./sandbox-service.js";

/** Only beside the `program` must the gate be able to block, which takes a fetcher on another thread. */
export type ServiceRole = "program" | "hooks-thread" | "supervisor";

type Handlers = { [Name in CallName]: (argument: Argument<Name>, waiting: Waiting) => Steps<Answer<Name>> };

/** How long a program that is done waits for a background revalidation. */
const REFRESH_GRACE_MS = 2000;

/** Joins the gate to a fetcher and the bundler, and answers the hooks' calls. */
export class GateService implements GatePort {
  #setup: Setup;
  readonly #role: ServiceRole;
  readonly #gate: Gate;
  readonly #refreshes = new Map<string, Promise<unknown>>();
  /** The calls of `live()` and `watch()` that are waiting for an answer. */
  readonly #followers = new Map<string, AbortController>();
  readonly #updates: PolicyUpdates | undefined;
  #fetchers: Fetchers;
  #isShuttingDown = false;
  #clientModules: ClientModules | undefined;
  #sandboxService: SandboxService | undefined;
  #sandboxRelay: Relay | undefined;

  constructor(setup: Setup, role: ServiceRole) {
    this.#setup = setup;
    this.#role = role;
    this.#gate = createGate(setup);
    this.#fetchers = this.#openFetchers(setup);
    const { auditDir, auditRetentionMs } = setup.settings;
    if (auditRetentionMs !== undefined && auditDir !== "-")
      (require("../audit/retention.js") as typeof import("../audit/retention.js")).keepPruning(
        auditDir,
        auditRetentionMs,
        this.#gate.stores.log,
      );
    if (!policyMayChange(setup)) return;
    this.#updates = new (
      require("./policy-updates.js") as typeof import("./policy-updates.js")
    ).PolicyUpdates(setup, {
      replacePolicy: (policy) => this.replacePolicy(policy),
      record: (records) => this.#gate.commit.note(records),
      openDownloads: (own) => this.#openFetchers(own),
    });
    this.#updates.follow();
  }

  call<Name extends CallName>(name: Name, argument: Argument<Name>): Promise<Answer<Name>> {
    return runAsync(this.#handlers[name](argument, "async"));
  }

  callSync<Name extends CallName>(name: Name, argument: Argument<Name>): Answer<Name> {
    return runBlocking(this.#handlers[name](argument, "blocking"));
  }

  /** Puts the running process under another policy. Settings that come from the policy file stay as they are. */
  replacePolicy(policy: PolicySource): void {
    this.#gate.replacePolicy(openPolicy(policy));
    this.#setup = { ...this.#setup, policy };
    this.#fetchers.closeWhenIdle();
    this.#fetchers = this.#openFetchers(this.#setup);
    this.#clientModules?.policyReplaced();
    const holdsRevokedCode = this.#gate.commit.revokedCode();
    if (!holdsRevokedCode || !this.#gate.policy.revocations.exits || this.#isShuttingDown) return;
    this.#isShuttingDown = true;
    const { shutdownTimeoutMs } = this.#setup.settings;
    this.#gate.stores.log.write(
      "error",
      `"onrevoked" is "exit", so this process is shutting down. It has ${shutdownTimeoutMs} ms.`,
    );
    (require("../common/shutdown.js") as typeof import("../common/shutdown.js")).requestShutdown(
      shutdownTimeoutMs,
    );
  }

  /** Ends the work in the background, for a process that outlives its gate. */
  close(): void {
    this.#updates?.close();
    this.#gate.auditLog.close();
    this.#fetchers.closeWhenIdle();
  }

  readonly #handlers: Handlers = {
    settings: () => wait(hookSettings(this.#setup)),
    link: (request, waiting) =>
      request.follower === undefined
        ? this.#link(request, waiting)
        : this.#linkFor(request.follower, request),
    epoch: () => wait(this.#epoch()),
    revocationOf: (version) => wait(this.#revocationOf(version)),
    hasGood: (followed) => wait(this.#gate.sources.lastGood.has(followed)),
    keepGood: (followed) => {
      this.#clientModules?.noteGood(followed);
      return wait(this.#gate.sources.lastGood.keep(followed, followed.version));
    },
    source: (url, waiting) => this.#source(url, waiting),
    loadables: (url) => wait(loadablesAt(url, () => this.#instanceAt(url), this.#gate, this.#setup)),
    commonJs: (url) =>
      wait(
        (require("./commonjs-modules.js") as typeof import("./commonjs-modules.js")).toCommonJsModules(
          this.#instanceAt(url),
        ),
      ),
    asset: (request, waiting) => this.#asset(request, waiting),
    judgeFetch: ({ url, parent }) => wait(admitFetch(this.#gate, this.#instanceAt(parent).url, url)),
    judgeLocal: (request) => wait(judgeLocalImport(this.#gate, request)),
    admitLocal: (url) => wait(admitLocalFile(this.#gate, url)),
    bundle: (url) => wait(this.#clients().bundleOf(this.#instanceAt(url))),
    bundleFile: (url, waiting) => this.#withClients(waiting, (clients) => clients.file(url)),
    component: (request, waiting) => this.#withClients(waiting, (clients) => clients.component(request)),
    serverScripts: (version) => wait(this.#clients().serverScripts(version)),
    withdrawnComponents: (versions) => wait(this.#clients().withdrawn(versions)),
    keepsSandbox: (held) => wait(this.#sandboxes().keeps(held)),
    sandboxFailed: (fault) => wait(this.#sandboxes().recordFault(fault)),
    startSandbox: (memoryMb) =>
      wait(this.#relay().start(memoryMb, this.#gate.policy.limits.sandboxProcesses)),
    tellSandbox: (order) => wait(this.#relay().tell(order)),
    hearSandbox: (asked) => wait(this.#relay().hear(asked)),
    clearCache: () => wait(this.#clearCache()),
    idle: () => wait(this.#idle()),
    stopFollowing: (followed) => wait(this.#stopFollowing(followed)),
    takeEvents: (reader) => wait(threadEvents().take(reader)),
    finish: (what) => wait(what === "all" ? this.#gate.auditLog.close() : this.#gate.auditLog.endPolls()),
  };

  #epoch(): number {
    this.#updates?.checkExpiry();
    return this.#gate.epoch;
  }

  #revocationOf(version: string): Answer<"revocationOf"> {
    const refusal = this.#gate.loaded.revoked.refusalOfVersion(this.#gate.policy, version);
    return refusal && toDenial({ refusal }, undefined);
  }

  *#link(request: ImportRequest, waiting: Waiting): Steps<Answer<"link">> {
    if (this.#updates) yield* this.#updates.prepare(waiting);
    const gate = this.#gate;
    const member = gate.admitPrelinked(request);
    if (member !== undefined)
      return {
        destination: member,
        freshUntil: Number.POSITIVE_INFINITY,
        refreshing: false,
        epoch: gate.epoch,
      };
    const attempt = gate.attempt(request, freshnessOf(request));
    const isForPage = request.type === "client" && request.mode === "dynamic" && waiting !== "blocking";
    const result = yield* isForPage
      ? wait(this.#clients().admitForPage(request, attempt))
      : this.#admit(request, attempt, waiting);
    const { epoch } = gate;
    if ("denial" in result) return { ...result, epoch };
    const refreshing = gate.sources.live.wantsRefresh(attempt);
    if (refreshing) this.#refresh(request);
    const isSandboxed = result.link.instance?.compartment?.sandbox !== undefined;
    return {
      destination: destinationOf(result.link),
      freshUntil: result.freshUntil,
      refreshing,
      heldBack: result.heldBack,
      versionStatus: result.versionStatus,
      isolatedModules: result.isolated.length > 0 && !isSandboxed ? isolatedModulesOf(result) : undefined,
      sandbox: isSandboxed ? this.#sandboxes().graphOf(result, request.held) : undefined,
      isDetached: result.isDetached,
      epoch,
    };
  }

  /** The follower keeps the process alive while it waits. The download does not, so it can be left behind. */
  *#linkFor(follower: string, request: ImportRequest): Steps<Answer<"link">> {
    const controller = new AbortController();
    this.#followers.set(follower, controller);
    try {
      return yield* abortable(this.#link(request, "background"), controller.signal);
    } finally {
      this.#followers.delete(follower);
    }
  }

  #stopFollowing(followed: Argument<"stopFollowing">): void {
    this.#followers
      .get(followed.follower)
      ?.abort(new Error("The program has stopped following this module."));
    this.#gate.auditLog.endPolls(linkKey(followed));
  }

  *#asset({ url, parent, isNamed }: AssetRequest, waiting: Waiting): Steps<Answer<"asset">> {
    if (this.#updates) yield* this.#updates.prepare(waiting);
    const { admitAsset } = require("../gate/assets.js") as typeof import("../gate/assets.js");
    // A stack frame names a whole prelinked graph, whose root then stands for the module.
    const asked = {
      url,
      isNamed,
      parent: parent && isPrelinkedUrl(parent) ? withoutVersion(parent) : parent,
    };
    const attempt = this.#gate.attempt(asked);
    const { fill, options } = this.#roundsFor(asked, waiting);
    return yield* untilDecided<Answer<"asset">>(attempt, "none", fill, () =>
      admitAsset(this.#gate, asked, attempt, options),
    );
  }

  *#source(url: string, waiting: Waiting): Steps<Answer<"source">> {
    if (this.#updates) yield* this.#updates.prepare(waiting);
    const result = yield* this.#admit(
      { specifier: url, mode: "dynamic", loadTarget: "source" },
      new Attempt(),
      waiting,
    );
    if ("denial" in result) return result;
    if (!result.module) throw new TypeError("fetchModule takes an http(s) URL.");
    const { program, copy, content }: Module = result.module;
    const contentType = copy.entry.headers["content-type"] ?? MEDIA_TYPES[program.format];
    // A copy, so that the caller cannot change what the gate holds.
    return { source: program.text, contentType, bytes: new Uint8Array(content.bytes) };
  }

  #admit(request: GateRequest, attempt: Attempt, waiting: Waiting): Steps<Admission | Denied> {
    const { fill, options } = this.#roundsFor(request, waiting);
    return untilDecided<Admission | Denied>(attempt, followOf(request), fill, () =>
      this.#gate.admit(request, attempt, options),
    );
  }

  /** How one request gets what it lacks. What a sandbox asks for is downloaded and read under limits of its own. */
  #roundsFor(
    { parent, isSandbox }: Partial<ImportRequest>,
    waiting: Waiting,
  ): { fill: Fill; options?: WalkOptions } {
    // The policy may be replaced between two rounds.
    const fill: Fill = (job) => this.#fetchers.fillFor(waiting)(job);
    if (!isSandbox && !this.#gate.loaded.versions.at(parent)?.compartment?.sandbox) return { fill };
    const parser = this.#sandboxes().newParser();
    return { fill: parser.filling(fill), options: { parser } };
  }

  #refresh(request: ImportRequest): void {
    const key = `${request.parent} ${request.specifier}`;
    if (this.#refreshes.has(key)) return;
    const steps = this.#admit({ ...request, mode: "dynamic" }, this.#gate.attempt(request), "background");
    const done = runAsync(steps)
      .catch((error) => this.#gate.stores.log.warn(`A background revalidation failed: ${messageOf(error)}`))
      .finally(() => this.#refreshes.delete(key));
    this.#refreshes.set(key, done);
  }

  #idle(): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, REFRESH_GRACE_MS);
      void Promise.all(this.#refreshes.values()).then(() => {
        clearTimeout(timer);
        resolve();
      });
    });
  }

  /** A confined program has no right to the store, so it can only make its live modules revalidate. */
  #clearCache(): void {
    if (this.#role === "supervisor") {
      this.#gate.sources.outdate();
      return;
    }
    (require("../store/clear.js") as typeof import("../store/clear.js")).clearStore(this.#setup.settings);
    this.#gate.sources.forget();
  }

  #instanceAt(url: string): Instance {
    const instance = this.#gate.loaded.versions.at(url);
    if (!instance || instance.loadTarget === "client") throw new Error("extmod has admitted no such module.");
    return instance;
  }

  #openFetchers(setup: Setup): Fetchers {
    return new Fetchers(setup, this.#role === "program");
  }

  #clients(): ClientModules {
    this.#clientModules ??= new (
      require("./client-modules.js") as typeof import("./client-modules.js")
    ).ClientModules(this.#gate, this.#setup.settings, (job) => this.#fetchers.fillFor("async")(job));
    return this.#clientModules;
  }

  #sandboxes(): SandboxService {
    this.#sandboxService ??= new (
      require("./sandbox-service.js") as typeof import("./sandbox-service.js")
    ).SandboxService(this.#gate);
    return this.#sandboxService;
  }

  #relay(): Relay {
    this.#sandboxRelay ??= new (
      require("../sandbox/relay.js") as typeof import("../sandbox/relay.js")
    ).Relay();
    return this.#sandboxRelay;
  }

  *#withClients<T>(waiting: Waiting, work: (clients: ClientModules) => Promise<T>): Steps<T> {
    if (this.#updates) yield* this.#updates.prepare(waiting);
    return yield* wait(work(this.#clients()));
  }
}

function isolatedModulesOf({ isolated }: Admission): IsolatedModule[] {
  return (require("./isolated-modules.js") as typeof import("./isolated-modules.js")).toIsolatedModules(
    isolated,
  );
}
