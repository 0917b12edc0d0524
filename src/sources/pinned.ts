import { NO_ENTRY } from "../common/cache-entry.js";
import { catchRefusal, isRefusal, refuse } from "../common/messages/refusal.js";
import { shortPath } from "../common/relative-paths.js";
import { type Address, isRemote } from "../common/url/address.js";
import { isJavaScript } from "../compile/transform.js";
import { Content } from "../core/content.js";
import type { Graph } from "../core/graph.js";
import type { Copy, Module } from "../core/module.js";
import { hopsPastHome } from "../core/module.js";
import { missing } from "../core/needs.js";
import { pinMismatch } from "../core/pins.js";
import type { Policy } from "../core/policy/policy.js";
import type { Hop } from "../core/policy/route.js";
import { firstPin, lastOf } from "../core/policy/route.js";
import { signatureDemands } from "../core/policy/signature-demands.js";
import type { Trial } from "../core/ports.js";
import { describeDenial } from "../errors.js";
import { isFailure } from "../protocol/needs.js";
import type { Pack } from "../store/pack.js";
import type { Store } from "../store/store.js";
import { digestsOf } from "../store/store.js";
import type { Attempt } from "./attempt.js";
import { perAttempt } from "./attempt.js";
import { writePack } from "./packs.js";
import { copyOfDownload, notCached, type SourceContext } from "./stores.js";

/**
 * Supplies the bytes of a pin, from a pack, the store, the vendor folder or a download. Any of those will do, since
 * the module follows from the policy and its bytes. Only a pin with unpinned attributes needs the origin's answer.
 */
export class PinnedSource {
  readonly #context: SourceContext;
  readonly #hasLock: boolean;
  /** The admitted copies, by the URL that was asked for. */
  readonly #admitted = new Map<Address, Copy>();
  readonly #stateOf = perAttempt<{
    /** The first pin that was looked for in the store, and the pack under it. */
    packed?: { pin: string; pack: Pack };
    /** The URLs that were downloaded because the copy at hand would not do. */
    replaced: Set<Address>;
  }>(() => ({ replaced: new Set() }));

  constructor(context: SourceContext, hasLock: boolean) {
    this.#context = context;
    this.#hasLock = hasLock;
  }

  admitted(address: Address): Copy | undefined {
    return this.#admitted.get(address);
  }

  supply(route: Hop[], attempt: Attempt, trial: Trial): Copy {
    const { url } = lastOf(route);
    const outcome = attempt.fetched.get(url);
    const download =
      outcome && !isFailure(outcome) ? copyOfDownload(this.#context, url, outcome, attempt) : undefined;
    if (download && !pinMismatch(route, download.content)) return download;

    const mayAsk = !outcome && this.#context.cacheMode !== "cached-only";
    const held = this.#fromStore(route, attempt) ?? catchRefusal(() => this.#fromVendor(route));
    const copy = held && !isRefusal(held) ? this.#withStoredAnswer(route, held, mayAsk, trial) : undefined;
    if (copy) return copy;
    if (held) this.#stateOf(attempt).replaced.add(url);
    if (mayAsk) throw missing({ url, kind: "module", force: held !== undefined });
    // A bad vendored file has had its warning. That the origin has changed too matters more.
    if (download) return download;
    if (isRefusal(held)) throw held;
    throw outcome && isFailure(outcome) ? outcome.refusal : notCached(url);
  }

  /** Stops using the attempt's pack. Gives whether it had one. */
  dropPack(attempt: Attempt): boolean {
    const pack = this.#stateOf(attempt).packed?.pack;
    if (!pack?.size) return false;
    pack.clear();
    return true;
  }

  /** Remembers and stores the pinned modules that are new in an admitted graph. */
  keep({ nodes }: Graph, added: Map<Address, Module>, attempt: Attempt): void {
    const { store } = this.#context;
    const { packed, replaced } = this.#stateOf(attempt);
    const unpacked: Module[] = [];
    added.forEach((module, address) => {
      if (!module.isImmutable) return;
      this.#admitted.set(address, module.copy);
      if (module.copy.serial > 0) keepPinned(store, module, !replaced.has(module.home));
      if (!module.copy.listedImports) unpacked.push(module);
    });
    if (!packed || unpacked.length === 0) return;
    const pinned = nodes.map(({ module }) => module).filter(({ isImmutable }) => isImmutable);
    writePack(store, packed.pin, pinned, unpacked);
  }

  forget(): void {
    this.#admitted.clear();
  }

  #fromStore(route: Hop[], attempt: Attempt): Copy | undefined {
    const { store, policy, cacheMode } = this.#context;
    if (cacheMode === "reload") return undefined;
    const { moduleBytes, graphBytes } = policy.limits;
    const pin = firstPin(route) as string;
    const state = this.#stateOf(attempt);
    if (!attempt.options.isDryRun) state.packed ??= { pin, pack: store.readPack(pin, graphBytes) };
    const packed = state.packed?.pack.get(pin);
    const copied = packed && packed.bytes.length <= moduleBytes ? new Content(packed.bytes) : undefined;
    const content = copied?.digest === pin ? copied : store.readPinnedAt(lastOf(route).url, pin, moduleBytes);
    return content && heldCopy(route, content, true, packed?.imports);
  }

  #fromVendor(route: Hop[]): Copy | undefined {
    const { vendor, policy, log } = this.#context;
    const { url } = lastOf(route);
    const content = vendor?.read(url, policy.limits.moduleBytes);
    const mismatch = content && pinMismatch(route, content);
    if (!vendor || !mismatch) return content && heldCopy(route, content, false);
    const reason = `${shortPath(vendor.fileOf(url))} is not what the policy pins for ${url}, so it is not used.`;
    const refusal = { ...mismatch, ...refuse("INTEGRITY_MISMATCH", url, reason, "extmod vendor") };
    log.warn(describeDenial(refusal));
    throw refusal;
  }

  /** The held bytes, with what their origin last answered where that matters. Undefined when it must be asked. */
  #withStoredAnswer(route: Hop[], held: Copy, mayAsk: boolean, trial: Trial): Copy | undefined {
    const { store, policy, cacheMode } = this.#context;
    // A lock entry and a remote bundle are found by where the server redirected.
    const followsServer =
      this.#hasLock || signatureDemands(policy, route).some(({ location }) => isRemote(location));
    const bare = followsServer ? undefined : trial(held);
    if (bare && !isRefusal(bare) && bare.unpinned.length === 0) return held;

    const entry = cacheMode === "reload" ? undefined : store.readEntry(held.address);
    const isAnswered = entry?.digest === held.content.digest;
    const isDamaged = !entry && cacheMode !== "reload" && store.hasEntry(held.address);
    const copy = isAnswered ? { ...held, entry } : held;
    const result = trial(copy);
    if (isRefusal(result)) return mayAsk && (isAnswered || isDamaged || followsServer) ? undefined : copy;
    // Whether the lock's entry may be replaced depends on what the origin answers.
    if (result.replacesLock !== undefined && !isAnswered && mayAsk) return undefined;
    // A store that never had an entry for it still starts offline.
    const canSkipOriginRequest = isAnswered || (!mayAsk && !isDamaged);
    return canSkipOriginRequest || !needsAnswer(policy, result, isDamaged) ? copy : undefined;
  }
}

