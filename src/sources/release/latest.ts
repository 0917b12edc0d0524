import type { ContentSource } from "../../audit/record.js";
import type { Refusal } from "../../common/messages/refusal.js";
import { catchRefusal, isRefusal } from "../../common/messages/refusal.js";
import { lookupKey } from "../../common/url/matching.js";
import { Content } from "../../core/content.js";
import type { Copy } from "../../core/module.js";
import { missing, type Need, needKey } from "../../core/needs.js";
import type { ReleaseManifest, ReleaseScope } from "../../core/release/scope.js";
import type { Download } from "../../protocol/needs.js";
import { isFailure } from "../../protocol/needs.js";
import type { Attempt } from "../attempt.js";
import { perAttempt } from "../attempt.js";
import { keepNewest, versionOf } from "../old-versions.js";
import { notCached, readStored, type SourceContext } from "../stores.js";
import { Checkpoints } from "./checkpoints.js";
import type { Choice } from "./choice.js";
import { ReleaseFiles } from "./files.js";

type Answer = Pick<Copy, "content" | "entry">;
type OnChange = (manifest: ReleaseManifest, before: ReleaseManifest | undefined) => void;

/** A bucket often sends one long lifetime with every file, and a rollback must not wait for that. */
const LONGEST_FRESH_MS = 60_000;
/** Another process that shares the store may be one release behind. */
const KEPT_RELEASES = 2;

const longestFreshOf = ({ options }: Attempt): number =>
  Math.min(LONGEST_FRESH_MS, options.longestFreshMs ?? LONGEST_FRESH_MS);

/** Chooses the newest release of one scope that is whole, or falls back to the last one that was. */
export class LatestRelease {
  readonly scope: ReleaseScope;
  readonly checkpoints: Checkpoints;
  readonly files: ReleaseFiles;
  readonly #context: SourceContext;
  readonly #need: Need;
  readonly #onChange: OnChange;
  readonly #downloads = new WeakMap<Uint8Array, Content>();
  /** The minimum sequence that an attempt is held to once it is set, whatever other processes see meanwhile. */
  readonly #minimumOf = perAttempt<{ sequence?: number }>(() => ({}));
  /** The last release that was whole. */
  #current: ReleaseManifest | undefined;
  #answer: Answer | undefined;
  /** A manifest that was not taken. For a while, the origin is asked only whether it still serves that. */
  #untaken: (Answer & { until: number }) | undefined;

  constructor(context: SourceContext, scope: ReleaseScope, onChange: OnChange) {
    this.scope = scope;
    this.checkpoints = new Checkpoints(context, scope);
    this.files = new ReleaseFiles(context, scope);
    this.#context = context;
    this.#need = { url: scope.manifestUrl, kind: "head" };
    this.#onChange = onChange;
  }

