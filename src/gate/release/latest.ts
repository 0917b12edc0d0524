import type { ContentSource } from "../../audit/record.js";
import type { Refusal } from "../../common/messages/refusal.js";
import { catchRefusal, isRefusal } from "../../common/messages/refusal.js";
import type { Download, Need } from "../../protocol/needs.js";
import { isFailure, needKey } from "../../protocol/needs.js";
import { Content } from "../../verify/content.js";
import type { Attempt } from "../attempt.js";
import type { Copy } from "../module.js";
import type { Tools } from "../tools.js";
import { notCached, readStored } from "../tools.js";
import type { Choice, Head } from "./choice.js";
import { ReleaseFiles } from "./files.js";
import type { Heads } from "./heads.js";

type Answer = Pick<Copy, "content" | "entry">;

/** A bucket often sends one long lifetime with every file, and a rollback must not wait for that. */
const LONGEST_FRESH_MS = 60_000;

/** Finds the newest release of one scope that is whole. */
export class LatestRelease {
  readonly heads: Heads;
  readonly files: ReleaseFiles;
  readonly #tools: Tools;
  readonly #need: Need;
  readonly #onChange: (head: Head, before: Head | undefined) => void;
  readonly #downloads = new WeakMap<Uint8Array, Content>();
  /** The last one that was whole. */
  #current: Head | undefined;
  #answer: Answer | undefined;
  /** A head that was not taken. For a while, the origin is asked only whether it still serves that. */
  #untaken: (Answer & { until: number }) | undefined;

  constructor(tools: Tools, heads: Heads, onChange: (head: Head, before: Head | undefined) => void) {
    this.heads = heads;
    this.files = new ReleaseFiles(tools);
    this.#tools = tools;
    this.#need = { url: heads.url, kind: "head" };
    this.#onChange = onChange;
  }