function heldCopy(route: Hop[], content: Content, stored: boolean, listedImports?: string[]): Copy {
  return {
    address: lastOf(route).url,
    content,
    entry: NO_ENTRY,
    source: "cache",
    serial: 0,
    stored,
    listedImports,
  };
}

/**
 * Whether the origin's answer could change what a pinned module is. JavaScript is read as that whatever the origin
 * says. Parsing is slow, so a pin with a map is taken for one that `pin` wrote, which names any other format.
 */
function needsAnswer(policy: Policy, { unpinned, home, program }: Module, isDamaged: boolean): boolean {
  const mayBeOther = program.format === "module" && (isDamaged || !policy.ownMapOf(home));
  return unpinned.some((field) => field !== "format" || (mayBeOther && !isJavaScript(program.text)));
}

/**
 * Stores a module that is pinned at its home. It gets an entry only if the policy and the bytes do not say it all.
 * `isFirstCopy` says that it was not downloaded to repair what the store had.
 */
export function keepPinned(store: Store, module: Module, isFirstCopy = false): void {
  const { home, hops, unpinned, content, copy } = module;
  if (!isFirstCopy || !copy.stored) store.writeBlob(content);
  const beyond = hopsPastHome(module);
  const isFound = digestsOf(firstPin(hops) ?? content.digest).includes(content.digest);
  if (isFound && unpinned.length + beyond.length === 0) {
    if (!isFirstCopy) store.removeEntry(home);
    return;
  }
  const served = copy.entry.hops.slice(copy.entry.hops.length - beyond.length);
  const lastingHops = beyond.filter(({ passing }) => !passing).length;
  store.writeEntry(home, { ...copy.entry, digest: content.digest, hops: served, lastingHops });
}
