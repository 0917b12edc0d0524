import { describeGrants } from "./grants.js";
import { isLater, timesOf } from "./groups.js";
import type { Numbers } from "./numbering.js";
import type { AuditRecord } from "./record.js";
import { outcomeOf, type Subject } from "./sightings.js";
import { Variants } from "./variants.js";

export interface Entry extends Subject {
  /** One of its records. For a denial, it is the latest. */
  record: AuditRecord;
  count: number;
  /** Its importers besides the one in `record`. */
  otherParents?: Set<string>;
}

/** These keep any log within memory. Denials have room of their own, so that a flood of admissions cannot push one out. */
const MOST_ENTRIES = 100_000;
const MOST_WITH_DENIALS = 120_000;
const MOST_RECORDS = 10_000_000;

/** A denial is fixed for each importer and service by itself. So is the right to import a built-in. */
const isByImporter = ({ decision, kind }: AuditRecord): boolean =>
  decision === "deny" || kind === "builtin" || kind === "package";

function keyOf(record: AuditRecord): string {
  const { decision, kind, code, integrity, pinned, signer, signatures, prelinked, redirect, violations } =
    record;
  return JSON.stringify([
    [outcomeOf(record), kind, code, integrity, pinned, signer, signatures, prelinked, redirect, violations],
    record.isolated && [describeGrants(record.grants), record.sandbox],
    isByImporter(record) && record.parent,
    decision === "deny" && record.labels?.service,
    integrity === null && record.sequence,
  ]);
}

function isAlike({ record: known, outcome }: Entry, record: AuditRecord): boolean {
  const [first, other] = [known.signatures?.[0], record.signatures?.[0]];
  const isPlain = (each: AuditRecord): boolean =>
    each.decision === "allow" &&
    each.integrity !== null &&
    !each.isolated &&
    !each.violations &&
    (each.signatures?.length ?? 0) < 2;
  return (
    known.integrity === record.integrity &&
    known.kind === record.kind &&
    known.code === record.code &&
    known.pinned === record.pinned &&
    known.signer === record.signer &&
    known.prelinked === record.prelinked &&
    first?.key === other?.key &&
    first?.identity === other?.identity &&
    isPlain(known) &&
    isPlain(record) &&
    outcome === outcomeOf(record)
  );
}

/** Who had which content, and when. It leaves out the requests of isolated modules. */
export class History {
  /** How many records there was no room for. */
  leftOut = 0;
  readonly #entries = new Variants<Entry>({ isAlike, keyOf });
  #records = 0;

  /** A record that `isWanted` always has room. */
  add(record: AuditRecord, { run, time, url: urlNumber }: Numbers, isWanted: boolean): void {
    if (record.kind === "fetch") return;
    const known = urlNumber === undefined ? undefined : this.#entries.find(urlNumber, record);
    const most = record.decision === "deny" ? MOST_WITH_DENIALS : MOST_ENTRIES;
    const isFull = this.#records >= MOST_RECORDS || (!known && this.#entries.all.length >= most);
    if (urlNumber === undefined || (isFull && !isWanted)) {
      this.leftOut++;
      return;
    }
    const { url, integrity, prelinked, signer, signatures, parent } = record;
    const entry =
      known ??
      this.#entries.add(urlNumber, {
        url,
        outcome: outcomeOf(record),
        integrity,
        prelinked,
        signer,
        signatures,
        record,
        seen: [],
        count: 0,
      });
    entry.sha256 ??= record.sha256;
    entry.sha512 ??= record.sha512;
    entry.seen.push(run, time);
    entry.count += timesOf(record);
    this.#records++;
    if (record.decision === "deny" && isLater(record, entry.record)) entry.record = record;
    if (parent === null || parent === entry.record.parent) return;
    entry.otherParents ??= new Set();
    entry.otherParents.add(parent);
  }

  /** An older record has only a SHA-384, and gets its other hashes here from any newer one of the same content. */
  finish(): Entry[] {
    const { all } = this.#entries;
    const hashed = new Map(
      all.filter(({ sha256 }) => sha256 !== undefined).map((entry) => [entry.integrity, entry]),
    );
    for (const entry of all) {
      entry.sha256 ??= hashed.get(entry.integrity)?.sha256;
      entry.sha512 ??= hashed.get(entry.integrity)?.sha512;
    }
    return all;
  }
}
