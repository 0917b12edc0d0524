// The answer to "did this run, where, and when?", for a terminal.

import type { Entry } from "../../audit/history.js";
import { type Report, totalsOf } from "../../audit/report.js";
import {
  answerFor,
  type Change,
  changesOf,
  type Group,
  groupBy,
  labelOf,
  labelValues,
  mostTelling,
  nameOfRun,
  outcomeText,
  type Run,
  timeText,
} from "../../audit/sightings.js";
import { nameSome } from "../../common/messages/printable.js";
import { table } from "../output.js";

const MOST_ROWS = 50;

/** `advice` says how to see the rows that are left out. */
export function section<T>(
  title: string,
  items: T[],
  lines: (shown: T[]) => string[],
  advice = "Narrow it with --url, or see all with --list.",
): string[] {
  const more = items.length > MOST_ROWS ? [`  … and ${items.length - MOST_ROWS} more. ${advice}`] : [];
  return items.length === 0 ? [] : ["", title, ...lines(items.slice(0, MOST_ROWS)), ...more];
}

export function groupsOf(keys: string[], entries: Entry[], runs: Run[]): Group[] {
  return groupBy(keys, mostTelling(entries), runs);
}

export function groupTable(keys: string[], groups: Group[]): string[] {
  const isByRun = keys.includes("run");
  const labels = ["service", "host"].filter((key) => !keys.includes(key));
  const headings = [
    ...keys,
    "what happened",
    ...(isByRun ? [] : ["runs"]),
    ...labels.map((key) => (isByRun ? key : `${key}s`)),
    "first",
    "last",
  ];
  const rows = groups.map(({ values, outcome, runs, first, last }) => [
    ...values,
    outcomeText(outcome),
    ...(isByRun ? [] : [String(runs.size)]),
    ...labels.map((key) => nameSome(labelValues(runs, key), 3)),
    timeText(first),
    timeText(last),
  ]);
  return table([headings.map((heading) => heading.toUpperCase()), ...rows], "  ");
}

/** For `--group-by` with `--json`. */
export function groupJson(keys: string[], { values, outcome, runs, first, last }: Group): object {
  return {
    group: Object.fromEntries(keys.map((key, at) => [key, values[at]])),
    outcome,
    first: timeText(first),
    last: timeText(last),
    runs: [...runs].map((run) => ({
      run: run.id,
      service: labelOf(run, "service"),
      host: labelOf(run, "host"),
    })),
  };
}

/** It marks the contents in `asked`, and lists the last `most` changes of each URL. */
export function changeLines(
  changes: [string, Change[]][],
  asked: Set<string | null>,
  most = Number.POSITIVE_INFINITY,
): string[] {
  return section("Content changed", changes, (shown) =>
    shown.flatMap(([url, all]) => [
      `  ${url}`,
      ...(all.length > most
        ? [`    … ${all.length - most} earlier changes. --url with --group-by integrity shows all.`]
        : []),
      ...all
        .slice(-most)
        .map(
          ({ time, integrity, outcome, run }) =>
            `    from ${timeText(time)}  ${integrity}  ${outcomeText(outcome)}, in ${nameOfRun(run)}${asked.has(integrity) ? "  <- asked about" : ""}`,
        ),
    ]),
  );
}

export function gapLines({ gaps, notes }: Report): string[] {
  return [
    ...(gaps.length > 0 ? ["", "This answer may be incomplete", ...gaps.map((gap) => `  ${gap}`)] : []),
    ...(notes.length > 0 ? ["", ...notes] : []),
  ];
}

/** `found` are the entries that were asked about, and `keys` those of `--group-by`. */
export function answerLines(
  what: string,
  report: Report,
  found: Entry[],
  keys: string[] | undefined,
): string[] {
  const { entries, runs, gaps } = report;
  const urls = new Set(found.map(({ url }) => url));
  const grouped = (title: string, by: string[]): string[] =>
    section(
      title,
      groupsOf(by, found, runs),
      (shown) => groupTable(by, shown),
      `--group-by ${by} shows all.`,
    );
  const tables = keys
    ? found.length > 0
      ? ["", ...groupTable(keys, groupsOf(keys, found, runs))]
      : []
    : [...grouped("By service", ["service"]), ...grouped("By run", ["run"]), ...grouped("By URL", ["url"])];
  return [
    ...answerFor(what, found, runs, gaps.length === 0),
    ...tables,
    ...changeLines(
      [
        ...changesOf(
          entries.filter(({ url }) => urls.has(url)),
          runs,
        ),
      ],
      new Set(found.length < entries.length ? found.map(({ integrity }) => integrity) : []),
    ),
    "",
    ...totalsOf(report)
      .slice(0, 1)
      .map((totals) => (entries.length > 0 ? `Searched ${totals}` : totals)),
    ...gapLines(report),
  ];
}
