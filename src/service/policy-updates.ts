import type { NewRecord } from "../audit/record.js";
import { runAsync, type Steps } from "../common/async/steps.js";
import { Log } from "../common/messages/log.js";
import { messageOf } from "../common/messages/problem.js";
import type { PolicySource } from "../core/policy/source.js";
import type { Setup } from "../settings/setup.js";
import type { BaselinePoller } from "./baseline-poller.js";
import type { Downloads, Waiting } from "./fetchers.js";
import { PolicyFiles } from "./policy-files.js";
import type { PublishedBaselines } from "./published-baselines.js";

const FILE_CHECK_MS = 500;

export interface PolicyHolder {
  replacePolicy(policy: PolicySource): void;
  /** Writes records under the current policy. */
  record(records: NewRecord[]): void;
  openDownloads(setup: Setup): Downloads;
}

/** Keeps a gate under its current policy: the files as they are now, and the newest release of each published baseline. */
export class PolicyUpdates {
  readonly #setup: Setup;
  readonly #holder: PolicyHolder;
  readonly #files: PolicyFiles;
  readonly #log: Log;
  /** The pollers that have a timer, or a poll in the background. */
  readonly #scheduled = new WeakSet<BaselinePoller>();
  #published: PublishedBaselines | undefined;
  #applied: { local: PolicySource | undefined; published: string };
  #fileTimer: NodeJS.Timeout | undefined;

  constructor(setup: Setup, holder: PolicyHolder) {
    this.#setup = setup;
    this.#holder = holder;
    this.#log = new Log(setup.settings);
    this.#files = new PolicyFiles(setup.policy, setup.settings.watchesPolicy, this.#log);
    this.#applied = { local: setup.policy, published: publishedStateOf(setup.policy) };
  }

  /** From now on, looks for changes in the background. That never keeps the process alive. */
  follow(): void {
    // The gate is made at the first remote import, which may come long after the files were read.
    this.#checkFiles();
    this.#fileTimer = setInterval(
      () => this.#inBackground(this.#checkFilesAndNewBaselines()),
      FILE_CHECK_MS,
    ).unref();
  }

  close(): void {
    clearInterval(this.#fileTimer);
    this.#fileTimer = undefined;
    this.#published?.close();
  }

  /** Before a decision: gets each baseline that has not been asked for yet, and with no background polls, each that is due. */
  *prepare(waiting: Waiting): Steps<void> {
    const local = this.#files.source;
    if (!local.missingBaselines?.length) return;
    const records = yield* this.#openPublished().update(local, waiting, this.#fileTimer ? 0 : Date.now());
    this.#apply(records);
  }

  /** Stops counting a baseline as soon as it has expired, without waiting for a poll. */
  checkExpiry(): void {
    const now = Date.now();
    if (this.#published?.pollers.some(({ expires = now + 1 }) => expires <= now)) this.#apply();
  }

  *#checkFilesAndNewBaselines(): Steps<void> {
    if (this.#checkFiles()) yield* this.prepare("background");
  }

  #checkFiles(): boolean {
    const { hasChanged, hasNewKeys } = this.#files.check();
    if (hasNewKeys) {
      this.#published?.close();
      this.#applied.local = undefined;
    }
    if (hasChanged || hasNewKeys) this.#apply();
    return hasChanged || hasNewKeys;
  }

  #openPublished(): PublishedBaselines {
    this.#published ??= new (
      require("./published-baselines.js") as typeof import("./published-baselines.js")
    ).PublishedBaselines(this.#setup.settings, this.#holder.openDownloads);
    return this.#published;
  }

  #apply(records: NewRecord[] = []): void {
    const local = this.#files.source;
    const policy =
      this.#published || local.missingBaselines?.length ? this.#openPublished().addTo(local) : local;
    const published = publishedStateOf(policy);
    const isNew = local !== this.#applied.local || published !== this.#applied.published;
    this.#applied = { local, published };
    if (isNew) this.#holder.replacePolicy(policy);
    this.#holder.record(records);
    if (this.#fileTimer) for (const poller of this.#published?.pollers ?? []) this.#schedule(poller);
  }

  /** Each baseline has its own timer, so that a host which hangs holds up no other. */
  #schedule(poller: BaselinePoller): void {
    if (poller.dueAt === 0 || this.#scheduled.has(poller)) return;
    this.#scheduled.add(poller);
    setTimeout(() => this.#inBackground(this.#poll(poller)), poller.msUntilDue).unref();
  }

  *#poll(poller: BaselinePoller): Steps<void> {
    if (!this.#published?.pollers.includes(poller)) return;
    let records: NewRecord[] = [];
    try {
      records = yield* poller.poll("background");
    } finally {
      this.#scheduled.delete(poller);
      this.#apply(records);
    }
    // The new baseline may name another.
    yield* this.prepare("background");
  }

  #inBackground(steps: Steps<void>): void {
    runAsync(steps).catch((error) => this.#log.warn(`The policy could not be updated: ${messageOf(error)}`));
  }
}

/** Equal while the same releases are in force, and the same baselines are missing for the same causes. */
function publishedStateOf({ baselines = [], missingBaselines = [] }: PolicySource): string {
  return JSON.stringify([
    baselines.map(({ name, sequence }) => [name, sequence]),
    missingBaselines.map(({ location, why }) => [location.url, why]),
  ]);
}
