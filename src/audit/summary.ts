import { describeGrants, describeLimits } from "./grants.js";
import { addToGroup, type Group, timesOf } from "./groups.js";
import type { Numbers } from "./numbering.js";
import type { AuditRecord, ReportedViolation } from "./record.js";
import { Requests } from "./requests.js";

export interface OriginRow {
  origin: string;
  allowed: number;
  denied: number;
  signers: Set<string>;
}

/** Past this many distinct values a table stops growing, so that any log fits in memory. */
const MOST_GROUPS = 10_000;
const MOST_COMPARTMENTS = 200;

export function originOf(url: string): string {
  const end = url.startsWith("http") ? url.indexOf("/", 8) : url.indexOf(":") + 1;
  return end > 0 ? url.slice(0, end) : url;
}

/** Totals over a stream of records. */
export class Summary {
  readonly origins = new Map<string, OriginRow>();
  /** By code, URL, importer and service, since each is fixed by itself. */
  readonly denials = new Map<string, Group>();
  /** By code and origin: what strict mode would have denied. */
  readonly wouldDeny = new Map<string, Group>();
  /** By baseline, code and URL: what report-only baselines would have denied. */
  readonly violations = new Map<string, Group & { violation: ReportedViolation }>();
  /** The modules that ran isolated, by their grants in words. */
  readonly isolated = new Map<string, Set<string>>();
  /** The same for those that ran in a sandbox, by their grants and limits. */
  readonly sandboxed = new Map<string, Set<string>>();
  /** By code, URL and service: the sandboxes that were ended for a fault. No import was refused, so they are no denials. */
  readonly faults = new Map<string, Group>();
  faulted = 0;
  /** These count in no other table, nor in the totals. */
  readonly requests = new Requests();
  /** By their index in `Numbering`. */
  readonly runs = new Set<number>();
  allowed = 0;
  denied = 0;
  first = "";
  last = "";
  /** Some table was full. The totals are still exact. */
  isPartial = false;

  add(record: AuditRecord, { run }: Numbers): void {
    const { time, url } = record;
    if (this.first === "" || time < this.first) this.first = time;
    if (time > this.last) this.last = time;
    this.runs.add(run);
    for (const violation of record.violations ?? []) this.#noteViolation(record, violation);
    if (record.kind === "fetch") {
      this.requests.add(record);
      this.isPartial ||= this.requests.isPartial;
      return;
    }
    if (record.kind === "sandbox") {
      this.faulted += timesOf(record);
      this.#group(this.faults, `${record.code} ${url} ${record.labels?.service}`, record);
      return;
    }

    const outcome = record.decision === "allow" ? "allowed" : "denied";
    this[outcome] += timesOf(record);
    if (record.isolated && outcome === "allowed") this.#noteIsolated(record);
    const origin = originOf(url);
    if (this.#hasRoom(this.origins, origin, MOST_GROUPS)) {
      const row = this.origins.get(origin) ?? { origin, allowed: 0, denied: 0, signers: new Set() };
      if (row.allowed + row.denied === 0) this.origins.set(origin, row);
      row[outcome] += timesOf(record);
      if (record.signer !== null && row.signers.size < 100) row.signers.add(record.signer);
    }
    if (outcome === "denied")
      this.#group(
        this.denials,
        `${record.code} ${url} ${record.parent} ${record.loaded} ${record.labels?.service}`,
        record,
      );
    else if (record.wouldDeny)
      this.#group(
        this.wouldDeny,
        `${record.wouldDeny} ${record.kind === "builtin" || record.kind === "package" ? url : origin}`,
        record,
      );
  }

  #noteViolation(record: AuditRecord, violation: ReportedViolation): void {
    const key = `${violation.baseline} ${violation.code} ${violation.url}`;
    if (!this.#hasRoom(this.violations, key, MOST_GROUPS)) return;
    if (!this.violations.has(key)) this.violations.set(key, { record, count: 0, violation });
    addToGroup(this.violations, key, record);
  }

  #noteIsolated({ url, grants, sandbox }: AuditRecord): void {
    const table = sandbox ? this.sandboxed : this.isolated;
    const key = `${describeGrants(grants)}${sandbox ? ` (${describeLimits(sandbox)})` : ""}`;
    const urls = table.get(key) ?? new Set();
    if (this.#hasRoom(table, key, MOST_COMPARTMENTS) && this.#hasRoom(urls, url, MOST_GROUPS))
      table.set(key, urls.add(url));
  }

  #group(groups: Map<string, Group>, key: string, record: AuditRecord): void {
    if (this.#hasRoom(groups, key, MOST_GROUPS)) addToGroup(groups, key, record);
  }

  #hasRoom(table: Map<string, unknown> | Set<string>, key: string, most: number): boolean {
    const hasRoom = table.size < most || table.has(key);
    this.isPartial ||= !hasRoom;
    return hasRoom;
  }
}
