import { isRefusal, type Refusal, refuse } from "../../common/messages/refusal.js";
import { addressOf } from "../../common/url/address.js";
import { Content } from "../../core/content.js";
import { isMissing, type Missing, missing, type Need, needKey } from "../../core/needs.js";
import type { Release, ReleasedFile } from "../../core/release/manifest.js";
import { contentPathOf } from "../../core/release/manifest.js";
import { type ReleaseScope, requireListedContent } from "../../core/release/scope.js";
import { UNFINISHED_UPLOAD } from "../../core/signatures/hints.js";
import type { Outcome } from "../../protocol/needs.js";
import { isFailure } from "../../protocol/needs.js";
import type { Attempt } from "../attempt.js";
import type { SourceContext } from "../stores.js";
import { notCached } from "../stores.js";

/** Finds the content that a manifest lists. Its digest is signed, so wherever it comes from will do. */
export class ReleaseFiles {
  readonly #context: SourceContext;
  readonly #scope: ReleaseScope;
  readonly #downloads = new WeakMap<Uint8Array, Content>();
  /** What the store would not take. */
  readonly #unstored = new Map<string, Content>();
  /** Under `--reload`, what this process has fetched and need not fetch again. */
  readonly #reloaded: Set<string> | undefined;
  /** The digest of the last file that did not come. */
  #missed: string | undefined;

  constructor(context: SourceContext, scope: ReleaseScope) {
    this.#context = context;
    this.#scope = scope;
    this.#reloaded = context.cacheMode === "reload" ? new Set() : undefined;
  }

  /** Throws a refusal, or `Missing`. */
  read(release: Release, file: ReleasedFile, attempt: Attempt): { content: Content; isDownload: boolean } {
    const { store, policy, cacheMode } = this.#context;
    const need = needOf(release, file);
    const outcome = attempt.fetched.get(needKey(need));
    if (outcome) return { content: this.#receive(release, file, outcome), isDownload: true };
    const content =
      this.#unstored.get(file.digest) ??
      (this.#mayBeStored(file) ? store.readBlob(file.digest, policy.limits.moduleBytes) : undefined);
    if (content) return { content, isDownload: false };
    throw cacheMode === "cached-only" ? notCached(file.url) : missing(need);
  }

  /** A release is taken whole, so that no later import finds a file that was never uploaded, or has been dropped. */
  requireAll(release: Release, attempt: Attempt): void {
    const { store } = this.#context;
    const wanted = this.#scope.allowedFiles(release);
    const lacked = wanted.filter(
      (file) =>
        !this.#unstored.has(file.digest) && !(this.#mayBeStored(file) && store.hasPinned(file.digest)),
    );
    // While an upload is under way, one request shows that it still is.
    const probe = lacked.find(({ digest }) => digest === this.#missed);
    const needs: Need[] = [];
    let refusal: Refusal | undefined;
    const take = (file: ReleasedFile): void => {
      try {
        this.read(release, file, attempt);
      } catch (error) {
        if (isRefusal(error)) [refusal, this.#missed] = [error, file.digest];
        else if (isMissing(error)) needs.push(...error.needs);
        else throw error;
      }
    };
    if (probe) take(probe);
    if (!refusal && needs.length === 0) lacked.forEach(take);
    if (refusal) throw refusal;
    if (needs.length > 0) throw { needs } satisfies Missing;
  }

  /** Frees what only earlier releases list. */
  keepOnly({ files }: Release): void {
    if (this.#unstored.size === 0) return;
    const listed = new Set([...files.values()].map(({ digest }) => digest));
    for (const digest of this.#unstored.keys()) if (!listed.has(digest)) this.#unstored.delete(digest);
  }

  #mayBeStored({ digest }: ReleasedFile): boolean {
    return this.#reloaded?.has(digest) ?? true;
  }

  #receive(release: Release, file: ReleasedFile, outcome: Outcome): Content {
    const { sequence } = release;
    const { url, digest } = file;
    const { store } = this.#context;
    if (isFailure(outcome)) {
      const { code, reason, status } = outcome.refusal;
      const why = `Release ${sequence} lists ${url}, whose content did not come: ${reason}`;
      throw refuse(code, url, why, status === 404 ? UNFINISHED_UPLOAD : outcome.refusal.hint, {
        status,
        sequence,
      });
    }
    const body = outcome.body ?? new Uint8Array();
    const known = this.#downloads.get(body);
    const content = known ?? new Content(body);
    this.#downloads.set(body, content);
    requireListedContent(release, file, content);
    if (!known) store.writeBlob(content);
    if (store.hasFailed) this.#unstored.set(digest, content);
    this.#reloaded?.add(digest);
    return content;
  }
}

function needOf({ base }: Release, { digest }: ReleasedFile): Need {
  return { url: addressOf(base + contentPathOf(digest)), kind: "content" };
}
