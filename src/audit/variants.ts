import type { AuditRecord } from "./record.js";

interface Rules<T> {
  /** A quick test of whether a record belongs with one that has the same URL. */
  isAlike(known: T, record: AuditRecord): boolean;
  /** Equal for two records of one URL that belong together. */
  keyOf(record: AuditRecord): string;
}

/** For each URL, the few ways in which its records differ. Most records are like the one before, and need no key. */
export class Variants<T extends { record: AuditRecord }> {
  readonly all: T[] = [];
  /** By the URL's number. */
  readonly #byUrl: ({ last: T; byKey?: Map<string, T> } | undefined)[] = [];
  readonly #rules: Rules<T>;

  constructor(rules: Rules<T>) {
    this.#rules = rules;
  }

  find(url: number, record: AuditRecord): T | undefined {
    const known = this.#byUrl[url];
    if (!known || this.#rules.isAlike(known.last, record)) return known?.last;
    known.byKey ??= new Map([[this.#rules.keyOf(known.last.record), known.last]]);
    const found = known.byKey.get(this.#rules.keyOf(record));
    if (found) known.last = found;
    return found;
  }

  /** For a record that `find` has just not found. */
  add(url: number, variant: T): T {
    const known = this.#byUrl[url];
    if (known) known.byKey?.set(this.#rules.keyOf(variant.record), variant);
    else this.#byUrl[url] = { last: variant };
    this.all.push(variant);
    return variant;
  }

  at(url: number | undefined): T[] {
    const known = this.#byUrl[url ?? -1];
    return known ? [...(known.byKey?.values() ?? [known.last])] : [];
  }
}