  /** Throws a refusal, or a need. */
  choose(attempt: Attempt): Choice {
    const { url } = this.heads;
    if (this.#tools.cacheMode === "cached-only") return this.#standIn(notCached(url), "cache", attempt);
    const outcome = attempt.fetched.get(needKey(this.#need));
    if (!outcome) return this.#withoutAsking(attempt);
    if (!isFailure(outcome)) return this.#fromDownload(outcome, attempt);
    // An upload under way can look like any other failure, and nothing unsigned withdraws a release.
    if (outcome.refusal.code === "LIMIT_EXCEEDED") throw outcome.refusal;
    const last = this.#standIn(outcome.refusal, "stale", attempt);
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
    this.#answer ??= readStored(this.#tools, needKey(this.#need), this.#tools.policy.limits.bundleBytes);
    return this.#answer;
  }

  #withoutAsking(attempt: Attempt): Choice {
    const held = this.#held();
    const left = (held?.entry.freshUntil ?? 0) - attempt.now;
    const isFresh = held && left > 0 && left <= LONGEST_FRESH_MS + Date.now() - attempt.now;
    const choice = isFresh
      ? catchRefusal(() => this.#take(this.#admissible(held.content, attempt), held, "cache", attempt))
      : undefined;
    if (choice && !isRefusal(choice)) return choice;
    const untaken = this.#untaken && attempt.now < this.#untaken.until ? this.#untaken : undefined;
    if (untaken) attempt.floors.set(this.heads.base, this.heads.floor);
    throw attempt.need({ ...this.#need, previous: (untaken ?? held)?.entry });
  }

  #fromDownload({ entry, body }: Download, attempt: Attempt): Choice {
    const content = body ? (this.#downloads.get(body) ?? new Content(body)) : this.#contentWith(entry.digest);
    if (!content) throw attempt.need({ ...this.#need, force: true });
    if (body) {
      this.#downloads.set(body, content);
      this.#untaken = { content, entry, until: attempt.now + LONGEST_FRESH_MS };
    }
    const head = catchRefusal(() => this.#admissible(content, attempt));
    if (isRefusal(head)) {
      // The store may be out of date, and another process may have seen a newer head while this one was on its way.
      if (!attempt.floors.has(this.heads.base) && (!body || head.code === "RELEASE_ROLLBACK")) {
        attempt.floors.set(this.heads.base, this.heads.floor);
        throw attempt.need({ ...this.#need, force: true });
      }
      if (this.heads.isBundle(content)) throw head;
      return { ...this.#standIn(head, "stale", attempt), heldBack: head };
    }
    const freshUntil = Math.min(entry.freshUntil ?? 0, attempt.now + LONGEST_FRESH_MS);
    const answer = { content, entry: { ...entry, freshUntil } };
    const choice = catchRefusal(() => this.#take(head, answer, body ? "network" : "revalidated", attempt));
    return isRefusal(choice) ? { ...this.#standIn(choice, "stale", attempt), heldBack: choice } : choice;
  }

  #contentWith(digest: string): Content | undefined {
    const { store, policy } = this.#tools;
    const held = [this.#answer, this.#untaken].find((answer) => answer?.content.digest === digest);
    return held?.content ?? store.readBlob(digest, policy.limits.bundleBytes);
  }

  /** The head, unless another process has taken a newer one since this attempt was given it. Throws a refusal. */
  #admissible(content: Content, attempt: Attempt): Head {
    const { heads } = this;
    const offered = heads.verify(content);
    heads.requireOrder(offered, attempt.floors.get(heads.base));
    heads.mark(offered, "seen");
    // Two processes that were shown two heads with one sequence see each other's mark now.
    heads.requireOrder(offered, 0);
    const head = newest([offered, heads.highest("whole")]) as Head;
    heads.requireUnexpired(head);
    if (!attempt.floors.has(heads.base)) attempt.floors.set(heads.base, offered.release.sequence);
    return head;
  }

  /** The last release that was whole. Throws `cause` when there is none. */
  #standIn(cause: Refusal, source: ContentSource, attempt: Attempt): Choice {
    const { heads } = this;
    const held = this.#held();
    // The store counts too, for a machine whose ledger cannot be written.
    const stored = held && catchRefusal(() => heads.verify(held.content));
    const marked = this.#tools.cacheMode === "reload" ? undefined : heads.highest("whole");
    const head = newest([this.#current, marked, isRefusal(stored) ? undefined : stored]);
    if (!head) throw cause;
    // Another process may replace the mark at any moment, which does not make it a rollback.
    heads.requireOrder(head, head.release.id === marked?.release.id ? 0 : heads.floor);
    heads.requireUnexpired(head);
    const choice = catchRefusal(() => this.#take(head, undefined, source, attempt));
    if (isRefusal(choice)) throw cause;
    return choice;
  }

  #take(head: Head, answer: Answer | undefined, source: ContentSource, attempt: Attempt): Choice {
    const { heads } = this;
    const current = this.#current;
    if (head.release.contentId !== current?.release.contentId) this.files.requireAll(head.release, attempt);
    if (head.content.digest !== current?.content.digest) {
      heads.mark(head, "whole");
      this.#current = head;
      this.files.keepOnly(head.release);
      this.#onChange(head, current);
    }
    const isAnswered = answer?.content.digest === head.content.digest;
    if (isAnswered) this.#keep(answer);
    const isFinal = this.#tools.cacheMode === "cached-only";
    const freshUntil = Math.min(
      isFinal ? Number.POSITIVE_INFINITY : (isAnswered && answer.entry.freshUntil) || 0,
      head.release.expires,
    );
    return { head: this.#current as Head, source, freshUntil };
  }

  #keep(answer: Answer): void {
    const { store } = this.#tools;
    const before = this.#answer;
    this.#answer = answer;
    this.#untaken = undefined;
    const isNew = before?.content.digest !== answer.content.digest;
    if (isNew) store.writeBlob(answer.content);
    if (JSON.stringify(before?.entry) !== JSON.stringify(answer.entry))
      store.writeEntry(needKey(this.#need), answer.entry);
    // An origin can spell one signed head in endless ways.
    if (isNew && before) store.removeBlob(before.content.digest);
  }
}

/** Of two with one sequence, the first. */
function newest(heads: (Head | undefined)[]): Head | undefined {
  return heads
    .filter((head) => head !== undefined)
    .sort((a, b) => b.release.sequence - a.release.sequence)[0];
}
