import type { ContentSource } from "../audit/record.js";
import type { Entry } from "../common/cache-entry.js";
import { isFresh, isSameResponse, mayFallBack } from "../common/cache-entry.js";
import { isRefusal, type Refusal } from "../common/messages/refusal.js";
import type { Address } from "../common/url/address.js";
import type { Lock } from "../core/lock.js";
import type { Copy } from "../core/module.js";
import { missing } from "../core/needs.js";
import type { Hop } from "../core/policy/route.js";
import { lastOf } from "../core/policy/route.js";
import type { Trial } from "../core/ports.js";
import type { Download, Failure, Outcome } from "../protocol/needs.js";
import { isFailure } from "../protocol/needs.js";
import type { Attempt } from "./attempt.js";
import { perAttempt } from "./attempt.js";
import { copyOfDownload, notCached, readStored, type SourceContext } from "./stores.js";

/** These answers say that the module is withdrawn, so extmod must not fall back to an earlier version. */
const WITHDRAWN = [401, 403, 404, 410];

/** Supplies the current version of a module that has no pin, as HTTP caching has it. */
export class LiveSource {
  readonly #context: SourceContext;
  readonly #lock: Lock | undefined;
  readonly #onChange: () => void;
  /** The last admitted copy of each URL. */
  readonly #admitted = new Map<Address, Copy>();
  /** Those of them whose origin must be asked before they are used again. */
  readonly #outdated = new Set<Address>();
  readonly #stateOf = perAttempt(() => ({
    /** Stored copies that failed a check and were requested again, each with the refusal that holds in an outage. */
    pendingRevalidations: new Map<Address, Refusal>(),
    usedStale: false,
  }));

  /** `onChange` hears that an earlier answer has stopped being the right one. */
  constructor(context: SourceContext, lock: Lock | undefined, onChange: () => void) {
    this.#context = context;
    this.#lock = lock;
    this.#onChange = onChange;
  }

  /** The admitted copy, if this attempt may have it with no request. */
  admitted(address: Address, attempt: Attempt): Copy | undefined {
    const known = this.#admitted.get(address);
    if (!known || this.#context.cacheMode === "cached-only") return known;
    const outcome = attempt.fetched.get(known.address);
    // Another import has already taken this answer, or a later one.
    if (outcome && !isFailure(outcome) && outcome.serial <= known.serial) return known;
    if (this.#outdated.has(address)) return undefined;
    return attempt.options.keepsVersion || this.#isUsable(known.entry, attempt) ? known : undefined;
  }

  supply(route: Hop[], attempt: Attempt, trial: Trial): Copy {
    const known = this.#admitted.get((route[0] as Hop).url);
    const { url } = lastOf(route);
    const outcome = attempt.fetched.get(url);
    if (outcome && isFailure(outcome)) return this.#afterFailure(route, outcome, known, attempt);
    if (outcome) return this.#fromDownload(url, outcome, known, attempt, trial);
    if (known) throw missing({ url, kind: "module", previous: known.entry });

    const stored = this.#fromStore(url, "cache");
    if (this.#context.cacheMode === "cached-only") {
      if (!stored) throw notCached(url);
      return stored;
    }
    if (!stored || !this.#isUsable(stored.entry, attempt) || this.#lock?.disagrees(route, stored))
      throw missing({ url, kind: "module", previous: stored?.entry });
    const copy: Copy = isFresh(stored.entry, attempt.now) ? stored : { ...stored, source: "stale" };
    return this.#unlessRefused(copy, attempt, trial);
  }

  /** Whether the attempt took an answer within its stale-while-revalidate window. */
  wantsRefresh(attempt: Attempt): boolean {
    return this.#stateOf(attempt).usedStale;
  }

  /** Remembers and stores a copy that has been admitted. `replaced` gets the digest of the one that it follows. */
  keep(address: Address, copy: Copy, replaced: string[]): void {
    const { store } = this.#context;
    const { entry, content, serial, source, stored } = copy;
    const before = this.#admitted.get(address);
    if (before && before.content !== content) this.#onChange();
    if (before && before.content.digest !== content.digest) replaced.push(before.content.digest);
    this.#admitted.set(address, copy);
    if (source === "stale") return;
    this.#outdated.delete(address);
    if (serial === 0) return;
    if (entry.noStore) return void store.removeEntry(copy.address);
    if (before?.content === content ? before.entry.noStore : !stored) store.writeBlob(content);
    if (JSON.stringify(before?.entry) !== JSON.stringify(entry)) store.writeEntry(copy.address, entry);
  }

  /** After a denial, no import may get the version before the denied one, now or at the next start. */
  reject({ fetched, now }: Attempt): void {
    const { store } = this.#context;
    const differs = (outcome: Outcome, digest: string): boolean =>
      isFailure(outcome) || outcome.entry.digest !== digest;
    for (const [key, outcome] of fetched) {
      const previous = isFailure(outcome) && outcome.transient ? undefined : store.readEntry(key);
      if (previous && differs(outcome, previous.digest) && previous.staleUntil > now)
        store.writeEntry(key, { ...previous, staleUntil: 0 });
    }
    for (const [address, copy] of fetched.size > 0 ? this.#admitted : []) {
      const outcome = fetched.get(copy.address);
      if (outcome && differs(outcome, copy.content.digest)) this.outdate([address]);
    }
  }

  /** The next import of each asks its origin. */
  outdate(addresses: Iterable<Address> = this.#admitted.keys()): void {
    for (const address of addresses) {
      if (!this.#outdated.has(address)) this.#onChange();
      this.#outdated.add(address);
    }
  }

  forget(): void {
    this.#admitted.clear();
    this.#outdated.clear();
    this.#onChange();
  }

  #fromStore(address: Address, source: ContentSource): Copy | undefined {
    const stored = readStored(this.#context, address, this.#context.policy.limits.moduleBytes);
    return stored && { ...stored, address, source, serial: 0, stored: true };
  }

  #fromDownload(
    url: Address,
    download: Download,
    known: Copy | undefined,
    attempt: Attempt,
    trial: Trial,
  ): Copy {
    const { entry, body, serial } = download;
    if (known && isSameResponse(known.entry, entry))
      return confirmed(known, { entry, serial, source: body ? "network" : "revalidated" });
    const copy = copyOfDownload(this.#context, url, download, attempt);
    return body ? copy : this.#unlessRefused(copy, attempt, trial);
  }

  /** The store may be out of date or damaged, so a stored copy that fails a check is requested again. */
  #unlessRefused(copy: Copy, attempt: Attempt, trial: Trial): Copy {
    const result = trial(copy);
    if (!isRefusal(result)) return copy;
    this.#stateOf(attempt).pendingRevalidations.set(copy.address, result);
    throw missing({ url: copy.address, kind: "module", force: true });
  }

  #afterFailure(
    route: Hop[],
    { refusal, transient }: Failure,
    known: Copy | undefined,
    attempt: Attempt,
  ): Copy {
    const { url } = lastOf(route);
    if (WITHDRAWN.includes(refusal.status ?? 0)) {
      if (this.#admitted.delete((route[0] as Hop).url)) this.#onChange();
      this.#context.store.removeEntry(url);
    }
    if (!transient) throw refusal;
    const refused = this.#stateOf(attempt).pendingRevalidations.get(url);
    const last = refused ? undefined : (known ?? this.#fromStore(url, "stale"));
    if (!last || !mayFallBack(last.entry, Date.now())) throw refused ?? refusal;
    return known ? confirmed(known, { source: "stale" }) : last;
  }

  /** Whether HTTP caching lets this answer be used with no request first. */
  #isUsable(entry: Entry, attempt: Attempt): boolean {
    const { alwaysRevalidates, allowsStale } = attempt.options;
    if (entry.freshUntil === null) return !alwaysRevalidates;
    if (isFresh(entry, attempt.now)) return true;
    if (!allowsStale || attempt.now >= entry.staleUntil) return false;
    this.#stateOf(attempt).usedStale = true;
    return true;
  }
}

/** The same bytes as a new copy, which gets an audit record of its own. */
function confirmed(known: Copy, news: Partial<Copy>): Copy {
  return { ...known, ...news, confirms: known.confirms ?? known };
}
