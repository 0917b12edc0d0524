import { type PageData, type Row, TRUST_LABELS } from "./data.js";
import { byId, html } from "./dom.js";
import { drawGraph } from "./graph.js";
import { drawTimeline } from "./timeline.js";

const MOST_SHOWN = 1000;

const data: PageData = JSON.parse(byId("data").textContent ?? "");
const rows = data.rows.sort(
  (a, b) => Number(b.trust === "denied") - Number(a.trust === "denied") || b.last.localeCompare(a.last),
);
const search = byId<HTMLInputElement>("search");

function tableRow({ trust, url, parent, reason, hint, signer, integrity, count, last }: Row): HTMLElement {
  const hash = html("td", "hash", integrity ? `${integrity.slice(0, 19)}…` : "");
  hash.title = integrity ?? "";
  return html(
    "tr",
    "",
    html("td", "", html("span", `badge ${trust}`, TRUST_LABELS[trust])),
    html("td", "wide", url, html("div", "quiet", parent === null ? "" : `from ${parent}`)),
    html("td", "wide", reason, html("div", "quiet", hint ? `To mend it: ${hint}` : "")),
    html("td", "", signer ?? ""),
    hash,
    html("td", "", String(count)),
    html("td", "hash", last),
  );
}

drawTimeline(data);
const highlight = drawGraph(rows);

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
  highlight(words.length > 0 ? new Set(matches.map(({ url }) => url)) : undefined);
}

search.addEventListener("input", showMatches);
showMatches();
