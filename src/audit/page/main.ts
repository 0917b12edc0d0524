import { type PageData, type RequestRow, type Row, TRUST_LABELS } from "./data.js";
import { byId, html } from "./dom.js";
import { ImportGraph } from "./graph.js";
import { byUrgency } from "./modules.js";
import { drawTimeline } from "./timeline.js";

const MOST_SHOWN = 1000;
const MOST_REQUESTS_SHOWN = 50;

const data: PageData = JSON.parse(byId("data").textContent ?? "");
const rows = data.rows.sort((a, b) => byUrgency(a, b) || b.last.localeCompare(a.last));
const search = byId<HTMLInputElement>("search");

function tableRow({
  trust,
  url,
  parent,
  reason,
  hint,
  fixed,
  signer,
  grants,
  integrity,
  count,
  last,
}: Row): HTMLElement {
  const hash = html("td", "hash", integrity ? `${integrity.slice(0, 13)}…` : "");
  hash.title = integrity ?? "";
  const advice = fixed ? `Fixed by ${fixed}` : hint && `To fix it: ${hint}`;
  return html(
    "tr",
    "",
    html(
      "td",
      "",
      html("span", `badge ${trust}`, TRUST_LABELS[trust]),
      grants ? html("div", "badge isolated", "isolated") : "",
    ),
    html("td", "", url, html("div", "quiet", parent === null ? "" : `from ${parent}`)),
    html("td", "", reason, html("div", "quiet", advice ?? (grants ? `Isolated, with ${grants}` : ""))),
    html("td", "", signer ?? ""),
    hash,
    html("td", "", String(count)),
    timeCell(last),
  );
}

function timeCell(time: string): HTMLElement {
  return html("td", "hash", time.replace(/(?<=^\d{4}-\d\d-\d\d)T/, " "));
}

const verdictOf = ({ isDenied }: RequestRow): string => (isDenied ? "denied" : "allowed");

function requestRow(request: RequestRow): HTMLElement {
  const { url, by, reason, hint, count, last } = request;
  return html(
    "tr",
    "",
    html("td", "", html("span", `badge ${verdictOf(request)}`, `request ${verdictOf(request)}`)),
    html("td", "", url, html("div", "quiet", by === null ? "" : `by ${by}`)),
    html("td", "", reason, html("div", "quiet", hint ? `To fix it: ${hint}` : "")),
    html("td", "", String(count)),
    timeCell(last),
  );
}

function tally(found: number, all: number, most: number): string {
  return `${found} of ${all} rows${found > most ? `, of which the first ${most} are shown` : ""}.`;
}

drawTimeline(data);
byId("requests").hidden = data.requests.length === 0;
const graph = new ImportGraph(rows);

function showMatches(): void {
  const words = search.value.toLowerCase().split(/\s+/).filter(Boolean);
  const hasWords = (...fields: (string | null | undefined)[]): boolean => {
    const text = fields.join(" ").toLowerCase();
    return words.every((word) => text.includes(word));
  };
  const matches = rows.filter(({ url, reason, signer, integrity, trust, grants }) =>
    hasWords(url, reason, signer, integrity, TRUST_LABELS[trust], grants && `isolated ${grants}`),
  );
  byId("rows").replaceChildren(...matches.slice(0, MOST_SHOWN).map(tableRow));
  byId("matches").textContent = tally(matches.length, rows.length, MOST_SHOWN);
  const requests = data.requests.filter((row) =>
    hasWords(row.url, row.by, row.reason, "request", verdictOf(row)),
  );
  byId("request-rows").replaceChildren(...requests.slice(0, MOST_REQUESTS_SHOWN).map(requestRow));
  byId("request-matches").textContent = tally(requests.length, data.requests.length, MOST_REQUESTS_SHOWN);
  graph.show(words.length > 0 ? new Set(matches.map(({ url }) => url)) : undefined);
}

search.addEventListener("input", showMatches);
showMatches();