  /** Throws a refusal, or `Missing`. */
  choose(attempt: Attempt): Choice {
    if (this.#context.cacheMode === "cached-only")
      return this.#fallBack(notCached(this.scope.manifestUrl), "cache", attempt);
    const outcome = attempt.fetched.get(needKey(this.#need));
    if (!outcome) return this.#withoutAsking(attempt);
    if (!isFailure(outcome)) return this.#fromDownload(outcome, attempt);
    // An upload under way can look like any other failure, and nothing unsigned may withdraw a release.
    if (outcome.refusal.code === "LIMIT_EXCEEDED") throw outcome.refusal;
    const last = this.#fallBack(outcome.refusal, "stale", attempt);
    return { ...last, heldBack: outcome.refusal, isOutage: outcome.transient };
  }

  /** The next import asks the origin. */
  outdate(): void {
    const held = this.#held();
    this.#answer = held && { ...held, entry: { ...held.entry, freshUntil: 0 } };
  }

  forget(): void {
    this.#answer = undefined;
    this.#untaken = undefined;
    this.#current = undefined;
  }

  #held(): Answer | undefined {
    this.#answer ??= readStored(this.#context, needKey(this.#need), this.#context.policy.limits.bundleBytes);
    return this.#answer;
  }

  #withoutAsking(attempt: Attempt): Choice {
    const held = this.#held();
    const left = (held?.entry.freshUntil ?? 0) - attempt.now;
    const isFresh = held && left > 0 && left <= longestFreshOf(attempt) + Date.now() - attempt.now;
    const choice = isFresh
      ? catchRefusal(() => this.#take(this.#admissible(held.content, attempt), held, "cache", attempt))
      : undefined;
    if (choice && !isRefusal(choice)) return choice;
    const untaken = this.#untaken && attempt.now < this.#untaken.until ? this.#untaken : undefined;
    if (untaken) this.#minimumOf(attempt).sequence = this.checkpoints.minimumSequence;
    throw missing({ ...this.#need, previous: (untaken ?? held)?.entry });
  }

  #fromDownload({ entry, body }: Download, attempt: Attempt): Choice {
    const content = body ? (this.#downloads.get(body) ?? new Content(body)) : this.#contentWith(entry.digest);
    if (!content) throw missing({ ...this.#need, force: true });
    if (body) {
      this.#downloads.set(body, content);
      this.#untaken = { content, entry, until: attempt.now + LONGEST_FRESH_MS };
    }
    const manifest = catchRefusal(() => this.#admissible(content, attempt));
    if (isRefusal(manifest)) {
      // Ask once more: the store may be out of date, or another process has seen a newer release meanwhile.
      const minimum = this.#minimumOf(attempt);
      if (minimum.sequence === undefined && (!body || manifest.code === "RELEASE_ROLLBACK")) {
        minimum.sequence = this.checkpoints.minimumSequence;
        throw missing({ ...this.#need, force: true });
      }
      if (this.scope.isBundle(content)) throw manifest;
      return { ...this.#fallBack(manifest, "stale", attempt), heldBack: manifest };
    }
    const freshUntil = Math.min(entry.freshUntil ?? 0, attempt.now + longestFreshOf(attempt));
    const answer = { content, entry: { ...entry, freshUntil } };
    const choice = catchRefusal(() =>
      this.#take(manifest, answer, body ? "network" : "revalidated", attempt),
    );
    return isRefusal(choice) ? { ...this.#fallBack(choice, "stale", attempt), heldBack: choice } : choice;
  }

  #contentWith(digest: string): Content | undefined {
    const { store, policy } = this.#context;
    const held = [this.#answer, this.#untaken].find((answer) => answer?.content.digest === digest);
    return held?.content ?? store.readBlob(digest, policy.limits.bundleBytes);
  }

  /** The offered manifest, or a newer one that another process has taken since. Throws a refusal. */
  #admissible(content: Content, attempt: Attempt): ReleaseManifest {
    const { checkpoints } = this;
    const minimum = this.#minimumOf(attempt);
    const offered = this.scope.verify(content, Date.now());
    checkpoints.requireOrder(offered, minimum.sequence);
    checkpoints.save(offered, "seen");
    // Two processes that were shown two manifests with one sequence see each other's checkpoint now.
    checkpoints.requireOrder(offered, 0);
    const manifest = newest([offered, checkpoints.highest("whole")]) as ReleaseManifest;
    checkpoints.requireUnexpired(manifest);
    minimum.sequence ??= offered.release.sequence;
    return manifest;
  }

  /** The last release that was whole. Throws `cause` when there is none. */
  #fallBack(cause: Refusal, source: ContentSource, attempt: Attempt): Choice {
    const { checkpoints } = this;
    const held = this.#held();
    // The store counts too, for a machine whose state folder cannot be written.
    const stored = held && catchRefusal(() => this.scope.verify(held.content, Date.now()));
    const saved = this.#context.cacheMode === "reload" ? undefined : checkpoints.highest("whole");
    const manifest = newest([this.#current, saved, isRefusal(stored) ? undefined : stored]);
    if (!manifest) throw cause;
    // Another process may replace the checkpoint at any moment, which does not make it a rollback.
    checkpoints.requireOrder(manifest, manifest.release.id === saved?.release.id ? 0 : undefined);
    checkpoints.requireUnexpired(manifest);
    const choice = catchRefusal(() => this.#take(manifest, undefined, source, attempt));
    if (isRefusal(choice)) throw cause;
    return choice;
  }

  #take(
    manifest: ReleaseManifest,
    answer: Answer | undefined,
    source: ContentSource,
    attempt: Attempt,
  ): Choice {
    const { release, content } = manifest;
    const current = this.#current;
    if (release.contentId !== current?.release.contentId) {
      // It is listed before its files are downloaded. If it never becomes whole, those files are still dropped later.
      const isNeeded = (id: string): boolean =>
        id === current?.release.contentId || this.checkpoints.names(id);
      keepNewest(
        this.#context,
        `release ${lookupKey(release.base)}`,
        versionOf(release),
        KEPT_RELEASES,
        isNeeded,
      );
      this.files.requireAll(release, attempt);
    }
    if (content.digest !== current?.content.digest) {
      this.checkpoints.save(manifest, "whole");
      this.#current = manifest;
      this.files.keepOnly(release);
      this.#onChange(manifest, current);
    }
    const isAnswered = answer?.content.digest === content.digest;
    if (isAnswered) this.#keep(answer);
    const isFinal = this.#context.cacheMode === "cached-only";
    const freshUntil = Math.min(
      isFinal ? Number.POSITIVE_INFINITY : (isAnswered && answer.entry.freshUntil) || 0,
      release.expires,
    );
    return { manifest: this.#current as ReleaseManifest, source, freshUntil };
  }

  #keep(answer: Answer): void {
    const { store } = this.#context;
    const before = this.#answer;
    this.#answer = answer;
    this.#untaken = undefined;
    const isNew = before?.content.digest !== answer.content.digest;
    if (isNew) store.writeBlob(answer.content);
    if (JSON.stringify(before?.entry) !== JSON.stringify(answer.entry))
      store.writeEntry(needKey(this.#need), answer.entry);
    // An origin can spell one signed manifest in endless ways.
    if (isNew && before) store.removeBlob(before.content.digest);
  }
}

/** Of two with one sequence, the first. */
function newest(manifests: (ReleaseManifest | undefined)[]): ReleaseManifest | undefined {
  return manifests
    .filter((manifest) => manifest !== undefined)
    .sort((a, b) => b.release.sequence - a.release.sequence)[0];
}
