import { hash } from "node:crypto";
import { isRecord } from "../common/json/json.js";
import { catchRefusal } from "../common/messages/refusal.js";
import { isRemote } from "../common/url/address.js";
import { lastOf } from "../policy/route.js";
import { signatureDemands } from "../policy/signature-demands.js";
import type { Followed } from "../protocol/requests.js";
import type { Entry } from "../store/entry.js";
import { bareEntry, isEntry, mayStandIn } from "../store/entry.js";
import type { GoodVersion } from "./attempt.js";
import type { Verify } from "./checks.js";
import type { Graph } from "./graph.js";
import type { Head } from "./release/choice.js";
import type { Heads } from "./release/heads.js";
import type { Signatures } from "./signatures.js";
import type { Tools } from "./tools.js";
import { noGoodVersion } from "./tools.js";

/** The live parts of one version's graph that are in no release. Each key is the hash of a URL, which may hold a secret. */
interface Snapshot {
  v: 1;
  modules: Record<string, Entry>;
  /** The digest of each remote signature bundle. */
  bundles: Record<string, string>;
}

interface Candidate {
  version: string;
  text: string;
  releases: { heads: Heads; head: Head }[];
}

const keyOf = ({ specifier, type, acceptor }: Followed): string =>
  hash("sha256", JSON.stringify([specifier, type, acceptor])).slice(0, 32);

/** Remembers the version that `live` last accepted, for its next start. That version passes the whole gate again. */
export class LastGood {
  readonly #tools: Tools;
  readonly #signatures: Signatures;
  readonly #verify: Verify;
  readonly #candidates = new Map<string, Candidate>();
  readonly #written = new Map<string, string>();

  constructor(tools: Tools, signatures: Signatures, verify: Verify) {
    this.#tools = tools;
    this.#signatures = signatures;
    this.#verify = verify;
  }

  /** A poll has admitted `version`. Whether it is good, only the program can say. */
  offer(followed: Followed, version: string, { visits }: Graph, releases: Candidate["releases"]): void {
    const snapshot: Snapshot = { v: 1, modules: {}, bundles: {} };
    for (const { module } of visits.values()) {
      const { address, entry, listing } = module.copy;
      if (module.settled || listing) continue;
      const { digest, hops, lastingHops, headers } = entry;
      const type = { "content-type": headers["content-type"] };
      snapshot.modules[hash("sha256", address)] = { ...bareEntry(digest), hops, lastingHops, headers: type };
      for (const { location } of signatureDemands(this.#tools.policy, module.hops)) {
        const bundle = isRemote(location) && this.#signatures.held.get(location);
        if (bundle) snapshot.bundles[hash("sha256", location)] = bundle.digest;
      }
    }
    this.#candidates.set(keyOf(followed), { version, text: JSON.stringify(snapshot), releases });
  }

  /** It is kept for this `accept`, and for any that has none of its own yet. */
  keep(followed: Followed, version: string): void {
    const shared = { ...followed, acceptor: undefined };
    const candidate = this.#candidates.get(keyOf(shared));
    if (candidate?.version !== version) return;
    const ledger = this.#tools.ledger();
    for (const key of new Set([keyOf(shared), keyOf(followed)])) {
      for (const { heads, head } of candidate.releases) catchRefusal(() => heads.mark(head, `good-${key}`));
      if (this.#written.get(key) !== candidate.text && ledger.readGood(key) !== candidate.text)
        ledger.writeGood(key, candidate.text);
      this.#written.set(key, candidate.text);
    }
  }

  has(followed: Followed): boolean {
    return this.#tools.ledger().readGood(keyOf(followed)) !== undefined;
  }

  open(followed: Followed): GoodVersion {
    const { store, policy } = this.#tools;
    const { modules, bundles } = parseSnapshot(this.#tools.ledger().readGood(keyOf(followed)));
    return {
      mark: `good-${keyOf(followed)}`,
      bundleAt(location) {
        const digest = bundles[hash("sha256", location)];
        return typeof digest === "string" ? store.readBlob(digest, policy.limits.bundleBytes) : undefined;
      },
      obtain: (route, attempt) => {
        const { url: address } = lastOf(route);
        const entry = modules[hash("sha256", address)];
        // With no expiry of its own, it lasts as long as its origin lets a version stand in.
        const latest = store.readEntry(address);
        const content =
          isEntry(entry) &&
          latest &&
          mayStandIn(latest, Date.now()) &&
          store.readBlob(entry.digest, policy.limits.moduleBytes);
        if (!content) throw noGoodVersion(address);
        return this.#verify(
          route,
          { address, content, entry, source: "stale", serial: 0, stored: true },
          attempt,
        );
      },
    };
  }
}

const NOTHING = { modules: {}, bundles: {} };

/** What is damaged holds nothing. */
function parseSnapshot(text = ""): Record<"modules" | "bundles", Record<string, unknown>> {
  try {
    const { v, modules, bundles } = JSON.parse(text);
    return v === 1 && isRecord(modules) && isRecord(bundles) ? { modules, bundles } : NOTHING;
  } catch {
    return NOTHING;
  }
}
