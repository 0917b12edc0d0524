import type { Bundles } from "../bundler/bundles.js";
import { runAsync, runBlocking, type Steps, wait } from "../common/async/steps.js";
import { messageOf } from "../common/messages/problem.js";
import type { Fetcher } from "../fetcher/fetcher.js";
import type { FetcherThread } from "../fetcher/thread.js";
import { Attempt } from "../gate/attempt.js";
import type { Admission, Gate } from "../gate/gate.js";
import type { Instance } from "../gate/graph.js";
import { judgeFetch } from "../gate/guest-fetch.js";
import { admitLocalFile, judgeLocalImport } from "../gate/local-files.js";
import type { Module } from "../gate/module.js";
import type { Place } from "../gate/units/units.js";
import { reachableFrom } from "../gate/versions.js";
import type { Answer, Argument, CallName, Denied, GatePort, Loadable } from "../protocol/gate-calls.js";
import type { Guest } from "../protocol/guests.js";
import type { Fill, Job, JobResult } from "../protocol/needs.js";
import type { ImportRequest } from "../protocol/requests.js";
import type { Setup } from "../settings/setup.js";
import { MEDIA_TYPES } from "../source/format.js";
import { createGate } from "./create-gate.js";
import { hookSettings } from "./hook-settings.js";
import { destinationOf, toLoadable } from "./loadable.js";
import { followOf, untilDecided } from "./rounds.js";
import { unitModules } from "./unit-modules.js";

/** Only beside the `program` must the gate be able to block, which takes a fetcher on another thread. */
export type ServiceRole = "program" | "hooks-thread" | "supervisor";

type Handlers = { [Name in CallName]: (argument: Argument<Name>, fill: Fill) => Steps<Answer<Name>> };

/** How long a program that is done waits for a background revalidation. */
const REFRESH_GRACE_MS = 2000;

/** Joins the gate to a fetcher and the bundler, and answers the hooks' calls. */
export class GateService implements GatePort {
  readonly #setup: Setup;
  readonly #role: ServiceRole;
  readonly #gate: Gate;
  readonly #refreshes = new Map<string, Promise<unknown>>();
  #fetcher: Fetcher | undefined;
  #thread: FetcherThread | undefined;
  #bundles: Bundles | undefined;

  constructor(setup: Setup, role: ServiceRole) {
    this.#setup = setup;
    this.#role = role;
    this.#gate = createGate(setup);
  }

