// The rules for the releases of one scope. A release may be used when all of these hold:
//   1. The scope's signers have signed its manifest, for the scope's own base URL.
//   2. Its sequence is not below `minSequence`, nor below the highest that this machine has seen.
//   3. This machine has seen no other manifest with the same sequence.
//   4. It has not expired.
// Rule 2 stops an origin from replaying an old release, and rule 4 from withholding new ones for ever.

import type { Signature } from "../../audit/record.js";
import { messageOf } from "../../common/messages/problem.js";
import { catchRefusal, isRefusal, type Refusal, refuse, shellWord } from "../../common/messages/refusal.js";
import { shortPath } from "../../common/relative-paths.js";
import { type Address, withoutQuery } from "../../common/url/address.js";
import { lookupKey } from "../../common/url/matching.js";
import type { ExtmodErrorCode } from "../../errors.js";
import type { Content } from "../content.js";
import type { Listing } from "../module.js";
import { requirePinsMatch } from "../pins.js";
import { checkEachLayer } from "../policy/each-layer.js";
import { entryUrl } from "../policy/keys.js";
import { GraphSize } from "../policy/limits.js";
import type { Policy } from "../policy/policy.js";
import { type Hop, hopsUnder, judgeUrl, lastOf } from "../policy/route.js";
import { entrySetting, type Match } from "../policy/rule.js";
import { type SignatureDemand, signatureDemands } from "../policy/signature-demands.js";
import { UNFINISHED_UPLOAD } from "../signatures/hints.js";
import { type Signatures, signersOfRecord } from "../signatures/signatures.js";
import { listedAt, MANIFEST_NAME, type Release, type ReleasedFile, releaseOf } from "./manifest.js";

/** A manifest that has passed rule 1. */
export interface ReleaseManifest {
  release: Release;
  content: Content;
  signatures: Signature[];
}

/** `seen`: its signature passed. `whole`: all its files were at hand too. `good-…`: one `live` accepted it. */
export type CheckpointKind = "seen" | "whole" | `good-${string}`;

/** This machine's record that it has seen a release. */
export interface Checkpoint {
  sequence: number;
  /** The `id` of the release. */
  id: string;
  kind: CheckpointKind;
}

/** What this machine has seen of a scope's releases, and the folder where it keeps that. */
export interface History {
  /** Highest first. */
  checkpoints: Checkpoint[];
  folder: string;
}

const MOST_REMEMBERED = 16;

export const formatTime = (at: number): string => new Date(at).toISOString();
export const RENEW_HINT = "Ask the publisher to run: extmod publish --renew";

export class ReleaseScope {
  readonly base: Address;
  readonly manifestUrl: Address;
  /** The key of the scope in the policy. */
  readonly rule: string;
  readonly demand: SignatureDemand;
  readonly #policy: Policy;
  readonly #signatures: Signatures;
  readonly #minSequence: number;
  readonly #verified = new Map<string, ReleaseManifest>();
  /** Running code may hold on to a manifest long after `#verified` has dropped it. */
  readonly #verifiedContent = new WeakMap<Content, ReleaseManifest>();
  readonly #allowedFiles = new WeakMap<Release, ReleasedFile[]>();

