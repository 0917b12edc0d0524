import { isRefusal } from "../common/messages/refusal.js";
import type { Address } from "../common/url/address.js";
import type { Graph } from "../core/graph.js";
import type { Copy, Module } from "../core/module.js";
import { type Hop, isPinned, lastOf } from "../core/policy/route.js";
import type { Sources, Trial } from "../core/ports.js";
import type { Verifier } from "../core/verifier.js";
import type { VersionStatus } from "../protocol/requests.js";
import { type Attempt, perAttempt } from "./attempt.js";
import { BundleSource } from "./bundles.js";
import type { AcceptedVersions, LastGoodSource } from "./last-good.js";
import { LiveSource } from "./live.js";
import { PinnedSource } from "./pinned.js";
import type { ReleaseBindings, UsedRelease } from "./release/choice.js";
import type { ReleaseSource } from "./release/releases.js";
import type { SourceContext, Stores } from "./stores.js";

/** What the sources remember of running code, under whatever policy. */
interface Remembered {
  releases: ReleaseBindings;
  accepted: AcceptedVersions;
}

/** Chooses the source for each URL. Each supplies copies, and none of them decides whether a copy may load. */
export class SourceSet {
  readonly context: SourceContext;
  readonly bundles: BundleSource;
  readonly live: LiveSource;
  readonly #pinned: PinnedSource;
  readonly #verifier: Verifier;
  readonly #remembered: Remembered;
  readonly #onChange: () => void;
  /** The copies that have passed in an attempt's earlier rounds, so that they are not read and checked again. */
  readonly #passedIn = perAttempt(() => new Map<Address, Copy>());
  #releases: ReleaseSource | undefined;
  #lastGood: LastGoodSource | undefined;

  /** `onChange` hears that an earlier answer has stopped being the right one. */
  constructor(stores: Stores, verifier: Verifier, remembered: Remembered, onChange: () => void) {
    this.context = { ...stores, policy: verifier.policy };
    this.bundles = new BundleSource(this.context);
    this.live = new LiveSource(this.context, verifier.lock, onChange);
    this.#pinned = new PinnedSource(this.context, verifier.lock !== undefined);
    this.#verifier = verifier;
    this.#remembered = remembered;
    this.#onChange = onChange;
  }

  get lastGood(): LastGoodSource {
    this.#lastGood ??= new (require("./last-good.js") as typeof import("./last-good.js")).LastGoodSource(
      this.context,
      this.bundles.held,
      this.#remembered.accepted,
    );
    return this.#lastGood;
  }

  get releases(): ReleaseSource {
    this.#releases ??= new (
      require("./release/releases.js") as typeof import("./release/releases.js")
    ).ReleaseSource(this.context, this.#verifier, this.#remembered.releases, this.#onChange);
    return this.#releases;
  }

  /** The sources for one walk of an attempt. */
  forWalk(attempt: Attempt): Sources {
    this.#releases?.startWalk(attempt);
    return {
      now: Date.now(),
      module: (route, trial) => this.#supply(route, attempt, trial),
      bundle: (demand, passes) => {
        const lastGood = attempt.options.lastGood && this.lastGood.bundleAt(demand.location, attempt);
        return this.bundles.supply(demand, attempt, passes, lastGood);
      },
    };
  }

  releasesUsedBy(attempt: Attempt): UsedRelease[] {
    return this.#releases?.usedBy(attempt) ?? [];
  }

  /** A pack's lists of imports are not trusted, so a denial is tried again without them. Gives whether to try. */
  dropPack(attempt: Attempt): boolean {
    if (!this.#pinned.dropPack(attempt)) return false;
    this.#passedIn(attempt).clear();
    return true;
  }

  /** Remembers and stores an allowed graph. `added` has its new modules, by the URL that was asked for. */
  keep(graph: Graph, added: Map<Address, Module>, attempt: Attempt): void {
    // Bundles go first, because a module that a crash leaves without its bundle could not start offline.
    const replaced = this.bundles.keep(attempt);
    this.#pinned.keep(graph, added, attempt);
    added.forEach(({ isImmutable, listing, copy }, address) => {
      if (!isImmutable && !listing && !attempt.options.lastGood) this.live.keep(address, copy, replaced);
    });
    this.#releases?.keep(graph, attempt);
    if (replaced.length > 0)
      (require("./old-versions.js") as typeof import("./old-versions.js")).dropReplaced(
        this.context,
        replaced,
      );
  }

  /** Until when the same request would get the same graph, in epoch milliseconds. */
  freshUntil({ visits }: Graph, attempt: Attempt): number {
    let until = Math.min(
      attempt.options.lastGood ? 0 : Number.POSITIVE_INFINITY,
      ...this.releasesUsedBy(attempt).map(({ freshUntil }) => freshUntil),
    );
    if (this.context.cacheMode === "cached-only") return until;
    for (const { module } of visits.values()) {
      const { source, entry } = module.copy;
      if (!module.isImmutable && !module.listing)
        until = Math.min(until, source === "stale" ? 0 : (entry.freshUntil ?? until));
    }
    return until;
  }

  statusOf({ roots, visits }: Graph, attempt: Attempt): VersionStatus {
    const releases = this.releasesUsedBy(attempt);
    const manifests = releases.map(({ manifest }) => manifest.release);
    const contentId = roots[0]?.node?.module.listing?.contentId;
    const changeable = [...visits.values()]
      .map(({ module }) => module)
      .filter(({ isImmutable }) => !isImmutable);
    const isUnconfirmed = ({ listing, copy }: Module): boolean =>
      this.context.cacheMode === "cached-only" || (!listing && copy.source === "stale");
    return {
      sequence: manifests.find((release) => release.contentId === contentId)?.sequence,
      expires: manifests.length > 0 ? Math.min(...manifests.map(({ expires }) => expires)) : undefined,
      isStale: releases.some(({ source }) => source === "stale") || changeable.some(isUnconfirmed),
    };
  }

  /** The next import of each module goes to the store or the origin again. */
  forget(): void {
    this.#pinned.forget();
    this.live.forget();
    this.#releases?.forget();
  }

  /** The next import of each live module and each release asks its origin. */
  outdate(): void {
    this.live.outdate();
    this.#releases?.outdate();
  }

  #supply(route: Hop[], attempt: Attempt, trial: Trial): Copy {
    if (attempt.overflow) throw attempt.overflow;
    const { lastGood } = attempt.options;
    if (lastOf(route).rule.releases)
      return this.releases.supply(route, attempt, lastGood && this.lastGood.releaseFinder(lastGood));
    const { url: address } = route[0] as Hop;
    const passed = this.#passedIn(attempt);
    const held =
      this.#pinned.admitted(address) ??
      (lastGood ? undefined : this.live.admitted(address, attempt)) ??
      passed.get(address);
    if (held) return held;
    const source = isPinned(route) ? this.#pinned : lastGood ? this.lastGood : this.live;
    const copy = source.supply(route, attempt, trial);
    if (!isRefusal(trial(copy))) passed.set(address, copy);
    return copy;
  }
}
