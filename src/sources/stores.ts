import type { Log } from "../common/messages/log.js";
import type { Refusal } from "../common/messages/refusal.js";
import { refuse, shellWord } from "../common/messages/refusal.js";
import type { Address } from "../common/url/address.js";
import { Content } from "../core/content.js";
import type { Copy } from "../core/module.js";
import { missing } from "../core/needs.js";
import type { Policy } from "../core/policy/policy.js";
import type { Download } from "../protocol/needs.js";
import type { CacheMode } from "../settings/setup.js";
import type { Store } from "../store/store.js";
import type { TrustedState } from "../store/trusted-state.js";
import type { Vendor } from "../store/vendor.js";
import type { Attempt } from "./attempt.js";

/** The places on this machine that hold bytes. They outlast any one policy. */
export interface Stores {
  cacheMode: CacheMode;
  store: Store;
  vendor: Vendor | undefined;
  /** Opens the state folder, which only releases and `live()` need. */
  trustedState(): TrustedState;
  /** Tries again what could not be written to the state folder. */
  retryWrites(): void;
  log: Log;
}

/** What a source works with. */
export interface SourceContext extends Stores {
  policy: Policy;
}

/** What the store holds under `key`, unless `--reload` forbids looking. */
export function readStored(
  { store, cacheMode }: SourceContext,
  key: string,
  maxBytes: number,
): Pick<Copy, "content" | "entry"> | undefined {
  const entry = cacheMode === "reload" ? undefined : store.readEntry(key);
  const content = entry && store.readBlob(entry.digest, maxBytes);
  return content && { entry, content };
}

/** A download with no body names content in the store. If that has gone, only a full response will do. */
export function copyOfDownload(
  { store, policy }: SourceContext,
  address: Address,
  download: Download,
  attempt: Attempt,
): Copy {
  const { entry, body, serial, exactHops, stored = !body } = download;
  const content = body ? new Content(body) : store.readBlob(entry.digest, policy.limits.moduleBytes);
  if (!content) throw missing({ url: address, kind: "module", force: true });
  return {
    address,
    content,
    entry,
    source: body ? "network" : "revalidated",
    serial,
    stored: stored && !attempt.storeFailed,
    exactHops,
  };
}

export function notCached(url: string, what = url): Refusal {
  const reason = `${what} is not in the store, and --cached-only forbids the network.`;
  return refuse("NOT_CACHED", url, reason, `extmod fetch ${shellWord(url)}`);
}

export function noGoodVersion(url: string): Refusal {
  const reason = `No earlier version of ${url} is kept to fall back on.`;
  return refuse("NOT_CACHED", url, reason, "Fix the current version.");
}
