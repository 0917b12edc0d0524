import { messageOf } from "../../common/messages/problem.js";
import { redactUrl } from "../../common/messages/redact.js";
import { catchRefusal, isRefusal, refuse } from "../../common/messages/refusal.js";
import type { Content } from "../../core/content.js";
import {
  type CheckpointKind,
  formatTime,
  RENEW_HINT,
  type ReleaseManifest,
  type ReleaseScope,
} from "../../core/release/scope.js";
import type { StoredCheckpoint } from "../../store/trusted-state.js";
import type { SourceContext } from "../stores.js";

/** A checkpoint that counts. One whose file is damaged has no manifest, and its name alone sets the minimum. */
interface Counted extends StoredCheckpoint {
  manifest?: ReleaseManifest;
}

/** Reads and saves this machine's checkpoints of one scope, for the rules in `ReleaseScope`. */
export class Checkpoints {
  readonly #context: SourceContext;
  readonly #scope: ReleaseScope;
  readonly #signers = new WeakMap<ReleaseManifest, string[]>();
  /** What has been read from each checkpoint's file, by its name. */
  readonly #read = new Map<string, { content: Content; manifest?: ReleaseManifest }>();

  constructor(context: SourceContext, scope: ReleaseScope) {
    this.#context = context;
    this.#scope = scope;
  }

  /** The highest sequence that this machine has seen, or 0. */
  get minimumSequence(): number {
    return this.#counted()[0]?.sequence ?? 0;
  }

  highest(kind: CheckpointKind): ReleaseManifest | undefined {
    return this.#counted().find((checkpoint) => checkpoint.kind === kind && checkpoint.manifest)?.manifest;
  }

  /** Whether a checkpoint has the release with these files, which may then be fallen back to. */
  names(contentId: string): boolean {
    return this.#counted().some(({ manifest }) => manifest?.release.contentId === contentId);
  }

  /** Throws a refusal when the release would be a rollback. `minimum` replaces the highest sequence seen. */
  requireOrder({ release }: ReleaseManifest, minimum?: number): void {
    const folder = this.#context.trustedState().folderOf(this.#scope.base);
    this.#scope.requireOrder(release, { checkpoints: this.#counted(), folder }, minimum);
  }

  /** Throws a refusal once the release has expired, and warns in the last third of its life. */
  requireUnexpired({ release }: ReleaseManifest): void {
    const { sequence, published, expires } = release;
    const now = Date.now();
    this.#scope.requireUnexpired(release, now);
    if (expires - now >= (expires - published) / 3) return;
    this.#context.log.warn(
      `Release ${sequence} of ${redactUrl(this.#scope.base)} expires on ${formatTime(expires)}, and will not load after that. ${RENEW_HINT}`,
    );
  }

  /**
   * A checkpoint replaces only older ones whose signers have all signed it too. So when one of its own signers
   * leaves the policy, a checkpoint by the others is still there to stop a rollback.
   */
  save(manifest: ReleaseManifest, kind: CheckpointKind): void {
    const { sequence } = manifest.release;
    const implies = (higher: CheckpointKind, lower: CheckpointKind): boolean =>
      higher === lower || (higher === "whole" && lower === "seen");
    const hasSignersOf = (one: ReleaseManifest, other: ReleaseManifest): boolean =>
      this.#signersOf(other).every((name) => this.#signersOf(one).includes(name));
    const checkpoints = this.#counted();
    const saysAsMuch = (other: Counted): boolean =>
      other.sequence >= sequence &&
      implies(other.kind, kind) &&
      other.manifest !== undefined &&
      hasSignersOf(other.manifest, manifest);
    if (checkpoints.some(saysAsMuch)) return;
    const isSuperseded = (other: Counted): boolean =>
      implies(kind, other.kind) && other.sequence < sequence + Number(other.kind !== kind);
    // Nothing supersedes the checkpoint of an `accept` function that is no longer in use.
    const isExpired = (other: Counted): boolean =>
      other.kind.startsWith("good") &&
      other.sequence < sequence &&
      (other.manifest?.release.expires ?? 0) <= Date.now();
    const replaced = checkpoints.filter(
      (other) =>
        (isSuperseded(other) || isExpired(other)) &&
        (!other.manifest || hasSignersOf(manifest, other.manifest)),
    );
    this.#context.trustedState().add(manifest.release, kind, manifest.content, replaced);
  }

  #signersOf(manifest: ReleaseManifest): string[] {
    const { signers } = this.#scope.demand;
    const names =
      this.#signers.get(manifest) ??
      signers.filter(
        (name) => signers.length === 1 || this.#scope.isSigned(manifest.content, Date.now(), name),
      );
    this.#signers.set(manifest, names);
    return names;
  }

  /** Ignores checkpoints whose signers are no longer trusted. That is how a stolen key's huge sequence is undone. */
  #counted(): Counted[] {
    const stored = this.#list();
    const names = new Set(stored.map(({ name }) => name));
    for (const name of this.#read.keys()) if (!names.has(name)) this.#read.delete(name);
    const counted = stored.flatMap((checkpoint) => this.#open(checkpoint) ?? []);
    // A file that could not be read may be one that another process has just replaced with a higher one.
    const unread = counted.filter(({ manifest }) => !manifest);
    const listed = unread.length > 0 ? this.#list().map(({ name }) => name) : [];
    return unread.some(({ name }) => !listed.includes(name)) ? this.#counted() : counted;
  }

  /**
   * Undefined when the checkpoint does not count. That is found out again each time, because a key file that is
   * missing now may be back in a moment, and the checkpoint must then stop a replay.
   */
  #open(checkpoint: StoredCheckpoint): Counted | undefined {
    const { policy, trustedState } = this.#context;
    const known = this.#read.get(checkpoint.name);
    if (known?.manifest) return { ...checkpoint, manifest: known.manifest };
    if (known && !this.#scope.isSigned(known.content, Date.now())) return undefined;
    const content =
      known?.content ?? trustedState().manifestOf(this.#scope.base, checkpoint, policy.limits.bundleBytes);
    if (!content) return checkpoint;
    const verified = catchRefusal(() => this.#scope.verify(content, Date.now()));
    const manifest = isRefusal(verified) ? undefined : verified;
    this.#read.set(checkpoint.name, { content, manifest });
    return manifest && { ...checkpoint, manifest };
  }

  #list(): StoredCheckpoint[] {
    const { base, manifestUrl, rule } = this.#scope;
    try {
      return this.#context.trustedState().checkpointsOf(base);
    } catch (error) {
      const reason = `The releases that this machine has seen cannot be read (${messageOf(error)}), so ${manifestUrl} may be a rollback.`;
      const hint = "Check the permissions of that folder, or name another with --state-dir.";
      throw refuse("RELEASE_ROLLBACK", manifestUrl, reason, hint, { rule });
    }
  }
}
