import { isRefusal, refuse } from "../../common/messages/refusal.js";
import { addressOf } from "../../common/url/address.js";
import { graphExcess } from "../../policy/limits.js";
import type { Need, Outcome } from "../../protocol/needs.js";
import { isFailure, needKey } from "../../protocol/needs.js";
import { Content } from "../../verify/content.js";
import type { Release, ReleasedFile } from "../../verify/release.js";
import { contentPathOf } from "../../verify/release.js";
import type { Attempt } from "../attempt.js";
import type { Tools } from "../tools.js";
import { notCached, UNFINISHED_UPLOAD } from "../tools.js";

/** Finds the content that a head lists. Its digest is signed, so wherever it comes from will do. */
export class ReleaseFiles {
  readonly #tools: Tools;
  readonly #downloads = new WeakMap<Uint8Array, Content>();
  /** What the store would not take. */
  readonly #unstored = new Map<string, Content>();
  /** Under `--reload`, what this process has fetched and need not fetch again. */
  readonly #reloaded: Set<string> | undefined;
  /** The digest of the last file that did not come. */
  #missed: string | undefined;

  constructor(tools: Tools) {
    this.#tools = tools;
    this.#reloaded = tools.cacheMode === "reload" ? new Set() : undefined;
  }

  /** Throws a refusal, or a need. */
  read(release: Release, file: ReleasedFile, attempt: Attempt): { content: Content; isDownload: boolean } {
    const { store, policy, cacheMode } = this.#tools;
    const need = needOf(release, file);
    const outcome = attempt.fetched.get(needKey(need));
    if (outcome) return { content: this.#receive(release, file, outcome), isDownload: true };
    const content =
      this.#unstored.get(file.digest) ??
      (this.#mayBeStored(file) ? store.readBlob(file.digest, policy.limits.moduleBytes) : undefined);
    if (content) return { content, isDownload: false };
    throw cacheMode === "cached-only" ? notCached(file.url) : attempt.need(need);
  }

  /** A release is taken whole, so that no later import finds a file that was never uploaded, or has been dropped. */
  requireAll(release: Release, attempt: Attempt): void {
    const { store, policy } = this.#tools;
    const wanted = [...release.files.values()].filter(({ url }) => policy.ruleFor(url)?.deny === false);
    const excess = graphExcess(policy, wanted.length, 0, release.base);
    if (excess) throw excess;
    const lacked = wanted.filter(
      (file) =>
        !this.#unstored.has(file.digest) && !(this.#mayBeStored(file) && store.hasPinned(file.digest)),
    );
    // While an upload is under way, one request shows that it still is.
    const probe = lacked.find(({ digest }) => digest === this.#missed);
    const lacks: unknown[] = [];
    const take = (file: ReleasedFile): void => {
      try {
        this.read(release, file, attempt);
      } catch (lack) {
        if (isRefusal(lack)) this.#missed = file.digest;
        lacks.push(lack);
      }
    };
    if (probe) take(probe);
    if (lacks.length === 0) lacked.forEach(take);
    if (lacks.length > 0) throw lacks.findLast(isRefusal) ?? lacks[0];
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

  #receive({ sequence }: Release, { url, digest }: ReleasedFile, outcome: Outcome): Content {
    const { store } = this.#tools;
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
    if (content.digest !== digest) {
      const reason = `${url} is not what release ${sequence} lists: expected ${digest}, found ${content.digest}`;
      throw refuse("INTEGRITY_MISMATCH", url, reason, UNFINISHED_UPLOAD, {
        expected: digest,
        found: content.digest,
        sequence,
      });
    }
    if (!known) store.writeBlob(content);
    if (store.hasFailed) this.#unstored.set(digest, content);
    this.#reloaded?.add(digest);
    return content;
  }
}

function needOf({ base }: Release, { digest }: ReleasedFile): Need {
  return { url: addressOf(base + contentPathOf(digest)), kind: "content" };
}
