import type { VersionStatus } from "../protocol/requests.js";
import type { LiveStatus } from "./live-options.js";

/** A poll may take as long as the interval, and at least this, before it counts as overdue. */
const SHORTEST_PATIENCE_MS = 2000;

/** What `live().status` is made from. */
export class Health {
  /** Of the version that is current. */
  versionStatus: VersionStatus | undefined;
  readonly #overdueMs: number;
  #checkedAt: number | undefined;
  /** By a clock that cannot be set. Undefined unless the last poll confirmed the current version. */
  #confirmedAt: number | undefined;

  constructor(interval: number) {
    this.#overdueMs = interval + Math.max(interval, SHORTEST_PATIENCE_MS);
  }

  /** `answer` is what the gate admitted, if anything. `isCurrent` says that it is now the current version. */
  notePoll(answer: VersionStatus | undefined, isCurrent: boolean): void {
    const isChecked = answer?.isStale === false;
    if (isChecked) this.#checkedAt = Date.now();
    this.#confirmedAt = isChecked && isCurrent ? performance.now() : undefined;
  }

  get status(): LiveStatus {
    const { sequence, expires } = this.versionStatus ?? {};
    const isOverdue =
      this.#confirmedAt === undefined || performance.now() - this.#confirmedAt > this.#overdueMs;
    return {
      sequence,
      expires: expires === undefined ? undefined : new Date(expires),
      checkedAt: this.#checkedAt === undefined ? undefined : new Date(this.#checkedAt),
      stale: isOverdue || !this.versionStatus || (expires !== undefined && expires <= Date.now()),
    };
  }
}
