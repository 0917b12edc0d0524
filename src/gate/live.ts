import type { ContentSource } from "../audit/record.js";
import { catchRefusal, isRefusal } from "../common/messages/refusal.js";
import type { Address } from "../common/url/address.js";
import type { Hop } from "../policy/route.js";
import { lastOf } from "../policy/route.js";
import type { Download, Failure, Outcome } from "../protocol/needs.js";
import { isFailure } from "../protocol/needs.js";
import { isEntryPoint, keepsVersion } from "../protocol/requests.js";
import type { Entry } from "../store/entry.js";
import { isFresh, mayStandIn } from "../store/entry.js";
import type { Attempt } from "./attempt.js";
import type { Verify } from "./checks.js";
import type { Copy, Module } from "./module.js";
import type { Tools } from "./tools.js";
import { copyOfDownload, notCached, readStored } from "./tools.js";

/** These answers say that the module is withdrawn, so no earlier version may stand in for it. */
const WITHDRAWN = [401, 403, 404, 410];

/** Finds the current version of a module that no pin settles, as HTTP caching has it. */
export class LiveModules {
  /** Rises whenever an earlier answer stops being the right one. */
  epoch = 0;
  /** The last admitted version of each address. */
  readonly known = new Map<Address, Module>();
  /** Known addresses whose origin must be asked before they are used again. */
  readonly #outdated = new Set<Address>();
  readonly #tools: Tools;
  readonly #verify: Verify;

  constructor(tools: Tools, verify: Verify) {
    this.#tools = tools;
    this.#verify = verify;
  }

  /** The admitted version, if this attempt may have it with no request. */
  current(address: Address, attempt: Attempt): Module | undefined {
    const known = this.known.get(address);
    if (!known || this.#tools.cacheMode === "cached-only") return known;
    const outcome = attempt.fetched.get(known.copy.address);
    // Another import has already taken this answer, or a later one.
    if (outcome && !isFailure(outcome) && outcome.serial <= known.copy.serial) return known;
    if (this.#outdated.has(address)) return undefined;
    return keepsVersion(attempt.mode) || isUsable(known.copy.entry, attempt) ? known : undefined;
  }

  obtain(route: Hop[], attempt: Attempt): Module {
    const known = this.known.get((route[0] as Hop).url);
    const { url } = lastOf(route);
    const outcome = attempt.fetched.get(url);
    if (outcome)
      return isFailure(outcome)
        ? this.#afterFailure(route, outcome, known, attempt)
        : this.#fromDownload(route, outcome, known, attempt);
    if (known) throw attempt.need({ url, kind: "module", previous: known.copy.entry });

    const stored = this.#fromStore(url, "cache");
    if (this.#tools.cacheMode === "cached-only") {
      if (!stored) throw notCached(url);
      return this.#verify(route, stored, attempt);
    }
    if (!stored || !isUsable(stored.entry, attempt) || this.#tools.lock?.disagrees(route, stored))
      throw attempt.need({ url, kind: "module", previous: stored?.entry });
    return this.#verifyOrAsk(
      route,
      isFresh(stored.entry, attempt.now) ? stored : { ...stored, source: "stale" },
      attempt,
    );
  }

  /** Remembers and stores a new decision. */
  keep(address: Address, module: Module): void {
    const { store } = this.#tools;
    const { entry, content, serial, source, stored } = module.copy;
    const before = this.known.get(address);
    if (before && (before.content !== content || before.url !== module.url)) this.epoch++;
    this.known.set(address, module);
    if (source === "stale") return;
    this.#outdated.delete(address);
    if (serial === 0) return;
    if (entry.noStore) return void store.removeEntry(module.copy.address);
    if (before?.content === content ? before.copy.entry.noStore : !stored) store.writeBlob(content);
    if (JSON.stringify(before?.copy.entry) !== JSON.stringify(entry))
      store.writeEntry(module.copy.address, entry);
  }

  /** A denied graph must not hide behind the version before it, now or at the next start. */
  reject({ fetched, now }: Attempt): void {
    const { store } = this.#tools;
    const differs = (outcome: Outcome, digest: string): boolean =>
      isFailure(outcome) || outcome.entry.digest !== digest;
    for (const [key, outcome] of fetched) {
      const previous = isFailure(outcome) && outcome.transient ? undefined : store.readEntry(key);
      if (previous && differs(outcome, previous.digest) && previous.staleUntil > now)
        store.writeEntry(key, { ...previous, staleUntil: 0 });
    }
    for (const [address, { copy }] of fetched.size > 0 ? this.known : []) {
      const outcome = fetched.get(copy.address);
      if (outcome && differs(outcome, copy.content.digest)) this.outdate([address]);
    }
  }

  /** The next import of each asks its origin. */
  outdate(addresses: Iterable<Address> = this.known.keys()): void {
    for (const address of addresses) {
      if (!this.#outdated.has(address)) this.epoch++;
      this.#outdated.add(address);
    }
  }

  forget(): void {
    this.known.clear();
    this.#outdated.clear();
    this.epoch++;
  }

  #fromStore(address: Address, source: ContentSource): Copy | undefined {
    const stored = readStored(this.#tools, address, this.#tools.policy.limits.moduleBytes);
    return stored && { ...stored, address, source, serial: 0, stored: true };
  }

  #fromDownload(route: Hop[], download: Download, known: Module | undefined, attempt: Attempt): Module {
    const { entry, body, serial } = download;
    if (known && isSameAnswer(known.copy.entry, entry))
      return renewed(known, { entry, serial, source: body ? "network" : "revalidated" });
    const copy = copyOfDownload(this.#tools, lastOf(route).url, download, attempt);
    return body ? this.#verify(route, copy, attempt) : this.#verifyOrAsk(route, copy, attempt);
  }

  /** The store may be out of date or damaged, so a refusal that rests on it is put to the origin. */
  #verifyOrAsk(route: Hop[], copy: Copy, attempt: Attempt): Module {
    const result = catchRefusal(() => this.#verify(route, copy, attempt));
    if (!isRefusal(result)) return result;
    attempt.doubts.set(copy.address, result);
    throw attempt.need({ url: copy.address, kind: "module", force: true });
  }

  #afterFailure(
    route: Hop[],
    { refusal, transient }: Failure,
    known: Module | undefined,
    attempt: Attempt,
  ): Module {
    const { url } = lastOf(route);
    if (WITHDRAWN.includes(refusal.status ?? 0)) {
      if (this.known.delete((route[0] as Hop).url)) this.epoch++;
      this.#tools.store.removeEntry(url);
    }
    if (!transient) throw refusal;
    const last = attempt.doubts.has(url) ? undefined : (known?.copy ?? this.#fromStore(url, "stale"));
    if (!last || !mayStandIn(last.entry, Date.now())) throw attempt.doubts.get(url) ?? refusal;
    return known ? renewed(known, { source: "stale" }) : this.#verify(route, last, attempt);
  }
}

/** The same module, as a new decision. */
function renewed(known: Module, news: Partial<Copy>): Module {
  return { ...known, copy: { ...known.copy, ...news }, replacesLock: undefined };
}

/** Whether HTTP caching lets this answer be used with no request first. */
function isUsable(entry: Entry, attempt: Attempt): boolean {
  if (entry.freshUntil === null) return attempt.mode !== "poll" && attempt.mode !== "build";
  if (isFresh(entry, attempt.now)) return true;
  const mayRefreshLater =
    attempt.mode === "dynamic" || attempt.mode === "static" || isEntryPoint(attempt.mode);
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