  /** Throws a refusal when the policy does not let the manifest be fetched. */
  constructor(policy: Policy, signatures: Signatures, { key, entry }: Match) {
    this.base = (entryUrl(key, policy.baseUrl) as string).replace(/\/?[?#]*$/, "/") as Address;
    const hop = judgeUrl(policy, this.base + MANIFEST_NAME);
    this.manifestUrl = hop.url;
    this.rule = key;
    const inRelease = { ...hop, rule: { ...hop.rule, releases: true } };
    this.demand = signatureDemands(policy, [inRelease], hop.url)[0] as SignatureDemand;
    this.#policy = policy;
    this.#signatures = signatures;
    this.#minSequence = entry.minSequence ?? 0;
  }

  /** False for what is cut short, or is some other page. */
  isBundle(content: Content): boolean {
    const parsed =
      this.#verified.get(content.digest) ?? catchRefusal(() => this.#signatures.parse(content, this.demand));
    return !isRefusal(parsed) || parsed.code === "LIMIT_EXCEEDED";
  }

  /** Rule 1. Throws a refusal. */
  verify(content: Content, now: number): ReleaseManifest {
    const known = this.#verifiedContent.get(content) ?? this.#verified.get(content.digest);
    if (known) return known;
    const release = this.#read(content);
    const signatures = this.#signatures.findSigners(content, this.demand, now);
    if (lookupKey(release.base) !== lookupKey(this.base)) {
      const hint = `Ask the publisher to publish with --base-url ${shellWord(this.base)}`;
      throw this.#refuse("SIGNATURE_INVALID", release, `was made for ${release.base}`, hint);
    }
    if (this.#verified.size >= MOST_REMEMBERED) this.#verified.clear();
    const manifest = { release, content, signatures };
    this.#verified.set(content.digest, manifest);
    this.#verifiedContent.set(content, manifest);
    return manifest;
  }

  /** Whether enough of the scope's signers, or else the one with this name, have signed it. It reads no file list. */
  isSigned(content: Content, now: number, name?: string): boolean {
    const demand = name === undefined ? this.demand : { ...this.demand, signers: [name], threshold: 1 };
    return !isRefusal(catchRefusal(() => this.#signatures.findSigners(content, demand, now)));
  }

  /** Rules 2 and 3. Throws a refusal. To stay on the last release that was whole is no rollback. */
  requireOrder(
    release: Release,
    { checkpoints, folder }: History,
    minimum = checkpoints[0]?.sequence ?? 0,
  ): void {
    const { sequence, id } = release;
    const rollback = (flaw: string, hint: string): Refusal => {
      const ifStolen = `If a key was stolen, take it out of the policy: what it signed then counts no more. The record is in ${shortPath(folder)}.`;
      return this.#refuse("RELEASE_ROLLBACK", release, flaw, `${hint} ${ifStolen}`);
    };
    this.#requireMinSequence(release, this.#minSequence);
    if (checkpoints.some((checkpoint) => checkpoint.sequence === sequence && checkpoint.id !== id))
      throw rollback(
        `differs from the release ${sequence} that this machine has seen`,
        "Ask the publisher for a release with a higher sequence.",
      );
    if (sequence < minimum && checkpoints.find(({ kind }) => kind === "whole")?.id !== id)
      throw rollback(
        `is older than release ${minimum}, which this machine has seen`,
        "Check the host and its caches. A publisher goes back with: extmod publish --rollback.",
      );
  }

  /** Rule 4. Throws a refusal. */
  requireUnexpired(release: Release, now: number): void {
    if (now < release.expires) return;
    const hint = `${RENEW_HINT}. If it has been renewed, check the host and this machine's clock.`;
    throw this.#refuse("RELEASE_EXPIRED", release, `expired on ${formatTime(release.expires)}`, hint);
  }

  /** The files of the release that the policy lets be requested. Throws a refusal when they are too many. */
  allowedFiles(release: Release): ReleasedFile[] {
    const isAllowed = ({ url }: ReleasedFile): boolean =>
      !isRefusal(catchRefusal(() => judgeUrl(this.#policy, url)));
    const files = this.#allowedFiles.get(release) ?? [...release.files.values()].filter(isAllowed);
    this.#allowedFiles.set(release, files);
    const excess = new GraphSize(this.#policy).add(release.base, files.length, 0);
    if (excess) throw excess;
    return files;
  }

  /** Throws a refusal when the release lists no file at `url`. */
  fileAt(release: Release, url: string): ReleasedFile {
    const file = listedAt(release, url);
    if (file) return file;
    const reason = `Release ${release.sequence} of ${release.base} does not list ${url}`;
    const hint = "Check the path, or ask the publisher to publish that file.";
    throw refuse("UNSIGNED", url, reason, hint, { rule: this.rule, sequence: release.sequence });
  }

  /** Throws a refusal unless the manifest lists this content at the end of `hops`, and meets every layer's demands. */
  checkFile(hops: Hop[], content: Content, manifest: Content, now: number): Listing {
    const policy = this.#policy;
    const { url } = lastOf(hops);
    const { release } = this.verify(manifest, now);
    // A process may have taken this release under an earlier policy, with a higher limit.
    if (release.files.size > policy.limits.graphModules) this.allowedFiles(release);
    const file = this.fileAt(release, url);
    requireListedContent(release, file, content);
    // A release ignores the query, so an entry for the URL with a query must not hide the file's own entry.
    const own = url.includes("?") ? [judgeUrl(policy, withoutQuery(url))] : [];
    requirePinsMatch(policy, own, content);
    checkEachLayer(policy, (layer) => {
      const match = entrySetting(lastOf(hopsUnder(layer, hops)).rule, "releases");
      this.#requireMinSequence(release, match?.entry.minSequence ?? 0, match?.key);
    });
    const demands = signatureDemands(policy, [...own, ...hops], this.manifestUrl);
    const signedBy = signersOfRecord(demands, (demand) =>
      this.#signatures.findSigners(manifest, demand, now),
    );
    return { sequence: release.sequence, contentId: release.contentId, format: file.format, signedBy };
  }

  #requireMinSequence(release: Release, minSequence: number, rule = this.rule): void {
    if (release.sequence >= minSequence) return;
    const hint = "Ask the publisher for a newer release, or check the host and its caches.";
    throw {
      ...this.#refuse("RELEASE_ROLLBACK", release, `is below the "minSequence" of ${minSequence}`, hint),
      rule,
    };
  }

  #refuse(code: ExtmodErrorCode, { sequence }: Release, flaw: string, hint: string): Refusal {
    const reason = `Release ${sequence} at ${this.manifestUrl} ${flaw}.`;
    return refuse(code, this.manifestUrl, reason, hint, { rule: this.rule, sequence });
  }

  #read(content: Content): Release {
    const bundles = this.#signatures.parse(content, this.demand);
    try {
      return releaseOf(bundles, [...this.#verified.values()].at(-1)?.release);
    } catch (error) {
      const reason = `${this.manifestUrl} is not a release manifest: ${messageOf(error)}.`;
      const hint = "Ask the publisher to write it with extmod publish.";
      throw refuse("SIGNATURE_INVALID", this.manifestUrl, reason, hint, { rule: this.rule });
    }
  }
}

/** Throws a refusal unless the content is what the release lists for the file. */
export function requireListedContent(
  { sequence }: Release,
  { url, digest }: ReleasedFile,
  content: Content,
): void {
  if (content.digest === digest) return;
  const reason = `${url} is not what release ${sequence} lists: expected ${digest}, found ${content.digest}`;
  const details = { expected: digest, found: content.digest, sequence };
  throw refuse("INTEGRITY_MISMATCH", url, reason, UNFINISHED_UPLOAD, details);
}
