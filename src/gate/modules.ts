import { catchRefusal, isRefusal, type Refusal, refuse, shellWord } from "../common/messages/refusal.js";
import type { Policy } from "../policy/policy.js";
import { type Hop, isPinned, lastOf, planRoute } from "../policy/route.js";
import { type Download, type Failure, isFailure } from "../protocol/needs.js";
import type { CacheMode } from "../settings/setup.js";
import { type Entry, isFresh } from "../store/entry.js";
import type { Store } from "../store/store.js";
import { Content } from "../verify/content.js";
import type { Attempt } from "./attempt.js";
import type { Checks } from "./checks.js";
import type { Candidate, Module } from "./module.js";
import { keepModule, readStored } from "./stored.js";

/** These answers say that the module is withdrawn, so no earlier version may stand in for it. */
const WITHDRAWN = [401, 403, 404, 410];

/** Finds the current content of a URL: in memory, in the store, or by asking for the network. */
export class Modules {
  /** Rises whenever an earlier answer stops being the right one. */
  epoch = 0;
  readonly #policy: Policy;
  readonly #store: Store;
  readonly #checks: Checks;
  readonly #cacheMode: CacheMode;
  /** The last admitted version of each URL. */
  readonly #known = new Map<string, Module>();
  /** Known URLs whose origin must be asked before they are used again. */
  readonly #outdated = new Set<string>();

  constructor(policy: Policy, store: Store, checks: Checks, cacheMode: CacheMode) {
    this.#policy = policy;
    this.#store = store;
    this.#checks = checks;
    this.#cacheMode = cacheMode;
  }

