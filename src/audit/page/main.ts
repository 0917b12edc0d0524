import { count } from "../../common/messages/printable.js";
import { changesOf } from "../sightings.js";
import { showAnswer, showChanges } from "./answer.js";
import { cell, hashView, timeCell } from "./cells.js";
import { type PageData, parentsOf, type RequestRow, type Row, TRUST_LABELS } from "./data.js";
import { byId, fillInSteps, html } from "./dom.js";
import { ImportGraph } from "./graph.js";
import { byUrgency } from "./modules.js";
import { Search } from "./search.js";
import { drawTimeline } from "./timeline.js";

const FEW_ROWS = 10;
/** A large log takes a moment to search, so the page then waits for a pause in the typing. */
const MOST_ROWS_AT_ONCE = 2000;
const PAUSE_MS = 120;

const data: PageData = JSON.parse(byId("data").textContent ?? "");
const rows = data.rows.sort((a, b) => byUrgency(a, b) || (a.last < b.last ? 1 : a.last > b.last ? -1 : 0));
const changes = changesOf(rows, data.runs);
const hashed = new Map(rows.map((row) => [row.integrity, row]));
const search = new Search(rows, data.requests, data.runs);
const input = byId<HTMLInputElement>("search");

const quiet = (...lines: (string | undefined | null | false)[]): HTMLElement[] =>
  lines.flatMap((line) => (line ? html("div", "quiet", line) : []));

function tableRow(row: Row): HTMLElement {
  const {
    trust,
    outcome,
    url,
    reason,
    hint,
    fixed,
    signer,
    signatures,
    grants,
    sandbox,
    violations = [],
    integrity,
  } = row;
  const marks = [
    grants && (sandbox ? "sandboxed" : "isolated"),
    outcome === "bundled" && "bundled",
    changes.has(url) && "changed",
    violations.length > 0 && "reported",
  ];
  const importers = parentsOf(row);
  const signers = signatures?.map(
    ({ signer: name, key, identity }) => `Signed by ${name} (${identity ?? key})`,
  ) ?? [signer && `Signed by ${signer}`];
  const services = ["denied", "fixed", "ended"].includes(trust)
    ? data.runs[row.seen[0] as number]?.labels.service
    : undefined;
  return html(
    "tr",
    "",
    cell(
      "",
      "",
      html("span", `badge ${trust}`, TRUST_LABELS[trust]),
      ...marks.flatMap((mark) => (mark ? html("div", `badge mark ${mark}`, mark) : [])),
    ),
    cell(
      "",
      "name",
      url,
      ...quiet(
        importers[0] &&
          `from ${importers[0]}${importers.length > 1 ? ` and ${count(importers.length - 1, "other")}` : ""}`,
        services && `in ${services}`,
      ),
    ),
    cell(
      "",
      "",
      reason,
      ...quiet(
        fixed ? `Fixed by ${fixed}` : hint && `To fix it: ${hint}`,
        grants && `${sandbox ? `In a sandbox (${sandbox})` : "Isolated"}, with ${grants}`,
        ...signers,
        ...violations,
      ),
    ),
    cell("", "", integrity === null ? "" : hashView(integrity, row)),
    cell("Times", "", String(row.count)),
    cell("Seen", "hash", row.first, html("div", "", row.last === row.first ? "" : `to ${row.last}`)),
  );
}

function requestRow({ url, by, reason, hint, count: times, last, isDenied }: RequestRow): HTMLElement {
  const verdict = isDenied ? "denied" : "allowed";
  return html(
    "tr",
    "",
    cell("", "", html("span", `badge ${verdict}`, `request ${verdict}`)),
    cell("", "name", url, ...quiet(by && `by ${by}`)),
    cell("", "", reason, ...quiet(hint && `To fix it: ${hint}`)),
    cell("Times", "", String(times)),
    timeCell("Last seen", last),
  );
}

function fillTable<T>(id: string, items: T[], draw: (item: T) => HTMLElement): void {
  const table = byId(id).closest("table") as HTMLElement;
  (table.parentElement as HTMLElement).hidden = items.length === 0;
  fillInSteps(byId(id), table, items, FEW_ROWS, draw);
}

drawTimeline(data);
const graph = new ImportGraph(rows);

function showMatches(): void {
  const isSearch = input.value.trim() !== "";
  const found = search.find(input.value);
  const requests =
    data.requests.length > 0
      ? `, and ${found.requests.length} of ${count(data.requests.length, "request")}`
      : "";
  byId("matches").textContent = `${found.rows.length} of ${count(rows.length, "row")}${requests}`;
  showAnswer(data, found, isSearch);
  showChanges(changes, found, hashed);
  fillTable("rows", found.rows, tableRow);
  fillTable("request-rows", found.requests, requestRow);
  graph.show(isSearch ? new Set(found.rows.map(({ url }) => url)) : undefined);
}

let timer: ReturnType<typeof setTimeout> | undefined;
input.addEventListener("input", (event) => {
  clearTimeout(timer);
  const isTyped = event instanceof InputEvent && event.data?.length === 1;
  if (isTyped && rows.length > MOST_ROWS_AT_ONCE) timer = setTimeout(showMatches, PAUSE_MS);
  else showMatches();
  // The search stays in view as the page scrolls, and its results are right below it.
  if (byId("controls").getBoundingClientRect().top <= 0) scrollTo(0, 0);
});
showMatches();
