import { hash } from "node:crypto";
import type { Entry } from "../common/cache-entry.js";
import { bareEntry, isEntry, mayFallBack } from "../common/cache-entry.js";
import { isRecord } from "../common/json/json.js";
import { catchRefusal } from "../common/messages/refusal.js";
import { isRemote } from "../common/url/address.js";
import type { Content } from "../core/content.js";
import type { Graph } from "../core/graph.js";
import type { Copy } from "../core/module.js";
import { type Hop, lastOf } from "../core/policy/route.js";
import { signatureDemands } from "../core/policy/signature-demands.js";
import { type Followed, MOST_ACCEPTED_VERSIONS } from "../protocol/requests.js";
import { digestsIn } from "../store/version-lists.js";
import { type Attempt, perAttempt } from "./attempt.js";
import { keepNewest, versionOf } from "./old-versions.js";
import type { ReleaseFinder, UsedRelease } from "./release/choice.js";
import { noGoodVersion, type SourceContext } from "./stores.js";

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
  releases: UsedRelease[];
  /** False for a version that was fallen back to. */
  isNewest: boolean;
}

/** What it takes to supply a version again: its snapshot, and the manifest of each scope by its base URL. */
interface Accepted {
  /** Names its files in the store. */
  id: string;
  text: string;
  manifests: Map<string, Content>;
}

/** The last few versions that this process has accepted, for each import that it follows. */
export type AcceptedVersions = Map<string, Map<string, Accepted>>;

/** Another process that shares the store may be one version behind. */
const KEPT_OFFERS = 2;

const keyOf = ({ specifier, type, acceptor }: Followed): string =>
  hash("sha256", JSON.stringify([specifier, type, acceptor])).slice(0, 32);

const sharedKeyOf = (followed: Followed): string => keyOf({ ...followed, acceptor: undefined });

/**
 * Supplies the version that `live()` last accepted, at its next start, or an earlier one of this process, once the
 * current one is revoked. Either passes every check again.
 */
