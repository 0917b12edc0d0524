import { describeGrants } from "./grants.js";
import { addToGroup, type Group } from "./groups.js";
import type { AuditRecord, ReportedViolation } from "./record.js";
import { Requests } from "./requests.js";

export interface OriginRow {
  origin: string;
  allowed: number;
  denied: number;
  signers: Set<string>;
}

export interface Sighting {
  integrity: string;
  signer: string | null;
  first: string;
  last: string;
}

/** Past this many distinct values a table stops growing, so that any log fits in memory. */
const MOST_URLS = 100_000;
const MOST_GROUPS = 10_000;
const MOST_COMPARTMENTS = 200;

export function originOf(url: string): string {
  const end = url.startsWith("http") ? url.indexOf("/", 8) : url.indexOf(":") + 1;
  return end > 0 ? url.slice(0, end) : url;
}

function carriesContent({ decision, kind = "module", integrity }: AuditRecord): boolean {
  return decision === "allow" && integrity !== null && kind !== "sourcemap" && kind !== "baseline";
}

/** Totals over a stream of records. */
export class Summary {
  readonly origins = new Map<string, OriginRow>();
  /** By code, URL and importer, since each importer is fixed by itself. */
  readonly denials = new Map<string, Group>();
  /** By code and origin: what strict mode would have denied. */
  readonly wouldDeny = new Map<string, Group>();
  /** By baseline, code and URL: what report-only baselines would have denied. */
  readonly violations = new Map<string, Group & { violation: ReportedViolation }>();
  /** The contents that each URL was admitted with. */
  readonly contents = new Map<string, Sighting[]>();
  /** The modules that ran isolated, by their grants in words. */
  readonly isolated = new Map<string, Set<string>>();
  /** These count in no other table, nor in the totals. */
  readonly requests = new Requests();
  readonly runs = new Set<string>();
  allowed = 0;
  denied = 0;
  lost = 0;
  first = "";
  last = "";
  /** Some table was full. The totals are still exact. */
  isPartial = false;

  add(record: AuditRecord): void {
    const { time, url } = record;
    this.lost += record.lost ?? 0;
    if (this.first === "" || time < this.first) this.first = time;
    if (time > this.last) this.last = time;
    if (this.#hasRoom(this.runs, record.run, MOST_URLS)) this.runs.add(record.run);
    for (const violation of record.violations ?? []) this.#noteViolation(record, violation);
    if (record.kind === "fetch") {
      this.requests.add(record);
      this.isPartial ||= this.requests.isPartial;
      return;
    }

    const outcome = record.decision === "allow" ? "allowed" : "denied";
    this[outcome]++;
    if (record.isolated && outcome === "allowed") this.#noteIsolated(record);
    const origin = originOf(url);
    if (this.#hasRoom(this.origins, origin, MOST_GROUPS)) {
      const row = this.origins.get(origin) ?? { origin, allowed: 0, denied: 0, signers: new Set() };
      this.origins.set(origin, row);
      row[outcome]++;
      if (record.signer !== null && row.signers.size < 100) row.signers.add(record.signer);
    }
    if (outcome === "denied")
      this.#group(this.denials, `${record.code} ${url} ${record.parent} ${record.loaded}`, record);
    else if (record.wouldDeny)
      this.#group(
        this.wouldDeny,
        `${record.wouldDeny} ${record.kind === "builtin" || record.kind === "package" ? url : origin}`,
        record,
      );
    if (carriesContent(record)) this.#sight(record);
  }

  /** The URLs that were admitted with more than one content, each in the order of first sight. */
  changes(): [string, Sighting[]][] {
    return [...this.contents]
      .filter(([, seen]) => seen.length > 1)
      .map(([url, seen]) => [url, seen.toSorted((a, b) => a.first.localeCompare(b.first))]);
  }

  #noteViolation(record: AuditRecord, violation: ReportedViolation): void {
    const key = `${violation.baseline} ${violation.code} ${violation.url}`;
    if (!this.#hasRoom(this.violations, key, MOST_GROUPS)) return;
    if (!this.violations.has(key)) this.violations.set(key, { record, count: 0, violation });
    addToGroup(this.violations, key, record);
  }

  #noteIsolated({ url, grants }: AuditRecord): void {
    const key = describeGrants(grants);
    const urls = this.isolated.get(key) ?? new Set();
    if (this.#hasRoom(this.isolated, key, MOST_COMPARTMENTS) && this.#hasRoom(urls, url, MOST_GROUPS))
      this.isolated.set(key, urls.add(url));
  }

  #group(groups: Map<string, Group>, key: string, record: AuditRecord): void {
    if (this.#hasRoom(groups, key, MOST_GROUPS)) addToGroup(groups, key, record);
  }

  #sight({ url, integrity, signer, time }: AuditRecord): void {
    if (!this.#hasRoom(this.contents, url, MOST_URLS)) return;
    const seen = this.contents.get(url);
    const same = seen?.find((sighting) => sighting.integrity === integrity);
    const sighting = { integrity: integrity as string, signer, first: time, last: time };
    if (!seen) this.contents.set(url, [sighting]);
    else if (same)
      Object.assign(same, {
        first: time < same.first ? time : same.first,
        last: time > same.last ? time : same.last,
        signer: signer ?? same.signer,
      });
    else if (seen.length < 50) seen.push(sighting);
    else this.isPartial = true;
  }

  #hasRoom(table: Map<string, unknown> | Set<string>, key: string, most: number): boolean {
    const hasRoom = table.size < most || table.has(key);
    this.isPartial ||= !hasRoom;
    return hasRoom;
  }
}
