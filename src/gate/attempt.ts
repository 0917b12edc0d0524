import type { Refusal } from "../common/messages/refusal.js";
import type { Address } from "../common/url/address.js";
import type { Hop } from "../policy/route.js";
import type { JobResult, Need, Outcome } from "../protocol/needs.js";
import { needKey } from "../protocol/needs.js";
import type { Mode } from "../protocol/requests.js";
import type { MarkKind } from "../store/ledger.js";
import type { Pack } from "../store/pack.js";
import type { Content } from "../verify/content.js";
import type { Module } from "./module.js";
import type { Choice } from "./release/choice.js";

/** Thrown by a step that cannot go on until the fetcher has filled `needs`. */
export const PENDING = Symbol("pending");

/** Where a `last-good` attempt finds what is live. */
export interface GoodVersion {
  mark: MarkKind;
  bundleAt(location: string): Content | undefined;
  obtain(route: Hop[], attempt: Attempt): Module;
}

/** What the gate has learned about one import, over its rounds with the fetcher. */
export class Attempt {
  readonly mode: Mode;
  readonly now = Date.now();
  readonly needs = new Map<string, Need>();
  readonly fetched = new Map<string, Outcome>();
  /** Verified in this attempt, by the address that was asked for. */
  readonly modules = new Map<Address, Module>();
  /** Stored data that was put to the origin, with the refusal that stands when that cannot be reached. */
  readonly doubts = new Map<Address, Refusal | undefined>();
  /** Signature bundles and source maps by their keys in the store, where they go if the graph is admitted. */
  readonly companions = new Map<string, Content>();
  /** A module was served within its stale-while-revalidate window. */
  wantsRefresh = false;
  /** The first pin that was looked for in the store, and the pack under it. */
  packed: { pin: string; pack: Pack } | undefined;
  /** The release of each scope that the current walk has met. */
  readonly releases = new Map<Address, Choice>();
  /** For each scope, the sequence that this attempt's head is held to, whatever other processes see meanwhile. */
  readonly floors = new Map<Address, number>();
  /** The `contentId` of the importer's own release. */
  boundTo: string | undefined;
  lastGood: GoodVersion | undefined;
  /** Set where only pins will do. What it gives is thrown before any request for the module. */
  refuseLive: ((address: Address) => Refusal) | undefined;
  storeFailed = false;
  overflow: Refusal | undefined;

  constructor(mode: Mode) {
    this.mode = mode;
  }

  /** Gives what to throw. */
  need(need: Need): typeof PENDING {
    this.needs.set(needKey(need), need);
    return PENDING;
  }

  receive({ outcomes, overflow, storeFailed }: JobResult): void {
    for (const [key, outcome] of outcomes)
      if (this.needs.has(key) || !this.fetched.has(key)) this.fetched.set(key, outcome);
    this.overflow ??= overflow;
    this.storeFailed ||= storeFailed === true;
    this.needs.clear();
  }
}
