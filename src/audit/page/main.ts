import { type PageData, type Row, TRUST_LABELS } from "./data.js";
import { byId, html } from "./dom.js";
import { ImportGraph } from "./graph.js";
import { byUrgency } from "./modules.js";
import { drawTimeline } from "./timeline.js";

const MOST_SHOWN = 1000;

const data: PageData = JSON.parse(byId("data").textContent ?? "");
const rows = data.rows.sort((a, b) => byUrgency(a, b) || b.last.localeCompare(a.last));
const search = byId<HTMLInputElement>("search");

function tableRow({
  trust,
  url,
  parent,
  reason,
  hint,
  mended,
  signer,
  integrity,
  count,
  last,
}: Row): HTMLElement {
  const hash = html("td", "hash", integrity ? `${integrity.slice(0, 13)}…` : "");
  hash.title = integrity ?? "";
  const advice = mended ? `Mended by ${mended}` : hint && `To mend it: ${hint}`;
  return html(
    "tr",
    "",
    html("td", "", html("span", `badge ${trust}`, TRUST_LABELS[trust])),
    html("td", "", url, html("div", "quiet", parent === null ? "" : `from ${parent}`)),
    html("td", "", reason, html("div", "quiet", advice ?? "")),
    html("td", "", signer ?? ""),
    hash,
    html("td", "", String(count)),
    html("td", "hash", last.replace(/(?<=^\d{4}-\d\d-\d\d)T/, " ")),
  );
}

drawTimeline(data);
const graph = new ImportGraph(rows);

function showMatches(): void {
  const words = search.value.toLowerCase().split(/\s+/).filter(Boolean);
  const matches = rows.filter((row) => {
    const text = [row.url, row.reason, row.signer, row.integrity, TRUST_LABELS[row.trust]]
      .join(" ")
      .toLowerCase();
    return words.every((word) => text.includes(word));
  });
  byId("rows").replaceChildren(...matches.slice(0, MOST_SHOWN).map(tableRow));
  byId("matches").textContent =
    `${matches.length} of ${rows.length} rows${matches.length > MOST_SHOWN ? `, of which the first ${MOST_SHOWN} are shown` : ""}.`;
  graph.show(words.length > 0 ? new Set(matches.map(({ url }) => url)) : undefined);
}

search.addEventListener("input", showMatches);
showMatches();