  call<Name extends CallName>(name: Name, argument: Argument<Name>): Promise<Answer<Name>> {
    return runAsync(this.#handlers[name](argument, (job) => this.#fill(job, false)));
  }

  callSync<Name extends CallName>(name: Name, argument: Argument<Name>): Answer<Name> {
    return runBlocking(this.#handlers[name](argument, (job) => this.#fetcherThread().fillBlocking(job)));
  }

  readonly #handlers: Handlers = {
    settings: () => wait(hookSettings(this.#setup)),
    link: (request, fill) => this.#link(request, fill),
    hasGood: (followed) => wait(this.#gate.lastGood.has(followed)),
    keepGood: (followed) => wait(this.#gate.lastGood.keep(followed, followed.version)),
    source: (url, fill) => this.#source(url, fill),
    loadables: (url) => wait(this.#loadables(url)),
    judgeFetch: ({ url, parent }) => {
      const { compartment } = this.#instanceAt(parent);
      if (!compartment) throw new Error("That module is not isolated.");
      return wait(judgeFetch(this.#gate.tools.trail, compartment, url));
    },
    judgeLocal: (request) => wait(judgeLocalImport(this.#gate.tools.policy, this.#gate.tools.trail, request)),
    admitLocal: (url) => wait(admitLocalFile(this.#gate.tools.policy, this.#gate.tools.trail, url)),
    bundle: (url) => wait(this.#openBundles().build(this.#instanceAt(url))),
    bundleFile: (urlPath) => wait(this.#openBundles().read(urlPath)),
    clearCache: () => wait(this.#clearCache()),
    idle: () => wait(this.#idle()),
  };

  *#link(request: ImportRequest, fill: Fill): Steps<Answer<"link">> {
    const member = this.#gate.admitPrelinked(request);
    if (member !== undefined)
      return {
        destination: member,
        freshUntil: Number.POSITIVE_INFINITY,
        refreshing: false,
        epoch: this.#gate.live.epoch,
      };
    const attempt = new Attempt(request.mode);
    const result = yield* this.#admit(request, attempt, fill);
    const { epoch } = this.#gate.live;
    if ("denial" in result) return { ...result, epoch };
    if (attempt.wantsRefresh) this.#refresh(request);
    return {
      destination: destinationOf(result.link),
      freshUntil: result.freshUntil,
      refreshing: attempt.wantsRefresh,
      heldBack: result.heldBack,
      guests: result.isolated.length > 0 ? guestsOf(result) : undefined,
      isDetached: result.isDetached,
      epoch,
    };
  }

  #loadables(url: string): Loadable[] {
    const { units, tools } = this.#gate;
    const own = units?.placeOf(url);
    if (own) return unitModules([own]);
    const loadables: Loadable[] = [];
    const places: Place[] = [];
    for (const instance of reachableFrom(this.#instanceAt(url), false)) {
      const place = units?.placeOf(instance.url);
      if (place) places.push(place);
      else loadables.push(toLoadable(instance, this.#setup, tools.store));
    }
    return [...loadables, ...unitModules(places)];
  }

  *#source(url: string, fill: Fill): Steps<Answer<"source">> {
    const result = yield* this.#admit({ specifier: url, mode: "source" }, new Attempt("source"), fill);
    if ("denial" in result) return result;
    if (!result.module) throw new TypeError("fetchModule takes an http(s) URL.");
    const { program, copy, content }: Module = result.module;
    const contentType = copy.entry.headers["content-type"] ?? MEDIA_TYPES[program.format];
    // A copy, so that the caller cannot change what the gate holds.
    return { source: program.text, contentType, bytes: new Uint8Array(content.bytes) };
  }

  #admit(request: ImportRequest, attempt: Attempt, fill: Fill): Steps<Admission | Denied> {
    return untilDecided(attempt, followOf(request), fill, () => this.#gate.admit(request, attempt));
  }

  #refresh(request: ImportRequest): void {
    const key = `${request.parent} ${request.specifier}`;
    if (this.#refreshes.has(key)) return;
    const steps = this.#admit({ ...request, mode: "refresh" }, new Attempt("refresh"), (job) =>
      this.#fill(job, true),
    );
    const done = runAsync(steps)
      .catch((error) => this.#gate.tools.log.warn(`A background revalidation failed: ${messageOf(error)}`))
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
      this.#gate.outdate();
      return;
    }
    (require("../store/clear.js") as typeof import("../store/clear.js")).clearStore(this.#setup.settings);
    this.#gate.forget();
  }

  #instanceAt(url: string): Instance {
    const instance = this.#gate.versions.at(url);
    if (!instance || instance.realm === "client") throw new Error("extmod has admitted no such module.");
    return instance;
  }

  #fill(job: Job, background: boolean): Promise<JobResult> {
    if (this.#role === "program") return this.#fetcherThread().fill(job, background);
    this.#fetcher ??= new (
      require("../fetcher/fetcher.js") as typeof import("../fetcher/fetcher.js")
    ).Fetcher(this.#setup);
    return this.#fetcher.fill(job);
  }

  #fetcherThread(): FetcherThread {
    if (!this.#thread || this.#thread.hasEnded) {
      this.#thread = new (
        require("../fetcher/thread.js") as typeof import("../fetcher/thread.js")
      ).FetcherThread(this.#setup);
    }
    return this.#thread;
  }

  #openBundles(): Bundles {
    this.#bundles ??= new (
      require("../bundler/bundles.js") as typeof import("../bundler/bundles.js")
    ).Bundles(this.#setup.settings, this.#gate.tools.log, this.#gate.tools.trail);
    return this.#bundles;
  }
}

function guestsOf({ isolated }: Admission): Guest[] {
  return (require("./guests.js") as typeof import("./guests.js")).toGuests(isolated);
}
