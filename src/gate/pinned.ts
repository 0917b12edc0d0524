import { shortPath } from "../common/files/paths.js";
import type { Refusal } from "../common/messages/refusal.js";
import { catchRefusal, isRefusal, refuse } from "../common/messages/refusal.js";
import { isRemote } from "../common/url/address.js";
import { describeDenial } from "../errors.js";
import type { Policy } from "../policy/policy.js";
import type { Hop } from "../policy/route.js";
import { firstPin, lastOf } from "../policy/route.js";
import { signatureDemands } from "../policy/signature-demands.js";
import { isFailure } from "../protocol/needs.js";
import { isJavaScript } from "../source/reading.js";
import { NO_ENTRY } from "../store/entry.js";
import type { Store } from "../store/store.js";
import { digestsOf } from "../store/store.js";
import { Content } from "../verify/content.js";
import { pinMismatch } from "../verify/pins.js";
import type { Attempt } from "./attempt.js";
import type { Verify } from "./checks.js";
import type { Copy, Module } from "./module.js";
import { hopsPastHome } from "./module.js";
import type { Tools } from "./tools.js";
import { copyOfDownload, notCached } from "./tools.js";

/**
 * Finds the bytes of a pin: in a pack, the store, the vendor folder or a download. Any of those will do,
 * since the module follows from the policy and its bytes. Only an open pin needs to know what its origin answered.
 */
export class PinnedModules {
  readonly #tools: Tools;
  readonly #verify: Verify;

  constructor(tools: Tools, verify: Verify) {
    this.#tools = tools;
    this.#verify = verify;
  }

  obtain(route: Hop[], attempt: Attempt): Module {
    const { url } = lastOf(route);
    const outcome = attempt.fetched.get(url);
    const download =
      outcome && !isFailure(outcome) ? copyOfDownload(this.#tools, url, outcome, attempt) : undefined;
    if (download && !pinMismatch(route, download.content)) return this.#verify(route, download, attempt);

    const mayAsk = !outcome && this.#tools.cacheMode !== "cached-only";
    const held = this.#fromStore(route, attempt) ?? catchRefusal(() => this.#fromVendor(route));
    const module = held && !isRefusal(held) ? this.#verifyHeld(route, held, attempt, mayAsk) : undefined;
    if (module) return module;
    if (held) attempt.doubts.set(url, undefined);
    if (mayAsk) throw attempt.need({ url, kind: "module", force: held !== undefined });
    if (isRefusal(held)) throw held;
    if (download) return this.#verify(route, download, attempt);
    throw outcome && isFailure(outcome) ? outcome.refusal : notCached(url);
  }

  #fromStore(route: Hop[], attempt: Attempt): Copy | undefined {
    const { store, policy, cacheMode } = this.#tools;
    if (cacheMode === "reload") return undefined;
    const { moduleBytes, graphBytes } = policy.limits;
    const pin = firstPin(route) as string;
    // A survey vouches for each module's own file, and reads each module's own imports.
    if (attempt.mode !== "survey") attempt.packed ??= { pin, pack: store.readPack(pin, graphBytes) };
    const packed = attempt.packed?.pack.get(pin);
    const copied = packed && packed.bytes.length <= moduleBytes ? new Content(packed.bytes) : undefined;
    const content = copied?.digest === pin ? copied : store.readPinnedAt(lastOf(route).url, pin, moduleBytes);
    return content && heldCopy(route, content, true, packed?.imports);
  }

  #fromVendor(route: Hop[]): Copy | undefined {
    const { vendor, policy, log } = this.#tools;
    const { url } = lastOf(route);
    const content = vendor?.read(url, policy.limits.moduleBytes);
    const mismatch = content && pinMismatch(route, content);
    if (!vendor || !mismatch) return content && heldCopy(route, content, false);
    const reason = `${shortPath(vendor.fileOf(url))} is not what the policy pins for ${url}, so it is not used.`;
    const refusal = { ...mismatch, ...refuse("INTEGRITY_MISMATCH", url, reason, "extmod vendor") };
    log.warn(describeDenial(refusal));
    throw refusal;
  }

  /** Undefined when only the origin can say what the module is. */
  #verifyHeld(route: Hop[], held: Copy, attempt: Attempt, mayAsk: boolean): Module | undefined {
    const { store, policy, lock, cacheMode } = this.#tools;
    const verify = (copy: Copy): Module | Refusal => catchRefusal(() => this.#verify(route, copy, attempt));
    // These are found by where the server redirected.
    const followsServer =
      lock !== undefined || signatureDemands(policy, route).some(({ location }) => isRemote(location));
    const bare = followsServer ? undefined : verify(held);
    if (bare && !isRefusal(bare) && bare.open.length === 0) return bare;

    const entry = cacheMode === "reload" ? undefined : store.readEntry(held.address);
    const isAnswered = entry?.digest === held.content.digest;
    const isDamaged = !entry && cacheMode !== "reload" && store.hasEntry(held.address);
    const result = isAnswered ? verify({ ...held, entry }) : (bare ?? verify(held));
    if (isRefusal(result)) {
      if (mayAsk && (isAnswered || isDamaged || followsServer)) return undefined;
      throw result;
    }
    // Whether the lock's entry may be replaced depends on what the origin answers.
    if (result.replacesLock !== undefined && !isAnswered && mayAsk) return undefined;
    // A store that never had an entry for it still starts offline.
    const goesWithout = isAnswered || (!mayAsk && !isDamaged);
    return goesWithout || !needsAnswer(policy, result, isDamaged) ? result : undefined;
  }
}

function heldCopy(route: Hop[], content: Content, stored: boolean, hint?: string[]): Copy {
  return {
    address: lastOf(route).url,
    content,
    entry: NO_ENTRY,
    source: "cache",
    serial: 0,
    stored,
    hint,
  };
}

/** JavaScript is read as that whatever the origin says. Parsing is slow, and `pin` writes a map and any other format. */
function needsAnswer(policy: Policy, { open, home, program }: Module, isDamaged: boolean): boolean {
  const mayBeOther = program.format === "module" && (isDamaged || !policy.ownMapOf(home));
  return open.some((field) => field !== "format" || (mayBeOther && !isJavaScript(program.text)));
}

/**
 * Stores a module that is pinned at its home. It gets an entry only if the policy and the bytes do not say it all.
 * `isFirstCopy` says that it was not downloaded to mend what the store had.
 */
export function keepPinned(store: Store, module: Module, isFirstCopy = false): void {
  const { home, hops, open, content, copy } = module;
  if (!isFirstCopy || !copy.stored) store.writeBlob(content);
  const beyond = hopsPastHome(module);
  const isFound = digestsOf(firstPin(hops) ?? content.digest).includes(content.digest);
  if (isFound && open.length + beyond.length === 0) {
    if (!isFirstCopy) store.removeEntry(home);
    return;
  }
  const served = copy.entry.hops.slice(copy.entry.hops.length - beyond.length);
  const lastingHops = beyond.filter(({ passing }) => !passing).length;
  store.writeEntry(home, { ...copy.entry, digest: content.digest, hops: served, lastingHops });
}