export class LastGoodSource {
  readonly #context: SourceContext;
  readonly #bundles: ReadonlyMap<string, Content>;
  /** For each followed import: what the origin last offered, and what was last fallen back to. */
  readonly #candidates = new Map<string, { newest?: Candidate; fallback?: Candidate }>();
  readonly #written = new Map<string, string>();
  readonly #accepted: AcceptedVersions;
  readonly #snapshotOf = perAttempt(({ options }) => {
    const followed = options.lastGood as Followed;
    const isFromDisk = followed.version === undefined;
    return parseSnapshot(
      isFromDisk ? this.#context.trustedState().readGood(keyOf(followed)) : this.#acceptedAs(followed)?.text,
    );
  });

  /** `bundles` has the signature bundle that was last used from each location. */
  constructor(context: SourceContext, bundles: ReadonlyMap<string, Content>, accepted: AcceptedVersions) {
    this.#accepted = accepted;
    this.#context = context;
    this.#bundles = bundles;
  }

  /** The gate has admitted `version` for `live()`. Only the program can say whether it is good. */
  offer(
    followed: Followed,
    version: string,
    { visits }: Graph,
    releases: UsedRelease[],
    isNewest: boolean,
  ): void {
    // A dev server's files must not take the place of the last good version.
    if ([...visits.values()].some(({ module }) => this.#context.policy.hasOverride(module.hops))) return;
    const snapshot: Snapshot = { v: 1, modules: {}, bundles: {} };
    for (const { module } of visits.values()) {
      if (module.isImmutable || module.listing) continue;
      const { address, entry } = module.copy;
      const { digest, hops, lastingHops, headers, mirrored } = entry;
      const type = { "content-type": headers["content-type"] };
      snapshot.modules[hash("sha256", address)] = {
        ...bareEntry(digest),
        hops,
        lastingHops,
        headers: type,
        mirrored,
      };
      const demands = signatureDemands(this.#context.policy, module.hops);
      for (const location of demands.flatMap((demand) => [demand.location, demand.otherLocation ?? ""])) {
        const bundle = isRemote(location) && this.#bundles.get(location);
        if (bundle) snapshot.bundles[hash("sha256", location)] = bundle.digest;
      }
    }
    const [key, text] = [sharedKeyOf(followed), JSON.stringify(snapshot)];
    const [known, kind] = [this.#candidates.get(key), isNewest ? "newest" : "fallback"] as const;
    const isNew = known?.[kind]?.text !== text;
    this.#candidates.set(key, { ...known, [kind]: { version, text, releases, isNewest } });
    // While `accept` is looking at it, another import may replace it in the store.
    const digests = isNew ? digestsIn(text) : [];
    if (digests.length > 0)
      keepNewest(
        this.#context,
        `offered ${key}`,
        { id: hash("sha256", text), digests: () => digests },
        KEPT_OFFERS,
        () => false,
      );
  }

  /** Keeps the offered version for this `accept` function, and for any that has no version of its own yet. */
  keep(followed: Followed, version: string): void {
    const shared = sharedKeyOf(followed);
    const { newest, fallback } = this.#candidates.get(shared) ?? {};
    const candidate = [newest, fallback].find((each) => each?.version === version);
    if (!candidate) return;
    const manifests = new Map(
      candidate.releases.map(({ scope, manifest }) => [scope.base, manifest.content]),
    );
    const releases = candidate.releases.map(({ manifest }) => versionOf(manifest.release));
    const id = hash("sha256", candidate.text + releases.map((release) => release.id));
    const isNew = this.#accepted.get(shared)?.get(version)?.id !== id;
    const earlier = [...(this.#accepted.get(shared) ?? [])].filter(([other]) => other !== version);
    const kept = new Map(earlier.slice(1 - MOST_ACCEPTED_VERSIONS));
    this.#accepted.set(shared, kept.set(version, { id, text: candidate.text, manifests }));
    if (candidate.isNewest) this.#save(followed, candidate);
    if (!isNew) return;
    const digests = (): string[] => [
      ...digestsIn(candidate.text),
      ...releases.flatMap((release) => release.digests()),
    ];
    const isNeeded = (other: string): boolean => [...kept.values()].some((accepted) => accepted.id === other);
    keepNewest(this.#context, `good ${shared}`, { id, digests }, MOST_ACCEPTED_VERSIONS, isNeeded);
  }

  /** Whether what the origin last offered is the last good version already. */
  isKept(followed: Followed): boolean {
    const key = keyOf(followed);
    const { text, releases = [] } = this.#candidates.get(sharedKeyOf(followed))?.newest ?? {};
    const isGood = ({ checkpoints, manifest }: UsedRelease): boolean =>
      checkpoints.highest(`good-${key}`)?.release.contentId === manifest.release.contentId;
    return (
      text !== undefined && this.#context.trustedState().readGood(key) === text && releases.every(isGood)
    );
  }

  #save(followed: Followed, candidate: Candidate): void {
    const state = this.#context.trustedState();
    for (const key of new Set([sharedKeyOf(followed), keyOf(followed)])) {
      for (const { checkpoints, manifest } of candidate.releases)
        catchRefusal(() => checkpoints.save(manifest, `good-${key}`));
      if (this.#written.get(key) !== candidate.text && state.readGood(key) !== candidate.text)
        state.writeGood(key, candidate.text);
      this.#written.set(key, candidate.text);
    }
  }

  /** Finds each release that the wanted version was taken from. */
  releaseFinder(followed: Followed): ReleaseFinder {
    if (followed.version === undefined)
      return (_, checkpoints) => checkpoints.highest(`good-${keyOf(followed)}`);
    return (scope) => {
      const manifest = this.#acceptedAs(followed)?.manifests.get(scope.base);
      return manifest && scope.verify(manifest, Date.now());
    };
  }

  #acceptedAs(followed: Followed): Accepted | undefined {
    return this.#accepted.get(sharedKeyOf(followed))?.get(followed.version as string);
  }

  has(followed: Followed): boolean {
    return this.#context.trustedState().readGood(keyOf(followed)) !== undefined;
  }

  supply(route: Hop[], attempt: Attempt): Copy {
    const { store, policy } = this.#context;
    const { url: address } = lastOf(route);
    const entry = this.#snapshotOf(attempt).modules[hash("sha256", address)];
    // It has no expiry of its own, and lasts as long as its origin allows an earlier version to be used.
    const latest = store.readEntry(address);
    const content =
      isEntry(entry) &&
      latest &&
      mayFallBack(latest, Date.now()) &&
      store.readBlob(entry.digest, policy.limits.moduleBytes);
    if (!content) throw noGoodVersion(address);
    return { address, content, entry, source: "stale", serial: 0, stored: true };
  }

  bundleAt(location: string, attempt: Attempt): Content | undefined {
    const { store, policy } = this.#context;
    const digest = this.#snapshotOf(attempt).bundles[hash("sha256", location)];
    return typeof digest === "string" ? store.readBlob(digest, policy.limits.bundleBytes) : undefined;
  }
}

const NOTHING = { modules: {}, bundles: {} };

/** A damaged snapshot counts as an empty one. */
function parseSnapshot(text = ""): Record<"modules" | "bundles", Record<string, unknown>> {
  try {
    const { v, modules, bundles } = JSON.parse(text);
    return v === 1 && isRecord(modules) && isRecord(bundles) ? { modules, bundles } : NOTHING;
  } catch {
    return NOTHING;
  }
}
