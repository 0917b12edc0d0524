import { shortPath } from "../../common/files/paths.js";
import { messageOf } from "../../common/messages/problem.js";
import { redactUrl } from "../../common/messages/redact.js";
import type { Refusal } from "../../common/messages/refusal.js";
import { catchRefusal, isRefusal, refuse, shellWord } from "../../common/messages/refusal.js";
import type { Address } from "../../common/url/address.js";
import { lookupKey } from "../../common/url/matching.js";
import type { ExtmodErrorCode } from "../../errors.js";
import { entryUrl } from "../../policy/keys.js";
import { judgeUrl } from "../../policy/route.js";
import type { Match } from "../../policy/rule.js";
import type { SignatureDemand } from "../../policy/signature-demands.js";
import { signatureDemands } from "../../policy/signature-demands.js";
import type { Mark, MarkKind } from "../../store/ledger.js";
import type { Content } from "../../verify/content.js";
import type { Release } from "../../verify/release.js";
import { HEAD_NAME, releaseOf } from "../../verify/release.js";
import type { Signatures } from "../signatures.js";
import type { Tools } from "../tools.js";
import type { Head } from "./choice.js";

/** A mark that counts. One whose file is damaged has no head. */
interface Kept extends Mark {
  head?: Head;
}

const MOST_REMEMBERED = 16;

export const timeOf = (at: number): string => new Date(at).toISOString();

/** Judges the heads of one scope: who signed each, and whether it may follow what this machine has seen. */
export class Heads {
  readonly base: Address;
  readonly url: Address;
  /** The key of the scope. */
  readonly rule: string;
  readonly demand: SignatureDemand;
  readonly #minSequence: number;
  readonly #tools: Tools;
  readonly #signatures: Signatures;
  readonly #verified = new Map<string, Head>();
  readonly #signers = new WeakMap<Head, string[]>();
  /** By name. Undefined for a mark that the policy no longer trusts. */
  #marks = new Map<string, Kept | undefined>();

  /** Throws a refusal when the policy lets no head be fetched. */
  constructor(tools: Tools, signatures: Signatures, { key, entry }: Match) {
    const { policy } = tools;
    this.base = (entryUrl(key, policy.baseUrl) as string).replace(/\/?[?#]*$/, "/") as Address;
    const hop = judgeUrl(policy, this.base + HEAD_NAME);
    this.url = hop.url;
    this.rule = key;
    this.demand = signatureDemands(
      policy,
      [{ ...hop, rule: { ...hop.rule, releases: true } }],
      hop.url,
    )[0] as SignatureDemand;
    this.#minSequence = entry.minSequence ?? 0;
    this.#tools = tools;
    this.#signatures = signatures;
  }

  /** False for what is cut short, or is some other page. */
  isBundle(content: Content): boolean {
    const parsed =
      this.#verified.get(content.digest) ?? catchRefusal(() => this.#signatures.parse(content, this.demand));
    return !isRefusal(parsed) || parsed.code === "LIMIT_EXCEEDED";
  }

  /** Throws a refusal. */
  verify(content: Content): Head {
    const known = this.#verified.get(content.digest);
    if (known) return known;
    const release = this.#read(content);
    const signatures = this.#signatures.findSigners(content, this.demand);
    if (lookupKey(release.base) !== lookupKey(this.base))
      throw this.#refuse(
        "SIGNATURE_INVALID",
        release,
        `was made for ${release.base}`,
        `Ask the publisher to publish with --base-url ${shellWord(this.base)}`,
      );
    if (this.#verified.size >= MOST_REMEMBERED) this.#verified.clear();
    const head = { release, content, signatures };
    this.#verified.set(content.digest, head);
    return head;
  }

  /** The highest sequence that this machine has seen, or 0. */
  get floor(): number {
    return this.#kept()[0]?.sequence ?? 0;
  }

  highest(kind: MarkKind): Head | undefined {
    return this.#kept().find((mark) => mark.kind === kind && mark.head)?.head;
  }

  /** Throws a refusal unless the release may be taken now. To stay on the last whole one is no rollback. */
  requireOrder({ release }: Head, floor = this.floor): void {
    const { sequence, id } = release;
    const marks = this.#kept();
    const stolen = (): string =>
      `If a key was stolen, take it out of the policy: what it signed then counts no more. The record is in ${shortPath(this.#tools.ledger().folderOf(this.base))}.`;
    const rollback = (flaw: string, hint: string): Refusal =>
      this.#refuse("RELEASE_ROLLBACK", release, flaw, hint);
    if (sequence < this.#minSequence)
      throw rollback(
        `is below the "minSequence" of ${this.#minSequence}`,
        "Ask the publisher for a newer release, or check the host and its caches.",
      );
    if (marks.some((mark) => mark.sequence === sequence && mark.id !== id))
      throw rollback(
        `differs from the release ${sequence} that this machine has seen`,
        `Ask the publisher for a release with a higher sequence. ${stolen()}`,
      );
    if (sequence < floor && marks.find(({ kind }) => kind === "whole")?.id !== id)
      throw rollback(
        `is older than release ${floor}, which this machine has seen`,
        `Check the host and its caches. A publisher goes back with: extmod publish --rollback. ${stolen()}`,
      );
  }

  /** Throws a refusal once it has expired, and warns in the last third of its life. */
  requireUnexpired({ release }: Head): void {
    const { sequence, published, expires } = release;
    const left = expires - Date.now();
    const mend = "Ask the publisher to run: extmod publish --renew";
    if (left <= 0)
      throw this.#refuse(
        "RELEASE_EXPIRED",
        release,
        `expired on ${timeOf(expires)}`,
        `${mend}. If it has been renewed, check the host and this machine's clock.`,
      );
    if (left < (expires - published) / 3)
      this.#tools.log.warn(
        `Release ${sequence} of ${redactUrl(this.base)} expires on ${timeOf(expires)}, and will not load after that. ${mend}`,
      );
  }

  /** A mark replaces only those whose signers all signed it, so a floor is left when one of its own is distrusted. */
  mark(head: Head, kind: MarkKind): void {
    const { sequence } = head.release;
    const covers = (higher: MarkKind, lower: MarkKind): boolean =>
      higher === lower || (higher === "whole" && lower === "seen");
    const hasSignersOf = (one: Head, other: Head): boolean =>
      this.#signersOf(other).every((name) => this.#signersOf(one).includes(name));
    const marks = this.#kept();
    if (
      marks.some(
        (mark) =>
          mark.sequence >= sequence && covers(mark.kind, kind) && mark.head && hasSignersOf(mark.head, head),
      )
    )
      return;
    const isOutdone = (mark: Kept): boolean =>
      covers(kind, mark.kind) && mark.sequence < sequence + Number(mark.kind !== kind);
    // The mark of an `accept` that is no longer in use is never outdone.
    const isSpent = (mark: Kept): boolean =>
      mark.kind.startsWith("good") &&
      mark.sequence < sequence &&
      (mark.head?.release.expires ?? 0) <= Date.now();
    const replaced = marks.filter(
      (mark) => (isOutdone(mark) || isSpent(mark)) && (!mark.head || hasSignersOf(head, mark.head)),
    );
    this.#tools.ledger().add(head.release, kind, head.content, replaced);
  }

  #refuse(code: ExtmodErrorCode, { sequence }: Release, flaw: string, hint: string): Refusal {
    return refuse(code, this.url, `Release ${sequence} at ${this.url} ${flaw}.`, hint, {
      rule: this.rule,
      sequence,
    });
  }

