import type { AuditRecord } from "./record.js";

/** 256 MiB, which holds 25 million records. */
const MOST_SLOTS = 2 ** 25;

/** A set of 64-bit numbers. A `Set` of strings would take ten times the memory, and stops at 16 million. */
export class SeenSet {
  /** It takes no more, so a later repeat may pass for new. */
  isFull = false;
  #slots = new Int32Array(2 * 1024);
  #size = 0;

  /** Gives whether it is new. */
  add(high: number, low: number): boolean {
    // Zero marks an empty slot.
    const mark = high | 0 || 1;
    const at = this.#find(mark, low | 0);
    if (this.#slots[at] !== 0) return false;
    if (this.isFull) return true;
    this.#slots[at] = mark;
    this.#slots[at + 1] = low;
    if (++this.#size * 4 > (this.#slots.length / 2) * 3) this.#grow();
    return true;
  }

  #find(high: number, low: number): number {
    const slots = this.#slots;
    const mask = slots.length - 2;
    let at = (low << 1) & mask;
    while (slots[at] !== 0 && (slots[at] !== high || slots[at + 1] !== low)) at = (at + 2) & mask;
    return at;
  }

  #grow(): void {
    const old = this.#slots;
    this.isFull = old.length / 2 >= MOST_SLOTS;
    if (this.isFull) return;
    this.#slots = new Int32Array(2 * old.length);
    for (let from = 0; from < old.length; from += 2) {
      if (old[from] === 0) continue;
      const at = this.#find(old[from] as number, old[from + 1] as number);
      this.#slots[at] = old[from] as number;
      this.#slots[at + 1] = old[from + 1] as number;
    }
  }
}

/**
 * Tells a record that was delivered twice. It goes by fields, because the two copies may have come by different
 * ways. Two records that claim one place in a run and say different things both count.
 */
export class DuplicateFilter {
  readonly #seen = new SeenSet();
  #high = 0;
  #low = 0;

  get isFull(): boolean {
    return this.#seen.isFull;
  }

  isNew({ run, seq, url, decision, code, kind, integrity, time }: AuditRecord): boolean {
    this.#high = seq | 0;
    this.#low = ~seq;
    this.#mix(run);
    this.#mix(url);
    this.#mix(time);
    this.#mix(decision);
    this.#mix(code ?? kind ?? "");
    this.#mix(integrity ?? "", 24);
    return this.#seen.add(this.#high, this.#low ^ (this.#low >>> 15));
  }

  #mix(text: string, most = text.length): void {
    let high = this.#high;
    let low = this.#low;
    for (let index = 0, end = Math.min(most, text.length); index < end; index++) {
      const code = text.charCodeAt(index);
      high = Math.imul(high ^ code, 0x01000193);
      low = Math.imul(((low << 13) | (low >>> 19)) ^ code, 0x5bd1e995);
    }
    this.#high = high ^ (low >>> 16);
    this.#low = low + text.length;
  }
}
