import { hash } from "node:crypto";
import { Problem } from "../common/messages/problem.js";
import { catchRefusal, type Refusal, refuse } from "../common/messages/refusal.js";
import { type Address, addressOf, folderOf } from "../common/url/address.js";
import type { Content } from "../core/content.js";
import { emptyDocument, type Revocation } from "../core/policy/document.js";
import { type Hop, judgeUrl } from "../core/policy/route.js";
import {
  type BaselineSource,
  type MissingBaseline,
  type PolicySource,
  revokedSignersOf,
} from "../core/policy/source.js";
import type { Environment } from "../core/ports.js";
import { listedAt } from "../core/release/manifest.js";
import { type CheckpointKind, formatTime, type ReleaseManifest } from "../core/release/scope.js";
import { Verifier } from "../core/verifier.js";
import { parsePublishedBaseline } from "../policy/baselines.js";
import { openPolicy } from "../policy/open.js";
import type { Attempt } from "./attempt.js";
import type { Choice } from "./release/choice.js";
import { LatestRelease } from "./release/latest.js";
import type { Stores } from "./stores.js";

/** A valid baseline, and the release that it came from. */
export interface HeldBaseline {
  source: BaselineSource;
  manifest: ReleaseManifest;
}

/** The release's scope under one list of revoked signers. */
interface Channel {
  latest: LatestRelease;
  hop: Hop;
}

/**
 * Follows one published baseline, by the rules for any release. It reads that release under a small policy of its
 * own, so no rule of the project or of a flag has a say in which baseline is current.
 */
export class PublishedBaseline {
  readonly url: Address;
  /** The newest valid baseline that this machine has seen. It may have expired. */
  held: HeldBaseline | undefined;
  readonly #named: MissingBaseline;
  readonly #stores: Stores;
  readonly #environment: Environment;
  readonly #kind: CheckpointKind;
  /** By the signers that the held baseline revokes. */
  readonly #channels = new Map<string, Channel>();
  #invalid: { id: string; refusal: Refusal } | undefined;

  constructor(named: MissingBaseline, stores: Stores, environment: Environment) {
    this.url = addressOf(named.location.url);
    this.#named = named;
    this.#stores = stores;
    this.#environment = environment;
    this.#kind = `good-${hash("sha256", this.url).slice(0, 32)}`;
  }

  /** The policy under which the release is downloaded and verified. */
  policyWith(revoked: Revocation[]): PolicySource {
    const { location, namedBy, revokedElsewhere = [], extraMirrors } = this.#named;
    const { signers, threshold, minSequence } = location;
    const scopes = { [folderOf(this.url)]: { releases: true, signers, threshold, minSequence } };
    const document = {
      ...emptyDocument(),
      signers: namedBy.document.signers,
      revoked: [...revokedSignersOf(namedBy), ...revokedElsewhere, ...revoked],
      policy: { scopes, resources: {} },
      // A mirror can hold back a release, so a project's mirrors serve only the baseline that its own file names.
      network: { mirrors: namedBy.document.network?.mirrors },
    };
    return { document, folder: namedBy.folder, files: namedBy.files, extraMirrors };
  }

  /** Why the held baseline no longer counts. Undefined while it does, and when there is none. */
  whyExpired(now: number): string | undefined {
    const release = this.held?.manifest.release;
    return release && now >= release.expires
      ? `Its release ${release.sequence} expired on ${formatTime(release.expires)}.`
      : undefined;
  }

  /** Takes the newest valid baseline that the state folder or the origin has. Throws a refusal, or `Missing`. */
  update(attempt: Attempt): Choice {
    const trusted = this.#channel([]);
    // Another process may have taken a newer one. One that has expired still says which signers are revoked.
    const stored = trusted.latest.checkpoints.highest(this.#kind);
    if (stored && this.#isNewer(stored)) catchRefusal(() => this.#take(stored, trusted, attempt));

    // Whoever has stolen a key must not be able to publish a baseline that no longer revokes it.
    const channel = this.#channel(this.held ? revokedSignersOf(this.held.source) : []);
    const choice = channel.latest.choose(attempt);
    if (this.#isNewer(choice.manifest)) {
      this.#take(choice.manifest, channel, attempt);
      trusted.latest.checkpoints.save(choice.manifest, this.#kind);
    }
    return choice;
  }

  /** The next update asks the origin, whatever its `max-age` was. */
  outdate(): void {
    for (const { latest } of this.#channels.values()) latest.outdate();
  }

  #isNewer({ release }: ReleaseManifest): boolean {
    return release.sequence > (this.held?.manifest.release.sequence ?? 0);
  }

  #channel(revoked: Revocation[]): Channel {
    const key = JSON.stringify(revoked);
    const known = this.#channels.get(key);
    if (known) return known;
    const policy = openPolicy(this.policyWith(revoked));
    const hop = judgeUrl(policy, this.url);
    const scope = new Verifier(policy, this.#environment).releaseScope(hop);
    const channel = { hop, latest: new LatestRelease({ ...this.#stores, policy }, scope, () => undefined) };
    for (const earlier of this.#channels.keys()) if (earlier !== "[]") this.#channels.delete(earlier);
    this.#channels.set(key, channel);
    return channel;
  }

  #take(manifest: ReleaseManifest, channel: Channel, attempt: Attempt): void {
    const { release } = manifest;
    if (this.#invalid?.id === release.id) throw this.#invalid.refusal;
    const { scope, files } = channel.latest;
    const read = (url: string): Content => {
      const { content } = files.read(release, scope.fileAt(release, url), attempt);
      scope.checkFile([{ ...channel.hop, url: url as Address }], content, manifest.content, Date.now());
      return content;
    };
    const beside = (written: string): Uint8Array | undefined => {
      const url = addressOf(written, this.url);
      return listedAt(release, url) && read(url).bytes;
    };
    try {
      const source = parsePublishedBaseline(
        this.url,
        read(this.url).bytes,
        this.#named.namedBy.folder,
        beside,
      );
      this.held = { manifest, source: { ...source, sequence: release.sequence } };
    } catch (error) {
      if (!(error instanceof Problem)) throw error;
      const reason = `Release ${release.sequence} has an invalid baseline. ${error.message.replaceAll("\n", " ")}`;
      const hint = "Ask its owner to fix it, check it with extmod validate -p FILE, and publish it again.";
      const refusal = refuse("BASELINE_UNAVAILABLE", this.url, reason, hint, { sequence: release.sequence });
      this.#invalid = { id: release.id, refusal };
      throw refusal;
    }
  }
}
