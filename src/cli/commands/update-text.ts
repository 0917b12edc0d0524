import { count, nameSome } from "../../common/messages/printable.js";
import type { MoveReport } from "../../review/update/move/report.js";
import type { UpdateReport } from "../../review/update/report.js";
import { print, printBlock, shortHash, table } from "../output.js";

/** Nothing is printed for no rows. */
export function section(title: string, rows: string[][]): string[] {
  return rows.length === 0 ? [] : [title, ...table(rows, "  "), ""];
}

function moveLines({ kept, carried, lost, renamed, oldImports }: MoveReport): string[] {
  const urlsByFields = new Map<string, string[]>();
  for (const { url, fields } of carried) {
    const shown = JSON.stringify(fields);
    urlsByFields.get(shown)?.push(url) ?? urlsByFields.set(shown, [url]);
  }
  return [
    ...section(
      `Something else still imports ${count(kept.length, "old pin")}, which the policy keeps:`,
      kept.length > 0 ? [[nameSome(kept, 1)]] : [],
    ),
    ...section(
      "The rules of the old URLs are copied to the new ones:",
      [...urlsByFields].map(([fields, urls]) => [nameSome(urls, 1), fields]),
    ),
    ...section(
      "These names in the policy move:",
      renamed.map(({ name, before, after }) => [name, `${before ?? "none"} -> ${after}`]),
    ),
    ...section(
      "Your files still import the old URLs. They are not rewritten, so change these lines:",
      oldImports.map(({ file, line, url, replacement }) => [
        `${file}:${line}`,
        replacement === undefined ? url : `${url} -> ${replacement}`,
      ]),
    ),
    ...section(
      "LESS IS DEMANDED OF THE NEW URLS:",
      lost.map((gain) => [gain]),
    ),
  ];
}

/** The diffs come first, so that what matters most is still on the screen when the question is asked. */
export function printReport(report: UpdateReport | MoveReport): void {
  const { reach, changed, added, removed, redirects } = report;
  const move = "same" in report ? report : undefined;
  for (const { diff } of [...changed, ...added]) printBlock(`${diff}\n`);
  const rows = [
    ...changed.map(({ url, before, after }) => [
      "changed",
      url,
      `${shortHash(before)} -> ${shortHash(after)}`,
    ]),
    ...added.map(({ url, after }) => ["added", url, shortHash(after)]),
    ...removed.map((url) => ["removed", url, "no updated module imports it"]),
    ...redirects.map(({ url, before, after }) => [
      "redirect",
      url,
      `${before ?? "none"} -> ${after ?? "none"}`,
    ]),
  ];
  print(
    `Modules: ${changed.length} changed, ${added.length} added, ${removed.length} removed${move ? `, ${move.same} the same` : ""}.`,
    ...table(rows, "  "),
    "",
    ...(move ? moveLines(move) : []),
  );
  if (reach.length === 0) print("The code imports no new built-in, package or origin.");
  else
    print(
      "THE CODE NOW REACHES FOR:",
      ...table(
        reach.map(({ kind, name, by }) => [`new ${kind}`, name, `from ${by}`]),
        "  ",
      ),
    );
}
