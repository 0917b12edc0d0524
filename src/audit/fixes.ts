import type { AuditRecord } from "./record.js";

type Admission = Pick<AuditRecord, "time" | "run" | "seq" | "imports">;

/** Past this many, a further URL's denial stays, so that any log fits in memory. */
const MOST_KEPT = 100_000;

/** Logs may be read in any order, and one run can decide twice in a millisecond. */
export function isLater(a: Admission, b: Admission): boolean {
  return a.time === b.time ? a.run === b.run && a.seq > b.seq : a.time > b.time;
}

/** The latest admission of each URL, which tells open denials from fixed ones. */
export class Fixes {
  readonly #byUrl = new Map<string, Admission>();
  /** By importer too, which is what `dependencies` judges. */
  readonly #byImport = new Map<string, Admission>();

  add({ decision, source, kind, url, parent, time, run, seq, imports, shortened }: AuditRecord): void {
    // Falling back to an earlier version does not fix the denial of a newer one.
    if (decision !== "allow" || source === "stale") return;
    // Nor does a request for a module's URL.
    if (kind === "fetch") return;
    // What is only read has none of its imports judged.
    // A shortened list does not show that an import is gone.
    const isListed = kind !== "source" && !shortened?.includes("imports");
    const admission = { time, run, seq, imports: isListed ? imports : undefined };
    keepLatest(this.#byUrl, url, admission);
    keepLatest(this.#byImport, `${parent} ${url}`, admission);
  }

  /** When what was denied was admitted, or an importer on the way to it was admitted without it. */
  fixedAt(denial: AuditRecord): string | undefined {
    const { code, url, parent, shortened } = denial;
    const chain = shortened?.includes("chain") ? [] : (denial.chain ?? []);
    const own = code === "DEPENDENCY_DENIED" ? this.#byImport.get(`${parent} ${url}`) : this.#byUrl.get(url);
    // The first of a chain only asked, and was not refused with the rest.
    const importers = chain.slice(1, -1).map((importer, index) => {
      const admission = this.#byUrl.get(importer);
      return admission?.imports?.includes(chain[index + 2] as string) === false ? admission : undefined;
    });
    return [own, ...importers].find((admission) => admission && isLater(admission, denial))?.time;
  }
}

function keepLatest(table: Map<string, Admission>, key: string, admission: Admission): void {
  const known = table.get(key);
  if (known ? isLater(admission, known) : table.size < MOST_KEPT) table.set(key, admission);
}