  #read(content: Content): Release {
    const bundles = this.#signatures.parse(content, this.demand);
    try {
      return releaseOf(bundles, [...this.#verified.values()].at(-1)?.release);
    } catch (error) {
      const reason = `${this.url} is not the head of a release: ${messageOf(error)}.`;
      throw refuse(
        "SIGNATURE_INVALID",
        this.url,
        reason,
        "Ask the publisher to write it with extmod publish.",
        { rule: this.rule },
      );
    }
  }

  #signersOf(head: Head): string[] {
    const hasSigned = (name: string): boolean =>
      this.demand.signers.length === 1 ||
      !isRefusal(
        catchRefusal(() =>
          this.#signatures.findSigners(head.content, { ...this.demand, signers: [name], threshold: 1 }),
        ),
      );
    const names = this.#signers.get(head) ?? this.demand.signers.filter(hasSigned);
    this.#signers.set(head, names);
    return names;
  }

  /** A mark counts while today's policy would take its signatures. That is how a stolen key's huge sequence is undone. */
  #kept(): Kept[] {
    const marks = this.#list();
    const unread = marks.filter(({ name }) => !this.#marks.has(name) || this.#isDamaged(name));
    const read = new Map(unread.map((mark) => [mark.name, this.#open(mark)]));
    this.#marks = new Map(marks.map(({ name }) => [name, (read.has(name) ? read : this.#marks).get(name)]));
    const missing = unread.filter(({ name }) => this.#isDamaged(name));
    // Another process has put a higher mark in its place.
    const listed = missing.length > 0 ? this.#list().map(({ name }) => name) : [];
    if (missing.some(({ name }) => !listed.includes(name))) return this.#kept();
    return [...this.#marks.values()].filter((mark) => mark !== undefined);
  }

  #isDamaged(name: string): boolean {
    const mark = this.#marks.get(name);
    return mark !== undefined && mark.head === undefined;
  }

  #open(mark: Mark): Kept | undefined {
    const content = this.#tools.ledger().headOf(this.base, mark, this.#tools.policy.limits.bundleBytes);
    const head = content && catchRefusal(() => this.verify(content));
    return isRefusal(head) ? undefined : { ...mark, head };
  }

  #list(): Mark[] {
    const ledger = this.#tools.ledger();
    try {
      return ledger.marksOf(this.base);
    } catch (error) {
      const reason = `The releases that this machine has seen cannot be read (${messageOf(error)}), so ${this.url} may be a rollback.`;
      throw refuse(
        "RELEASE_ROLLBACK",
        this.url,
        reason,
        "Check the permissions of that folder, or name another with --state-dir.",
        { rule: this.rule },
      );
    }
  }
}
