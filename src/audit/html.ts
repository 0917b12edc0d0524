import { script, style } from "generated:audit-page";
import { hash } from "node:crypto";
import { escapeHtml } from "../common/messages/html.js";
import { count, printable } from "../common/messages/printable.js";
import { type Fixes, isLater } from "./fixes.js";
import { describeGrants } from "./grants.js";
import type { PageData, Row, Trust } from "./page/data.js";
import type { AuditRecord } from "./record.js";
import type { Summary } from "./summary.js";

const MOST_ROWS = 20_000;
const MOST_STEPS = 2000;

function trustOf({ decision, kind, pinned, signer, url }: AuditRecord): Trust {
  if (decision === "deny") return "denied";
  if (kind === "redirect") return kind;
  if (!/^(?:https?|file):/.test(url)) return "host";
  return pinned ? (signer ? "signed-pinned" : "pinned") : signer ? "signed" : "live";
}

const shown = <T extends string | null | undefined>(text: T): T =>
  (typeof text === "string" ? printable(text) : text) as T;

/** Gathers records into one page that needs no other file. */
export class HtmlReport {
  readonly #rows = new Map<string, Row>();
  /** The latest record of each row that is a denial. */
  readonly #denials = new Map<Row, AuditRecord>();
  #steps = new Map<number, [number, number]>();
  #stepMs = 10;
  #leftOut = 0;

  add(record: AuditRecord): void {
    this.#addToTimeline(record);
    // The summary gathers these.
    if (record.kind === "fetch") return;
    const { url, parent, code, integrity, signer, time } = record;
    const grants = record.isolated && describeGrants(record.grants);
    const trust = trustOf(record);
    const key = [
      url,
      trust,
      code,
      integrity,
      signer,
      grants,
      trust === "host" || trust === "denied" ? parent : "",
    ].join("\n");
    const row = this.#rows.get(key);
    if (row) {
      row.count++;
      if (time > row.last) row.last = shown(time);
      const denial = this.#denials.get(row);
      if (denial && isLater(record, denial)) this.#denials.set(row, record);
      return;
    }
    // Denials get room of their own, so that a flood of admissions cannot push one out.
    if (this.#rows.size >= (trust === "denied" ? 2 * MOST_ROWS : MOST_ROWS)) {
      this.#leftOut++;
      return;
    }
    const chain = record.chain ?? [];
    const targets = [...(record.imports ?? []), ...(record.redirect ? [record.redirect] : [])];
    const links = [
      ...targets.map((target) => [url, target]),
      ...chain.slice(1).map((target, index) => [chain[index] as string, target]),
    ];
    const added: Row = {
      url: shown(url),
      parent: shown(parent),
      trust,
      reason: shown(code ? `${code}: ${record.reason}` : record.reason),
      hint: shown(record.hint),
      integrity: shown(integrity),
      signer: shown(signer),
      grants: shown(grants),
      links: links.map((link) => link.map(shown) as [string, string]),
      count: 1,
      last: shown(time),
    };
    this.#rows.set(key, added);
    if (trust === "denied") this.#denials.set(added, record);
  }

  render(summary: Summary, fixes: Fixes): string {
    const rows = [...this.#rows.values()].map((row): Row => {
      const denial = this.#denials.get(row);
      const fixed = denial && fixes.fixedAt(denial);
      return fixed === undefined ? row : { ...row, trust: "fixed", fixed: shown(fixed) };
    });
    const timeline = [...this.#steps].map(([step, counts]): PageData["timeline"][number] => [
      step * this.#stepMs,
      ...counts,
    ]);
    const data: PageData = {
      rows,
      requests: summary.requests.groups.map(({ record, count: times }) => ({
        url: shown(record.url),
        by: shown(record.parent),
        isDenied: record.decision === "deny",
        reason: shown(record.code ? `${record.code}: ${record.reason}` : record.reason),
        hint: shown(record.hint),
        count: times,
        last: shown(record.time),
      })),
      timeline: timeline.sort((a, b) => a[0] - b[0]),
      stepMs: this.#stepMs,
    };
    const allow = (text: string): string => `'sha256-${hash("sha256", text, "base64")}'`;
    const totals = `${summary.allowed} allowed and ${summary.denied} denied, in ${count(summary.runs.size, "run")}`;
    const span = summary.first ? `, from ${summary.first} to ${summary.last}` : "";
    const { allowed, denied } = summary.requests;
    const requests =
      allowed + denied > 0
        ? ` Isolated modules made ${count(allowed + denied, "request")}: ${allowed} allowed, ${denied} denied.`
        : "";
    const leftOut =
      this.#leftOut > 0
        ? ` ${count(this.#leftOut, "record")} did not fit in the graph and the table: narrow the report with --since or --url.`
        : "";
    return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; script-src ${allow(script)}; style-src ${allow(style)}">
<title>extmod audit</title>
<style>${style}</style>
<h1>extmod audit</h1>
<p id="totals">${escapeHtml(printable(`${totals}${span}.${requests}${leftOut}`))}</p>
<h2>Decisions over time</h2>
<svg id="timeline" role="img" aria-label="Decisions over time"></svg>
<h2>Import graph</h2>
<div id="controls"><input id="search" type="search" placeholder="Search URLs, codes, signers and hashes" aria-label="Search"><ul id="legend"></ul></div>
<p id="selection"></p>
<svg id="graph" role="group" aria-label="Import graph"></svg>
<section id="requests" hidden>
<h2>Requests of isolated modules</h2>
<p id="request-matches"></p>
<table><thead><tr><th class="decision">NewRecord<th>URL<th class="reason">Reason<th class="times">Times<th class="last">Last seen</thead><tbody id="request-rows"></tbody></table>
</section>
<h2>Decisions</h2>
<p id="matches"></p>
<table><thead><tr><th id="decision">NewRecord<th>URL<th id="reason">Reason<th id="signer">Signer<th id="hash">Hash<th id="times">Times<th id="last">Last seen</thead><tbody id="rows"></tbody></table>
<script id="data" type="application/json">${JSON.stringify(data).replaceAll("<", "\\u003c")}</script>
<script>${script}</script>
</html>
`;
  }

  #addToTimeline({ time, decision }: AuditRecord): void {
    const at = Date.parse(time);
    if (Number.isNaN(at)) return;
    addTo(this.#steps, Math.floor(at / this.#stepMs), decision === "allow" ? [1, 0] : [0, 1]);
    if (this.#steps.size <= MOST_STEPS) return;
    const wider = new Map<number, [number, number]>();
    for (const [step, counts] of this.#steps) addTo(wider, Math.floor(step / 2), counts);
    this.#steps = wider;
    this.#stepMs *= 2;
  }
}

function addTo(
  steps: Map<number, [number, number]>,
  step: number,
  [allowed, denied]: [number, number],
): void {
  const before = steps.get(step) ?? [0, 0];
  steps.set(step, [before[0] + allowed, before[1] + denied]);
}