  /** Undefined when it needs the network first. Throws a refusal. */
  obtain(url: string, attempt: Attempt): Module | undefined {
    const known = this.#known.get(url);
    if (known && this.#stillHolds(url, known, attempt)) return known;
    const module = attempt.modules.get(url) ?? this.#find(url, known, attempt);
    if (module) attempt.modules.set(url, module);
    return module;
  }

  isKnown(url: string, module: Module): boolean {
    return this.#known.get(url) === module;
  }

  /** Called for each module of a graph that is admitted. Gives whether it is a new decision. */
  commit(url: string, module: Module, attempt: Attempt): boolean {
    const known = this.#known.get(url);
    if (known === module) return false;
    if (known && (known.content !== module.content || known.url !== module.url)) this.epoch++;
    this.#known.set(url, module);
    if (module.source !== "stale") this.#outdated.delete(url);
    keepModule(this.#store, module, known, attempt);
    return true;
  }

  /** A denied graph must not hide behind the version before it, now or at the next start. */
  reject(attempt: Attempt): void {
    for (const [key, outcome] of attempt.fetched) {
      const previous = isFailure(outcome) && outcome.transient ? undefined : this.#store.readEntry(key);
      const differs = isFailure(outcome) || outcome.entry.digest !== previous?.digest;
      if (previous && differs && previous.staleUntil > attempt.now) {
        this.#store.writeEntry(key, { ...previous, staleUntil: 0 });
      }
    }
    if (attempt.fetched.size === 0) return;
    for (const [url, known] of this.#known) {
      const outcome = known.settled ? undefined : attempt.fetched.get(known.key);
      if (outcome && (isFailure(outcome) || outcome.entry.digest !== known.content.digest))
        this.#outdate(url);
    }
  }

  /** The next import of each module goes to the store or the origin again. */
  forget(): void {
    this.#known.clear();
    this.#outdated.clear();
    this.epoch++;
  }

  /** The next import of each live module asks its origin. */
  outdateAll(): void {
    for (const [url, known] of this.#known) if (!known.settled) this.#outdate(url);
  }

  #outdate(url: string): void {
    if (!this.#outdated.has(url)) this.epoch++;
    this.#outdated.add(url);
  }

  #stillHolds(url: string, known: Module, attempt: Attempt): boolean {
    if (known.settled || this.#cacheMode === "cached-only") return true;
    const outcome = attempt.fetched.get(known.key);
    // Another import has already taken this answer, or a later one.
    if (outcome && !isFailure(outcome) && outcome.serial <= known.serial) return true;
    if (this.#outdated.has(url)) return false;
    return attempt.mode === "static" || attempt.mode === "entry" || isUsable(known.entry, attempt);
  }

  #find(url: string, known: Module | undefined, attempt: Attempt): Module | undefined {
    const route = this.#checks.followLock(planRoute(this.#policy, url));
    const key = lastOf(route).url;
    const outcome = attempt.fetched.get(key);
    if (outcome && isFailure(outcome)) return this.#afterFailure(url, route, outcome, known, attempt);
    if (outcome) return this.#fromDownload(route, outcome, known, attempt);
    if (known) return attempt.need({ url: key, kind: "module", previous: known.entry });

    const offline = this.#cacheMode === "cached-only";
    const stored = this.#readStored(route, attempt);
    if (!stored && offline) {
      const reason = `${key} is not in the store, and --cached-only forbids the network.`;
      throw refuse("NOT_CACHED", key, reason, `extmod fetch ${shellWord(url)}`);
    }
    if (!stored) return attempt.need({ url: key, kind: "module" });
    if (offline) return this.#checks.verify(route, stored, attempt);
    if (!isPinned(route)) {
      const isCurrent = isUsable(stored.entry, attempt) && !this.#checks.lockDisagrees(route, stored);
      if (!isCurrent) return attempt.need({ url: key, kind: "module", previous: stored.entry });
      if (!isFresh(stored.entry, attempt.now)) stored.source = "stale";
    }
    return this.#verifyOrRefetch(route, stored, attempt);
  }

  #readStored(route: Hop[], attempt: Attempt): Candidate | undefined {
    return this.#cacheMode === "reload"
      ? undefined
      : readStored(this.#store, this.#policy.limits, route, attempt);
  }

  /** The store may be out of date or damaged, so a refusal that rests on it is put to the origin. */
  #verifyOrRefetch(route: Hop[], candidate: Candidate, attempt: Attempt): Module | undefined {
    const result = catchRefusal(() => this.#checks.verify(route, candidate, attempt));
    if (!isRefusal(result)) return result;
    const key = lastOf(route).url;
    const { hops, headers } = candidate.entry;
    const restsOnPinAlone = isPinned(route) && hops.length === 0 && headers["content-type"] === undefined;
    if (restsOnPinAlone || attempt.forced.has(key)) throw result;
    attempt.doubts.set(key, result);
    return attempt.need({ url: key, kind: "module", force: true });
  }

  #fromDownload(
    route: Hop[],
    download: Download,
    known: Module | undefined,
    attempt: Attempt,
  ): Module | undefined {
    const { entry, body, serial, exactHops } = download;
    const source = body ? "network" : "revalidated";
    if (known && isSameAnswer(known.entry, entry))
      return { ...known, entry, source, serial, replacesLock: undefined };
    if (body) {
      const candidate = { entry, content: new Content(body), serial, stored: download.stored === true };
      return this.#checks.verify(route, { ...candidate, source, exactHops }, attempt);
    }
    const content = this.#store.readBlob(entry.digest, this.#policy.limits.moduleBytes);
    if (!content) return attempt.need({ url: lastOf(route).url, kind: "module", force: true });
    return this.#verifyOrRefetch(route, { entry, content, source, serial, stored: true, exactHops }, attempt);
  }

  #afterFailure(
    url: string,
    route: Hop[],
    failure: Failure,
    known: Module | undefined,
    attempt: Attempt,
  ): Module | undefined {
    const key = lastOf(route).url;
    if (WITHDRAWN.includes(failure.refusal.status ?? 0) && !isPinned(route)) {
      if (this.#known.delete(url)) this.epoch++;
      this.#store.removeEntry(key);
    }
    const refusal: Refusal = (failure.transient && attempt.doubts.get(key)) || failure.refusal;
    const last =
      failure.transient && refusal === failure.refusal
        ? (known ?? this.#readStored(route, attempt))
        : undefined;
    if (!last || last.entry.mustRevalidate || last.entry.noStore) throw refusal;
    if (known) return { ...known, source: "stale", replacesLock: undefined };
    return this.#checks.verify(route, { ...last, source: "stale" }, attempt);
  }
}

/** Whether HTTP caching lets this answer be used with no request first. */
function isUsable(entry: Entry, attempt: Attempt): boolean {
  if (entry.freshUntil === null) return attempt.mode !== "poll";
  if (isFresh(entry, attempt.now)) return true;
  const mayRefreshLater = attempt.mode === "dynamic" || attempt.mode === "static" || attempt.mode === "entry";
  if (!mayRefreshLater || attempt.now >= entry.staleUntil) return false;
  attempt.wantsRefresh = true;
  return true;
}

function isSameAnswer(before: Entry, after: Entry): boolean {
  return (
    before.digest === after.digest &&
    before.hops.join(" ") === after.hops.join(" ") &&
    before.headers["content-type"] === after.headers["content-type"]
  );
}
