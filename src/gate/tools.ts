import type { Log } from "../common/messages/log.js";
import type { Refusal } from "../common/messages/refusal.js";
import { refuse, shellWord } from "../common/messages/refusal.js";
import type { Address } from "../common/url/address.js";
import type { Policy } from "../policy/policy.js";
import type { Download } from "../protocol/needs.js";
import type { CacheMode } from "../settings/setup.js";
import type { Packages } from "../source/packages.js";
import type { Ledger } from "../store/ledger.js";
import type { Store } from "../store/store.js";
import type { Vendor } from "../store/vendor.js";
import { Content } from "../verify/content.js";
import type { Lock } from "../verify/lock.js";
import type { Attempt } from "./attempt.js";
import type { Copy } from "./module.js";
import type { Trail } from "./trail.js";

/** All that the gate works with. It opens none of it itself. */
export interface Tools {
  policy: Policy;
  cacheMode: CacheMode;
  store: Store;
  /** Opens what outlasts the store. */
  ledger(): Ledger;
  vendor: Vendor | undefined;
  lock: Lock | undefined;
  trail: Trail;
  log: Log;
  /** Finds an installed package. Throws a refusal when it is not there. */
  locate: Packages["locate"];
  wantsSourceMaps: boolean;
  /** The policy names a prelinked unit, and no option needs each module by itself. */
  usesUnits: boolean;
}

/** What the store holds under `key`, unless `--reload` forbids looking. */
export function readStored(
  { store, cacheMode }: Tools,
  key: string,
  maxBytes: number,
): Pick<Copy, "content" | "entry"> | undefined {
  const entry = cacheMode === "reload" ? undefined : store.readEntry(key);
  const content = entry && store.readBlob(entry.digest, maxBytes);
  return content && { entry, content };
}

/** A download with no body names content in the store. If that has gone, only a full response will do. */
export function copyOfDownload(
  { store, policy }: Tools,
  address: Address,
  download: Download,
  attempt: Attempt,
): Copy {
  const { entry, body, serial, exactHops, stored = !body } = download;
  const content = body ? new Content(body) : store.readBlob(entry.digest, policy.limits.moduleBytes);
  if (!content) throw attempt.need({ url: address, kind: "module", force: true });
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

export const UNFINISHED_UPLOAD =
  "If an upload is under way, wait for it. Otherwise ask the publisher to upload the site again.";

export function noGoodVersion(url: string): Refusal {
  const reason = `No earlier version of ${url} is kept that may stand in.`;
  return refuse("NOT_CACHED", url, reason, "Mend the current version.");
}
