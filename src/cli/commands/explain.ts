import { existsSync } from "node:fs";
import { describeGrants, describePlace } from "../../audit/grants.js";
import { usageProblem } from "../../common/messages/problem.js";
import { redactUrl } from "../../common/messages/redact.js";
import { isRemote } from "../../common/url/address.js";
import type { Placement } from "../../review/isolation/placement.js";
import { explain as explainUrl, type Matching, type Verdict } from "../../review/validate/explain.js";
import { type CommandSpec, JSON_FLAG } from "../define.js";
import { print, printJson, table } from "../output.js";

const MOST_SHOWN = 10;

function describe(label: string, applies: boolean, verdict: Verdict): string[] {
  const { decision, code, reason, hint, violations = [], unchecked = [], reported = [] } = verdict;
  return [
    `${label}${applies ? " (in force)" : ""}: ${decision}${code ? `, ${code}` : ""}`,
    `  ${reason}`,
    ...(hint ? [`  To fix it: ${hint}`] : []),
    ...violations.slice(1, MOST_SHOWN).map((other) => `  Also ${other.code}: ${other.reason}`),
    ...(violations.length > MOST_SHOWN ? ["  --json lists the other violations."] : []),
    ...reported.slice(0, MOST_SHOWN).map((other) => `  Only reported, ${other.code}: ${other.reason}`),
    ...unchecked.map((gap) => `  Not checked: ${gap}`),
  ];
}

function matchingLines({ matches, fields }: Matching): string[] {
  if (matches.length === 0) return ["No entry matches."];
  const entries = table(
    matches.map(({ section, key }) => [section.slice(0, -1), key]),
    "  ",
  );
  const values = table(
    fields.map(({ field, value, from }) => [field, JSON.stringify(value), `from ${from}`]),
    "  ",
  );
  return [
    "Entries that match, nearest first:",
    ...entries,
    ...(values.length > 0 ? ["", "Fields:", ...values] : []),
  ];
}

/** For a built-in or a package, which is not `isOwn`, the placements are its importer's. */
function placementLines(placements: Placement[], isOwn: boolean): string[] {
  const places = new Set(placements.map(({ sandbox }) => describePlace(sandbox)));
  return [...places].flatMap((place) => [
    "",
    `${isOwn ? "It" : "Its importer"} runs ${place}:`,
    ...table(
      placements
        .filter(({ sandbox }) => describePlace(sandbox) === place)
        .map(({ by, grants, throughImporter }) => [
          describeGrants(grants),
          `by ${by.join(" and ")}${throughImporter && isOwn ? ", through an importer" : ""}`,
        ]),
      "  ",
    ),
  ]);
}

export const explain: CommandSpec<{ from?: string; json?: boolean }> = {
  usage: "explain <url>",
  summary:
    "Show the entries that match a URL, where each field comes from, and the verdict on it and its imports, with and without strict mode. It requests no module.",
  flags: [
    ["--from <importer>", "judge it as an import of this module or file; it can then be any specifier"],
    JSON_FLAG,
  ],
  shared: ["baseline", "cacheDir", "stateDir", "cachedOnly"],
  examples: [
    "policy explain https://cdn.example.com/ui/button.mjs",
    "policy explain node:fs --from https://cdn.example.com/ui/button.mjs",
  ],
  action(context, [word = ""], { from, json }) {
    const urlOf = (text: string): string => {
      if (context.remoteUrlOf(text) !== undefined || text.startsWith("file:") || existsSync(text))
        return context.urlOf(text);
      throw usageProblem(
        `"${redactUrl(text)}" is no URL, alias or file. Write a URL in full, as in https://cdn.example.com/a.mjs. Any other specifier needs --from.`,
      );
    };
    const specifier = from === undefined ? urlOf(word) : word;
    const explanation = explainUrl(context.setup, specifier, from === undefined ? undefined : urlOf(from));
    if (json) {
      printJson(explanation);
      return true;
    }
    const { url, baselines = [], importer, isolation, normal, strict, strictIsOn } = explanation;
    print(url, "");
    print(...matchingLines(explanation));
    for (const { name, reportOnly, matches, fields = [] } of baselines) {
      const lines = matches ? matchingLines({ matches, fields }) : ["It restricts no URL."];
      print(
        "",
        `The ${reportOnly ? "report-only " : ""}baseline ${name}:`,
        ...lines.map((line) => line && `  ${line}`),
      );
    }
    if (importer?.from)
      print(
        "",
        `The importer's dependencies, from ${importer.from}:`,
        `  ${JSON.stringify(importer.dependencies)}`,
      );
    print(...placementLines(isolation ?? [], isRemote(url)));
    if (
      isRemote(url) &&
      from === undefined &&
      isolation?.length &&
      isolation.every((each) => each.throughImporter)
    )
      print("  It has every right when the app imports it itself.");
    print(
      "",
      ...describe("Without strict mode", !strictIsOn, normal),
      ...describe("With strict mode", strictIsOn, strict),
      ...(explanation.strictStartRefused?.split("\n").map((line) => `  ${line}`) ?? []),
    );
    return true;
  },
};
