import { existsSync } from "node:fs";
import { Slots } from "../common/async/slots.js";
import { isFresh } from "../common/cache-entry.js";
import { Log } from "../common/messages/log.js";
import { splitUrl } from "../common/url/address.js";
import { type Need, needKey } from "../core/needs.js";
import type { Policy } from "../core/policy/policy.js";
import { firstPin, type Hop, lastOf } from "../core/policy/route.js";
import { openPolicy } from "../policy/open.js";
import type { Job, JobResult, Outcome } from "../protocol/needs.js";
import type { Setup } from "../settings/setup.js";
import { digestsOf, Store } from "../store/store.js";
import { Vendor } from "../store/vendor.js";
import { Crawl, type CrawlTools } from "./crawl.js";
import { Downloader, type Spend } from "./downloader.js";
import { Progress } from "./progress.js";
import { Transport } from "./transport.js";

interface Flight {
  outcome: Promise<Outcome | undefined>;
  wantedBy: (() => boolean)[];
}

/** Fetches for the gate. It admits nothing. */
export class Fetcher implements CrawlTools {
  readonly policy: Policy;
  readonly store: Store;
  readonly #vendor: Vendor | undefined;
  readonly #transport: Transport;
  readonly #downloader: Downloader;
  readonly #progress: Progress;
  readonly #slots = new Map<string, Slots>();
  readonly #flights = new Map<string, Flight>();
  /** Under `--reload`, the URLs that this process has fetched and need not fetch again. */
  readonly #reloaded: Set<string> | undefined;
  #jobs = 0;
  #isRetired = false;

  constructor({ policy, settings }: Setup) {
    const log = new Log(settings);
    this.policy = openPolicy(policy);
    this.store = new Store(settings.storeDir);
    this.#vendor = settings.vendorDir === undefined ? undefined : new Vendor(settings.vendorDir);
    this.#transport = new Transport(this.policy, settings, log);
    this.#downloader = new Downloader(this.policy, settings, this.store, this.#transport, log);
    this.#progress = new Progress(log);
    this.#reloaded = settings.cacheMode === "reload" ? new Set() : undefined;
  }

  async fill(job: Job): Promise<JobResult> {
    this.#jobs++;
    try {
      return { ...(await new Crawl(this, job).run()), storeFailed: this.store.hasFailed };
    } finally {
      if (--this.#jobs === 0) this.#progress.erase();
      if (this.#isRetired) this.closeWhenIdle();
    }
  }

  close(): Promise<void> {
    return this.#transport.close();
  }

  closeWhenIdle(): void {
    this.#isRetired = true;
    if (this.#jobs === 0) void this.close();
  }

  isVendored(url: string): boolean {
    return this.#vendor !== undefined && existsSync(this.#vendor.fileOf(url));
  }

  needFor(hops: Hop[]): Need | undefined {
    const { url, rule } = lastOf(hops);
    // Only its manifest says where a release's file is.
    if (rule.releases) return undefined;
    const pin = firstPin(hops);
    if (pin !== undefined && this.isVendored(url)) return undefined;
    if (this.#reloaded) return this.#reloaded.has(url) ? undefined : { url, kind: "module" };
    if (pin !== undefined && digestsOf(pin).length > 0)
      return this.store.hasPinned(pin) ? undefined : { url, kind: "module" };
    const previous = this.store.readEntry(url);
    if (previous && (pin !== undefined || isFresh(previous, Date.now()))) return undefined;
    return { url, kind: "module", previous };
  }

  /** Imports that want one URL at the same time share one request. */
  request(need: Need, wanted: () => boolean, spend: Spend): Promise<Outcome | undefined> {
    const key = `${need.force ? "!" : ""}${needKey(need)}`;
    const shared = this.#flights.get(key);
    shared?.wantedBy.push(wanted);
    if (shared) return shared.outcome;

    // A revalidation in a running server draws no bar.
    const progress = need.previous ? undefined : this.#progress;
    progress?.add();
    const wantedBy = [wanted];
    const isWanted = (): boolean => wantedBy.some((check) => check());
    const outcome = this.#slotsFor(need.url)
      .run(() => (isWanted() ? this.#downloader.download(need, spend) : undefined))
      .finally(() => {
        this.#flights.delete(key);
        if (!isWanted()) return;
        this.#reloaded?.add(need.url);
        progress?.complete();
      });
    this.#flights.set(key, { outcome, wantedBy });
    return outcome;
  }

  #slotsFor(url: string): Slots {
    const [origin] = splitUrl(url);
    // The transport holds the limit. As many again wait there, and take the place of each answer at once.
    const slots = this.#slots.get(origin) ?? new Slots(2 * this.#transport.connections);
    this.#slots.set(origin, slots);
    return slots;
  }
}
