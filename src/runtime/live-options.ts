import type { WatchOptions } from "./watch-options.js";

export interface LiveOptions<T> extends WatchOptions {
  /** Whether a version that has run may become the current one. It must give true; a throw is a no. */
  accept?(module: T): boolean | Promise<boolean>;
  /** Hears of each new `error`. */
  onError?(error: Error): void;
  /** Milliseconds that a version has to run and be accepted. Default: 30000. */
  timeout?: number;
}

export interface LiveStatus {
  /** The release that `current` is from. Undefined for a module that is in no release. */
  sequence: number | undefined;
  /** When that release expires. */
  expires: Date | undefined;
  /** When a poll last learnt which version the origin serves. Undefined while none has. */
  checkedAt: Date | undefined;
  /** `current` may not be that version: the last poll failed, was refused, or is overdue. */
  stale: boolean;
}

export interface Live<T> {
  /**
   * The last version that was admitted, ran without throwing, and passed `accept`. Reading it throws an
   * `ExtmodError` while that version is revoked and there is no other.
   */
  readonly current: T;
  /** Why a newer one is not current. */
  readonly error: Error | undefined;
  /** For a health check. Reading it never throws or waits. */
  readonly status: LiveStatus;
  /** Ends the looking, which keeps the process alive until then. `current` stays. */
  stop(): void;
}
