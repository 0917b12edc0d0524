import type { Refusal } from "../common/messages/refusal.js";
import { type JobResult, type Need, needKey, type Outcome } from "../protocol/needs.js";
import type { Mode } from "../protocol/requests.js";
import type { Entry } from "../store/entry.js";
import type { Pack } from "../store/pack.js";
import type { Content } from "../verify/content.js";
import type { Module } from "./module.js";

/** What the gate has learned about one import, over its rounds with the fetcher. */
export class Attempt {
  readonly mode: Mode;
  readonly now = Date.now();
  readonly needs = new Map<string, Need>();
  readonly fetched = new Map<string, Outcome>();
  /** Verified in this attempt, by the URL that was asked for. */
  readonly modules = new Map<string, Module>();
  /** Refusals of stored data. One stands only when the origin cannot be asked. */
  readonly doubts = new Map<string, Refusal>();
  readonly forced = new Set<string>();
  /** Bundles and source maps, to be stored if the graph is admitted. */
  readonly companions = new Map<string, { entry: Entry; content: Content }>();
  /** A module was served within its stale-while-revalidate window. */
  wantsRefresh = false;
  /** The first pin that was looked for in the store, and the pack under it. */
  packed: { pin: string; pack: Pack } | undefined;
  entryNames: Set<string> | undefined;
  storeFailed = false;
  overflow: Refusal | undefined;

  constructor(mode: Mode) {
    this.mode = mode;
  }

  /** Returns undefined, which is how each check says "not yet". */
  need(need: Need): undefined {
    this.needs.set(needKey(need), need);
    return undefined;
  }

  receive({ outcomes, overflow, storeFailed }: JobResult): void {
    for (const [key, outcome] of outcomes) {
      const need = this.needs.get(key);
      if (need?.force) this.forced.add(key);
      if (need || !this.fetched.has(key)) this.fetched.set(key, outcome);
    }
    this.overflow ??= overflow;
    this.storeFailed ||= storeFailed === true;
    this.needs.clear();
  }
}
