// Where and when the rows that match were seen, and how their content changed.

import { count, nameSome } from "../../common/messages/printable.js";
import {
  answerFor,
  type Change,
  type Group,
  groupBy,
  labelOf,
  labelValues,
  mostTelling,
  nameOfRun,
  outcomeText,
  type Run,
  timeText,
} from "../sightings.js";
import { cell, hashView, timeCell } from "./cells.js";
import type { PageData, Row } from "./data.js";
import { byId, fillInSteps, html } from "./dom.js";
import type { Found } from "./search.js";

const FEW_SERVICES = 30;
const FEW_RUNS = 5;
const FEW_URLS = 3;
const FEW_CHANGES = 10;

function section<T>(
  title: string,
  headings: string[],
  items: T[],
  few: number,
  draw: (item: T) => HTMLElement[],
): HTMLElement {
  const body = html("tbody", "");
  const table = html(
    "table",
    "cards fitted",
    html("thead", "", html("tr", "", ...headings.map((text) => html("th", "", text)))),
    body,
  );
  const element = html("div", "", html("h3", "", title), table);
  fillInSteps(body, table, items, few, (item) => html("tr", "", ...draw(item)));
  return element;
}

const outcomeCell = ({ outcome }: Pick<Group, "outcome">): HTMLElement =>
  cell("", "", html("span", `badge outcome-${outcome}`, outcomeText(outcome)));
const spanCells = ({ first, last }: Group): HTMLElement[] => [
  timeCell("First", timeText(first)),
  timeCell("Last", timeText(last)),
];

export function showAnswer(
  { runs, isComplete }: PageData,
  { rows, requests, doubts, isExact }: Found,
  isSearch: boolean,
): void {
  const answer = byId("answer");
  answer.hidden = !isSearch || (rows.length === 0 && requests.length > 0);
  if (answer.hidden) return;
  const contents = new Set(rows.map(({ integrity }) => integrity));
  const what = contents.size === 1 && !contents.has(null) ? "This content" : "What matches";
  const sentences = answerFor(what, rows, runs, isExact && isComplete && doubts.length === 0);
  const hasRun = rows.some(({ outcome }) => outcome === "ran" || outcome === "allowed");
  const warnings = [
    ...doubts,
    ...(isExact || hasRun ? [] : ["Only a search for a whole hash can show that something did not run."]),
    ...(isComplete ? [] : ["The input was damaged or filtered, as the top of this page says."]),
  ];
  answer.replaceChildren(
    ...sentences.map((text) => html("p", "verdict", text)),
    ...warnings.map((text) => html("p", "doubt", text)),
  );
  if (rows.length === 0) return;
  const ofContent = mostTelling(rows);
  answer.append(
    html("p", "", `At ${nameSome([...new Set(ofContent.map(({ url }) => url))], FEW_URLS)}`),
    section(
      "Services",
      ["Service", "What happened", "Runs", "Hosts", "First", "Last"],
      groupBy(["service"], ofContent, runs),
      FEW_SERVICES,
      (group) => [
        cell("", "name", group.values[0] as string),
        outcomeCell(group),
        cell("Runs", "", String(group.runs.size)),
        cell("Hosts", "", nameSome(labelValues(group.runs, "host"), 3)),
        ...spanCells(group),
      ],
    ),
    section(
      "Runs",
      ["Run", "What happened", "Service", "Host", "First", "Last"],
      groupBy(["run"], ofContent, runs),
      FEW_RUNS,
      (group) => {
        const [run] = [...group.runs] as [Run];
        return [
          cell("", "hash", run.id),
          outcomeCell(group),
          cell("Service", "", labelOf(run, "service")),
          cell("Host", "", labelOf(run, "host")),
          ...spanCells(group),
        ];
      },
    ),
  );
}

/** `hashed` has a row for each content, by its `integrity`. */
export function showChanges(
  all: Map<string, Change[]>,
  { rows, isExact }: Found,
  hashed: Map<string | null, Row>,
): void {
  const urls = [...new Set(rows.map(({ url }) => url))].filter((url) => all.has(url));
  const matching = new Set(isExact ? rows.map(({ integrity }) => integrity) : []);
  const list = html("div", "");
  byId("changes").hidden = urls.length === 0;
  byId("changes").replaceChildren(html("h2", "", `Content changed at ${count(urls.length, "URL")}`), list);
  fillInSteps(list, list, urls, FEW_URLS, (url) =>
    section(
      url,
      ["From", "Hash", "What happened", "First seen in"],
      all.get(url) as Change[],
      FEW_CHANGES,
      (change) => [
        timeCell("From", timeText(change.time)),
        cell("", "digest", hashView(change.integrity, hashed.get(change.integrity))),
        outcomeCell(change),
        cell(
          "",
          "",
          nameOfRun(change.run),
          matching.has(change.integrity) ? html("div", "badge mark", "the hash you searched for") : "",
        ),
      ],
    ),
  );
}
