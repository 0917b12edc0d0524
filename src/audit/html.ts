// Makes the audit page, which needs no other file.

import { script, style } from "generated:audit-page";
import { hash } from "node:crypto";
import { escapeHtml } from "../common/messages/html.js";
import { printable } from "../common/messages/printable.js";
import { describeGrants, describeLimits } from "./grants.js";
import type { Entry } from "./history.js";
import type { PageData, Row, Trust } from "./page/data.js";
import type { AuditRecord } from "./record.js";
import { type Report, totalsOf } from "./report.js";
import { spanOf } from "./sightings.js";

function trustOf({ outcome, record: { decision, kind, pinned, signer, url } }: Entry): Trust {
  if (outcome === "ended") return outcome;
  if (decision === "deny") return "denied";
  if (kind === "redirect") return kind;
  if (!/^(?:https?|file):/.test(url)) return "host";
  if (outcome === "read") return outcome;
  return pinned ? (signer ? "signed-pinned" : "pinned") : signer ? "signed" : "live";
}

const reasonOf = ({ code, reason }: AuditRecord): string => (code ? `${code}: ${reason}` : reason);

function rowOf(entry: Entry, { fixes }: Report): Row {
  const { record, otherParents, ...subject } = entry;
  const { url, parent, hint, imports = [], redirect, chain = [], violations } = record;
  const fixed = trustOf(entry) === "denied" ? fixes.fixedAt(record) : undefined;
  return {
    ...subject,
    parent,
    otherParents: otherParents && [...otherParents],
    trust: fixed === undefined ? trustOf(entry) : "fixed",
    reason: reasonOf(record),
    hint,
    fixed,
    grants: record.isolated && describeGrants(record.grants),
    sandbox: record.sandbox && describeLimits(record.sandbox),
    violations: violations?.map(({ baseline, code }) => `${baseline} would deny it with ${code}`),
    links: [
      ...[...imports, ...(redirect ? [redirect] : [])].map((target): [string, string] => [url, target]),
      ...chain.slice(1).map((target, index): [string, string] => [chain[index] as string, target]),
    ],
    ...spanOf(subject.seen),
  };
}

export function renderPage(report: Report): string {
  const { entries, summary, runs, timeline, gaps, notes } = report;
  const data: PageData = {
    rows: entries.map((entry) => rowOf(entry, report)),
    requests: summary.requests.groups.map(({ record, count }) => ({
      url: record.url,
      by: record.parent,
      isDenied: record.decision === "deny",
      reason: reasonOf(record),
      hint: record.hint,
      count,
      last: record.time,
    })),
    // A run that a filter has left out is not shown by its labels either.
    runs: runs.map((run, index) => (summary.runs.has(index) ? run : { id: "", labels: {} })),
    isComplete: gaps.length === 0,
    ...timeline.data,
  };
  const allow = (text: string): string => `'sha256-${hash("sha256", text, "base64")}'`;
  const shown = (text: string): string => escapeHtml(printable(text));
  const warning = `<div id="gaps" role="alert"><strong>This page may lack records.</strong><ul>${gaps.map((gap) => `<li>${shown(gap)}`).join("")}</ul></div>`;
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; script-src ${allow(script)}; style-src ${allow(style)}">
<title>extmod audit</title>
<style>${style}</style>
<h1>extmod audit</h1>
<p id="totals">${shown([...totalsOf(report), ...notes].join(" "))}</p>
${gaps.length > 0 ? warning : ""}
<div id="controls"><input id="search" type="search" placeholder="Search a hash, URL, importer, signer, service or code" aria-label="Search" spellcheck="false" autocomplete="off"><span id="matches" role="status"></span></div>
<section id="answer" hidden></section>
<section id="changes" hidden></section>
<section id="decisions">
<h2>Decisions</h2>
<table class="cards"><thead><tr><th class="decision">Decision<th>URL<th class="reason">Reason<th class="digest">Hash<th class="times">Times<th class="time">First and last seen</thead><tbody id="rows"></tbody></table>
</section>
<section id="requests" hidden>
<h2>Requests of isolated modules</h2>
<table class="cards"><thead><tr><th class="decision">Decision<th>URL<th class="reason">Reason<th class="times">Times<th class="time">Last seen</thead><tbody id="request-rows"></tbody></table>
</section>
<h2>Decisions over time</h2>
<div class="wide"><svg id="timeline" role="img" aria-label="Decisions over time"></svg></div>
<h2>Import graph</h2>
<ul id="legend"></ul>
<p id="selection"></p>
<div class="wide"><svg id="graph" role="group" aria-label="Import graph"></svg></div>
<script id="data" type="application/json">${JSON.stringify(data).replaceAll("<", "\\u003c")}</script>
<script>${script}</script>
</html>
`;
}
