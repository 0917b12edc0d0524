import type { Program } from "../core/program.js";
import type { Compiled } from "../protocol/isolated-modules.js";
import { type Read, sitesIn } from "../sandbox/reader/tasks.js";

const [KEPT_CHARACTERS, KEPT_FAILURE_MS] = [64 * 1024 * 1024, 300_000];

/** What has been found in sandboxes' code, by its hash. A new policy decides each sandbox again, and each poll a refused version. */
export class KeptReads {
  readonly compiled = new WeakMap<Program, Compiled>();
  readonly #reads = new Map<string, { read: Read; size: number; until: number }>();
  #size = 0;

  get(key: string): Read | undefined {
    const kept = this.#reads.get(key);
    if (!kept) return undefined;
    this.#drop(key);
    if (kept.until < performance.now()) return undefined;
    this.#reads.set(key, kept);
    this.#size += kept.size;
    return kept.read;
  }

  set(key: string, read: Read): void {
    const { findings, compiled } = "findings" in read ? read : {};
    const size =
      1024 +
      (findings?.code?.length ?? 0) +
      (compiled?.script.source.length ?? 0) +
      (findings ? sitesIn(findings) * 128 : 0);
    this.#drop(key);
    this.#reads.set(key, {
      read,
      size,
      until: findings ? Number.POSITIVE_INFINITY : performance.now() + KEPT_FAILURE_MS,
    });
    this.#size += size;
    for (const oldest of this.#reads.keys())
      if (this.#size > KEPT_CHARACTERS) this.#drop(oldest);
      else break;
  }

  #drop(key: string): void {
    this.#size -= this.#reads.get(key)?.size ?? 0;
    this.#reads.delete(key);
  }
}
